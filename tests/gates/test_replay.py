"""Gates in a backtest: what they may know, what they may change, and the controller between."""

from datetime import UTC, date, datetime, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

from capfirm import PlantData, demo_data, demo_plant, setpoint
from capfirm.control import controllers
from capfirm.control.stretches import Stretch
from capfirm.errors import InputError
from capfirm.gates.charge import charge_reading, present_charge
from capfirm.gates.knowledge import DayKnowledge
from capfirm.planning.admissibility import check_nomination
from capfirm.plant.conditions import conditions_of
from capfirm.plant.events import Event
from capfirm.plant.gates import gates_of
from capfirm.studies.backtest import backtest_day

DAY = date(2012, 6, 14)
GATES = [{"at": "10:00", "from": "12:00"}, {"at": "14:00", "from": "16:00"}]
UNGATED = demo_plant().with_settings(scenarios={"count": 8}, contract={"ramp_kw_per_period": 100})
PLANT = UNGATED.with_settings(contract={"gates": GATES})
FIRST, SECOND = gates_of(PLANT, DAY)
PLANNED_AT, QUARTER = FIRST.planning_time(PLANT), timedelta(minutes=15)


@cache
def measured():
    return demo_data().pv.loc["2012-05-10":"2012-06-16"]


@cache
def usual_day():
    return backtest_day(PLANT, PlantData(measured()), DAY)


def scaled(factor, since, until=SECOND.open_from + timedelta(days=1)):
    pv = measured().copy()
    pv.loc[(pv.index >= since) & (pv.index < until), "pv_kw"] *= factor
    return pv


def forecasts(*todays):
    """The true PV as a forecast from the day before, and then the day's own scaled issues."""
    pv_kw = measured()["pv_kw"].fillna(0)
    issued_at = pv_kw.index.floor("D") - timedelta(hours=36)
    issues = [pd.DataFrame({"issued_at": issued_at, "time": pv_kw.index, "pv_kw": pv_kw.values})]
    for at, factor in todays:
        rest = pv_kw[at : at + timedelta(hours=12)]
        issues.append(
            pd.DataFrame({"issued_at": at, "time": rest.index, "pv_kw": factor * rest.values})
        )
    return pd.concat(issues, ignore_index=True)


def scenarios_at(gate, data, events=()):
    knowledge = DayKnowledge(PLANT, DAY, lambda *_: data, events)
    return knowledge.at(gate, gate.planning_time(PLANT)).scenarios


def afternoon_kw(scenarios):
    return scenarios.pv_kw[:, 48:64].mean()


def test_each_revision_changes_only_its_open_periods_and_keeps_the_ramp():
    record = usual_day()
    day_ahead_kwh = record.day_ahead_plan.nominations_kwh
    first_kwh, second_kwh = (each.nominations_kwh for each in record.gate_revisions)

    assert np.flatnonzero(first_kwh != day_ahead_kwh)[0] in range(48, 52)
    assert np.flatnonzero(second_kwh != first_kwh)[0] in range(64, 68)
    check_nomination(record.conditions, second_kwh)
    assert record.settlement.evaluation.runs["ideal"].nomination_kwh.tolist() == second_kwh.tolist()


def test_the_gain_is_against_the_same_day_without_gates():
    without = backtest_day(UNGATED, PlantData(measured()), DAY).settlement

    assert without.day_ahead_net_eur == {}
    assert usual_day().settlement.day_ahead_net_eur == {
        basis: without.accounts[basis].total.net_eur for basis in ("ideal", "causal")
    }


def test_nothing_measured_issued_or_entered_after_a_gate_changes_its_revision():
    later = PLANNED_AT + timedelta(seconds=1)
    pv = scaled(0.3, PLANNED_AT)
    outage = Event("battery", PLANNED_AT - 8 * QUARTER, SECOND.open_from, share=0, known_at=later)
    blank = measured().index.isin([PLANNED_AT - QUARTER])  # the future must not bridge it
    usual = backtest_day(PLANT, PlantData(measured()[~blank], forecasts()), DAY)

    data = PlantData(pv[~blank], forecasts((later, 0.4)))
    changed = backtest_day(PLANT, data, DAY, events=[outage])

    is_same = [
        (one.nominations_kwh.tolist(), one.reason) == (other.nominations_kwh.tolist(), other.reason)
        for one, other in zip(usual.gate_revisions, changed.gate_revisions, strict=True)
    ]
    assert is_same == [True, False]


def test_a_dull_morning_and_a_new_forecast_each_lower_the_afternoon():
    morning = PLANNED_AT - timedelta(hours=6)
    usual = scenarios_at(FIRST, PlantData(measured()))
    dull = scenarios_at(FIRST, PlantData(scaled(0.1, morning)))
    foretold = scenarios_at(FIRST, PlantData(measured(), forecasts()))
    corrected = scenarios_at(FIRST, PlantData(measured(), forecasts((PLANNED_AT - QUARTER, 0.4))))

    assert afternoon_kw(dull) < 0.7 * afternoon_kw(usual)
    assert afternoon_kw(corrected) < 0.8 * afternoon_kw(foretold)
    assert usual.fallbacks == ()


def test_stale_measurements_are_named_and_neither_they_nor_an_outage_are_darkness():
    since = PLANNED_AT - timedelta(hours=2)
    usual = scenarios_at(FIRST, PlantData(measured()))
    stale = scenarios_at(FIRST, PlantData(measured()[: since - QUARTER]))
    outage = Event("pv", since, PLANNED_AT, share=0)
    held_down = scenarios_at(FIRST, PlantData(scaled(0, since, PLANNED_AT)), [outage])

    assert "stale, with no usable PV since 07:45" in str(stale.fallbacks[0])
    assert afternoon_kw(stale) > 0.8 * afternoon_kw(usual)
    assert held_down.pv_kw.tolist() == stale.pv_kw.tolist()
    assert held_down.fallbacks == ()


def test_some_scenarios_brighten_after_the_darkest_morning():
    dark = scenarios_at(SECOND, PlantData(scaled(0.02, PLANNED_AT - timedelta(hours=6))))
    usual = scenarios_at(SECOND, PlantData(measured()))

    evening_kw = dark.pv_kw[:, 56:].mean(axis=1)
    assert np.median(evening_kw) < 0.4 * usual.pv_kw[:, 56:].mean() < 0.5 * evening_kw.max()


@pytest.mark.parametrize(
    ("readings_kwh", "origin"),
    [
        ({}, "simulated"),
        ({-1: 300, 0: 400, 1: 500}, "measured as 400.0 kWh at 09:45"),
        ({0: -20}, "measured as -20.0 kWh at 09:45"),
        ({-4: 300, 0: 5000}, "measured as 300.0 kWh at 08:45"),
        ({-5: 300}, "simulated, as the reading of 300.0 kWh at 08:30 is too old"),
        ({0: 5000}, "the reading of 5000.0 kWh at 09:45 is impossible for this battery"),
    ],
)
def test_a_gate_says_which_reading_of_the_charge_it_used_or_why_none(readings_kwh, origin):
    knowledge = DayKnowledge(PLANT, DAY, lambda *_: PlantData(measured()))
    inputs = knowledge.at(FIRST, PLANNED_AT)
    starts = pd.DatetimeIndex([PLANNED_AT + QUARTER * step for step in readings_kwh], tz=UTC)
    soc = pd.DataFrame({"soc_kwh": list(readings_kwh.values())}, starts)
    day_ahead = Stretch(usual_day().day_ahead_plan.nominations_kwh, None)

    charge = present_charge(inputs, [day_ahead], charge_reading(inputs, soc))

    assert charge.origin.endswith(origin)
    if origin.endswith("09:45"):
        assert charge.soc_kwh == max(readings_kwh[0], 0)
    if "measured" not in origin:
        assert charge.soc_kwh == present_charge(inputs, [day_ahead], None).soc_kwh


def test_a_gate_starts_from_the_causal_charge_and_each_value_is_worked_out_once(monkeypatch):
    built, original = [], controllers.StorageValue
    monkeypatch.setattr(controllers, "StorageValue", lambda *a: built.append(a[2]) or original(*a))

    record = backtest_day(PLANT, PlantData(measured()), DAY)

    soc_kwh = record.settlement.evaluation.runs["causal"].dispatch.soc_kwh
    for revision, period in zip(record.gate_revisions, (38, 54), strict=True):
        assert soc_kwh[period] > 1
        assert f"charge of {soc_kwh[period]:.1f} kWh (simulated)" in revision.reason
    assert built == [0, 40, 56]


def test_the_advice_is_what_the_backtest_did_under_the_revisions_made_so_far():
    record = usual_day()
    evaluation, starts = record.settlement.evaluation, record.conditions.starts
    ran, pv_kw = evaluation.runs["causal"].dispatch, evaluation.pv_kw
    known = [(record.day_ahead_plan.nominations_kwh, record.scenarios)] + [
        (each.nominations_kwh, scenarios_at(each.gate, PlantData(measured())))
        for each in record.gate_revisions
    ]

    for period in range(24, 80):
        nominations_kwh, scenarios = known[(period >= 40) + (period >= 56)]
        at, soc_kwh = starts[period] + timedelta(minutes=7), ran.soc_kwh[period - 1]
        advice = setpoint(PLANT, nominations_kwh, scenarios, at, soc_kwh, pv_kw[period], pv_kw)

        assert advice.export_kw == pytest.approx(4 * ran.export_kwh[period], abs=1e-6)
        balance_kw = pv_kw[period] - advice.curtailment_kw + advice.battery_kw
        assert balance_kw == pytest.approx(advice.export_kw, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"soc_kwh": 1500}, "cannot hold"),
        ({"soc_kwh": float("nan")}, "cannot hold"),
        ({"pv_kw": 1e6}, "cannot make"),
        ({"at": datetime(2012, 6, 14, 12)}, "no time zone"),
        ({"at": datetime(2012, 3, 11, 18, tzinfo=UTC)}, "92 periods"),
    ],
)
def test_advice_is_refused_for_an_impossible_reading(change, words):
    given = {"at": PLANNED_AT, "soc_kwh": 100, "pv_kw": 500} | change
    with pytest.raises(InputError, match=words):
        setpoint(PLANT, np.zeros(96), None, **given)


@pytest.mark.parametrize("day", [date(2012, 3, 11), date(2012, 11, 4)])
def test_gates_keep_the_midnight_ramp_on_days_when_the_clocks_change(day):
    gates = [{"at": "01:30", "from": "02:30"}, *GATES]
    plant = PLANT.with_settings(contract={"gates": gates, "ramp_across_midnight": True})
    data = PlantData(demo_data().pv.loc[str(day - timedelta(days=20)) :])

    record = backtest_day(plant, data, day, causal=False)

    assert len(record.gate_revisions) == 3
    assert record.plan.solver == "fast"
    check_nomination(conditions_of(plant, day), record.plan.nominations_kwh)
