"""Converts wall times to instants, across daylight saving. Times are seconds since 1970."""

from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.parsing.seconds import DAY_S, HOUR_S, as_index, as_seconds


@dataclass(frozen=True, eq=False)
class Localised:
    """The UTC instants of some wall times, and which of them are guesses."""

    utc_s: np.ndarray  # NaN for a time that daylight saving skipped
    guessed: np.ndarray  # in the repeated hour, with nothing to say which of the two


class _SecondPass(NamedTuple):
    is_second: np.ndarray
    is_certain: bool  # the order of the stamps shows it


def wall_seconds(utc_s: np.ndarray, zone: tzinfo) -> np.ndarray:
    """Convert UTC instants to wall times in `zone`."""
    return as_seconds(as_index(utc_s).tz_convert(zone).tz_localize(None))


def winter_and_summer_offsets(zone: tzinfo, year: int = 2025) -> list[timedelta]:
    """Return the zone's standard offset from UTC, and its offset in daylight saving."""
    noons = (datetime(year, month, 15, 12, tzinfo=zone) for month in (1, 7))
    return sorted(noon.utcoffset() or timedelta() for noon in noons)


def show(wall_s: float) -> str:
    """Format a wall time to the minute, for a message."""
    return str(np.datetime64(int(wall_s), "s").astype("datetime64[m]")).replace("T", " ")


def localise(wall_s: np.ndarray, zone: tzinfo, *, closing: bool = False) -> Localised:
    """Convert the wall times of one series, given in file order, to UTC instants.

    With `closing`, a stamp has the UTC offset of the moment before it, as in loggers that end the
    last summer period at 03:00 and the last winter period at 02:00.
    """
    nudge_s = 0.5 if closing else 0.0
    # Offsets change on quarter-hours, so the zone is asked once for each of them.
    codes, quarters = pd.factorize((wall_s - nudge_s) // 900 * 900)
    naive = as_index(quarters).tz_localize(None)
    offsets = [
        quarters - as_seconds(naive.tz_localize(zone, np.full(len(naive), dst), "NaT"))
        for dst in (True, False)
    ]
    early = wall_s - np.maximum(*offsets)[codes]
    overlap_s = np.abs(offsets[0] - offsets[1])
    guessed = np.zeros(len(wall_s), dtype=bool)
    repeated = np.flatnonzero((overlap_s > 0)[codes])
    is_newest_first = np.sign(np.diff(wall_s)).sum() < 0
    if is_newest_first:
        repeated = repeated[::-1]
    nights = (wall_s[repeated] + 6 * HOUR_S) // DAY_S
    for night in np.unique(nights):
        rows = repeated[nights == night]
        second_pass = _second_pass(wall_s[rows])
        after_change = rows[second_pass.is_second]
        early[after_change] += overlap_s[codes[after_change]]
        guessed[rows] = not second_pass.is_certain
    return Localised(early, guessed)


def _second_pass(wall_s: np.ndarray) -> _SecondPass:
    """Find the stamps of a repeated hour that come after the change to winter time."""
    advances_s = np.diff(wall_s)
    backward = np.flatnonzero(advances_s < 0)
    if len(backward) == 1:
        return _SecondPass(np.arange(len(wall_s)) > backward[0], is_certain=True)
    seen_before = pd.Series(wall_s).duplicated().to_numpy()
    return _SecondPass(seen_before, is_certain=bool(seen_before.any()) and not len(backward))
