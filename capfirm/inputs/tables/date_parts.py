"""Joins a year, a month and a day that stand in columns of their own."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from capfirm.inputs.cells import words
from capfirm.inputs.cells.packed import pack
from capfirm.inputs.cells.stamps import kind_of
from capfirm.inputs.tables.delimited import RawCells
from capfirm.inputs.tables.layout import spread

_HEAD_ROWS = 60


def with_joined_dates(raw: RawCells) -> RawCells:
    """Put the parts of each date in one cell, and those of its time in another.

    A file that has no such columns, or has whole dates besides, passes unchanged.
    """
    for number, heading in enumerate(raw.cells[:_HEAD_ROWS]):
        parts = words.date_parts(list(heading))
        if parts and not _has_dates(raw, number):
            return replace(raw, cells=pack(_joined_rows(raw, heading, parts)))
    return raw


def _has_dates(raw: RawCells, heading_row: int) -> bool:
    """Tell whether a column below this heading holds whole dates or Unix times."""
    below = raw.cells[heading_row + spread(len(raw.cells) - heading_row, 20)]
    for heading, *cells in below.T:
        kinds = [kind_of(cell) for cell in cells]
        dates = kinds.count("date") + kinds.count("count") * words.TIME.found_in(heading)
        if dates > len(kinds) / 2:
            return True
    return False


def _joined_rows(raw: RawCells, heading: np.ndarray, parts: dict[str, int]) -> Iterator[list[str]]:
    date_at = [parts[part] for part in ("year", "month", "day")]
    time_at = [parts[part] for part in ("hour", "minute", "second") if part in parts]
    for cells in raw.cells:
        row = list(cells)
        if row[date_at[0]] == heading[date_at[0]]:
            notes = (" ".join(re.findall(r"[(\[].*", row[at])) for at in date_at)
            _merge(row, date_at, " ".join(["Date", *filter(None, notes)]))
            if time_at and not words.TIME_OF_DAY.found_in(row[time_at[0]]):
                row[time_at[0]] = f"Hour {row[time_at[0]]}"
            _merge(row, time_at, row[time_at[0]] if time_at else "")
        elif (year := _whole(row[date_at[0]])).isdigit():
            month, day = (_whole(row[at]) for at in date_at[1:])
            _merge(row, date_at, f"{'20' * (len(year) == 2)}{year}-{month}-{day}")
            if len(time_at) > 1:
                _merge(row, time_at, ":".join(_whole(row[at]) for at in time_at))
        yield row


def _whole(cell: str) -> str:
    """Write 6, 06 or 6.0 as 06, and leave other text as it is."""
    digits = cell.removesuffix(".0").removesuffix(",0")
    return digits.zfill(2) if digits.isdigit() else cell


def _merge(row: list[str], positions: list[int], text: str) -> None:
    """Put the text in the first of these cells and empty the others, in place."""
    for position in positions:
        row[position] = text if position == positions[0] else ""
