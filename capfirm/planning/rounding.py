"""Makes nominations publishable: whole steps of the last decimal, inside ramps and bounds."""

import numpy as np

from capfirm.planning.plan import NOMINATION_DECIMALS
from capfirm.planning.problem import Answer, Problem

TICKS_PER_KWH = 10**NOMINATION_DECIMALS
NOISE = 1e-6  # of Problem.unit_kwh: an interior point method never quite reaches zero


def lower_dark_periods(problem: Problem, answer: Answer) -> np.ndarray:
    """Lowers the nominations of dark periods as far as the exports and the ramps allow."""
    nominations, dark = answer.nominations_kwh, problem.dark
    needed = np.clip(answer.export_kwh.max(axis=0) - problem.band_kwh, 0, nominations)
    wanted = np.maximum(np.where(dark, needed, nominations), problem.least_kwh)
    lowered = _raise_to_ramps(problem, np.rint(wanted * TICKS_PER_KWH)) / TICKS_PER_KWH
    lowered[dark & (lowered < NOISE * problem.unit_kwh)] = 0
    return np.minimum(lowered, nominations)


def round_nominations(problem: Problem, wanted_kwh: np.ndarray) -> np.ndarray:
    """Returns the highest admissible nomination under the wanted one.

    It is raised where the contract's least nomination demands.
    """
    most = _ticks_under(problem.most_kwh)
    least = np.minimum(-_ticks_under(-problem.least_kwh), most)
    wanted = np.clip(np.rint(wanted_kwh * TICKS_PER_KWH), least, most)
    lowered_to_ramps = -_raise_to_ramps(problem, -wanted)
    lowest_admissible = _raise_to_ramps(problem, least)
    return np.maximum(lowered_to_ramps, lowest_admissible) / TICKS_PER_KWH


def _ticks_under(kwh: np.ndarray) -> np.ndarray:
    """Returns the most ticks that do not exceed each value."""
    nearest = np.rint(kwh * TICKS_PER_KWH)
    return nearest - (nearest / TICKS_PER_KWH > kwh)


def _raise_to_ramps(problem: Problem, ticks: np.ndarray) -> np.ndarray:
    """Returns the lowest series at or above `ticks` that keeps the ramps."""
    raised = [int(each) for each in ticks]
    ramp_kwh, ramp_ticks = problem.ramp_kwh.tolist(), _ticks_under(problem.ramp_kwh).tolist()
    forward = [(period - 1, period) for period in range(1, len(raised))]
    backward = [(later, earlier) for earlier, later in reversed(forward)]
    for source, target in forward + backward:
        step = max(source, target)
        lowest = raised[source] - int(ramp_ticks[step])
        # A full step can look too long in floating point: 4.4 - 1.9 > 2.5.
        if raised[source] / TICKS_PER_KWH - lowest / TICKS_PER_KWH > ramp_kwh[step]:
            lowest += 1
        raised[target] = max(raised[target], lowest)
    return np.array(raised)
