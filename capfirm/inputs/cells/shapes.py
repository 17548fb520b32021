"""Groups cells by their shape, the text with every digit made 0.

A column of a million times or numbers has a handful of shapes. Each is understood once, and
its digits then stand at fixed places, which is what makes reading fast.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

_DIGITS_TO_ZERO = str.maketrans("123456789", "000000000")


def shape_of(text: str) -> str:
    return text.translate(_DIGITS_TO_ZERO)


def by_shape(cells: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each shape with the positions of its cells. No cell may hold a line end."""
    if len(cells):
        shapes = np.array(shape_of("\n".join(cells)).split("\n"), dtype=object)
        codes, distinct = pd.factorize(shapes)
        positions_by_shape = np.argsort(codes, kind="stable")
        group_ends = np.cumsum(np.bincount(codes))[:-1]
        yield from zip(distinct, np.split(positions_by_shape, group_ends), strict=True)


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
