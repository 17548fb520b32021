"""Turns a table with one day in each row into one with a row for each time."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs.cells import local_time, words
from capfirm.inputs.cells.numbers import is_missing
from capfirm.inputs.cells.packed import pack
from capfirm.inputs.cells.stamps import kind_of, parse_stamps
from capfirm.inputs.files import setting
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.parsing.seconds import DAY_S, HOUR_S

_FEWEST_SLOTS = 12
_CLOCK = r"(?<![\d:.])(\d\d?)(?:[:.h_](\d\d)(?::00)?(?!\d)|(?= ?[ap]m\b))(?: ?([ap])m\b)?"
_TIMED = re.compile(rf"{_CLOCK}(?: ?(?:[-–~]|to|bis) ?{_CLOCK})?", re.IGNORECASE)
_NUMBERED = re.compile(r"(?<!\d)\d{1,4}(?=\D*$)")
_PART_OF_A_PLANT = words.Meaning("inv inverter* wr wechselrichter device string mppt panel modul*")


class _Slot(NamedTuple):
    """A column that holds one part of each day."""

    column: FileColumn
    at: int  # the second of the day in its heading, or else its number
    is_timed: bool
    is_range: bool


class _Grid(NamedTuple):
    """The times of a day's slots."""

    times_s: np.ndarray
    step_s: int
    are_starts: bool  # if not, the headings leave open which end they mark


def one_row_per_time(table: FileTable, zone: tzinfo) -> FileTable:
    """Lay out a table whose times of day run across its columns. Others pass unchanged."""
    series = _slots_by_series(table)
    if not series:
        return table
    grids = [_grid(slots) for slots in series.values()]
    grid = grids[0]
    if any(not np.array_equal(other.times_s, grid.times_s) for other in grids):
        raise _uneven_headings()
    positions = [[slot.column.position for slot in slots] for slots in series.values()]
    first, last = min(map(min, positions)), max(map(max, positions))
    overflow = [c.position for c in table.columns if c.position > last and not c.labels]
    if len(positions) == 1 and grid.are_starts and len(overflow) * grid.step_s == HOUR_S:
        positions[0] += overflow  # the day on which the clocks go back outruns the headings
    described = [
        column
        for column in table.columns
        if not first <= column.position <= last and column.labels
        if column not in table.time_columns and not words.SUMMARY.found_in(column.title)
    ]
    zone = table.stated_zone(table.date_column) or zone
    rows, lines = _long_rows(table, grid, np.array(positions), described, zone)
    time_names = ["Start", "End"] if grid.are_starts else ["Time"]
    clock = f" ({zone})" if table.stated_zone(table.date_column) else ""
    names = [time_names[0] + clock, *time_names[1:], *(c.title for c in described), *series]
    columns = tuple(FileColumn(position, name, (name,)) for position, name in enumerate(names))
    return replace(
        table,
        origin=f"{table.origin}, a day in each row",
        columns=columns,
        cells=pack(rows),
        lines=np.array(lines),
        date_column=columns[0],
        value_columns=columns[-len(series) :],
    )


def _slots_by_series(table: FileTable) -> dict[str, list[_Slot]]:
    """Group the columns that are headed by a time or a number, by the rest of their headings."""
    if len(table.columns) <= _FEWEST_SLOTS or _has_times_of_day(table):
        return {}
    series: dict[str, list[_Slot]] = {}
    for column in table.columns:
        if timed := _TIMED.search(column.title):
            slot = _Slot(column, _second_of_day(timed), True, timed[4] is not None)
        elif numbered := _NUMBERED.search(column.title):
            slot = _Slot(column, int(numbered[0]), is_timed=False, is_range=False)
        else:
            continue
        rest = (_TIMED if timed else _NUMBERED).sub(" ", column.title)
        rest = re.sub(r"\d{4}-\d\d-\d\d", "", rest)  # spreadsheets give 24:00 a date
        series.setdefault(f"Value {rest.strip(' _-')}".strip(), []).append(slot)
    return {name: slots for name, slots in series.items() if _is_a_day(name, slots)}


def _has_times_of_day(table: FileTable) -> bool:
    """Tell whether the rows have times of their own, so that numbered columns are devices."""
    dates = parse_stamps(np.array(table.sample(table.date_column), dtype=object), "dmy")
    if np.nan_to_num(dates.second).any():
        return True
    beside = table.time_of_day_column(table.date_column)
    return beside is not None and (
        kind_of(table.sample(beside)[0]) == "time_of_day" or not re.search(r"\d", beside.title)
    )


def _second_of_day(timed: re.Match[str]) -> int:
    hour, minute = int(timed[1]), int(timed[2] or 0)
    if timed[3]:
        hour = hour % 12 + 12 * (timed[3].lower() == "p")
    return (hour * 60 + minute) * 60


def _is_a_day(name: str, slots: list[_Slot]) -> bool:
    if len(slots) < _FEWEST_SLOTS or _PART_OF_A_PLANT.found_in(name):
        return False
    return all(slot.is_timed for slot in slots) or _numbered_step_s(len(slots)) is not None


def _numbered_step_s(count: int) -> int | None:
    """Return the step at which this many slots fill 24 or 25 hours, if it is a usual one."""
    steps_s = (60 * minutes for minutes in (60, 30, 15, 10, 5))
    return next((step for step in steps_s if count * step in (DAY_S, DAY_S + HOUR_S)), None)


def _grid(slots: list[_Slot]) -> _Grid:
    """Work out the slots' times from their headings."""
    at = np.array([slot.at for slot in slots])
    if not slots[0].is_timed:
        step_s = _numbered_step_s(len(slots))
        if step_s is None or at[0] > 1 or (np.diff(at) != 1).any():
            raise _uneven_headings()
        return _Grid(np.arange(len(slots)) * step_s, step_s, are_starts=True)
    step_s = int(at[1] - at[0])
    if at[-1] in (0, DAY_S - 60) and at[-2] + step_s == DAY_S:
        at[-1] = DAY_S
    if step_s <= 0 or (np.diff(at) != step_s).any():
        raise _uneven_headings()
    if at[0] == step_s and at[-1] == DAY_S and not slots[0].is_range:
        return _Grid(at - step_s, step_s, are_starts=True)
    is_whole_day = at[0] == 0 and at[-1] + step_s == DAY_S
    return _Grid(at, step_s, are_starts=bool(is_whole_day or slots[0].is_range))


def _uneven_headings() -> InputError:
    return InputError(
        "the times of day run across the columns, but not once through the day at an even step. "
        "Correct the headings, or export one row for each time."
    )


def _long_rows(
    table: FileTable, grid: _Grid, positions: np.ndarray, described: list[FileColumn], zone: tzinfo
) -> tuple[Iterator[list[str]], list[int]]:
    """Return the rows for each time, and their lines, which fill up as the rows are taken."""
    days = parse_stamps(table.texts(table.date_column), table.date_order(table.date_column)).day
    table.report_unreadable(table.date_column, np.isnan(days), "a date")
    dated = table.only(np.isfinite(days))
    midnights_s = days[np.isfinite(days)] * DAY_S
    starts_s, ends_s = (_utc_midnights_s(midnights_s + shift, zone) for shift in (0, DAY_S))
    usual_times_s = grid.times_s[grid.times_s < DAY_S] if grid.are_starts else grid.times_s
    lines: list[int] = []

    def rows() -> Iterator[list[str]]:
        for number, cells in enumerate(dated.cells):
            values, line = cells[positions].T, int(dated.lines[number])
            length_s = ends_s[number] - starts_s[number]
            if _follows_the_clock_change(values, grid, length_s):
                times_s, suffix = starts_s[number] + np.arange(0, length_s, grid.step_s), "Z"
            else:
                times_s, suffix = midnights_s[number] + usual_times_s, ""
            _check_nothing_left(values[len(times_s) :], line, zone)
            edges_s = [times_s, times_s + grid.step_s] if grid.are_starts else [times_s]
            texts = np.datetime_as_string(np.array(edges_s).astype(int).astype("datetime64[s]"))
            labels = [cells[column.position] for column in described]
            for times, slot_values in zip(texts.T.tolist(), values.tolist(), strict=False):
                lines.append(line)
                yield [*(time + suffix for time in times), *labels, *slot_values]

    return rows(), lines


def _utc_midnights_s(wall_s: np.ndarray, zone: tzinfo) -> np.ndarray:
    """Find when each local day begins, which is 01:00 where the clocks skip midnight."""
    utc_s = local_time.localise(wall_s, zone).utc_s
    return np.where(np.isnan(utc_s), local_time.localise(wall_s + HOUR_S, zone).utc_s, utc_s)


def _follows_the_clock_change(values: np.ndarray, grid: _Grid, day_length_s: float) -> bool:
    """Tell whether a day of 23 or 25 hours has just that many hours of values, from its start."""
    if day_length_s == DAY_S or not grid.are_starts or grid.times_s[0]:
        return False
    filled = [number for number, cells in enumerate(values, 1) if not all(map(is_missing, cells))]
    has_room_for_25_hours = len(grid.times_s) * grid.step_s > DAY_S
    return has_room_for_25_hours or max(filled, default=0) * grid.step_s == day_length_s


def _check_nothing_left(values: np.ndarray, line: int, zone: tzinfo) -> None:
    """Refuse values after the day's end, other than zeros that pad the row."""
    if any(re.search("[1-9]", cell) for cell in values.ravel()):
        raise InputError(
            f"line {line} has more values than its day has periods in {zone}. "
            f"Give the file's clock with {setting('timezone', 'TZ')}."
        )
