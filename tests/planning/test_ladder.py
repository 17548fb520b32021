import ctypes
import multiprocessing
import os
import re
import signal
import threading
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from capfirm import isolation
from capfirm.fallback import Fallback
from capfirm.planning.ladder import plan_day
from capfirm.planning.solve import solve_nomination
from capfirm.plant.conditions import conditions_of
from capfirm.scenarios.scenario_set import ScenarioSet
from tests.planning.cases import assert_passes_both_checks, raises, random_case, reference_case


def scenario_set(pv_kw, probabilities=None):
    equal = np.full(len(pv_kw), 1 / len(pv_kw))
    probabilities = equal if probabilities is None else probabilities
    return ScenarioSet(pv_kw, probabilities, "history", "", 0, datetime(2019, 1, 1, tzinfo=UTC))


def case(name="hourly", **changes):
    plant, day, pv_kw = reference_case(name, **changes)
    return plant, day, scenario_set(pv_kw)


def actions(plan):
    return [fallback.action for fallback in plan.fallbacks]


def hangs(*_):
    ctypes.PyDLL(None).sleep(600)  # in C, holding the interpreter's lock


def dies(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def exits(*_):
    raise SystemExit(3)


@pytest.fixture
def short_first_wait(monkeypatch):
    """Gives the first rung a tenth of a second, and the others their usual time."""
    limits_s = iter([0.1])
    monkeypatch.setattr(
        "capfirm.planning.ladder.run_isolated",
        lambda solve, limit_s: isolation.run_isolated(solve, next(limits_s, limit_s)),
    )


def plan_case(plant, day, scenarios, time_left_s=None):
    return plan_day(conditions_of(plant, day), scenarios, time_left_s)


def test_the_normal_plan_is_the_solver_s_own(solver):
    plant, day, scenarios = case(solver=solver)
    plan, direct = (
        plan_day(conditions_of(plant, day), scenarios),
        solve_nomination(plant, day, scenarios.pv_kw),
    )
    assert (plan.solver, plan.fallbacks) == (solver["name"], ())
    assert plan.nominations_kwh.tolist() == direct.nominations_kwh.tolist()
    assert plan.objective_eur == direct.objective_eur


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (raises, "The solver fast failed (ZeroDivisionError: a fault in the solver)"),
        (exits, "The solver fast failed (SystemExit: 3)"),
        (dies, "The solver fast failed (its process died)"),
        (hangs, "The solver fast failed (it gave no answer within 2 s)"),
    ],
)
def test_highs_answers_whatever_befalls_fast(tamper, fault, cause):
    tamper("fast", fault)
    plant, day, scenarios = case(solver={"time_limit_s": 2})
    earlier = Fallback("No forecast", "used history")
    plan = plan_day(conditions_of(plant, day), replace(scenarios, fallbacks=(earlier,)))
    assert plan.solver == "highs"
    assert plan.fallbacks == (earlier, Fallback(cause, "turned to highs"))


def test_a_time_limit_of_centuries_is_no_fault():
    assert plan_case(*case(solver={"time_limit_s": 1e12})).fallbacks == ()


def test_fast_answers_when_the_plant_s_choice_of_highs_fails(tamper):
    tamper("highs", raises)
    plan = plan_case(*case(solver={"name": "highs"}))
    assert (plan.solver, actions(plan)) == ("fast", ["turned to fast"])


def test_fewer_scenarios_are_tried_when_neither_solver_manages_all(tamper):
    def small_only(real, problem, time_limit_s):
        return real(problem, time_limit_s) if len(problem.pv_kwh) <= 5 else raises()

    plant, day, scenarios = case("hundred-scenarios")
    normal = plan_day(conditions_of(plant, day), scenarios)
    tamper("fast", small_only)
    tamper("highs", small_only)
    plan = plan_day(conditions_of(plant, day), scenarios)
    assert actions(plan) == ["turned to highs", "turned to fast on 5 scenarios"]
    assert plan.objective_eur == pytest.approx(normal.objective_eur, rel=0.05)


def test_the_last_resort_records_every_rung_and_still_nominates_the_sun(tamper):
    tamper("fast", raises)
    tamper("highs", raises)
    plant, day, scenarios = case("contract-cre-evening")
    plan = plan_day(conditions_of(plant, day), scenarios)
    assert (plan.solver, plan.objective_eur, plan.relative_gap) == ("none", None, None)
    assert [fallback.cause.split()[2] for fallback in plan.fallbacks] == ["fast", "highs"] * 2
    assert "no solver" in plan.fallbacks[-1].action
    assert 0 < plan.nominations_kwh[50] <= np.median(scenarios.pv_kw[:, 50]) / 4
    assert_passes_both_checks(plant, day, plan.nominations_kwh)


def test_hanging_solvers_share_the_time_left_and_leave_no_process(tamper, monkeypatch):
    tamper("fast", hangs)
    tamper("highs", hangs)
    children, fork = [], os.fork
    monkeypatch.setattr(os, "fork", lambda: children.append(fork()) or children[-1])
    plan = plan_case(*case("ten-scenarios"), time_left_s=1)
    waits_s = [float(s) for s in re.findall(r"within ([\d.]+) s", str(plan.fallbacks))]
    assert plan.solver == "none"
    assert len(waits_s) == len(children) > 0
    assert sum(waits_s) < 1
    for child in children:
        with pytest.raises(ChildProcessError):
            os.waitpid(child, os.WNOHANG)


@pytest.mark.parametrize("seed", range(30))
def test_with_no_time_left_any_plant_gets_an_admissible_plan(seed):
    plant, day, pv_kw, probabilities = random_case(seed)
    plan = plan_day(conditions_of(plant, day), scenario_set(pv_kw, probabilities), time_left_s=-5)
    assert [fallback.cause for fallback in plan.fallbacks] == ["No time is left for a solver"]
    assert_passes_both_checks(plant, day, plan.nominations_kwh)


@pytest.mark.parametrize(
    ("scenarios", "cause"),
    [
        (None, "There are no scenarios"),
        (scenario_set(np.full((2, 96), np.nan)), "Scenario 1 has nan kW"),
        (scenario_set(np.zeros((2, 24))), "has 96 periods"),
    ],
)
def test_without_usable_scenarios_the_least_is_nominated(scenarios, cause):
    plant, day, _ = case("contract-cre-evening")
    plan = plan_day(conditions_of(plant, day), scenarios)
    assert plan.nominations_kwh.tolist() == [0] * 75 + [25] + [100] * 8 + [62.5, 25] + [0] * 10
    assert plan.solver == "none"
    assert cause in plan.fallbacks[0].cause


def test_a_hang_is_survived_inside_a_daemonic_worker(tamper, short_first_wait):
    tamper("fast", hangs)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        plan = pool.apply_async(plan_case, case()).get(60)
    assert plan.solver == "highs"


def test_a_hang_is_survived_where_processes_cannot_fork(tamper, monkeypatch, short_first_wait):
    release = threading.Event()
    monkeypatch.setattr(isolation, "CAN_FORK", False)
    tamper("fast", lambda *_: release.wait())
    plan = plan_case(*case())
    release.set()
    assert (plan.solver, actions(plan)) == ("highs", ["turned to highs"])


def test_a_host_that_refuses_another_process_still_gets_a_solved_plan(monkeypatch):
    def refuse():
        raise BlockingIOError("Resource temporarily unavailable")

    monkeypatch.setattr(os, "fork", refuse)
    assert plan_case(*case()).solver == "fast"
