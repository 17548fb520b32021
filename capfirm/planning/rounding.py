"""Makes nominations publishable: whole steps of the last decimal, inside ramps and bounds."""

from dataclasses import replace

import numpy as np

from capfirm.planning.plan import NOMINATION_DECIMALS
from capfirm.planning.problem import Answer, Problem

TICKS_PER_KWH = 10**NOMINATION_DECIMALS
NOISE = 1e-6  # of Problem.unit_kwh: an interior point method never quite reaches zero


def lower_dark_periods(problem: Problem, answer: Answer) -> np.ndarray:
    """Lower the nominations of dark periods as far as the exports and the ramps allow."""
    nominations, dark = answer.nominations_kwh, problem.dark
    needed = np.clip(answer.export_kwh.max(axis=0) - problem.band_kwh, 0, nominations)
    wanted = np.maximum(np.where(dark, needed, nominations), problem.least_kwh)
    lowered = _raise_to_ramps(problem, np.rint(wanted * TICKS_PER_KWH)) / TICKS_PER_KWH
    lowered[dark & (lowered < NOISE * problem.unit_kwh)] = 0
    return np.minimum(lowered, nominations)


def round_nominations(problem: Problem, wanted_kwh: np.ndarray) -> np.ndarray:
    """Return the highest admissible nomination under the wanted one.

    It is raised where the contract's least nomination demands.
    """
    most = _ticks_under(problem.most_kwh)
    least = np.minimum(-_ticks_under(-problem.least_kwh), most)
    wanted = np.clip(np.rint(wanted_kwh * TICKS_PER_KWH), least, most)
    fitted = _fit_to_ramps(problem, wanted, least, shorten=True)
    if np.any(fitted > most):  # the bounds demand full steps, which the exact check accepts
        fitted = _fit_to_ramps(problem, wanted, least, shorten=False)
    return fitted / TICKS_PER_KWH


def follow_exports_where_free(
    problem: Problem, nominations_kwh: np.ndarray, export_kwh: np.ndarray
) -> np.ndarray:
    """Move the nominations of unpenalised periods towards their expected exports.

    Any value earns the same there, so the grid operator may as well be told what to expect.
    """
    held = problem.penalised
    if held.all():
        return nominations_kwh
    others_held = replace(
        problem,
        least_kwh=np.where(held, nominations_kwh, problem.least_kwh),
        most_kwh=np.where(held, nominations_kwh, problem.most_kwh),
    )
    return round_nominations(others_held, problem.probabilities @ export_kwh)


def _fit_to_ramps(
    problem: Problem, wanted: np.ndarray, least: np.ndarray, *, shorten: bool
) -> np.ndarray:
    """Lower the wanted ticks to the ramps, but not under what the least ones demand."""
    lowered_to_ramps = -_raise_to_ramps(problem, -wanted, shorten=shorten)
    lowest_admissible = _raise_to_ramps(problem, least, shorten=shorten)
    return np.maximum(lowered_to_ramps, lowest_admissible)


def _ticks_under(kwh: np.ndarray) -> np.ndarray:
    """Return the most ticks that do not exceed each value."""
    nearest = np.rint(kwh * TICKS_PER_KWH)
    return nearest - (nearest / TICKS_PER_KWH > kwh)


def _raise_to_ramps(problem: Problem, ticks: np.ndarray, *, shorten: bool = True) -> np.ndarray:
    """Return the lowest series at or above `ticks` that keeps the ramps.

    With `shorten`, a full step loses a tick where it looks too long in floating point, as in
    4.4 - 1.9 > 2.5.
    """
    raised = [int(each) for each in ticks]
    ramp_kwh, ramp_ticks = problem.ramp_kwh.tolist(), _ticks_under(problem.ramp_kwh).tolist()
    forward = [(period - 1, period) for period in range(1, len(raised))]
    backward = [(later, earlier) for earlier, later in reversed(forward)]
    for source, target in forward + backward:
        step = max(source, target)
        lowest = raised[source] - int(ramp_ticks[step])
        step_kwh = raised[source] / TICKS_PER_KWH - lowest / TICKS_PER_KWH
        if shorten and step_kwh > ramp_kwh[step]:
            lowest += 1
        raised[target] = max(raised[target], lowest)
    return np.array(raised)
