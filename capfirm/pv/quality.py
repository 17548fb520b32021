"""Judges a plant's periods: what is measured, what is dark, what cannot be trusted."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.parsing.seconds import DAY_S, HOUR_S, as_seconds
from capfirm.plant.settings import Plant
from capfirm.plant.sources import VALUE_COLUMN, Quantity
from capfirm.pv.sun import sky

QUALITIES = np.array(["measured", "night", "filled", "missing", "stuck", "spike"], dtype=object)
_MEASURED, _NIGHT, _FILLED, _MISSING, _STUCK, _SPIKE = range(len(QUALITIES))

LONGEST_FILLED_GAP_S = HOUR_S
DARK_ELEVATION_DEG = -6.0  # the end of twilight, with room for rough coordinates
_ASLEEP_ELEVATION_DEG = 2.0  # inverters, and their loggers, wake a little after sunrise
_LONGEST_STEADY_S = 2 * HOUR_S  # two equal rows of an hourly file are chance

# Shares of the plant's size
NOISE_SHARE = 0.05  # standby draw, sensor offsets and a meter's coarsest steps
LEAST_DAILY_KWH_PER_KWP = 0.05  # about 1% of a sunny day; less may be a meter's noise
MOST_SHARE = 1.3  # cloud edges and cold lift a plant above its rating

_NEXT_TO_NOTHING_SHARE = 0.01  # of the clear sky's peak
_NIGHT_LIKE_RATIO = 3.0  # daylight that averages less than this many times the night is like it
_FLICKER_SHARE = 0.25  # of the steps in daylight; noise around zero flickers in half of them


class PossibleRange(NamedTuple):
    least: float
    most: float


def assess(
    plant: Plant, periods: pd.DataFrame, quantity: Quantity, starts: pd.DatetimeIndex
) -> pd.DataFrame:
    """Return the value and `quality` of each period in `starts`.

    Short gaps are filled. Periods that are missing, stuck or a spike have no value.
    """
    column = VALUE_COLUMN[quantity]
    given = periods.reindex(starts)
    values = given[column].to_numpy(dtype=float, copy=True)
    quality = np.where(np.isnan(values), _MISSING, _MEASURED)
    if "filled" in given:
        partly_measured = given["filled"].to_numpy(dtype=bool, na_value=False)
        quality[partly_measured & ~np.isnan(values)] = _FILLED
    if len(starts):
        seconds = as_seconds(starts)
        if quantity == "pv":
            _judge_pv(plant, starts, values, quality)
        else:
            least, most = possible_range(plant, quantity)
            quality[(values < least) | (values > most)] = _SPIKE
        values[quality >= _MISSING] = np.nan
        _fill_short_gaps(seconds, values, quality, plant.contract.period_hours * HOUR_S)
    labels = pd.Series(QUALITIES[quality], index=starts, dtype=object)
    return pd.DataFrame({column: values, "quality": labels}, index=starts)


def possible_range(plant: Plant, quantity: Quantity) -> PossibleRange:
    """Return the least and the most that a sound meter can show, in kW or kWh."""
    if quantity == "soc":
        size = plant.battery.capacity_kwh
        return PossibleRange(-NOISE_SHARE * size, (1 + NOISE_SHARE) * size)
    if quantity == "export":
        most = MOST_SHARE * (plant.pv_capacity_kwp + plant.battery.discharge_kw)
        return PossibleRange(-most, most)
    return PossibleRange(-NOISE_SHARE * plant.pv_capacity_kwp, MOST_SHARE * plant.pv_capacity_kwp)


def is_only_noise(pv_kw: np.ndarray, clear_kw: np.ndarray, elevation_deg: np.ndarray) -> bool:
    """Tell whether a day's assessed PV is a dead meter's noise.

    Noise is next to nothing and ignores the sun: it is as strong at night, or flickers on and
    off all day. An outage shows no power at all, and the little that passes snow follows the
    sun. `clear_kw` is what the part of the array in service would make under a clear sky.
    """
    has_value = ~np.isnan(pv_kw)
    day_kw = pv_kw[has_value & (clear_kw > 0)]
    night_kw = pv_kw[has_value & (elevation_deg < DARK_ELEVATION_DEG)]
    if not 0 < day_kw.max(initial=0) < _NEXT_TO_NOTHING_SHARE * clear_kw.max():
        return False
    is_like_night = len(night_kw) > 0 and day_kw.mean() < _NIGHT_LIKE_RATIO * night_kw.mean()
    flickers = np.count_nonzero(np.diff(day_kw > 0))
    # Any day comes on once and goes off once.
    return bool(is_like_night or flickers > max(2, _FLICKER_SHARE * len(day_kw)))


def _judge_pv(
    plant: Plant, starts: pd.DatetimeIndex, pv_kw: np.ndarray, quality: np.ndarray
) -> None:
    """Mark spikes, stuck values and night in `quality`, and zero night and negative `pv_kw`."""
    elevation_deg = sky(plant, starts)["elevation_deg"].to_numpy()
    least_kw, most_kw = possible_range(plant, "pv")
    noise_kw = NOISE_SHARE * plant.pv_capacity_kwp
    impossible = (pv_kw < least_kw) | (pv_kw > most_kw)
    stuck = _stuck(plant, starts, np.where(impossible, np.nan, pv_kw), elevation_deg)
    impossible |= (elevation_deg < DARK_ELEVATION_DEG) & (pv_kw > noise_kw)
    quality[impossible] = _SPIKE
    quality[stuck] = _STUCK

    sun_is_low = elevation_deg < _ASLEEP_ELEVATION_DEG
    blank_or_negative = ~(pv_kw >= 0)
    asleep = sun_is_low & blank_or_negative & (quality <= _MISSING)
    quality[asleep] = _NIGHT
    quality[sun_is_low & (pv_kw == 0) & (quality == _FILLED)] = _NIGHT
    pv_kw[asleep | (pv_kw < 0)] = 0.0


def _stuck(
    plant: Plant, starts: pd.DatetimeIndex, pv_kw: np.ndarray, elevation_deg: np.ndarray
) -> np.ndarray:
    """Mark the repeats of a value that is held for hours, unless the plant is clipping.

    A clipping plant holds the most it makes that day, and only while the sun is well up.
    """
    period_s = plant.contract.period_hours * HOUR_S
    seconds = as_seconds(starts)
    repeats = np.append(False, (np.diff(pv_kw) == 0) & (np.diff(seconds) == period_s))
    firsts = np.flatnonzero(~repeats)
    lengths = np.diff(firsts, append=len(pv_kw))
    shares = pv_kw / plant.pv_capacity_kwp
    held = (lengths * period_s > _LONGEST_STEADY_S) & (shares[firsts] > NOISE_SHARE)
    solar_days = (seconds + plant.longitude / 360 * DAY_S) // DAY_S
    stuck = np.zeros(len(pv_kw), dtype=bool)
    for first, length in zip(firsts[held], lengths[held], strict=True):
        is_days_most = shares[first] >= 0.97 * np.nanmax(shares[solar_days == solar_days[first]])
        lowest_sun_deg = elevation_deg[first : first + length].min()
        # A tracker in clear air gains at most a tenth of its rating per degree of sunrise.
        is_sunlit = shares[first] <= (lowest_sun_deg - DARK_ELEVATION_DEG) / 10
        stuck[first + 1 : first + length] = not (is_days_most and is_sunlit)
    return stuck


def _fill_short_gaps(
    seconds: np.ndarray, values: np.ndarray, quality: np.ndarray, period_s: float
) -> None:
    """Interpolate across gaps of up to an hour, in place, and mark them as filled."""
    valued, gaps = np.flatnonzero(~np.isnan(values)), np.flatnonzero(quality == _MISSING)
    if len(valued) and len(gaps):
        edges = np.concatenate([[-np.inf], seconds[valued], [np.inf]])
        following = np.searchsorted(valued, gaps)
        gap_s = edges[following + 1] - edges[following] - period_s
        short = gaps[gap_s <= LONGEST_FILLED_GAP_S]
        values[short] = np.interp(seconds[short], seconds[valued], values[valued])
        quality[short] = _FILLED
