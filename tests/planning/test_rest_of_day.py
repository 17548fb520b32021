"""A day is planned again from a later period on, from any charge."""

from dataclasses import replace

import numpy as np
import pytest

from capfirm.errors import InputError
from capfirm.planning.admissibility import check_nomination
from capfirm.planning.ladder import plan_day
from capfirm.planning.problem import Problem
from capfirm.planning.rest_of_day import rest_of_day
from capfirm.planning.solve import solve_nomination_under, solve_oracle_under
from capfirm.plant.conditions import conditions_of
from tests.planning.test_conditions import assert_within_conditions, random_day, with_solver
from tests.settlement.cases import DAY, QUADRATIC, round_plant, whole_day


def random_gate(seed):
    """A random day, its standing nomination, and what is left of it at a random period."""
    conditions, scenarios, _ = random_day(seed)
    standing_kwh = solve_nomination_under(conditions, scenarios.pv_kw).nominations_kwh
    random = np.random.default_rng(seed)
    count = conditions.period_count
    first = random.choice([1, count - 1, *random.integers(20, count - 8, 6)])
    soc_kwh = random.choice([0, 0, 100, conditions.battery.capacity_kwh])
    rest = rest_of_day(conditions, first, standing_kwh, soc_kwh)
    return conditions, rest, scenarios, standing_kwh[:first]


@pytest.mark.parametrize("seed", range(9))
def test_every_way_to_plan_holds_the_closed_periods_and_the_ramp_out_of_them(seed):
    conditions, rest, scenarios, held_kwh = random_gate(seed)
    fast, highs = (
        solve_nomination_under(with_solver(rest, name), scenarios.pv_kw)
        for name in ("fast", "highs")
    )
    assert fast.fallbacks == highs.fallbacks == ()
    assert fast.objective_eur == pytest.approx(highs.objective_eur, rel=1e-4, abs=1e-3)
    for plan in (fast, highs, plan_day(rest, scenarios, 0), plan_day(rest, None)):
        assert plan.nominations_kwh[: len(held_kwh)].tolist() == held_kwh.tolist()
        check_nomination(conditions, plan.nominations_kwh)


@pytest.mark.parametrize("seed", range(4))
def test_leaving_closed_periods_out_of_the_solve_changes_nothing(seed, monkeypatch, tamper):
    _, rest, scenarios, held_kwh = random_gate(seed)
    lengths = []

    def spy(real, problem, time_limit_s):
        lengths.append(problem.pv_kwh.shape[1])
        return real(problem, time_limit_s)

    tamper("fast", spy)
    short = solve_nomination_under(rest, scenarios.pv_kw)
    monkeypatch.setattr(Problem, "closed_periods", 0)
    whole = solve_nomination_under(rest, scenarios.pv_kw)
    assert lengths == [rest.period_count - len(held_kwh) + 1, rest.period_count]
    assert short.objective_eur == pytest.approx(whole.objective_eur, rel=1e-6, abs=1e-4)


def test_a_closing_charge_out_of_reach_is_approached_in_each_scenario(solver):
    plant = round_plant(QUADRATIC, {"initial_soc_kwh": 400, "charge_efficiency": 0.9})
    conditions = replace(conditions_of(plant.with_settings(solver=solver), DAY), opening_soc_kwh=50)
    dim_kw, bright_kw = (whole_day(dict.fromkeys(range(60, 64), kw)) for kw in (100, 400))
    plan, dispatch = solve_oracle_under(conditions, dim_kw)
    assert plan.fallbacks == ()
    assert dispatch.soc_kwh[-1] == pytest.approx(50 + 0.9 * 100)
    assert_within_conditions(conditions, dim_kw, dispatch)
    # Only the bright scenario has energy to spare, at 0.1 EUR, and the deadband lets it out.
    both = solve_nomination_under(conditions, [dim_kw, bright_kw])
    assert -both.objective_eur == pytest.approx(0.5 * 0.1 * (400 - 350 / 0.9), rel=1e-4)


@pytest.mark.parametrize(
    ("first", "count", "soc_kwh", "message"),
    [
        (96, 96, 0, "from 0 to 95"),
        (-1, 96, 0, "from 0 to 95"),
        (10, 92, 0, "has 96 periods"),
        (10, 96, -1, "cannot hold -1 kWh"),
        (10, 96, np.nan, "cannot hold nan kWh"),
    ],
)
def test_an_impossible_period_or_charge_is_refused(first, count, soc_kwh, message):
    with pytest.raises(InputError, match=message):
        rest_of_day(conditions_of(round_plant(QUADRATIC), DAY), first, np.zeros(count), soc_kwh)


@pytest.mark.parametrize("solver", ["fast", "highs"])
@pytest.mark.parametrize(
    ("held_kwh", "bound", "expected_kwh"),
    [
        (100, {"most_nomination_kw": (40.0,) * 96}, [75, 50, 25, 10]),
        (0, {"least_nomination_kw": (240.0,) * 96}, [25, 50, 60, 60]),
    ],
)
def test_a_bound_that_is_out_of_reach_is_approached_at_the_full_ramp(
    solver, held_kwh, bound, expected_kwh
):
    plant = round_plant(QUADRATIC).with_settings(contract={"ramp_kw_per_period": 100})
    conditions = replace(conditions_of(plant, DAY), **bound)
    rest = with_solver(rest_of_day(conditions, 48, np.full(96, held_kwh), 0, 40), solver)

    plan = solve_nomination_under(rest, np.full(96, 4.0 * held_kwh))

    assert plan.fallbacks == ()
    assert plan.nominations_kwh[47:52] == pytest.approx([held_kwh, *expected_kwh], abs=1e-3)
