"""A plan for the day, whatever fails: each rung is tried in turn, down to one with no solver."""

import time
from dataclasses import dataclass, replace

import numpy as np

from capfirm.fallback import Fallback
from capfirm.isolation import reason_of, run_isolated
from capfirm.planning.plan import Plan
from capfirm.planning.problem import Problem, build_problem
from capfirm.planning.rounding import round_nominations
from capfirm.planning.solve import (
    DayProblem,
    attempt,
    describe_failure,
    load_solver,
    solvers_in_turn,
)
from capfirm.plant.conditions import DayConditions
from capfirm.plant.settings import SolverName
from capfirm.scenarios.scenario_set import ScenarioSet

FEW_SCENARIOS = 5
CAUTIOUS_QUANTILE = 0.3
SHARE_OF_TIME_LEFT = 0.5  # what one rung may use, so that the lower ones get their turn
LEAST_TIME_S = 0.1  # with less than this, no solver is started
MOST_TIME_S = 24 * 3600.0
TIME_TO_LOAD_S = 30.0  # with less than this, even importing a solver is under the time limit
SOLVER_SHARE = 0.8  # of a rung's time: a solver that minds its limit can still hand in its best


@dataclass(frozen=True, eq=False)
class Rung:
    """One way to get a plan: a solver, its problem, and the words that report it."""

    solver: SolverName
    problem: Problem
    action: str


def plan_day(
    conditions: DayConditions,
    scenarios: ScenarioSet | None,
    time_left_s: float | None = None,
    *,
    isolated: bool = True,
) -> Plan:
    """Return an admissible plan within `time_left_s`. Its fallbacks say what failed on the way.

    Where no deadline is at stake, `isolated=False` saves a process for each solve. The solvers
    still mind their time limits, but one that hangs or crashes takes the caller with it.
    """
    started = time.monotonic()
    stop_at = started + (MOST_TIME_S if time_left_s is None else min(time_left_s, MOST_TIME_S))
    if scenarios is None:
        plan = _least_plan(conditions, "There are no scenarios")
    else:
        try:
            problem = build_problem(conditions, scenarios.pv_kw, scenarios.probabilities)
        except Exception as error:
            plan = _least_plan(conditions, f"The scenarios cannot be used ({reason_of(error)})")
        else:
            plan = _descend(DayProblem(conditions, problem), stop_at, isolated)
        plan = replace(plan, fallbacks=(*scenarios.fallbacks, *plan.fallbacks))
    return replace(plan, seconds=time.monotonic() - started)


def _descend(day_problem: DayProblem, stop_at: float, isolated: bool) -> Plan:
    """Try each rung until one gives a plan, and nominate cautiously if none does."""
    fallbacks: list[Fallback] = []
    causes: list[str] = []
    for rung in _rungs(day_problem):
        time_left_s = stop_at - time.monotonic()
        if time_left_s < LEAST_TIME_S:
            causes.append("No time is left for a solver")
            break
        if causes:
            fallbacks.append(Fallback(causes.pop(), rung.action))
        try:
            rung_problem = replace(day_problem, problem=rung.problem)
            plan = _try_rung(rung_problem, rung.solver, time_left_s, isolated)
        except Exception as error:
            causes.append(describe_failure(rung.solver, error))
        else:
            return replace(plan, fallbacks=(*fallbacks, *plan.fallbacks))
    fallbacks.append(Fallback(". ".join(causes), "nominated a cautious PV profile, with no solver"))
    return Plan(
        _cautious_nominations(day_problem.problem), "none", None, None, 0.0, tuple(fallbacks)
    )


def _rungs(day_problem: DayProblem) -> list[Rung]:
    """List the plant's solver, then the other, then both again on fewer scenarios."""
    names = solvers_in_turn(day_problem.conditions)
    rungs = [Rung(name, day_problem.problem, f"turned to {name}") for name in names]
    if len(day_problem.problem.pv_kwh) > FEW_SCENARIOS:
        few = _with_few_scenarios(day_problem.problem)
        rungs += [
            Rung(name, few, f"turned to {name} on {FEW_SCENARIOS} scenarios") for name in names
        ]
    return rungs


def _try_rung(
    day_problem: DayProblem, solver: SolverName, time_left_s: float, isolated: bool
) -> Plan:
    """Run one solver, within its share of the time left."""
    if time_left_s > TIME_TO_LOAD_S:
        # Once in this process, rather than in every day's child. A first run also compiles here.
        started = time.monotonic()
        load_solver(solver)
        time_left_s = max(time_left_s - (time.monotonic() - started), LEAST_TIME_S)
    limit_s = min(
        day_problem.conditions.plant.solver.time_limit_s, SHARE_OF_TIME_LEFT * time_left_s
    )

    def solve() -> Plan:
        return attempt(day_problem, solver, SOLVER_SHARE * limit_s).plan

    return run_isolated(solve, limit_s) if isolated else solve()


def _with_few_scenarios(problem: Problem) -> Problem:
    """Keep a few equally likely scenarios, at evenly spaced quantiles of the day's energy."""
    by_energy = np.argsort(problem.pv_kwh.sum(axis=1), kind="stable")
    quantiles = (np.arange(FEW_SCENARIOS) + 0.5) / FEW_SCENARIOS
    chosen = by_energy[np.searchsorted(np.cumsum(problem.probabilities[by_energy]), quantiles)]
    equal = np.full(FEW_SCENARIOS, 1 / FEW_SCENARIOS)
    return replace(problem, pv_kwh=problem.pv_kwh[chosen], probabilities=equal)


def _cautious_nominations(problem: Problem) -> np.ndarray:
    """Nominate as much of a low quantile of each period's PV as the day's limits allow."""
    low_kwh = np.quantile(
        problem.pv_kwh,
        CAUTIOUS_QUANTILE,
        axis=0,
        weights=problem.probabilities,
        method="inverted_cdf",
    )
    return round_nominations(problem, np.minimum(low_kwh, problem.export_cap_kwh))


def _least_plan(conditions: DayConditions, cause: str) -> Plan:
    """Nominate only each period's least nomination, and the ramps to and from it."""
    no_pv = np.zeros(conditions.period_count)
    nominations = round_nominations(build_problem(conditions, no_pv), no_pv)
    fallback = Fallback(cause, "nominated the least that the contract allows, with no solver")
    return Plan(nominations, "none", None, None, 0.0, (fallback,))
