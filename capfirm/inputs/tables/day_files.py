"""Rows that have a time only, their date being above them, in a title or in the file's name."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from capfirm.inputs.cells.packed import pack
from capfirm.inputs.cells.stamps import kind_of, parse_stamps
from capfirm.inputs.cells.words import Meaning
from capfirm.inputs.tables.delimited import RawCells
from capfirm.inputs.tables.layout import NoDataError, spread

_DATE = re.compile(
    r"(?<!\d)(?:(20\d\d)[-_./]?([01]\d)[-_./]?([0-3]\d)|(\d\d?)([-./])(\d\d?)\5(20\d\d))(?!\d)"
)
_MADE = Meaning("exported created generated printed downloaded erstellt exportiert exporte cree")


class DatedCells(NamedTuple):
    raw: RawCells
    day: str | None = None  # the date of every row, if it came from a title or the file's name


def with_dates(raw: RawCells, path: Path) -> DatedCells:
    """Give a date to rows that have only a time of day. Other files pass unchanged."""
    kinds = np.frompyfunc(kind_of, 1, 1)(raw.cells[spread(len(raw.cells), 60)])
    times_of_day, dated = ((kinds == kind).sum(axis=0) for kind in ("time_of_day", "date"))
    is_counted = (kinds[:, 0] == "count").sum() >= times_of_day.max() and times_of_day.argmax() > 0
    if times_of_day.max() <= 2 * dated.max() or is_counted:
        return DatedCells(raw)
    column = int(times_of_day.argmax())
    times = raw.cells.column(column)
    is_timed = times.mapped(lambda cell: kind_of(cell) == "time_of_day")
    rows = np.flatnonzero(is_timed)
    for position, cell in enumerate(raw.cells[rows[0]]):
        if kind_of(cell) == "date":  # written once a day, as merged cells are saved
            return DatedCells(replace(raw, cells=pack(_filled_down(raw, position, is_timed))))
    titles = [" ".join(row) for row in raw.cells[: rows[0]]]
    in_title = _sole_date(" ".join(titles))
    in_name = _sole_date(path.name)
    day = _sole_date(" ".join(t for t in titles if not _MADE.found_in(t))) or in_name or in_title
    if day is None:
        raise NoDataError(
            "the rows have times of day but no date. Add a column of dates, or put the date in "
            "the file's name, like pv-2024-06-01.csv."
        )
    if in_name and _numbers_in(day) != _numbers_in(in_name):
        doubt = f"The title says {day} and the file's name {in_name}; the title is followed."
        raw = replace(raw, warnings=(*raw.warnings, doubt))
    cells = raw.cells[:]
    seconds = parse_stamps(times[rows]).second
    is_newest_first = np.nansum(np.sign(np.diff(seconds))) < -1  # midnight itself falls once
    latest = 0 if is_newest_first else -1
    if seconds[latest] == 0:
        cells[rows[latest], column] = "24:00"
    cells[rows, column] = f"{day} " + cells[rows, column]
    return DatedCells(replace(raw, cells=pack(cells)), day)


def _filled_down(raw: RawCells, position: int, is_timed: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the rows, with each date copied into the timed rows below it that have none."""
    date = ""
    for row, has_time in zip(raw.cells, is_timed, strict=True):
        if has_time:
            date = row[position] = row[position] or date
        yield row


def _numbers_in(date: str) -> list[int]:
    return sorted(map(int, re.findall(r"\d+", date)))


def _sole_date(text: str) -> str | None:
    """Return the date in this text, or None unless there is exactly one."""
    found = {"-".join(m.groups()[:3]) if m[1] else m[0] for m in _DATE.finditer(text)}
    return found.pop() if len(found) == 1 else None
