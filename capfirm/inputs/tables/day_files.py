"""Rows that have a time only, their date being above them, in a title or in the file's name."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.inputs.cells.stamps import kind_of, parse_stamps
from capfirm.inputs.tables.delimited import RawCells
from capfirm.inputs.tables.layout import NoDataError, spread

_DATE = re.compile(
    r"(?<!\d)(?:(20\d\d)[-_./]?([01]\d)[-_./]?([0-3]\d)|(\d\d?)([-./])(\d\d?)\5(20\d\d))(?!\d)"
)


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
    rows = np.flatnonzero([kind_of(cell) == "time_of_day" for cell in raw.cells[:, column]])
    cells = raw.cells.copy()
    for dates in cells.T:
        if kind_of(dates[rows[0]]) == "date":  # written once a day, as merged cells are saved
            dates[rows] = pd.Series(dates[rows], dtype=object).replace("", None).ffill()
            return DatedCells(replace(raw, cells=cells))
    day = _sole_date(" ".join(raw.cells[: rows[0]].ravel())) or _sole_date(path.name)
    if day is None:
        raise NoDataError(
            "the rows have times of day but no date. Add a column of dates, or put the date in "
            "the file's name, like pv-2024-06-01.csv."
        )
    ends_at_midnight = parse_stamps(cells[rows[-2:], column]).second[-1] == 0
    if ends_at_midnight:
        cells[rows[-1], column] = "24:00"
    cells[rows, column] = f"{day} " + cells[rows, column]
    return DatedCells(replace(raw, cells=cells), day)


def _sole_date(text: str) -> str | None:
    """Return the date in this text, or None unless there is exactly one."""
    found = {"-".join(m.groups()[:3]) if m[1] else m[0] for m in _DATE.finditer(text)}
    return found.pop() if len(found) == 1 else None
