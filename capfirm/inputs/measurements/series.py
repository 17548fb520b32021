"""One column of one series, from its rows to periods."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from capfirm.errors import InputError
from capfirm.inputs.cells import local_time, words
from capfirm.inputs.files import setting
from capfirm.inputs.measurements import counters, steps
from capfirm.inputs.measurements.plain import is_plain, named_quantity
from capfirm.inputs.measurements.resample import PeriodNumbering, Spans, flow_periods, level_periods
from capfirm.inputs.measurements.timeline import Timeline
from capfirm.inputs.measurements.values import read_values
from capfirm.inputs.tables.nem12 import is_nem12
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.parsing.seconds import DAY_S, HOUR_S
from capfirm.plant.dated_values import setting_at
from capfirm.plant.settings import Plant
from capfirm.plant.sources import Quantity
from capfirm.pv.quality import possible_range

Form = Literal["power", "energy", "counter", "level"]


@dataclass(frozen=True)
class Target:
    """The quantity and periods to read a file into. Without a plant, no size is checked."""

    quantity: Quantity
    zone: tzinfo  # of the days and periods
    period_s: float
    plant: Plant | None = None

    def local(self, utc_s: float) -> str:
        """Format an instant as wall time in the target's zone, for a message."""
        return local_time.show(local_time.wall_seconds(np.array([utc_s]), self.zone)[0])


@dataclass(frozen=True, eq=False)
class MeasuredSeries:
    """One column of one series on periods, and how its values were interpreted."""

    periods: pd.DataFrame
    form: Form
    unit: str
    step_s: float
    negated: bool
    starts_high: bool  # a counter that is far from its reset


class _DistinctRows(NamedTuple):
    rows: np.ndarray
    numbers: np.ndarray


class _Intervals(NamedTuple):
    start_s: np.ndarray
    end_s: np.ndarray


def read_series(
    table: FileTable, column: FileColumn, timeline: Timeline, target: Target
) -> MeasuredSeries | None:
    """Read one column onto periods, or return None if it has no value in these rows."""
    values = read_values(table, column, target.quantity)
    _check_daylight_saving(table, timeline, values.numbers)
    rows, numbers = _distinct_rows(table, timeline, values.numbers, target)
    if not len(rows) or np.isnan(values.numbers).all():
        return None
    times_s, unit = timeline.utc_s[rows], values.unit
    stated_s = None if timeline.duration_s is None else timeline.duration_s[rows]
    del values, rows  # each is 40 MB for ten years of minutes
    offset_s = local_time.wall_seconds(times_s[:1], target.zone)[0] - times_s[0]
    numbering = PeriodNumbering(target.period_s, -offset_s)
    negated = _is_negated(table, column, (times_s + offset_s) % DAY_S, numbers, target)
    numbers = 0.0 - numbers if negated else numbers
    form = _form(table, column, unit.kind, times_s, numbers, target)
    step_s = _step_s(table, column, times_s, stated_s, target)
    if form == "level":
        is_percent = unit.kind == "percent"
        levels = numbers * _kwh_per_percent(target, times_s) if is_percent else numbers
        if is_percent and 0 < np.nanmax(numbers, initial=0) <= 1:
            table.warn("No value is above 1%. If 1 means a full battery, multiply them by 100.")
        periods = level_periods(times_s, levels, numbering)
    elif form == "counter":
        has_ends = stated_s is not None and timeline.stamping.side == "start"
        read_s = _intervals(times_s, stated_s, step_s, at_end=False).end_s if has_ends else times_s
        periods = flow_periods(_counted(table, read_s, numbers, step_s, target), numbering)
    else:
        start_s, end_s = _intervals(times_s, stated_s, step_s, timeline.stamping.side == "end")
        power_kw = numbers if form == "power" else numbers * (HOUR_S / (end_s - start_s))
        periods = flow_periods(Spans(start_s, end_s, power_kw), numbering)
    positive = numbers[numbers > 0]
    starts_high = form == "counter" and len(positive) > 0 and positive[0] > 0.2 * np.ptp(positive)
    return MeasuredSeries(periods, form, unit.name, step_s, negated, bool(starts_high))


def _check_daylight_saving(table: FileTable, timeline: Timeline, numbers: np.ndarray) -> None:
    """Warn of, or refuse, rows in the hours that daylight saving skips or repeats."""
    valued = ~np.isnan(numbers)
    fix = f"give its fixed offset, such as {setting('timezone', timeline.standard_offset)}"
    skipped = np.flatnonzero(np.isnan(timeline.utc_s) & np.isfinite(timeline.wall_s) & valued)
    if len(skipped):
        first = skipped[0]
        problem = (
            f"{local_time.show(timeline.wall_s[first])} on line {table.lines[first]} does not "
            f"exist in {timeline.zone_name}"
        )
        is_idle = not numbers[skipped].any() or (len(skipped) > 1 and not np.ptp(numbers[skipped]))
        if not is_idle or _keeps_its_time(timeline.wall_s, numbers, timeline.wall_s[first]):
            raise InputError(f"{problem}, so the file's clock ignores daylight saving; {fix}.")
        table.warn(
            f"{problem}; that hour is left out. If the clock ignores daylight saving, {fix}."
        )
    guessed = np.flatnonzero(timeline.guessed & valued)
    if len(guessed):
        times_s = timeline.wall_s[guessed]
        if len(np.unique(times_s)) == len(times_s):
            table.warn(
                f"{local_time.show(times_s[0])} came twice in {timeline.zone_name}, but the file "
                "has it once; it is taken as the first. If the clock ignores daylight saving, "
                f"{fix}."
            )
        elif np.ptp(numbers[guessed]):
            table.warn(
                f"The rows around {local_time.show(times_s[0])}, which came twice, are out of "
                "order; of two with one time, the upper is taken as the earlier."
            )


def _keeps_its_time(wall_s: np.ndarray, numbers: np.ndarray, change_s: float) -> bool:
    """Tell whether noon stays at the same time in the file when the clocks go forward."""
    lit = (numbers > 0) & (np.abs(wall_s - change_s) < 14 * DAY_S)
    days = pd.Series(wall_s[lit] % DAY_S).groupby(wall_s[lit] // DAY_S).agg(["min", "max"])
    middles_s = days[days["min"] > 2 * HOUR_S].mean(axis=1)
    is_before = middles_s.index < change_s // DAY_S
    before, after = middles_s[is_before], middles_s[~is_before]
    return min(len(before), len(after)) >= 3 and after.median() - before.median() < HOUR_S / 3


def _distinct_rows(
    table: FileTable, timeline: Timeline, numbers: np.ndarray, target: Target
) -> _DistinctRows:
    """Keep one row for each time, in order. Its value is NaN if blank or in conflict."""
    rows = np.flatnonzero(np.isfinite(timeline.utc_s)).astype(np.int32)
    rows = rows[np.argsort(timeline.utc_s[rows], kind="stable")]
    if not len(rows):
        return _DistinctRows(rows, numbers[rows])
    firsts = np.flatnonzero(np.diff(timeline.utc_s[rows], prepend=-np.inf))
    least, most = (extreme.reduceat(numbers[rows], firsts) for extreme in (np.fmin, np.fmax))
    conflicts = np.flatnonzero(most - least > 1e-9 * np.abs(most))
    if len(conflicts):
        time_s = timeline.utc_s[rows[firsts[conflicts[0]]]]
        lines = " and ".join(map(str, table.lines[timeline.utc_s == time_s][:4]))
        problem = f"lines {lines} give conflicting values for {target.local(time_s)}" + (
            f", and {len(conflicts) - 1} more times are in conflict" if conflicts[1:].size else ""
        )
        if len(conflicts) > max(12, 0.3 * len(firsts)):
            raise InputError(
                f"{problem}. If the file holds several series, choose one with "
                f"{setting('where', 'COLUMN=VALUE')}; otherwise remove the wrong rows."
            )
        table.warn(f"Duplicate times: {problem}; taken as missing.")
    del least
    blank = np.isnan(most)
    most[conflicts] = np.nan
    distances = np.diff(timeline.utc_s[rows[firsts]])
    if blank.any() and len(distances) and distances.min() < 0.9 * np.median(distances):
        # Blank rows between the regular times are a logger's events, not gaps.
        return _DistinctRows(rows[firsts][~blank], most[~blank])
    return _DistinctRows(rows[firsts], most)


def _is_negated(
    table: FileTable,
    column: FileColumn,
    second_of_day: np.ndarray,
    numbers: np.ndarray,
    target: Target,
) -> bool:
    """Tell whether output is written below zero.

    Standby draw is negative too, but as much by night as by day.
    """
    if table.options.sign:
        return table.options.sign == "negative"
    below = np.nan_to_num(np.maximum(-numbers, 0))
    if target.quantity == "soc" or below.sum() <= np.nansum(np.maximum(numbers, 0)):
        return False
    by_day = np.abs(second_of_day - 12.5 * HOUR_S) < 4 * HOUR_S
    by_night = np.abs(second_of_day - 12.5 * HOUR_S) > 9 * HOUR_S
    day, night = (below[rows].mean() if rows.any() else 0 for rows in (by_day, by_night))
    is_standby = below.max() < (0.01 * target.plant.pv_capacity_kwp if target.plant else 0)
    if day == 0 or is_standby or (is_plain(table) and named_quantity(column) == "export"):
        return False
    follows_sun = day > 3 * night and np.nanmax(numbers) < 0.2 * below.max() and np.ptp(below) > 0
    if not follows_sun:
        table.warn(
            f"{column.title!r} is mostly negative, and is read as it stands. If output is "
            f"written below zero, give {setting('sign', 'negative')}."
        )
    return bool(follows_sun)


def _form(
    table: FileTable,
    column: FileColumn,
    kind: str,
    times_s: np.ndarray,
    numbers: np.ndarray,
    target: Target,
) -> Form:
    """Decide whether the values are power, energy per row, a counter or a level."""
    counter = table.options.counter
    if target.quantity == "soc" or kind == "power":
        if counter:
            raise InputError(
                f"column {column.title!r} cannot be a counter, which counts energy. "
                f"Drop {setting('counter')}, or correct {setting('unit')}."
            )
        if kind == "power":
            _check_not_counter(table, column, times_s, numbers)
        return "level" if target.quantity == "soc" else "power"
    is_plain_export = is_plain(table) and named_quantity(column) == "export"  # may climb for hours
    if counter is None and not is_plain_export and not is_nem12(table.origin):
        most_kw = possible_range(target.plant, target.quantity).most if target.plant else np.inf
        counter = counters.is_counter(
            times_s,
            numbers,
            named_so=words.COUNTER.found_in(column.title),
            most_per_row_kwh=most_kw * min(steps.usual_step_s(times_s) / HOUR_S, 1),
        )
        if counter is None and named_quantity(column) and not is_plain(table):
            table.warn(
                f"{column.title!r} only rises, but is read as the energy of each row, as its name "
                f"says. If it is a running total, give {setting('counter')}."
            )
        elif counter is None and not is_plain(table):
            raise InputError(
                f"column {column.title!r} only rises, so it may be a counter or the energy of "
                "each row. Give --counter or --no-counter (`counter` in the plant file)."
            )
    return "counter" if counter else "energy"


def _check_not_counter(
    table: FileTable, column: FileColumn, times_s: np.ndarray, numbers: np.ndarray
) -> None:
    """Refuse to take for power what is headed as energy and never falls."""
    is_headed_so = words.ENERGY.found_in(column.title) or words.COUNTER.found_in(column.title)
    is_energy = column.unit.kind == "energy" if column.unit else is_headed_so
    if is_energy and counters.is_counter(times_s, numbers, named_so=False, most_per_row_kwh=np.inf):
        raise InputError(
            f"column {column.title!r} rises like a counter of energy, so it is not power. "
            f"Give its unit, such as {setting('unit', 'kWh')}, or choose another column."
        )


def _step_s(
    table: FileTable,
    column: FileColumn,
    times_s: np.ndarray,
    stated_s: np.ndarray | None,
    target: Target,
) -> float:
    """Return the usual length of a row, refusing rows that are too far apart."""
    lengths_s = np.array([]) if stated_s is None else stated_s[stated_s > 0]
    is_stated = len(lengths_s) > 0
    step_s = float(np.median(lengths_s)) if is_stated else steps.usual_step_s(times_s)
    if step_s <= 1.1 * steps.LONGEST_STEP_S or target.quantity == "soc":
        return step_s
    is_correction = named_quantity(column) and len(times_s) < 6 and not is_stated
    if is_correction and (len(times_s) == 1 or step_s % DAY_S):
        return target.period_s
    if len(times_s) == 1 and not is_stated:
        raise InputError("one row does not show how long a row lasts. Export a longer time.")
    raise InputError(
        f"the rows are {step_s / HOUR_S:.3g} hours apart. Export the data with a date and a "
        "time on each row, at steps of an hour or less."
    )


def _intervals(
    times_s: np.ndarray, stated_s: np.ndarray | None, step_s: float, at_end: bool
) -> _Intervals:
    """Work out when each row starts and ends, from its stated length or its neighbours."""
    lasting_s = steps.durations_s(times_s, step_s, stamped_at_end=at_end)
    if stated_s is not None:
        room_s = np.diff(times_s, prepend=-np.inf) if at_end else np.diff(times_s, append=np.inf)
        lasting_s = np.where((stated_s > 0) & (stated_s <= DAY_S), stated_s, lasting_s)
        lasting_s = np.minimum(lasting_s, room_s)
    if at_end:
        return _Intervals(times_s - lasting_s, times_s)
    return _Intervals(times_s, times_s + lasting_s)


def _counted(
    table: FileTable, times_s: np.ndarray, kwh: np.ndarray, step_s: float, target: Target
) -> Spans:
    """Convert a counter's readings to spans of power, and warn of any jumps."""
    if np.isfinite(kwh).sum() < 2:
        raise InputError("a counter needs two readings or more. Export a longer time.")
    spans, jumps_s = counters.counter_spans(times_s, kwh, step_s)
    if len(jumps_s):
        table.warn(
            f"The counter jumps at {target.local(jumps_s[0])} ({len(jumps_s)} in all), as when "
            "a meter is replaced; those rows are taken as missing."
        )
    return spans


def _kwh_per_percent(target: Target, times_s: np.ndarray) -> np.ndarray:
    if target.plant is None:
        raise InputError("a state of charge in % needs the battery's size. Give --plant.")
    return setting_at(target.plant, lambda plant: plant.battery.capacity_kwh, times_s) / 100
