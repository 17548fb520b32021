"""Whether a column's values behave like PV, as evidence for choosing among columns."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs.tables.layout import spread
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.parsing.seconds import DAY_S, HOUR_S
from capfirm.parsing.units import parse_unit
from capfirm.plant.settings import Plant
from capfirm.pv.quality import possible_range

_SAMPLED_ROWS = 2999  # a prime, so that the sample seldom keeps to a few times of day
_HOURS_TO_JUDGE, _SHORTEST_DAY_HOURS = 20, 6
_COUNTER_GAP_S = 3 * HOUR_S  # readings further apart do not show when the counter rose
_DARK_HOURS, _DARK_SHARE = 3, 0.05
_HIGH_SHARE = 0.2  # of the peak
LEAST_PEAK_SHARE = 1.3 / 1000  # of the plant's size


class Behaviour(Enum):
    SUNLIKE = auto()  # next to nothing for some hours of every day
    SUNLIKE_COUNTER = auto()  # it rises, and rests for some hours of every day
    UNKNOWN = auto()  # too few hours to tell
    CONSTANT = auto()
    NEVER_DARK = auto()
    WRONG_SIZE = auto()  # for the plant

    @property
    def could_be_pv(self) -> bool:
        return self.follows_the_sun or self is Behaviour.UNKNOWN

    @property
    def follows_the_sun(self) -> bool:
        return self in (Behaviour.SUNLIKE, Behaviour.SUNLIKE_COUNTER)


def behaviours(
    table: FileTable, columns: list[FileColumn], plant: Plant | None
) -> dict[FileColumn, Behaviour]:
    """Judge each column on a sample of the rows."""
    sample = _sample(table)
    found = dict.fromkeys(columns, Behaviour.UNKNOWN)
    try:
        wall_s = sample.stamps(sample.date_column).wall_s
    except InputError:
        return found  # reading the chosen column reports it
    for column in columns:
        try:
            values = np.abs(sample.numbers(column))
        except InputError:
            continue
        found[column] = _course(wall_s, values)
        unit = column.unit or (parse_unit(table.options.unit) if table.options.unit else None)
        if plant and unit and unit.kind == "power" and found[column] is Behaviour.SUNLIKE:
            high_kw = np.nanquantile(values[values > 0], 0.9) * unit.factor
            least_kw = LEAST_PEAK_SHARE * plant.pv_capacity_kwp
            if not least_kw <= high_kw <= possible_range(plant, "pv").most:
                found[column] = Behaviour.WRONG_SIZE
    return found


def ratio_quartiles(table: FileTable, column: FileColumn, base: FileColumn) -> np.ndarray:
    """Return the lower and upper quartile of one column over another, while that one is high."""
    sample = _sample(table)
    values, bases = (
        np.nan_to_num(np.abs(sample.numbers(each))) * (each.unit.factor if each.unit else 1)
        for each in (column, base)
    )
    is_high = bases > _HIGH_SHARE * bases.max()
    return np.quantile(values[is_high] / bases[is_high], [0.25, 0.75])


def _sample(table: FileTable) -> FileTable:
    return replace(table.only(spread(len(table.cells), _SAMPLED_ROWS)), warnings=[])


def _course(wall_s: np.ndarray, values: np.ndarray) -> Behaviour:
    """Classify the values' course over the day, whatever the zone of the file's clock."""
    rows = np.flatnonzero(np.isfinite(wall_s) & np.isfinite(values))
    rows = rows[np.argsort(wall_s[rows], kind="stable")]
    hours, values = wall_s[rows] % DAY_S // HOUR_S, values[rows]
    changes = np.diff(values)
    if not changes.any():
        return Behaviour.CONSTANT
    is_counter = (changes < 0).sum() < 0.2 * (changes > 0).sum()
    if is_counter:
        is_close = np.diff(wall_s[rows]) <= _COUNTER_GAP_S
        hours, values = hours[1:][is_close], np.maximum(changes, 0)[is_close]
    by_hour = np.array([values[hours == hour].mean() for hour in np.unique(hours)])
    if len(by_hour) < _HOURS_TO_JUDGE:
        # A logger that sleeps at night leaves its dark hours out, day after day.
        if np.ptp(wall_s[rows]) < DAY_S or len(by_hour) < _SHORTEST_DAY_HOURS:
            return Behaviour.UNKNOWN
        has_a_noon = max(by_hour[0], by_hour[-1]) < 0.5 * by_hour.max()
        if not has_a_noon:
            return Behaviour.UNKNOWN
    elif (by_hour <= _DARK_SHARE * by_hour.max()).sum() + 24 - len(by_hour) < _DARK_HOURS:
        return Behaviour.NEVER_DARK
    return Behaviour.SUNLIKE_COUNTER if is_counter else Behaviour.SUNLIKE
