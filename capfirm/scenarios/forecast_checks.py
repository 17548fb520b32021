"""Tells a forecast that is wrong in its making from one of bad weather."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

_FAINTEST_CLEARNESS = 0.003  # a storm leaves some percent of the light, a wrong unit a thousandth
_MOST_SUNS = 3.0  # more than any file may hold, and far less than a wrong unit gives
_MOST_ZERO_SHARE = 1 / 3  # of the clear sky's energy
_MOST_NIGHT_SHARE = 0.01  # of the forecast's energy
_NIGHT_NOISE_SHARE = 0.005  # of a full sun
_MOST_DARK_HOURS = 0.9  # forecast as zero in sunlight, on a day that also has light at night
_LEAST_JUDGED_SHARE = 0.2  # of the clear sky's energy; dawn alone may well be forecast as zero


class Fault(IntEnum):
    """What is wrong with a day's forecast."""

    NONE = 0
    SHIFTED = 1
    ZEROS = 2
    FAINT = 3
    TOO_BRIGHT = 4


@dataclass(frozen=True, eq=False)
class ClearSky:
    """What a forecast variable is judged against, as a row per day and in the variable's unit."""

    values: np.ndarray
    full_sun: float
    light: np.ndarray  # marks the periods that are not dark, twilight included
    sunlit: np.ndarray  # marks the periods that have some light in any weather

    def last_day(self) -> "ClearSky":
        return ClearSky(self.values[-1:], self.full_sun, self.light[-1:], self.sunlit[-1:])


def faults(forecast: np.ndarray, clear: ClearSky) -> np.ndarray:
    """Return the `Fault` of each day (rows) of a forecast. NaN is a period without a value."""
    values = np.nan_to_num(forecast)
    total = values.sum(axis=1)
    sunshine = clear.values * clear.sunlit
    covered = (sunshine * ~np.isnan(forecast)).sum(axis=1)
    least_judged = _LEAST_JUDGED_SHARE * sunshine.sum(axis=1)
    is_judged = np.maximum(covered, total) > least_judged
    zero_sunshine = (sunshine * (forecast == 0)).sum(axis=1)
    tests = {
        Fault.TOO_BRIGHT: values.max(axis=1) > _MOST_SUNS * clear.full_sun,
        Fault.SHIFTED: _is_shifted(forecast, clear),
        Fault.ZEROS: zero_sunshine > np.maximum(_MOST_ZERO_SHARE * covered, least_judged),
        Fault.FAINT: total < _FAINTEST_CLEARNESS * covered,
    }
    return np.select([is_judged & found for found in tests.values()], list(tests), Fault.NONE)


def _is_shifted(forecast: np.ndarray, clear: ClearSky) -> np.ndarray:
    """Mark the days with much light at night, or with a little there and none at the other end."""
    values = np.nan_to_num(forecast)
    shines_at_night = ~clear.light & (values > _NIGHT_NOISE_SHARE * clear.full_sun)
    at_night = (values * shines_at_night).sum(axis=1)
    dark_hours = 24 * (clear.sunlit & (forecast == 0)).mean(axis=1)
    tolerated_share = np.where(dark_hours > _MOST_DARK_HOURS, 0.0, _MOST_NIGHT_SHARE)
    return np.asarray(at_night > tolerated_share * np.abs(values.sum(axis=1)))


def describe(fault: Fault, forecast: np.ndarray, clear: ClearSky) -> str:
    """Say what is wrong with one day's forecast, and what to check."""
    values, clear_values = np.nan_to_num(forecast), clear.values[-1]
    if fault == Fault.SHIFTED:
        hours = _hours_late(values, clear_values)
        if abs(hours) < 1:
            return "has sunshine at night; check its times and its columns"
        way = "late" if hours > 0 else "early"
        return f"has sunshine at night, about {abs(hours):.0f} h {way}; check its time zone"
    if fault == Fault.ZEROS:
        return "is zero while the sun is up, which no weather explains; check the provider"
    if fault == Fault.TOO_BRIGHT:
        return f"reaches {values.max() / clear.full_sun:,.0f} times a full sun; check its unit"
    share = values.sum() / clear_values[~np.isnan(forecast)].sum()
    return f"is only {share:.2%} of a clear sky, less than any storm leaves; check its unit"


def _hours_late(values: np.ndarray, clear_values: np.ndarray) -> float:
    """Measure how long after the clear sky's the middle of a day's energy comes, on a 24 h dial."""
    dial = np.exp(2j * np.pi * np.arange(len(values)) / len(values))
    return float(np.angle((values @ dial) / (clear_values @ dial)) * 24 / (2 * np.pi))
