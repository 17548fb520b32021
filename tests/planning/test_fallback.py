"""A solver's answer is checked, and HiGHS steps in when `fast` gives none that passes."""

from dataclasses import replace

import numpy as np
import pytest

from capfirm.errors import SolverError
from capfirm.planning import solve
from capfirm.planning.solve import solve_dispatch, solve_nomination, solve_oracle
from capfirm.planning.solvers import highs
from capfirm.planning.solvers.fast import interior_point
from capfirm.plant.conditions import conditions_of
from tests.planning.cases import OPTIMA_EUR, raises, reference_case


def changing(**changes):
    """A fault that changes fields of the real answer."""

    def fault(real, *arguments):
        answer = real(*arguments)
        return replace(answer, **{key: f(getattr(answer, key)) for key, f in changes.items()})

    return fault


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (raises, "ZeroDivisionError: a fault in the solver"),
        (lambda real, problem, _: real(problem, 0), "time limit"),
        (changing(nominations_kwh=lambda n: n * np.nan), "not numbers"),
        (changing(nominations_kwh=lambda n: n + 50 * (np.arange(24) == 12)), "breaks a ramp"),
        (changing(export_kwh=lambda e: e + 1), "breaks a limit of the plant"),
        (changing(export_kwh=lambda e: e * 0.999), "optimality gap"),
        (changing(lower_bound_eur=lambda bound: bound + 1), "optimality gap is -"),
    ],
)
def test_a_bad_answer_is_replaced_by_highs_and_recorded(tamper, fault, cause):
    tamper("fast", fault)
    plan = solve_nomination(*reference_case("hourly"))
    [fallback] = plan.fallbacks
    assert cause in fallback.cause
    assert (plan.solver, fallback.action) == ("highs", "solved with highs")
    assert plan.objective_eur == pytest.approx(OPTIMA_EUR["hourly"], rel=1e-5)


def test_an_unfinished_iteration_is_not_accepted(monkeypatch):
    monkeypatch.setattr(interior_point, "MOST_ITERATIONS", 5)
    assert solve_nomination(*reference_case("hourly")).solver == "highs"


def test_a_fault_in_rounding_is_caught_by_the_exact_check(monkeypatch):
    def one_tick_low(problem, wanted_kwh):
        return wanted_kwh - 1e-6

    monkeypatch.setattr(solve, "round_nominations", one_tick_low)
    with pytest.raises(SolverError, match="below the least nomination"):
        solve_nomination(*reference_case("dark-day"))


@pytest.mark.parametrize(("named", "other"), [("fast", "highs"), ("highs", "fast")])
def test_the_oracle_and_the_ideal_controller_turn_to_the_other_solver(tamper, named, other):
    plant, day, pv_kw = reference_case("hourly", solver={"name": named})
    tamper(named, raises)
    plan, _ = solve_oracle(plant, day, pv_kw[0])
    _, fallbacks = solve_dispatch(conditions_of(plant, day), plan.nominations_kwh, pv_kw[0])
    assert plan.solver == other
    assert [each.action for each in plan.fallbacks + fallbacks] == [f"solved with {other}"] * 2


def test_when_both_run_out_of_time_the_error_names_both_and_the_fix():
    with pytest.raises(SolverError, match=r"fast .*time limit.* highs .*time limit.*time_limit_s"):
        solve_nomination(*reference_case("hourly", solver={"time_limit_s": 1e-9}))


def stop_highs_after(rounds, monkeypatch):
    real, times_left_s = highs.Relaxation.solve, iter([60] * rounds + [1e-12])
    monkeypatch.setattr(highs.Relaxation, "solve", lambda self, _: real(self, next(times_left_s)))


def test_out_of_time_highs_hands_in_a_good_answer_and_says_so(monkeypatch):
    stop_highs_after(5, monkeypatch)
    plan = solve_nomination(*reference_case("hourly", solver={"name": "highs"}))
    [fallback] = plan.fallbacks
    assert "time limit" in fallback.cause
    assert 1e-5 < 1 - plan.objective_eur / OPTIMA_EUR["hourly"] <= plan.relative_gap < 0.01


def test_out_of_time_a_poor_answer_is_refused(monkeypatch):
    stop_highs_after(1, monkeypatch)
    with pytest.raises(SolverError, match="gap at its time limit"):
        solve_nomination(*reference_case("ten-scenarios", solver={"name": "highs"}))
