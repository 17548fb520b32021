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
    changes, close = np.diff(kwh), np.diff(times_s) < _NIGHT_S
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
    kept = ~_dropouts(times_s, kwh)
    times_s, kwh = times_s[kept], kwh[kept]
    if 0 < kwh[0] <= np.diff(kwh).max(initial=0):  # a daily counter's first reading after dawn
        times_s, kwh = np.append(times_s[0] - step_s, times_s), np.append(0, kwh)
    start_s, end_s, gained = times_s[:-1].copy(), times_s[1:], np.diff(kwh)
    after_pause = end_s - start_s >= _NIGHT_S
    reset = (gained < 0) & (kwh[1:] < np.where(after_pause, 0.98, 0.5) * kwh[:-1])
    gained[reset] = kwh[1:][reset]
    # What a logger finds on waking was made just then, not through the night.
    following = np.append(gained[1:], 0)
    small_gain = np.maximum(following, 0.1 * gained[~after_pause].max(initial=0))
    waking = after_pause & (gained <= small_gain) & ((gained > 0) | reset)
    start_s[reset] = np.maximum(start_s, end_s - 2 * _NIGHT_S)[reset]  # it is today's energy
    start_s[waking] = end_s[waking] - step_s
    length_s = end_s - start_s
    power_kw = gained * (HOUR_S / length_s)
    high_kw = np.quantile(power_kw[power_kw > 0], 0.9) if (power_kw > 0).any() else 0.0
    jumps = (power_kw > _JUMP * high_kw) | (power_kw < -high_kw)
    power_kw[jumps] = np.nan
    shorter_neighbour_s = np.minimum(np.roll(length_s, 1), np.roll(length_s, -1))
    expected_s = np.maximum(step_s, np.minimum(shorter_neighbour_s, HOUR_S))
    bridged = (length_s > 1.5 * expected_s) & (gained != 0)
    return CounterSpans(Spans(start_s, end_s, power_kw, bridged), end_s[jumps])


def _dropouts(times_s: np.ndarray, kwh: np.ndarray) -> np.ndarray:
    """Mark the zeros that a logger wrote for want of a reply, while the counter carried on."""
    counting = np.flatnonzero(kwh != 0)
    if len(counting) < 2:
        return np.zeros(len(kwh), dtype=bool)
    readings = kwh[counting]
    gains = np.diff(readings)
    is_lifetime = readings.min() > np.abs(gains).max() * 3 and readings[0] > np.ptp(readings)
    if is_lifetime:
        return kwh == 0  # a lifetime counter is never near zero
    carries_on = (gains >= 0) & (np.diff(times_s[counting]) < _NIGHT_S)
    next_reading = np.searchsorted(counting, np.arange(len(kwh)))
    carries_on_across = np.concatenate([[False], carries_on, [False]])[next_reading]
    return (kwh == 0) & carries_on_across
