"""How long each row of a series lasts. A step is the usual time from one row to the next."""

import numpy as np

from capfirm.parsing.seconds import HOUR_S

LONGEST_STEP_S = HOUR_S
_RUN = 6  # equal distances in a row that establish a step, rather than a few lost rows
_JITTER = 0.1
_LONGEST_HOLD_S = 15 * 60  # loggers that write on change stay silent while nothing does


def usual_step_s(times_s: np.ndarray) -> float:
    """Return the usual distance between sorted times, or infinity if there is only one."""
    distances = np.diff(times_s)
    if not len(distances):
        return np.inf
    shortest = distances.min()
    if len(distances) < 4 * _RUN and shortest >= 60 and not (distances % shortest).any():
        return float(shortest)
    return float(np.quantile(distances, 0.5, method="lower"))


def durations_s(times_s: np.ndarray, step_s: float, *, stamped_at_end: bool) -> np.ndarray:
    """Work out how long each row lasts: to its neighbour, or one step if a gap lies between.

    The step may change within the series, as when a logger is set up anew.
    """
    distances = np.diff(times_s)
    if not len(distances):
        return np.array([step_s])
    starts_run = np.append(True, np.abs(np.diff(distances)) > _JITTER * distances[:-1])
    run_lengths = np.diff(np.flatnonzero(starts_run), append=len(distances))
    regular = np.repeat(run_lengths >= _RUN, run_lengths)
    regular &= distances <= LONGEST_STEP_S * (1 + _JITTER)
    on_beat = np.abs(distances / step_s - np.round(distances / step_s)) <= _JITTER / 2
    if regular.mean() >= 0.5 or on_beat.mean() >= 0.9:
        steps = _established(distances, regular, step_s)
        is_gap = distances > 1.5 * steps
    else:
        steps = np.full(len(distances), step_s)
        is_gap = distances > max(3 * step_s, _LONGEST_HOLD_S)
    distances[is_gap] = steps[is_gap]
    return np.append(steps[0], distances) if stamped_at_end else np.append(distances, steps[-1])


def _established(distances: np.ndarray, regular: np.ndarray, step_s: float) -> np.ndarray:
    """Give each distance the last regular one up to it, or else the first, or else the step."""
    if not regular.any():
        return np.full(len(distances), step_s)
    latest = np.where(
        regular, np.arange(len(distances), dtype=np.int32), np.int32(regular.argmax())
    )
    return distances[np.maximum.accumulate(latest)]
