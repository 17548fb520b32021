"""Every per-period condition holds in the solvers, the ladder, the controllers and the accounts."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from capfirm.control.controllers import run_causal, run_greedy
from capfirm.control.storage_value import CELLS
from capfirm.planning.admissibility import check_nomination
from capfirm.planning.ladder import plan_day
from capfirm.planning.solve import solve_dispatch, solve_nomination_under, solve_oracle_under
from capfirm.plant.conditions import conditions_of
from capfirm.settlement.accounting import account_under
from capfirm.settlement.results import BasisRun
from tests.planning.cases import LONG_DAY, ORDINARY_DAY, SHORT_DAY
from tests.settlement.cases import (
    CRE,
    DAY,
    EVENING,
    LINEAR,
    QUADRATIC,
    cloudy_kw,
    direct_run,
    evaluation_of,
    round_plant,
    scenario_set,
    whole_day,
)

SEEDS = range(18)  # each penalty on each length of day, twice
PENALTIES = (QUADRATIC, LINEAR, CRE)


def with_values(conditions, **per_period):
    """The conditions, with these values in each period. A single value serves them all."""
    count = conditions.period_count
    return replace(
        conditions,
        **{name: tuple(np.broadcast_to(each, count).tolist()) for name, each in per_period.items()},
    )


def with_solver(conditions, name):
    return replace(conditions, plant=conditions.plant.with_settings(solver={"name": name}))


def spells(random, count, usual, *others):
    """The usual value, but for up to three spells of other ones, which may fill the day."""
    values = np.full(count, usual)
    for _ in range(random.integers(4)):
        start, end = (
            (0, count) if random.random() < 0.1 else np.sort(random.integers(count, size=2))
        )
        values[start:end] = random.choice(others)
    return values


def random_bounds_kw(random, ramp_kw):
    """A least and a most nomination around an admissible one, which often takes full steps."""
    count = len(ramp_kw)
    path_kw = np.full(count, random.uniform(0, 300))
    for period in range(1, count):
        step_kw = ramp_kw[period] * random.choice([-1, -1, 0, 0.5, 1])
        path_kw[period] = np.clip(path_kw[period - 1].round(2) + step_kw, 0, 1000)
    path_kw = path_kw.round(2)
    held = spells(random, count, False, True)
    below_kw, above_kw = (np.where(held, 0, spells(random, count, 1000, 0, 100)) for _ in "ab")
    return np.maximum(path_kw - below_kw, 0), np.minimum(path_kw + above_kw, 1000)


def random_day(seed):
    """Random conditions, three scenarios and the measured PV. The closing charge is in reach."""
    random = np.random.default_rng(seed)
    battery = {
        "initial_soc_kwh": random.choice([0.0, 400.0]),
        "charge_kw": random.choice([150.0, 1000.0]),
        "discharge_kw": random.choice([150.0, 1000.0]),
        "charge_efficiency": random.choice([1, 0.9]),
        "discharge_efficiency": random.choice([1, 0.93]),
        "wear_eur_per_kwh": random.choice([0, 0.02, 0.2]),
    }
    plant = round_plant(PENALTIES[seed % 3], battery, windows=[EVENING])
    day = (SHORT_DAY, ORDINARY_DAY, LONG_DAY)[seed // 3 % 3]
    conditions = conditions_of(plant, day)
    count = conditions.period_count
    ramp_kw = spells(random, count, random.choice([10.0, 75.3]), 0, 300)
    least_kw, most_kw = random_bounds_kw(random, ramp_kw)
    conditions = with_values(
        conditions,
        ramp_kw=ramp_kw,
        least_nomination_kw=least_kw,
        most_nomination_kw=most_kw,
        export_cap_kw=spells(random, count, 1000.0, 0, 80, 300),
        pv_share=spells(random, count, 1.0, 0, 0.5),
        battery_share=spells(random, count, 1.0, 0, 0, 0.3),
        penalised=spells(random, count, True, False),
    )
    pv_kw = cloudy_kw(plant, seed, day, count=4)
    pv_kw[0] *= conditions.pv_share
    charge_kw = battery["charge_kw"] * np.array(conditions.battery_share)
    storable_kwh = 0.9 * np.minimum(pv_kw * conditions.pv_share, charge_kw).sum(axis=1).min() / 4
    closing_kwh = battery["initial_soc_kwh"]
    opening_kwh = random.choice([closing_kwh, max(closing_kwh - 0.9 * storable_kwh, 0), 900])
    conditions = replace(conditions, opening_soc_kwh=float(opening_kwh))
    return conditions, scenario_set(plant, pv_kw[1:], day), pv_kw[0]


def assert_within_conditions(conditions, pv_kw, dispatch):
    battery, share = conditions.battery, np.array(conditions.battery_share)
    for energy_kwh, most_kw in (
        (dispatch.production_kwh, pv_kw),
        (dispatch.export_kwh, np.array(conditions.export_cap_kw)),
        (dispatch.charge_kwh, battery.charge_kw * share),
        (dispatch.discharge_kwh, battery.discharge_kw * share),
    ):
        assert np.all((energy_kwh >= 0) & (energy_kwh <= most_kw / 4 + 1e-9))
    assert dispatch.export_kwh == pytest.approx(
        dispatch.production_kwh + dispatch.discharge_kwh - dispatch.charge_kwh, abs=1e-8
    )
    assert np.diff(dispatch.soc_kwh, prepend=conditions.opening_soc_kwh) == pytest.approx(
        dispatch.charge_kwh * battery.charge_efficiency
        - dispatch.discharge_kwh / battery.discharge_efficiency,
        abs=1e-8,
    )


def settle(conditions, basis, nominations_kwh, dispatch, pv_kw):
    run = BasisRun(nominations_kwh, dispatch.export_kwh, dispatch)
    return account_under(conditions, evaluation_of({basis: run}, pv_kw))


def net_eur(conditions, basis, *run):
    account = settle(conditions, basis, *run).accounts[basis]
    return float(sum(account.gross_eur) - sum(account.penalty_eur) - sum(account.wear_eur))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_solvers_agree_with_no_fallback(seed):
    conditions, scenarios, _ = random_day(seed)
    fast, highs = (
        solve_nomination_under(with_solver(conditions, name), scenarios.pv_kw)
        for name in ("fast", "highs")
    )
    assert fast.fallbacks == highs.fallbacks == ()
    assert fast.objective_eur == pytest.approx(highs.objective_eur, rel=1e-4, abs=1e-3)
    for plan in (fast, highs):
        check_nomination(conditions, plan.nominations_kwh)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_step_of_the_ladder_is_admissible(seed):
    conditions, scenarios, _ = random_day(seed)
    plans = plan_day(conditions, scenarios), plan_day(conditions, scenarios, 0)
    assert [plan.solver for plan in plans] == ["fast", "none"]
    for plan in (*plans, plan_day(conditions, None)):
        check_nomination(conditions, plan.nominations_kwh)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_basis_keeps_the_conditions_and_none_beats_one_that_knows_more(seed):
    conditions, scenarios, pv_kw = random_day(seed)
    nominations = solve_nomination_under(conditions, scenarios.pv_kw).nominations_kwh
    conditions = with_solver(conditions, ("fast", "highs")[seed % 2])
    plan, oracle = solve_oracle_under(conditions, pv_kw)
    ideal, fallbacks = solve_dispatch(conditions, nominations, pv_kw)
    assert plan.fallbacks == fallbacks == ()
    for dispatch in (oracle, ideal):
        assert_within_conditions(conditions, pv_kw, dispatch)
        assert dispatch.soc_kwh[-1] >= conditions.battery.initial_soc_kwh
    oracle_eur = net_eur(conditions, "oracle", plan.nominations_kwh, oracle, pv_kw)
    ideal_eur = net_eur(conditions, "ideal", nominations, ideal, pv_kw)
    slack_eur = 2e-5 * max(abs(oracle_eur), abs(ideal_eur)) + 1e-3
    assert oracle_eur == pytest.approx(-plan.objective_eur, abs=slack_eur)
    most_eur = settle(conditions, "ideal", nominations, ideal, pv_kw).max_revenue_eur
    assert float(most_eur) + 0.006 >= oracle_eur >= ideal_eur - slack_eur
    for dispatch in (
        run_causal(conditions, nominations, pv_kw, scenarios),
        run_greedy(conditions, nominations, pv_kw),
    ):
        assert_within_conditions(conditions, pv_kw, dispatch)
        assert ideal_eur + slack_eur >= net_eur(conditions, "causal", nominations, dispatch, pv_kw)


def round_day(penalty=CRE, battery=None, **per_period):
    plant = round_plant(penalty, battery, ramp_kw_per_period=1000)
    return with_values(conditions_of(plant, DAY), **per_period)


def test_the_share_of_the_array_scales_scenarios_but_not_measurements():
    whole, half = round_day(), round_day(pv_share=0.5)
    pv_kw = cloudy_kw(whole.plant, seed=1, count=4)
    given, halved = (scenario_set(whole.plant, each * pv_kw[1:]) for each in (1, 0.5))
    for time_left_s in (0, None):
        nominations = plan_day(half, given, time_left_s).nominations_kwh
        assert np.array_equal(nominations, plan_day(whole, halved, time_left_s).nominations_kwh)
    assert np.array_equal(
        run_causal(half, nominations, pv_kw[0] / 2, given).export_kwh,
        run_causal(whole, nominations, pv_kw[0] / 2, halved).export_kwh,
    )
    oracles = [solve_oracle_under(each, pv_kw[0])[0] for each in (half, whole)]
    assert oracles[0].objective_eur == oracles[1].objective_eur


@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_period_with_no_penalty_is_paid_for_any_export_up_to_its_cap(penalty):
    conditions = round_day(penalty, {"capacity_kwh": 0}, penalised=False, export_cap_kw=600.0)
    nominations, pv_kw = whole_day({40: 200}), whole_day({48: 800})
    for dispatch in (
        solve_dispatch(conditions, nominations, pv_kw)[0],
        run_causal(conditions, nominations, pv_kw, scenario_set(conditions.plant, pv_kw[None])),
        run_greedy(conditions, nominations, pv_kw),
    ):
        total = settle(conditions, "ideal", nominations, dispatch, pv_kw).accounts["ideal"].total
        assert (total.gross_eur, total.penalty_eur) == (15, 0)


def test_periods_with_no_penalty_nominate_their_expected_export(solver):
    conditions = round_day(CRE, {"capacity_kwh": 0}, penalised=False, export_cap_kw=300.0)
    pv_kw = [whole_day({48: 800}), whole_day({48: 100})]
    plan = solve_nomination_under(with_solver(conditions, solver["name"]), pv_kw)
    assert plan.nominations_kwh == pytest.approx(whole_day({48: 50}), abs=1e-4)


def test_the_cautious_plan_nominates_no_more_than_may_be_exported():
    conditions = round_day(export_cap_kw=100.0)
    plan = plan_day(conditions, scenario_set(conditions.plant, np.full((1, 96), 800.0)), 0)
    assert set(plan.nominations_kwh) == {25}


def test_bounds_that_demand_a_full_step_are_met_where_floats_would_misjudge_it():
    held_kw = np.append(7.6, np.full(95, 17.6))  # in kWh, 4.4 - 1.9 > 2.5
    conditions = round_day(ramp_kw=10.0, least_nomination_kw=held_kw, most_nomination_kw=held_kw)
    assert plan_day(conditions, None).nominations_kwh[:2].tolist() == [1.9, 4.4]


def test_the_maximum_revenue_leaves_out_what_a_lowered_cap_keeps_unsold():
    evaluation = evaluation_of({}, np.full(96, 400.0))
    assert account_under(round_day(export_cap_kw=100.0), evaluation).max_revenue_eur == 240


def test_a_causal_run_gives_back_the_exports_that_should_have_filled_the_battery():
    battery = {"initial_soc_kwh": 80, "charge_efficiency": 0.8}
    conditions = replace(round_day(CRE, battery, penalised=False), opening_soc_kwh=0.0)
    export_kwh = whole_day({48: 150})
    evaluation = evaluation_of({"causal": direct_run(export_kwh, export_kwh)}, 4 * export_kwh)
    assert account_under(conditions, evaluation).accounts["causal"].total.net_eur == Decimal(5)


def test_the_causal_controller_fills_a_lossy_battery_that_opens_low():
    battery = {"initial_soc_kwh": 400, "charge_efficiency": 0.8}
    conditions = replace(round_day(CRE, battery, penalised=False), opening_soc_kwh=0.0)
    pv_kw = whole_day(dict.fromkeys(range(40, 56), 400))
    scenarios = scenario_set(conditions.plant, pv_kw[None])
    closing_kwh = run_causal(conditions, np.zeros(96), pv_kw, scenarios).soc_kwh[-1]
    assert closing_kwh == pytest.approx(400, abs=conditions.battery.capacity_kwh / CELLS)
