"""The paper's planners and its ideal controller. No solver's answer is taken on trust."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from capfirm.errors import InputError, SolverError
from capfirm.fallback import Fallback
from capfirm.planning.admissibility import check_admissible
from capfirm.planning.dispatch import deliver
from capfirm.planning.plan import Dispatch, Plan
from capfirm.planning.problem import Answer, Problem, build_problem
from capfirm.planning.rounding import TICKS_PER_KWH, lower_dark_periods, round_nominations
from capfirm.planning.solvers.isolation import reason_of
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
class Task:
    """A problem, and the plant and day whose contract its answer is checked against."""

    plant: Plant
    day: date
    problem: Problem


def solve_nomination(
    plant: Plant, day: date, pv_kw: ArrayLike, probabilities: ArrayLike | None = None
) -> Plan:
    """The nomination with the best expected net revenue over the scenarios (rows of `pv_kw`).

    Scenarios are equally likely unless probabilities are given. One scenario is the paper's
    deterministic planner (D), several its stochastic one (S).
    """
    return _solve(Task(plant, day, build_problem(plant, day, pv_kw, probabilities)))[0]


def solve_oracle(plant: Plant, day: date, pv_kw: ArrayLike) -> tuple[Plan, Dispatch]:
    """The nomination and dispatch of a planner that knows the day's PV: the paper's D*."""
    plan, dispatches = _solve(Task(plant, day, _known_day(plant, day, pv_kw)))
    return plan, _only(dispatches)


def solve_dispatch(
    plant: Plant, day: date, nominations_kwh: ArrayLike, pv_kw: ArrayLike
) -> tuple[Dispatch, tuple[Fallback, ...]]:
    """The ideal controller: the best dispatch for given nominations, knowing the day's PV."""
    problem = _known_day(plant, day, pv_kw).with_nominations(nominations_kwh)
    plan, dispatches = _solve(Task(plant, day, problem))
    return _only(dispatches), plan.fallbacks


def load_solver(name: SolverName) -> Solver:
    """Imported on demand: Pyomo is slow to load, and a broken solver must not stop the other."""
    return import_module(_SOLVER_MODULES[name]).solve


def attempt(task: Task, name: SolverName, time_limit_s: float) -> tuple[Plan, Dispatch]:
    """One solver's rounded plan and every scenario's dispatch, if they pass the checks."""
    problem, solver = task.problem, load_solver(name)
    started = time.perf_counter()
    answer = solver(problem, time_limit_s)
    nominations, dispatches = _repaired(task, answer)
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
    return plan, dispatches


def describe_failure(name: SolverName, error: BaseException) -> str:
    return f"The solver {name} failed ({reason_of(error)})"


def _solve(task: Task) -> tuple[Plan, Dispatch]:
    """By the plant's solver, or by HiGHS if that one fails."""
    settings = task.plant.solver
    names: list[SolverName] = ["fast", "highs"] if settings.name == "fast" else ["highs"]
    causes: list[str] = []
    failed_s = 0.0
    for name in names:
        started = time.perf_counter()
        try:
            plan, dispatches = attempt(task, name, settings.time_limit_s)
        except Exception as error:
            causes.append(describe_failure(name, error))
            failed_s += time.perf_counter() - started
        else:
            steps = (
                *(Fallback(cause, f"solved with {name}") for cause in causes),
                *plan.fallbacks,
            )
            return replace(plan, fallbacks=steps, seconds=plan.seconds + failed_s), dispatches
    raise SolverError(
        f"No solver answered for {task.day}. {'. '.join(causes)}. "
        "Raise time_limit_s under [solver] in the plant file, or use fewer scenarios."
    )


def _repaired(task: Task, answer: Answer) -> tuple[np.ndarray, Dispatch]:
    """Nominations and dispatches that keep every limit exactly, if the answer is that near."""
    problem = task.problem
    if not np.isfinite(answer.nominations_kwh + answer.export_kwh + answer.lower_bound_eur).all():
        raise SolverError("its answer holds values that are not numbers")
    if problem.nominated:
        nominations = problem.least_kwh
    else:
        lowered = lower_dark_periods(problem, answer)
        nominations = round_nominations(problem, lowered)
        _check_residual(problem, "a ramp or a bound", nominations - lowered)
        check_admissible(task.plant, task.day, nominations)
    # Where rounding lowered the band, exports follow it down rather than pay a penalty.
    top_kwh = np.maximum(answer.export_kwh - answer.nominations_kwh, problem.band_kwh)
    dispatches = deliver(problem, nominations, np.minimum(answer.export_kwh, nominations + top_kwh))
    _check_residual(problem, "a limit of the plant", dispatches.export_kwh - answer.export_kwh)
    return nominations, dispatches


def _check_residual(problem: Problem, limit: str, repair_kwh: np.ndarray) -> None:
    worst_kwh = np.abs(repair_kwh).max()
    if worst_kwh > ACCEPTED_RESIDUAL * problem.unit_kwh + ROUNDING_ALLOWANCE_KWH:
        raise SolverError(f"its answer breaks {limit} by {worst_kwh:.3g} kWh")


def _checked_gap(problem: Problem, objective_eur: float, gap_eur: float, late: bool) -> float:
    """The relative gap. A bound above a feasible plan's cost is as wrong as one far below."""
    scale_eur = problem.gap_scale_eur(objective_eur)
    accepted_eur = scale_eur * (ACCEPTED_GAP_OUT_OF_TIME if late else ACCEPTED_GAP)
    accepted_eur += ROUNDING_ALLOWANCE_KWH * problem.unit_eur_per_kwh
    accepted_eur += problem.shortfall.cost_eur(np.array(1 / TICKS_PER_KWH)).sum()
    if abs(gap_eur) > accepted_eur:
        when = " at its time limit" if late else ""
        raise SolverError(f"its optimality gap{when} is {gap_eur / scale_eur:.3%}")
    return max(gap_eur, 0.0) / scale_eur


def _known_day(plant: Plant, day: date, pv_kw: ArrayLike) -> Problem:
    if np.ndim(pv_kw) != 1:
        raise InputError(
            f"The PV values have the shape {np.shape(pv_kw)}; give one for each period of {day}."
        )
    return build_problem(plant, day, pv_kw)


def _only(dispatches: Dispatch) -> Dispatch:
    """The dispatch of a problem with one scenario."""
    return Dispatch(**{name: values[0] for name, values in vars(dispatches).items()})
