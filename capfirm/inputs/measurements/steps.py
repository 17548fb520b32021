"""How long each row of a series lasts. A step is the usual time from one row to the next."""

import numpy as np
import pandas as pd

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
    runs = np.cumsum(starts_run) - 1
    regular = (np.bincount(runs)[runs] >= _RUN) & (distances <= LONGEST_STEP_S * (1 + _JITTER))
    on_beat = np.abs(distances / step_s - np.round(distances / step_s)) <= _JITTER / 2
    if regular.mean() >= 0.5 or on_beat.mean() >= 0.9:
        established = pd.Series(np.where(regular, distances, np.nan))
        steps = established.ffill().bfill().fillna(step_s).to_numpy()
        longest = 1.5 * steps
    else:
        steps = np.full(len(distances), step_s)
        longest = np.maximum(3 * steps, _LONGEST_HOLD_S)
    lasting = np.where(distances <= longest, distances, steps)
    return np.append(steps[0], lasting) if stamped_at_end else np.append(lasting, steps[-1])
