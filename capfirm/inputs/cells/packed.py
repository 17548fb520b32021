"""Holds a file's cells compressed, in blocks of rows.

As Python strings, ten years of minutes would take five times the size of their file.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, islice, zip_longest
from typing import Any, Self

import numpy as np

from capfirm.inputs import files

_BLOCK_ROWS = 1024
_EMPTY_BLOCK = zlib.compress(b"\n" * (_BLOCK_ROWS - 1))
_ROWS_AT_ONCE = 8 * _BLOCK_ROWS


@dataclass(frozen=True, eq=False)
class TextColumn:
    """One column of cells. Indexing it gives a string, or an array of strings."""

    blocks: list[bytes]
    rows: np.ndarray  # each cell's position in the blocks

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: Any) -> Any:
        blocks, places = np.divmod(self.rows[key], _BLOCK_ROWS)
        if not blocks.ndim:
            return _unpacked(self.blocks[blocks])[places]
        texts = np.empty(len(places), dtype=object)
        starts = [0, *(np.flatnonzero(blocks[1:] != blocks[:-1]) + 1)] if len(places) else []
        for start, end in zip(starts, [*starts[1:], len(places)], strict=False):
            texts[start:end] = _unpacked(self.blocks[blocks[start]])[places[start:end]]
        return texts

    def __iter__(self) -> Iterator[str]:
        starts = range(0, len(self), _ROWS_AT_ONCE)
        return chain.from_iterable(self[start : start + _ROWS_AT_ONCE] for start in starts)

    def mapped(self, function: Callable[[str], object], dtype: type = bool) -> np.ndarray:
        """Apply a function to every cell."""
        return np.fromiter(map(function, self), dtype, len(self))

    def distinct(self, most: int = files.MAX_ROWS) -> list[str]:
        """List the different cells in their order, stopping once there are more than `most`."""
        found: dict[str, None] = {}
        for start in range(0, len(self), _ROWS_AT_ONCE):
            found |= dict.fromkeys(self[start : start + _ROWS_AT_ONCE])
            if len(found) > most:
                break
        return list(found)


Texts = np.ndarray | TextColumn


@dataclass(frozen=True, eq=False)
class Cells:
    """Rows by columns of trimmed text. Indexing it by rows gives an array of strings."""

    columns: list[list[bytes]]  # the blocks of each column
    rows: np.ndarray  # each row's position in the blocks
    is_used: np.ndarray  # for each row, whether any of its cells is filled

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Any) -> np.ndarray:
        texts = np.empty((*self.rows[rows].shape, len(self.columns)), dtype=object)
        for position in range(len(self.columns)):
            texts[..., position] = self.column(position)[rows]
        return texts

    def __iter__(self) -> Iterator[np.ndarray]:
        starts = range(0, len(self), _BLOCK_ROWS)
        return chain.from_iterable(self[start : start + _BLOCK_ROWS] for start in starts)

    def column(self, position: int) -> TextColumn:
        return TextColumn(self.columns[position], self.rows)

    def only(self, rows: np.ndarray) -> Self:
        """Return just these rows, without unpacking them."""
        return replace(self, rows=self.rows[rows], is_used=self.is_used[rows])


def pack(rows: Iterable[Sequence[str] | np.ndarray], expected_rows: int = 0) -> Cells:
    """Store rows of any lengths, trimming each cell. No cell may hold a line end.

    With `expected_rows`, a table of too many cells is refused as soon as its width shows.
    """
    blocks: list[list[bytes]] = []
    is_used = bytearray()
    width, remaining = 1, iter(rows)
    while batch := list(islice(remaining, _BLOCK_ROWS)):
        width, height = max(width, *map(len, batch)), max(len(is_used) + len(batch), expected_rows)
        files.check_limit(height, files.MAX_ROWS, "rows")
        files.check_limit(height * width, files.MAX_CELLS, "cells")
        columns = [list(map(str.strip, cells)) for cells in zip_longest(*batch, fillvalue="")]
        is_used.extend(map(any, zip(*columns, strict=True)) if columns else bytes(len(batch)))
        blocks.append([zlib.compress("\n".join(cells).encode(), 1) for cells in columns])
    by_column = [
        [block[position] if position < len(block) else _EMPTY_BLOCK for block in blocks]
        for position in range(width)
    ]
    return Cells(by_column, np.arange(len(is_used), dtype=np.int32), np.frombuffer(is_used, bool))


@lru_cache(maxsize=256)
def _unpacked(block: bytes) -> np.ndarray:
    return np.array(zlib.decompress(block).decode().split("\n"), dtype=object)
