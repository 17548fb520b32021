"""Groups cells by their shape, the text with every digit made 0.

A column of a million times or numbers has a handful of shapes. Each is understood once, and
its digits then stand at fixed places, which is what makes reading fast.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from capfirm.inputs.cells.packed import Texts

_DIGITS_TO_ZERO = str.maketrans("123456789", "000000000")
_CELLS_AT_ONCE = 1 << 16


def shape_of(text: str) -> str:
    return text.translate(_DIGITS_TO_ZERO)


def by_shape(cells: Texts) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each shape with the positions of its cells, and those cells.

    A long column is taken in parts, so a shape may come again. No cell may hold a line end.
    """
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        part = cells[start : start + _CELLS_AT_ONCE]
        shapes = np.array(shape_of("\n".join(part)).split("\n"), dtype=object)
        codes, distinct = pd.factorize(shapes)
        positions_by_shape = np.argsort(codes, kind="stable")
        group_ends = np.cumsum(np.bincount(codes))[:-1]
        for shape, rows in zip(distinct, np.split(positions_by_shape, group_ends), strict=True):
            yield shape, start + rows, part[rows]


def characters(cells: np.ndarray) -> np.ndarray:
    """Convert cells of one shape to a matrix of ASCII codes, with a row for each cell."""
    joined = "".join(cells).encode("ascii", errors="replace")
    return np.frombuffer(joined, dtype=np.uint8).reshape(len(cells), -1)


def digits_at(matrix: np.ndarray, span: tuple[int, int]) -> np.ndarray:
    """Read the whole number that each row holds in this span. An empty span gives 0."""
    value = np.zeros(len(matrix))
    for place in range(*span):
        value = value * 10 + (matrix[:, place] - ord("0"))
    return value
