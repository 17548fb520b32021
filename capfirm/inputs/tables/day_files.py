"""Rows that have a time only, their date being above them, in a title or in the file's name."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from capfirm.inputs.cells.stamps import kind_of, parse_stamps
from capfirm.inputs.tables.delimited import Grid
from capfirm.inputs.tables.layout import NoDataError, spread

_DATE = re.compile(
    r"(?<!\d)(?:(20\d\d)[-_./]?([01]\d)[-_./]?([0-3]\d)|(\d\d?)([-./])(\d\d?)\5(20\d\d))(?!\d)"
)


def with_dates(grid: Grid, path: Path) -> tuple[Grid, str | None]:
    """The grid with a date on each row, and that date if it came from a title or the name."""
    kinds = np.frompyfunc(kind_of, 1, 1)(grid.cells[spread(len(grid.cells), 60)])
    clocks, dated = ((kinds == kind).sum(axis=0) for kind in ("clock", "date"))
    is_counted = (kinds[:, 0] == "count").sum() >= clocks.max() and clocks.argmax() > 0
    if clocks.max() <= 2 * dated.max() or is_counted:
        return grid, None
    column = int(clocks.argmax())
    rows = np.flatnonzero([kind_of(cell) == "clock" for cell in grid.cells[:, column]])
    cells = grid.cells.copy()
    for dates in cells.T:
        if kind_of(dates[rows[0]]) == "date":  # written once a day, as merged cells are saved
            dates[rows] = pd.Series(dates[rows], dtype=object).replace("", None).ffill()
            return replace(grid, cells=cells), None
    day = _sole_date(" ".join(grid.cells[: rows[0]].ravel())) or _sole_date(path.name)
    if day is None:
        raise NoDataError(
            "the rows have times of day but no date. Add a column of dates, or put the date in "
            "the file's name, like pv-2024-06-01.csv."
        )
    if parse_stamps(cells[rows[-2:], column]).second[-1] == 0:
        cells[rows[-1], column] = "24:00"
    cells[rows, column] = f"{day} " + cells[rows, column]
    return replace(grid, cells=cells), day


def _sole_date(text: str) -> str | None:
    found = {"-".join(m.groups()[:3]) if m[1] else m[0] for m in _DATE.finditer(text)}
    return found.pop() if len(found) == 1 else None
