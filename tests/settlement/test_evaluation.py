from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from capfirm.control.controllers import run_greedy
from capfirm.planning.solve import solve_oracle
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import periods
from capfirm.pv.sun import sky
from capfirm.settlement.accounting import account_day
from capfirm.settlement.evaluation import (
    NotMeasuredError,
    evaluate_day,
    evaluate_oracle,
)
from tests.plants import make_plant
from tests.settlement.cases import DAY, frame, scenario_set

PLANT = make_plant("contract-cre-evening")
PV_KW = 0.6 * sky(PLANT, periods(PLANT, DAY))["clear_pv_kw"].to_numpy()
PV = frame(PLANT, PV_KW)
NOMINATIONS = solve_oracle(PLANT, DAY, 0.9 * PV_KW)[0].nominations_kwh
SCENARIOS = scenario_set(PLANT, np.outer([0.7, 0.9, 1.1], PV_KW))
METER = frame(PLANT, 4 * NOMINATIONS, "export_kw")


def evaluate(pv=PV, scenarios=SCENARIOS, **more):
    return evaluate_day(PLANT, DAY, NOMINATIONS, scenarios, pv, **more)


def without(table, first, last):
    return table.drop(table.index[first:last])


def test_a_whole_day_is_final_and_billed_on_the_ideal_controller():
    evaluation = evaluate()
    assert (evaluation.coverage, evaluation.provisional, evaluation.notes) == (1, False, ())
    assert list(evaluation.runs) == ["oracle", "ideal", "causal"]
    assert account_day(PLANT, DAY, evaluation).billed_basis == "ideal"


def test_absent_night_rows_are_no_gap():
    assert not evaluate(PV[PV_KW > 0]).provisional


@pytest.mark.parametrize("length", [1, 6])
def test_a_daylight_gap_is_estimated_and_makes_the_day_provisional(length):
    evaluation = evaluate(without(PV, 52, 52 + length))
    assert evaluation.provisional
    assert 0.8 < evaluation.coverage < 0.99
    assert evaluation.pv_kw == pytest.approx(PV_KW, rel=0.1)
    assert "measured" not in evaluation.pv_quality[52 : 52 + length]
    assert "estimated" in evaluation.notes[0]


def test_a_day_that_is_only_partly_measured_in_each_period_is_provisional_not_postponed():
    assert evaluate(PV.assign(filled=True)).provisional


@pytest.mark.parametrize("pv", [without(PV, 48, 60), PV[:48], PV[:0], PV.assign(pv_kw=np.nan)])
def test_a_day_with_too_little_daylight_measured_is_postponed(pv):
    with pytest.raises(NotMeasuredError, match=r"2021-06-10: .* and 80% is needed"):
        evaluate(pv)


def test_a_day_of_measured_zeros_is_settled_as_dark():
    evaluation = evaluate(PV.assign(pv_kw=0.0))
    assert account_day(PLANT, DAY, evaluation).accounts["ideal"].total.net_eur < 0


def test_other_days_rows_change_nothing():
    around = [frame(PLANT, 777.0, first=DAY + timedelta(days=offset)) for offset in (-1, 1)]
    alone, among = evaluate(), evaluate(pd.concat([around[0], PV, around[1]]))
    assert np.array_equal(alone.runs["causal"].export_kwh, among.runs["causal"].export_kwh)


def test_a_metered_day_is_billed_on_its_meter():
    evaluation = evaluate(export=METER)
    assert not evaluation.provisional
    assert evaluation.runs["metered"].export_kwh == pytest.approx(NOMINATIONS)
    assert account_day(PLANT, DAY, evaluation).billed_basis == "metered"


def test_a_gap_in_the_meter_stays_a_gap_even_at_night():
    evaluation = evaluate(export=without(METER, 88, 96))
    assert evaluation.provisional
    assert np.isnan(evaluation.runs["metered"].export_kwh[88:]).all()
    assert "misses 8 of 96" in evaluation.notes[-1]


def test_a_meter_that_covers_too_little_is_not_billed_and_says_so():
    evaluation = evaluate(export=METER[:48])
    assert "metered" not in evaluation.runs
    assert evaluation.provisional
    assert "48 of 96" in evaluation.notes[-1]


def test_a_meter_with_no_rows_for_the_day_is_no_meter():
    evaluation = evaluate(export=METER[:0], soc=frame(PLANT, 0.0, "soc_kwh")[:0])
    assert "metered" not in evaluation.runs
    assert (evaluation.provisional, evaluation.measured_soc_kwh) == (False, None)


def test_the_measured_state_of_charge_is_kept():
    soc_kwh = np.linspace(0, 950, 96)
    evaluation = evaluate(soc=frame(PLANT, soc_kwh, "soc_kwh"))
    assert evaluation.measured_soc_kwh == pytest.approx(soc_kwh)


def test_without_scenarios_the_causal_basis_is_greedy_and_says_so():
    evaluation = evaluate(scenarios=None)
    greedy = run_greedy(conditions_of(PLANT, DAY), NOMINATIONS, PV_KW)
    assert np.array_equal(evaluation.runs["causal"].export_kwh, greedy.export_kwh)
    assert "greedy" in evaluation.notes[0]


def test_hindsight_scenarios_are_labelled_on_the_causal_basis():
    evaluation = evaluate(scenarios=scenario_set(PLANT, SCENARIOS.pv_kw, method="ideal"))
    assert "not truly causal" in evaluation.notes[0]


def test_the_accounts_agree_with_the_solvers_objective():
    plan, evaluation = evaluate_oracle(conditions_of(PLANT, DAY), PV)
    net_eur = account_day(PLANT, DAY, evaluation).accounts["oracle"].total.net_eur
    assert float(net_eur) == pytest.approx(-plan.objective_eur, abs=0.015)


def test_a_meter_that_lacks_the_hours_around_noon_is_not_billed():
    evaluation = evaluate(export=without(METER, 44, 63))
    assert "metered" not in evaluation.runs
    assert evaluation.provisional
    assert "too little to bill on" in evaluation.notes[-1]


def test_a_meter_that_lacks_only_the_night_is_billed():
    assert "metered" in evaluate(export=METER[(PV_KW > 0) | (NOMINATIONS > 0)]).runs


def test_a_meter_that_lacks_a_large_nomination_after_dark_is_not_billed():
    nominations = np.where(PV_KW > 0, 0.0, 250.0)
    evaluation = evaluate_day(PLANT, DAY, nominations, None, PV, METER[PV_KW > 0])
    assert "metered" not in evaluation.runs


NOISE_KW = np.random.default_rng(4).normal(0, 0.02, len(PV_KW))


@pytest.mark.parametrize(
    "pv",
    [
        frame(PLANT, NOISE_KW),
        frame(PLANT, NOISE_KW.clip(0)),
        frame(PLANT, NOISE_KW + 0.5),
        frame(PLANT, NOISE_KW)[PV_KW > 0],
    ],
    ids=["around zero", "clipped at zero", "with an offset", "with no rows at night"],
)
def test_a_pv_meter_that_reports_only_noise_leaves_the_day_provisional(pv):
    evaluation = evaluate(pv)
    assert evaluation.provisional
    assert "only noise" in evaluation.notes[0]
    assert "ingest" in evaluation.notes[0]


@pytest.mark.parametrize(
    "pv_kw",
    [0 * PV_KW, NOISE_KW - 2, 0.002 * PV_KW, 0.002 * PV_KW + NOISE_KW, PV_KW + NOISE_KW],
    ids=["outage", "standby draw", "snow", "snow on a noisy meter", "sun on a noisy meter"],
)
def test_a_day_that_truly_made_little_is_final(pv_kw):
    assert not evaluate(frame(PLANT, pv_kw)).provisional


def test_noise_is_expected_of_an_array_that_is_out_of_service():
    conditions = replace(conditions_of(PLANT, DAY), pv_share=(0.0,) * len(PV_KW))
    _, evaluation = evaluate_oracle(conditions, frame(PLANT, NOISE_KW))
    assert not evaluation.provisional
