"""Energy counters, whether they run for life or start again each day."""

from typing import NamedTuple

import numpy as np

from capfirm.inputs.measurements.resample import Spans
from capfirm.parsing.seconds import HOUR_S

_NIGHT_S = 4 * HOUR_S  # a pause this long may hold a daily reset
_LONGEST_MORNING_S = 9 * HOUR_S  # energy per row rises no longer than this
_JUMP = 20  # times the high rates of the series


class CounterSpans(NamedTuple):
    spans: Spans
    jumps_s: np.ndarray  # the times of jumps that cannot be energy


def is_counter(
    times_s: np.ndarray, kwh: np.ndarray, *, named_so: bool, most_per_row_kwh: float
) -> bool | None:
    """Tell whether readings are a running total, not energy per row; None if both fit."""
    times_s, kwh = times_s[kwh > 0], kwh[kwh > 0]
    close = np.diff(times_s) < _NIGHT_S
    changes = np.diff(kwh)
    rises = int((changes[close] > 0).sum())
    falls = changes[close] < 0
    resets = falls & (kwh[1:][close] < 0.1 * kwh[:-1][close])
    if not len(kwh) or (falls & ~resets).sum() > 0.05 * rises:
        return False
    if named_so or kwh.min() > most_per_row_kwh:
        return True
    if not rises:
        return False
    climbs = np.flatnonzero(np.append(True, (changes < 0) | ~close))
    climb_s = np.maximum.reduceat(times_s, climbs) - times_s[climbs]
    is_daily = len(climbs) > 1 and rises >= 6 * len(climbs)
    outlasts_a_morning = climb_s.max() > _LONGEST_MORNING_S
    is_far_from_zero = rises > 6 and kwh[0] > 10 * np.ptp(kwh)
    if is_daily or outlasts_a_morning or is_far_from_zero:
        return True
    return None


def counter_spans(times_s: np.ndarray, kwh: np.ndarray, step_s: float) -> CounterSpans:
    """Convert counter readings to mean power between them, allowing for resets and jumps."""
    unusable = np.isnan(kwh)
    unusable[~unusable] = _dropouts(times_s[~unusable], kwh[~unusable])
    if unusable.any():
        times_s, kwh = times_s[~unusable], kwh[~unusable]
    if 0 < kwh[0] <= np.diff(kwh).max(initial=0):  # a daily counter's first reading after dawn
        times_s, kwh = np.append(times_s[0] - step_s, times_s), np.append(0, kwh)
    start_s, gained = _gains(times_s, kwh, step_s)
    end_s = times_s[1:]
    bridged = _are_gaps(end_s - start_s, step_s) & (gained != 0)
    power_kw = gained * (HOUR_S / (end_s - start_s))
    high_kw = np.quantile(power_kw[power_kw > 0], 0.9) if (power_kw > 0).any() else 0.0
    jumps = (power_kw > _JUMP * high_kw) | (power_kw < -high_kw)
    power_kw[jumps] = np.nan
    return CounterSpans(Spans(start_s, end_s, power_kw, bridged), end_s[jumps])


def _gains(times_s: np.ndarray, kwh: np.ndarray, step_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each reading after the first, since when it gained energy, and how much."""
    start_s, end_s, gained = times_s[:-1].copy(), times_s[1:], np.diff(kwh)
    after_pause = end_s - start_s >= _NIGHT_S
    reset = (gained < 0) & (kwh[1:] < np.where(after_pause, 0.98, 0.5) * kwh[:-1])
    gained[reset] = kwh[1:][reset]
    # What a logger finds on waking was made just then, not through the night.
    least_notable = 0.1 * gained[~after_pause].max(initial=0)
    is_small = (gained <= least_notable) | (gained <= np.append(gained[1:], 0))
    waking = after_pause & is_small & ((gained > 0) | reset)
    start_s[reset] = np.maximum(start_s[reset], end_s[reset] - 2 * _NIGHT_S)  # today's energy
    start_s[waking] = end_s[waking] - step_s
    return start_s, gained


def _are_gaps(length_s: np.ndarray, step_s: float) -> np.ndarray:
    """Mark the spans that are clearly longer than the step and than one of their neighbours."""
    suspects = np.flatnonzero(length_s > 1.5 * step_s)
    neighbours_s = length_s[suspects - 1], length_s[(suspects + 1) % len(length_s)]
    are_gaps = np.zeros(len(length_s), dtype=bool)
    are_gaps[suspects] = length_s[suspects] > 1.5 * np.minimum(np.minimum(*neighbours_s), HOUR_S)
    return are_gaps


def _dropouts(times_s: np.ndarray, kwh: np.ndarray) -> np.ndarray:
    """Mark the zeros that a logger wrote for want of a reply, while the counter carried on."""
    counting = np.flatnonzero(kwh != 0).astype(np.int32)
    if len(counting) < 2 or len(counting) == len(kwh):
        return np.zeros(len(kwh), dtype=bool)
    readings = kwh[counting]
    gains = np.diff(readings)
    is_lifetime = readings.min() > np.abs(gains).max() * 3 and readings[0] > np.ptp(readings)
    if is_lifetime:
        return kwh == 0  # a lifetime counter is never near zero
    carries_on = (gains >= 0) & (np.diff(times_s[counting]) < _NIGHT_S)
    next_reading = np.cumsum(kwh != 0, dtype=np.int32) - (kwh != 0)
    carries_on_across = np.concatenate([[False], carries_on, [False]])[next_reading]
    return (kwh == 0) & carries_on_across
