"""The paper's planners and its ideal controller. No solver's answer is taken on trust."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from importlib import import_module
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from capfirm.errors import InputError, SolverError
from capfirm.fallback import Fallback
from capfirm.isolation import reason_of
from capfirm.planning.admissibility import check_nomination
from capfirm.planning.dispatch import deliver
from capfirm.planning.plan import Dispatch, Plan
from capfirm.planning.problem import Answer, Problem, build_problem
from capfirm.planning.rounding import (
    TICKS_PER_KWH,
    follow_exports_where_free,
    lower_dark_periods,
    round_nominations,
)
from capfirm.plant.conditions import DayConditions, conditions_of
from capfirm.plant.settings import Plant, SolverName

Solver = Callable[[Problem, float], Answer]

ACCEPTED_GAP = 2e-5
ACCEPTED_GAP_OUT_OF_TIME = 1e-2
ACCEPTED_RESIDUAL = 1e-4  # of Problem.unit_kwh
ROUNDING_ALLOWANCE_KWH = 0.005  # what a day may lose to rounding, whatever the plant's size

_SOLVER_MODULES = {
    "fast": "capfirm.planning.solvers.fast.interior_point",
    "highs": "capfirm.planning.solvers.highs",
}


@dataclass(frozen=True, eq=False)
class DayProblem:
    """A problem, and the conditions that its answer is checked against."""

    conditions: DayConditions
    problem: Problem


class Solution(NamedTuple):
    """A checked plan, and its dispatch in each scenario (rows)."""

    plan: Plan
    dispatches: Dispatch


def solve_nomination(
    plant: Plant, day: date, pv_kw: ArrayLike, probabilities: ArrayLike | None = None
) -> Plan:
    """Find the nomination with the best expected net revenue over the scenarios.

    One scenario gives the deterministic planner (D) of [1]_, and several the stochastic one (S).

    Parameters
    ----------
    plant : Plant
        The plant, with its battery, contract and settings.
    day : datetime.date
        The delivery day, in the plant's time zone.
    pv_kw : array_like
        PV power, with a row for each scenario and a column for each period of the day. A single
        series is one scenario. [kW]
    probabilities : array_like, optional
        One for each scenario, adding up to 1. By default all are equally likely. [unitless]

    Returns
    -------
    Plan
        The admissible ``nominations_kwh`` of each period [kWh], ``objective_eur``, which is minus
        the expected net revenue [EUR], and the ``solver``, ``relative_gap``, ``seconds`` and
        ``fallbacks`` of the solve.

    Raises
    ------
    InputError
        If the PV or the probabilities have the wrong shape or impossible values.
    SolverError
        If no solver gives an answer that passes the checks.

    References
    ----------
    .. [1] J. Dumas, B. Cornélusse, A. Giannitrapani, S. Paoletti and A. Vicino, "Stochastic and
       deterministic formulations for capacity firming nominations", 2020.
    """
    return solve_nomination_under(conditions_of(plant, day), pv_kw, probabilities)


def solve_nomination_under(
    conditions: DayConditions, pv_kw: ArrayLike, probabilities: ArrayLike | None = None
) -> Plan:
    """Do what `solve_nomination` does, under the given conditions."""
    problem = build_problem(conditions, pv_kw, probabilities)
    # Whoever asks for the reference solver's nomination wants no other's.
    wants_reference = conditions.plant.solver.name == "highs"
    names: list[SolverName] = ["highs"] if wants_reference else solvers_in_turn(conditions)
    return _solve(DayProblem(conditions, problem), names).plan


def solve_oracle(plant: Plant, day: date, pv_kw: ArrayLike) -> tuple[Plan, Dispatch]:
    """Find the best nomination and dispatch for a day whose PV is given.

    This is the planner with perfect knowledge, D* in [1]_.

    Parameters
    ----------
    plant : Plant
        The plant, with its battery, contract and settings.
    day : datetime.date
        The delivery day, in the plant's time zone.
    pv_kw : array_like
        The PV power in each period of the day. [kW]

    Returns
    -------
    plan : Plan
        The nomination, as `solve_nomination` returns it.
    dispatch : Dispatch
        Each period's production, charge, discharge, export and closing state of charge. [kWh]

    Raises
    ------
    InputError
        If `pv_kw` is not one finite value of 0 or more for each period.
    SolverError
        If no solver gives an answer that passes the checks.

    References
    ----------
    .. [1] J. Dumas, B. Cornélusse, A. Giannitrapani, S. Paoletti and A. Vicino, "Stochastic and
       deterministic formulations for capacity firming nominations", 2020.
    """
    return solve_oracle_under(conditions_of(plant, day), pv_kw)


def solve_oracle_under(conditions: DayConditions, pv_kw: ArrayLike) -> tuple[Plan, Dispatch]:
    """Do what `solve_oracle` does, under the given conditions."""
    problem = _single_scenario_problem(conditions, pv_kw)
    plan, dispatches = _solve(DayProblem(conditions, problem), solvers_in_turn(conditions))
    return plan, _single_dispatch(dispatches)


def solve_dispatch(
    conditions: DayConditions, nominations_kwh: ArrayLike, pv_kw: ArrayLike
) -> tuple[Dispatch, tuple[Fallback, ...]]:
    """Run the ideal controller: the best dispatch for given nominations, knowing the PV.

    Returns the dispatch, and the fallbacks that were needed to find it.
    """
    problem = _single_scenario_problem(conditions, pv_kw).with_nominations(nominations_kwh)
    plan, dispatches = _solve(DayProblem(conditions, problem), solvers_in_turn(conditions))
    return _single_dispatch(dispatches), plan.fallbacks


def solvers_in_turn(conditions: DayConditions) -> list[SolverName]:
    """List the plant's solver, then the other."""
    return ["fast", "highs"] if conditions.plant.solver.name == "fast" else ["highs", "fast"]


def load_solver(name: SolverName) -> Solver:
    """Import a solver on demand.

    Pyomo is slow to load, and a broken solver must not stop the other.
    """
    return import_module(_SOLVER_MODULES[name]).solve


def attempt(day_problem: DayProblem, name: SolverName, time_limit_s: float) -> Solution:
    """Run one solver, then round and check its answer. Raises if a check fails."""
    problem, solver = day_problem.problem, load_solver(name)
    started = time.perf_counter()
    answer = _answer(solver, problem, time_limit_s)
    nominations, dispatches = _repaired(day_problem, answer)
    objective = problem.objective_eur(nominations, dispatches.export_kwh, dispatches.discharge_kwh)
    gap_eur = (
        objective
        + problem.tie_break_eur(nominations, dispatches.discharge_kwh)
        - answer.lower_bound_eur
    )
    gap = _checked_gap(problem, objective, gap_eur, answer.out_of_time)
    plan = Plan(nominations, name, objective, gap, time.perf_counter() - started)
    if answer.out_of_time:
        cause = f"The solver {name} reached its time limit of {time_limit_s:.3g} s"
        action = f"kept its best answer, within {gap:.3%} of the optimum"
        plan = replace(plan, fallbacks=(Fallback(cause, action),))
    return Solution(plan, dispatches)


def describe_failure(name: SolverName, error: BaseException) -> str:
    return f"The solver {name} failed ({reason_of(error)})"


def _solve(day_problem: DayProblem, names: list[SolverName]) -> Solution:
    """Return the answer of the first of these solvers that gives one."""
    settings = day_problem.conditions.plant.solver
    causes: list[str] = []
    failed_s = 0.0
    for name in names:
        started = time.perf_counter()
        try:
            plan, dispatches = attempt(day_problem, name, settings.time_limit_s)
        except Exception as error:
            causes.append(describe_failure(name, error))
            failed_s += time.perf_counter() - started
        else:
            fallbacks = (
                *(Fallback(cause, f"solved with {name}") for cause in causes),
                *plan.fallbacks,
            )
            plan = replace(plan, fallbacks=fallbacks, seconds=plan.seconds + failed_s)
            return Solution(plan, dispatches)
    raise SolverError(
        f"No solver answered for {day_problem.conditions.day}. {'. '.join(causes)}. "
        "Raise time_limit_s under [solver] in the plant file, or use fewer scenarios."
    )


def _answer(solver: Solver, problem: Problem, time_limit_s: float) -> Answer:
    """Run the solver on the day's open periods and the one before them, where the ramp starts."""
    skipped = problem.closed_periods - 1
    if skipped <= 0:
        return solver(problem, time_limit_s)
    answer = solver(problem.from_period(skipped), time_limit_s)
    return replace(
        answer,
        nominations_kwh=np.append(problem.least_kwh[:skipped], answer.nominations_kwh),
        export_kwh=np.pad(answer.export_kwh, ((0, 0), (skipped, 0))),
    )


def _repaired(day_problem: DayProblem, answer: Answer) -> tuple[np.ndarray, Dispatch]:
    """Return the answer's nominations and dispatches, moved to keep every limit exactly.

    Raises SolverError if that takes more than a small repair.
    """
    problem = day_problem.problem
    if not np.isfinite(answer.nominations_kwh + answer.export_kwh + answer.lower_bound_eur).all():
        raise SolverError("its answer holds values that are not numbers")
    if problem.nominated:
        nominations = problem.least_kwh
    else:
        lowered = lower_dark_periods(problem, answer)
        nominations = round_nominations(problem, lowered)
        _check_residual(problem, "a ramp or a bound", nominations - lowered)
    # Where rounding lowered the band, exports follow it down rather than pay a penalty.
    top_kwh = np.maximum(answer.export_kwh - answer.nominations_kwh, problem.band_kwh)
    dispatches = deliver(problem, nominations, np.minimum(answer.export_kwh, nominations + top_kwh))
    _check_residual(problem, "a limit of the plant", dispatches.export_kwh - answer.export_kwh)
    if not problem.nominated:
        nominations = follow_exports_where_free(problem, nominations, dispatches.export_kwh)
        check_nomination(day_problem.conditions, nominations)
    return nominations, dispatches


def _check_residual(problem: Problem, limit: str, repair_kwh: np.ndarray) -> None:
    """Raise SolverError if a repair is larger than tolerances and rounding explain."""
    worst_kwh = np.abs(repair_kwh).max()
    if worst_kwh > ACCEPTED_RESIDUAL * problem.unit_kwh + ROUNDING_ALLOWANCE_KWH:
        raise SolverError(f"its answer breaks {limit} by {worst_kwh:.3g} kWh")


def _checked_gap(problem: Problem, objective_eur: float, gap_eur: float, late: bool) -> float:
    """Return the relative optimality gap, or raise SolverError if it is too wide.

    A bound above a feasible plan's cost is as wrong as one far below.
    """
    scale_eur = problem.gap_scale_eur(objective_eur)
    accepted_eur = scale_eur * (ACCEPTED_GAP_OUT_OF_TIME if late else ACCEPTED_GAP)
    accepted_eur += ROUNDING_ALLOWANCE_KWH * problem.unit_eur_per_kwh
    accepted_eur += problem.shortfall.cost_eur(np.array(1 / TICKS_PER_KWH)).sum()
    if abs(gap_eur) > accepted_eur:
        when = " at its time limit" if late else ""
        raise SolverError(f"its optimality gap{when} is {gap_eur / scale_eur:.3%}")
    return max(gap_eur, 0.0) / scale_eur


def _single_scenario_problem(conditions: DayConditions, pv_kw: ArrayLike) -> Problem:
    """Build the problem of a day whose PV is given as one series."""
    if np.ndim(pv_kw) != 1:
        raise InputError(
            f"The PV values have the shape {np.shape(pv_kw)}; "
            f"give one for each period of {conditions.day}."
        )
    return build_problem(conditions, pv_kw, measured=True)


def _single_dispatch(dispatches: Dispatch) -> Dispatch:
    """Return the dispatch of a problem with one scenario."""
    return Dispatch(**{name: values[0] for name, values in vars(dispatches).items()})
