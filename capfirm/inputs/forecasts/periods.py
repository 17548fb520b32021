"""Moves a forecast from its own intervals onto the plant's periods."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.errors import InputError
from capfirm.inputs.forecasts.variables import GHI, TEMPERATURE
from capfirm.plant.settings import Plant
from capfirm.pv.sun import sky

LONGEST_INTERVAL = pd.Timedelta(hours=6)
KEYS = ["issued_at", "time"]


class _Pieces(NamedTuple):
    sources: np.ndarray  # the position of the interval that each piece is cut from
    starts: pd.DatetimeIndex
    length: pd.Timedelta


def onto_periods(plant: Plant, intervals: pd.DataFrame) -> pd.DataFrame:
    """Convert means over `time` to `time + length` to means over the periods they cover whole.

    Light and power are shared out within an interval by the clear sky's shape, which keeps
    their energy. The result has `issued_at`, `time` and the variables.
    """
    variables = [name for name in intervals if name not in (*KEYS, "length")]
    intervals = intervals.dropna(subset=variables, how="all")
    if intervals.empty:
        raise InputError("the forecast has no values. Export it again.")
    for name in variables:
        _check_range(plant, intervals, name)
    intervals = _without_repeats(intervals)
    period = pd.Timedelta(minutes=plant.contract.period_minutes)
    sources, starts, length = _pieces(plant, intervals, period)
    clear = sky(plant, starts + (length - period) / 2)  # at the middle of each piece
    pieces = intervals.iloc[sources].assign(time=starts - _into_period(plant, starts, period))
    for name in set(variables) - {TEMPERATURE}:
        shape = clear["clear_ghi_w_m2" if name == GHI else "clear_pv_kw"].to_numpy() + 1e-6
        mean_shape = np.bincount(sources, shape) / np.bincount(sources)
        pieces[name] = pieces[name].clip(lower=0) * (shape / mean_shape[sources])
    grouped = pieces.groupby(KEYS)[variables]
    is_whole = grouped.count() == period // length
    means = grouped.mean().where(is_whole).dropna(how="all")
    if means.empty:
        raise InputError("the forecast covers no whole period. Export a longer one.")
    return means.round(6).reset_index().astype(dict.fromkeys(KEYS, "datetime64[ns, UTC]"))


def _pieces(plant: Plant, intervals: pd.DataFrame, period: pd.Timedelta) -> _Pieces:
    """Cut the intervals into equal pieces that each lie within one period."""
    times, lengths = pd.DatetimeIndex(intervals["time"]), pd.TimedeltaIndex(intervals["length"])
    if not ((lengths > pd.Timedelta(0)) & (lengths <= LONGEST_INTERVAL)).all():
        raise InputError("the forecast's steps must be 6 hours or less. Export a finer one.")
    edges_s = np.concatenate(
        [lengths.total_seconds(), _into_period(plant, times, period).total_seconds()]
    )
    length = pd.Timedelta(seconds=np.gcd.reduce(edges_s.astype(int), initial=period.seconds))
    if length < pd.Timedelta(seconds=30):
        raise InputError("the forecast's times are not whole minutes. Round them.")
    counts = (lengths // length).to_numpy()
    sources = np.repeat(np.arange(len(counts)), counts)
    first_pieces = counts.cumsum() - counts
    places = np.arange(len(sources)) - first_pieces[sources]
    return _Pieces(sources, times[sources] + pd.TimedeltaIndex(places * length), length)


def _into_period(plant: Plant, times: pd.DatetimeIndex, period: pd.Timedelta) -> pd.TimedeltaIndex:
    """Return how long after the start of its period each time is."""
    wall = times.tz_convert(plant.zone).tz_localize(None)
    return wall - wall.floor(period)


def _without_repeats(intervals: pd.DataFrame) -> pd.DataFrame:
    """Drop repeated rows, and refuse two different rows for one issue and time."""
    intervals = intervals.drop_duplicates()
    conflicts = intervals[intervals.duplicated(KEYS)]
    if len(conflicts):
        raise InputError(
            f"one issue has two different rows for {conflicts['time'].iloc[0].isoformat()}. "
            "Keep one of them."
        )
    return intervals


def _check_range(plant: Plant, intervals: pd.DataFrame, name: str) -> None:
    """Refuse a variable with a value that is physically implausible."""
    size_kw = max([plant.pv_capacity_kwp, *(each.pv_capacity_kwp or 0 for each in plant.changes)])
    ranges = {GHI: (-50, 1600, "W/m²"), TEMPERATURE: (-90, 70, "°C")}
    least, most, unit = ranges.get(name, (-0.05 * size_kw, 2 * size_kw, "kW"))
    wrong = intervals[(intervals[name] < least) | (intervals[name] > most)]
    if len(wrong):
        raise InputError(
            f"{name} is {wrong[name].iloc[0]:g} at {wrong['time'].iloc[0].isoformat()}, outside "
            f"{least:g} to {most:g} {unit}. Check the unit, and leave missing values blank."
        )
