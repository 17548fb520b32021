from dataclasses import replace

import numpy as np
import pytest

from capfirm.control.controllers import run_causal, run_greedy
from capfirm.planning.solve import solve_dispatch, solve_nomination
from capfirm.plant.conditions import conditions_of
from capfirm.settlement.accounting import account_day
from capfirm.settlement.results import BasisRun
from tests.plants import make_plant
from tests.settlement.cases import (
    CRE,
    DAY,
    EVENING,
    LINEAR,
    QUADRATIC,
    cloudy_kw,
    evaluation_of,
    round_plant,
    scenario_set,
    whole_day,
)

PEAK = range(76, 84)


def net_eur(plant, nominations_kwh, dispatch):
    run = BasisRun(nominations_kwh, dispatch.export_kwh, dispatch)
    return account_day(plant, DAY, evaluation_of({"causal": run})).accounts["causal"].total.net_eur


def test_greedy_exports_at_the_top_of_the_band_stores_the_rest_and_curtails_when_full():
    plant = round_plant(QUADRATIC, {"capacity_kwh": 30})
    dispatch = run_greedy(conditions_of(plant, DAY), whole_day({40: 50}), whole_day({40: 400}))
    assert dispatch.export_kwh[39:45].tolist() == [0, 62.5, 12.5, 12.5, 5, 0]
    assert dispatch.soc_kwh[39:44].tolist() == [0, 30, 17.5, 5, 0]
    assert dispatch.production_kwh[40] == 92.5


def test_greedy_keeps_the_starting_charge():
    plant = round_plant(QUADRATIC, {"initial_soc_kwh": 500})
    assert not run_greedy(
        conditions_of(plant, DAY), np.full(96, 50.0), np.zeros(96)
    ).export_kwh.any()


def test_the_causal_controller_holds_its_charge_for_the_evening_peak():
    plant = round_plant(CRE, windows=[EVENING])
    pv_kw = whole_day(dict.fromkeys(range(40, 56), 200))  # 800 kWh
    nominations = whole_day(dict.fromkeys(PEAK, 100))
    causal = run_causal(
        conditions_of(plant, DAY), nominations, pv_kw, scenario_set(plant, pv_kw[None, :])
    )
    greedy = run_greedy(conditions_of(plant, DAY), nominations, pv_kw)
    assert causal.export_kwh[PEAK].sum() == pytest.approx(800)
    assert greedy.export_kwh[PEAK].sum() == pytest.approx(350)
    assert net_eur(plant, nominations, causal) == 240


def test_a_dark_morning_makes_it_save_what_a_bright_one_lets_it_sell():
    plant = round_plant(CRE, windows=[EVENING], deadband_kw=200)
    dark = whole_day(dict.fromkeys(range(32, 64), 80))
    scenarios = scenario_set(plant, np.array([dark, 10 * dark]))
    nominations = whole_day(dict.fromkeys(PEAK, 100))
    sold = [
        run_causal(conditions_of(plant, DAY), nominations, pv_kw, scenarios).export_kwh[34:44].sum()
        for pv_kw in (0.9 * dark, 9 * dark)
    ]
    assert sold == [0, pytest.approx(10 * 50)]


def test_it_lends_the_starting_charge_when_every_scenario_refills_it():
    plant = round_plant(CRE, {"initial_soc_kwh": 333})
    pv_kw = whole_day(dict.fromkeys(range(40, 56), 800))
    dispatch = run_causal(
        conditions_of(plant, DAY), np.zeros(96), pv_kw, scenario_set(plant, pv_kw[None, :])
    )
    assert dispatch.export_kwh[:40].sum() == pytest.approx(333)
    assert dispatch.soc_kwh[-1] >= 333 - 1e-9


@pytest.mark.parametrize(
    ("penalty", "export_kwh"),
    [
        (CRE, 12.5),
        (LINEAR, 12.5),
        ({**LINEAR, "price_factor": 0.5}, 200),
        (QUADRATIC, 12.5 + 0.1 / 0.009),
        ({**QUADRATIC, "eur_per_kwh2": 0}, 200),
    ],
)
def test_it_leaves_the_band_only_as_far_as_that_pays(penalty, export_kwh):
    plant = round_plant(penalty, {"capacity_kwh": 0})
    pv_kw = whole_day({48: 800})
    dispatch = run_causal(
        conditions_of(plant, DAY), np.zeros(96), pv_kw, scenario_set(plant, pv_kw[None, :])
    )
    assert dispatch.export_kwh[48] == pytest.approx(export_kwh)


def test_it_does_not_cycle_a_battery_whose_wear_exceeds_the_price():
    plant = round_plant(CRE, {"wear_eur_per_kwh": 0.11})
    pv_kw = cloudy_kw(plant, seed=1)
    dispatch = run_causal(
        conditions_of(plant, DAY), np.zeros(96), pv_kw[0], scenario_set(plant, pv_kw)
    )
    assert not dispatch.discharge_kwh.any()


def test_scenarios_without_probability_change_nothing():
    plant = round_plant(CRE, windows=[EVENING])
    pv_kw, nominations = cloudy_kw(plant, seed=2, count=301), np.full(96, 60.0)
    few = scenario_set(plant, pv_kw[1:151])
    padded = replace(few, pv_kw=pv_kw[1:], probabilities=np.pad(few.probabilities, (0, 150)))
    first, second = (
        run_causal(conditions_of(plant, DAY), nominations, pv_kw[0], s) for s in (few, padded)
    )
    assert np.array_equal(first.export_kwh, second.export_kwh)


def cloudy_days(reference):
    plant = make_plant(reference)
    scenarios = scenario_set(plant, cloudy_kw(plant, 1, count=20))
    nominations = solve_nomination(plant, DAY, scenarios.pv_kw).nominations_kwh
    return plant, scenarios, nominations, cloudy_kw(plant, 2, count=4)


@pytest.mark.parametrize("reference", ["one-scenario", "contract-linear", "contract-cre-evening"])
def test_given_the_true_day_as_its_scenario_it_comes_close_to_the_ideal_controller(reference):
    plant, _, nominations, days_kw = cloudy_days(reference)
    ideal = told = 0
    for pv_kw in days_kw:
        ideal += net_eur(
            plant, nominations, solve_dispatch(conditions_of(plant, DAY), nominations, pv_kw)[0]
        )
        truth = scenario_set(plant, pv_kw[None, :])
        told += net_eur(
            plant, nominations, run_causal(conditions_of(plant, DAY), nominations, pv_kw, truth)
        )
    assert float(told) == pytest.approx(float(ideal), rel=0.005)


@pytest.mark.parametrize("reference", ["one-scenario", "contract-cre-evening"])
def test_it_beats_greedy_under_a_slow_ramp_and_before_an_evening_peak(reference):
    plant, scenarios, nominations, days_kw = cloudy_days(reference)
    causal = greedy = 0
    for pv_kw in days_kw:
        causal += net_eur(
            plant, nominations, run_causal(conditions_of(plant, DAY), nominations, pv_kw, scenarios)
        )
        greedy += net_eur(
            plant, nominations, run_greedy(conditions_of(plant, DAY), nominations, pv_kw)
        )
    assert causal > greedy
