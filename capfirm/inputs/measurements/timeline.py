"""When each row of a measurement table was, and which end of its interval that is."""

from dataclasses import dataclass
from datetime import timedelta, tzinfo
from typing import Literal, NamedTuple

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs.cells import local_time, words
from capfirm.inputs.cells.stamps import Stamps
from capfirm.inputs.files import listing, setting
from capfirm.inputs.measurements.selection import columns_named
from capfirm.inputs.measurements.steps import usual_step_s
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.parsing.seconds import DAY_S, HOUR_S

_SECONDS_IN = {"s": 1, "min": 60, "h": HOUR_S}


class Stamping(NamedTuple):
    """Which end of its row a stamp marks, and why it is read so."""

    side: Literal["start", "end"]
    reason: str
    assumed: bool = False


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of a table's rows, with one entry for each row in the table's order."""

    heading: str
    zone_name: str  # for people: the zone, or "the file's offsets"
    standard_offset: str  # of that zone, as `timezone` takes it
    wall_s: np.ndarray
    utc_s: np.ndarray  # NaN where unreadable or skipped by daylight saving
    guessed: np.ndarray
    duration_s: np.ndarray | None  # if the file states it
    stamping: Stamping


class _TimeColumns(NamedTuple):
    column: FileColumn
    end_column: FileColumn | None = None


class _Placement(NamedTuple):
    placed: local_time.Localised
    closing: bool  # only stamps that end their rows fit the daylight-saving changes


def find_timeline(table: FileTable, zone: tzinfo, *, is_plain: bool) -> Timeline:
    """Work out the instant of each row of one series, and which end of the row it marks.

    Times without an offset are in `zone`, unless the file states another.
    """
    column, end_column = _time_columns(table)
    stamps, zone = table.stamps(column), table.stated_zone(column) or zone
    wall_s, has_ranges = stamps.wall_s, stamps.ranges
    utc_s, guessed = wall_s - stamps.offset_s, np.zeros(len(wall_s), dtype=bool)
    duration_s = (
        _stated_by_end(stamps, table.stamps(end_column)) if end_column else _stated_by_length(table)
    )
    del stamps  # 130 MB for ten years of minutes
    local, closing = np.isnan(utc_s) & np.isfinite(wall_s), False
    if local.any():
        placed, closing = _localise(wall_s[local], zone)
        utc_s[local], guessed[local] = placed.utc_s, placed.guessed
    beside = table.time_of_day_column(column)
    heading = f"{column.title} + {beside.title}" if beside else column.title
    if end_column:
        stamping = Stamping("start", f"each row ends at {end_column.name!r}")
        if table.options.stamp == "end":
            table.warn("The file gives both ends of each row, so the setting `stamp` is not used.")
    else:
        stamping = (
            _stamping_given(table, closing)
            or _stamping_stated(heading, has_ranges, closing, is_plain)
            or _stamping_likely(wall_s, utc_s, zone, has_length=duration_s is not None)
        )
    zone_name = str(zone) if local.any() else "the file's offsets"
    offset = _standard_offset(zone)
    return Timeline(heading, zone_name, offset, wall_s, utc_s, guessed, duration_s, stamping)


def _standard_offset(zone: tzinfo) -> str:
    """Write the zone's offset outside daylight saving, such as UTC+10 or UTC-3:30."""
    minutes = local_time.winter_and_summer_offsets(zone)[0] // timedelta(minutes=1)
    hours, rest = divmod(abs(minutes), 60)
    return f"UTC{'-' if minutes < 0 else '+'}{hours}" + (f":{rest:02}" if rest else "")


def _time_columns(table: FileTable) -> _TimeColumns:
    """Choose the column that times the rows, and the column of their ends if there is one."""
    if table.options.time_column:
        named = columns_named(table, table.options.time_column)
        if len(named) != 1:
            raise InputError(
                f"{len(named)} columns are named {table.options.time_column!r}. Give "
                f"{setting('time_column', 'NAME')} as one of "
                f"{listing([column.title for column in table.time_columns])}."
            )
        return _TimeColumns(named[0])
    variety = {column: len(set(table.sample(column))) for column in table.time_columns}
    varied = [c for c, count in variety.items() if count > 1 or table.time_of_day_column(c)]
    columns = varied or list(variety)
    starts = [column for column in columns if words.START.found_in(column.title)]
    ends = [c for c in columns if words.END.found_in(c.title) and c not in starts]
    if len(starts) == 1:
        return _TimeColumns(starts[0], ends[0] if len(ends) == 1 else None)
    timed = [column for column in columns if len(columns) > 1 and _has_times(table, column)]
    columns = timed or columns
    if len(columns) == 1:
        return _TimeColumns(columns[0])
    exact = [c for c in columns if table.stated_zone(c) or np.isfinite(table.stamps(c).offset_s[0])]
    apart_s = np.array([table.stamps(column).wall_s for column in columns])
    apart_s -= apart_s[0]
    if not apart_s.any() or (len(exact) == 1 and not (apart_s % 1800).any()):
        return _TimeColumns((exact or columns)[0])  # the same times twice, or in two zones
    raise InputError(
        f"the columns {listing([column.title for column in columns])} all hold times. "
        f"Choose one with {setting('time_column', 'NAME')}."
    )


def _has_times(table: FileTable, column: FileColumn) -> bool:
    return bool(np.nan_to_num(table.stamps(column).second).any())


def _localise(wall_s: np.ndarray, zone: tzinfo) -> _Placement:
    """Convert wall times to instants, as starts or ends of rows, whichever is more regular."""
    opening = local_time.localise(wall_s, zone)
    closing = local_time.localise(wall_s, zone, closing=True)
    if np.array_equal(opening.utc_s, closing.utc_s, equal_nan=True):
        return _Placement(opening, closing=False)

    def irregularities(placed: local_time.Localised) -> int:
        distances = np.diff(np.sort(placed.utc_s))
        return int((distances != np.nanmedian(np.append(distances, 0))).sum())

    fits_better = irregularities(closing) < irregularities(opening)
    return _Placement(closing if fits_better else opening, closing=fits_better)


def _stated_by_end(starts: Stamps, ends: Stamps) -> np.ndarray:
    """Compute each row's length in seconds from its stated start and end."""
    duration_s = ends.wall_s - starts.wall_s - np.nan_to_num(ends.offset_s - starts.offset_s)
    usual_s = np.nanmedian(duration_s)
    duration_s[np.abs(duration_s - usual_s) == HOUR_S] = usual_s  # the offset changed meanwhile
    for short_s, whole_s in ((1, 60), (60, 300)):  # ends written as 10:14:59 or 10:14
        if (usual_s + short_s) % whole_s == 0:
            return duration_s + short_s
    return duration_s


def _stated_by_length(table: FileTable) -> np.ndarray | None:
    """Read each row's length in seconds from a column of durations, if there is one."""
    for column in table.columns:
        seconds = _SECONDS_IN.get(column.unit.name.lower()) if column.unit else None
        if seconds and words.DURATION.found_in(column.title) and table.is_numeric(column):
            return table.numbers(column) * seconds
    return None


def _stamping_given(table: FileTable, closing: bool) -> Stamping | None:
    """Return the stamping that the options set, warning if the file contradicts it."""
    if closing and table.options.stamp == "start":
        table.warn("At the clock change the stamps behave like ends, but are read as starts.")
    return Stamping(table.options.stamp, "as given") if table.options.stamp else None


def _stamping_stated(
    heading: str, has_ranges: bool, closing: bool, is_plain: bool
) -> Stamping | None:
    """Return the stamping that the file itself shows, if it shows one."""
    if has_ranges:
        return Stamping("start", "each stamp is a range")
    if words.START.found_in(heading) != words.END.found_in(heading):
        return Stamping("start" if words.START.found_in(heading) else "end", "the heading says so")
    if closing:
        return Stamping("end", "only ends fit the clock change")
    if is_plain:
        return Stamping("start", "as in every plain file")
    return None


def _stamping_likely(
    wall_s: np.ndarray, utc_s: np.ndarray, zone: tzinfo, *, has_length: bool
) -> Stamping:
    """Guess the stamping from the file's first and last times, or else from custom."""
    placed = np.isfinite(utc_s)
    if placed.any():
        step_s = usual_step_s(np.unique(utc_s[placed]))
        written = np.array([wall_s[placed].min(), wall_s[placed].max()])
        local = local_time.wall_seconds(np.array([utc_s[placed].min(), utc_s[placed].max()]), zone)
        ends_of_whole_days_s = [step_s, 0]  # the first and last stamps, as times of day
        if ends_of_whole_days_s in (list(written % DAY_S), list(local % DAY_S)):
            return Stamping("end", "the file runs from one step after midnight to midnight")
    if has_length:
        return Stamping("end", "a logger knows a row's length once it is over", assumed=True)
    return Stamping("start", "the usual way", assumed=True)
