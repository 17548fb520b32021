"""Whatever the events, a day has a nomination, and scenarios learn only the weather."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from capfirm.demo import demo_data, demo_plant
from capfirm.planning.admissibility import check_nomination
from capfirm.planning.ladder import plan_day
from capfirm.planning.solve import solve_nomination_under
from capfirm.planning.weather_data import weather_data
from capfirm.plant.changes import Change
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import ONE_DAY, day_start, periods, planning_time
from capfirm.plant.events import KINDS, Event, parse_event
from capfirm.scenarios.draw import draw_scenarios
from capfirm.scenarios.plant_data import PlantData
from capfirm.settlement.event_effects import event_effects
from capfirm.settlement.measured import NotMeasuredError, measured_pv
from capfirm.studies.backtest import backtest_day
from tests.planning.cases import random_case
from tests.planning.test_conditions import with_solver

DAY = date(2012, 6, 14)


def random_events(seed, plant, day):
    """Up to six events, which may overlap, cut periods and reach into the days on either side."""
    random, events = np.random.default_rng(seed), []
    for kind in random.choice(KINDS, random.integers(1, 7)):
        start = day_start(plant, day) + timedelta(minutes=int(random.integers(-120, 1560)))
        end = start + timedelta(minutes=int(random.choice([1, 50, 240, 1500])))
        share = float(random.choice([0, 1, random.random(), 0.1 * random.random()]))
        is_cap = kind in ("limit", "curtailment")
        value = {"kw": share * plant.contract.export_limit_kw} if is_cap else {"share": share}
        events.append(Event(kind, start, end, **value))
    return events


@pytest.mark.parametrize("seed", range(16))
def test_both_solvers_agree_under_random_events(seed):
    plant, day, pv_kw, probabilities = random_case(seed, most_scenarios=2)
    plant = plant.with_settings(contract={"ramp_across_midnight": bool(seed % 2)})
    conditions = conditions_of(plant, day, random_events(seed, plant, day))

    fast, highs = (
        solve_nomination_under(with_solver(conditions, name), pv_kw, probabilities)
        for name in ("fast", "highs")
    )

    assert (fast.solver, highs.solver) == ("fast", "highs")
    assert fast.objective_eur == pytest.approx(highs.objective_eur, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("seeds", np.arange(120).reshape(4, -1), ids=lambda seeds: str(seeds[0]))
def test_no_events_leave_a_day_without_a_nomination_or_with_a_jump_at_midnight(seeds):
    for seed in seeds:
        plant, day, *_ = random_case(seed)
        plant = plant.with_settings(contract={"ramp_across_midnight": bool(seed % 3)})
        window = {"from": "22:00", "to": "01:00", "min_nomination_kw": 0.01 * plant.pv_capacity_kwp}
        change = Change(first_day=day + ONE_DAY, contract={"windows": [window][: seed % 2]})
        plant = plant.model_copy(update={"changes": (change,)})
        events = random_events(seed, plant, day)
        today, tomorrow = (conditions_of(plant, each, events) for each in (day, day + ONE_DAY))

        for conditions in (today, tomorrow):
            check_nomination(conditions, plan_day(conditions, None).nominations_kwh)
        if plant.contract.ramp_across_midnight and plant.contract.ramp_kw_per_period:
            end_kw, ramp_kw = today.most_nomination_kw[-1], tomorrow.ramp_kw[0] + 1e-5
            assert today.least_nomination_kw[-1] == pytest.approx(end_kw, abs=1e-5)
            assert end_kw - ramp_kw <= tomorrow.least_nomination_kw[0]
            assert tomorrow.most_nomination_kw[0] <= end_kw + ramp_kw


@pytest.fixture(scope="module")
def plant():
    return demo_plant().with_settings(scenarios={"count": 10})


@pytest.fixture(scope="module")
def data():
    return PlantData(demo_data().pv.loc["2012-05-20":"2012-06-16"])


def outage(plant, day, start, end, share="0"):
    return parse_event(plant.zone, "pv", f"{day}T{start}", f"{day}T{end}", share)


def as_measured(data, event):
    is_covered = (data.pv.index >= event.start) & (data.pv.index < event.end)
    return PlantData(data.pv.assign(pv_kw=data.pv["pv_kw"] * np.where(is_covered, event.share, 1)))


def test_an_outage_is_not_learnt_as_weather_once_it_is_known(plant, data):
    event = outage(plant, DAY - ONE_DAY, "08:00", "14:00")
    told_late = replace(event, known_at=planning_time(plant, DAY) + timedelta(seconds=1))

    def drawn(data, *events):
        return backtest_day(plant, data, DAY, causal=False, events=events).scenarios.pv_kw

    down = as_measured(data, event)
    assert np.array_equal(drawn(down, event), drawn(data, event))
    assert np.array_equal(drawn(down, told_late), drawn(down))
    assert drawn(down, event).mean() > 1.2 * drawn(down).mean()


def every_day(plant, kind, start, end, **value):
    past = (DAY - ago * ONE_DAY for ago in range(1, 30))
    return [
        parse_event(plant.zone, kind, f"{day}T{start}", f"{day}T{end}", **value) for day in past
    ]


def scenarios_under(plant, data, events):
    learnt = weather_data(plant, DAY, data, events)
    return draw_scenarios(plant, DAY, learnt, planning_time(plant, DAY))


@pytest.mark.parametrize("with_forecast", [False, True])
@pytest.mark.parametrize(
    ("kind", "value"),
    [("pv", {"share": "0.5"}), ("limit", {"kw": "9"}), ("curtailment", {"kw": "9"})],
)
def test_what_was_measured_under_an_event_bears_on_no_scenario(
    plant, data, kind, value, with_forecast
):
    events = every_day(plant, kind, "11:10", "11:50", **value)
    events += every_day(plant, kind, "17:00", "22:00", **value)
    local = data.pv.index.tz_convert(plant.zone)
    is_covered = np.isin(local.hour, [11, 17, 18, 19, 20, 21])
    held_down = data.pv.assign(pv_kw=data.pv["pv_kw"].mask(is_covered, 0.0))
    foretold = data.pv[["pv_kw"]].reset_index(names="time")
    forecasts = foretold.assign(issued_at=foretold["time"] - 2 * ONE_DAY) if with_forecast else None

    free, held = (
        scenarios_under(plant, PlantData(pv, forecasts), events) for pv in (data.pv, held_down)
    )

    assert held.method == ("forecast" if with_forecast else "history")
    assert np.array_equal(free.pv_kw, held.pv_kw)


@pytest.mark.parametrize(("start", "end"), [("17:00", "22:00"), ("00:00", "08:00")])
def test_a_limit_at_every_dusk_or_dawn_costs_no_history(plant, data, start, end):
    usual = scenarios_under(plant, data, [])

    limited = scenarios_under(plant, data, every_day(plant, "limit", start, end, kw="50"))

    assert (limited.reason, limited.fallbacks) == (usual.reason, ())
    assert limited.pv_kw.mean() == pytest.approx(usual.pv_kw.mean(), rel=0.05)


def test_history_is_scaled_to_the_delivery_days_capacity(plant, data):
    change = Change(first_day=date(2012, 6, 1), pv_capacity_kwp=2 * plant.pv_capacity_kwp)
    grown = plant.model_copy(update={"changes": (change,)})
    is_later = data.pv.index >= day_start(plant, change.first_day)
    measured = PlantData(data.pv.assign(pv_kw=data.pv["pv_kw"] * np.where(is_later, 2, 1)))

    before, after = (
        backtest_day(*case, DAY, causal=False) for case in [(plant, data), (grown, measured)]
    )

    assert after.scenarios.pv_kw == pytest.approx(2 * before.scenarios.pv_kw, abs=0.01)
    assert after.settlement.evaluation.pv_quality == before.settlement.evaluation.pv_quality


def test_a_vendors_quantiles_are_scaled_with_its_forecast(plant, data):
    change = Change(first_day=date(2012, 6, 1), pv_capacity_kwp=2 * plant.pv_capacity_kwp)
    grown = plant.model_copy(update={"changes": (change,)})
    starts = periods(plant, date(2012, 5, 31))
    given = data.pv.loc[starts, []].reset_index(names="time").assign(pv_kw_p10=1.0, ghi_w_m2=1.0)

    scaled = weather_data(grown, DAY, PlantData(data.pv, given), []).forecasts

    assert (set(scaled["pv_kw_p10"]), set(scaled["ghi_w_m2"])) == ({2}, {1})


def test_hindsight_scenarios_show_an_outage_once(plant, data):
    plant = plant.with_settings(scenarios={"method": "ideal", "sigma": 0, "count": 1})
    event = outage(plant, DAY, "09:00", "15:00", "0.5")

    record = backtest_day(plant, as_measured(data, event), DAY, causal=False, events=[event])

    oracle_eur = record.settlement.accounts["oracle"].total.net_eur
    assert -record.plan.objective_eur == pytest.approx(float(oracle_eur), abs=0.02)


def test_rows_that_are_missing_while_the_array_is_off_are_no_gap(plant, data):
    event = outage(plant, DAY, "08:00", "16:00")
    logged = PlantData(data.pv[(data.pv.index < event.start) | (data.pv.index >= event.end)])

    evaluation = backtest_day(plant, logged, DAY, events=[event]).settlement.evaluation

    assert (evaluation.coverage, evaluation.provisional) == (1, False)
    assert (set(evaluation.pv_quality[32:64]), evaluation.pv_kw[32:64].max()) == ({"off"}, 0)
    assert backtest_day(plant, logged, DAY).settlement is None


@pytest.mark.parametrize(
    ("kind", "value", "least_kwh", "most_kwh"),
    [
        ("curtailment", {"kw": "1999"}, 0, 0),  # more than the sun gives
        ("battery", {"share": "0"}, 1, 1000),  # the battery's capacity
    ],
)
def test_what_the_ramp_spills_anyway_is_not_lost_to_an_event(
    plant, data, kind, value, least_kwh, most_kwh
):
    event = parse_event(plant.zone, kind, str(DAY), str(DAY + ONE_DAY), **value)

    record = backtest_day(plant, data, DAY, causal=False, events=[event])

    assert least_kwh <= event_effects(record).energy_lost_kwh <= most_kwh


def held_flat(data, start, end, kw):
    is_held = (data.pv.index >= start) & (data.pv.index < end)
    return PlantData(data.pv.assign(pv_kw=data.pv["pv_kw"].mask(is_held, kw)))


@pytest.mark.parametrize("kind", ["curtailment", "limit"])
def test_pv_that_a_cap_holds_flat_for_hours_is_measured_and_not_stuck(plant, data, kind):
    event = parse_event(plant.zone, kind, f"{DAY}T11:00", f"{DAY}T15:00", kw="300")
    conditions = conditions_of(plant, DAY, [event])

    measured = measured_pv(conditions, held_flat(data, event.start, event.end, 298.0).pv)

    assert (measured.coverage, set(measured.pv_kw[44:60])) == (1, {298})
    assert set(measured.quality[44:60]) == {"measured"}


def test_a_meter_that_sticks_away_from_the_cap_or_after_it_is_still_stuck(plant, data):
    event = parse_event(plant.zone, "curtailment", f"{DAY}T11:00", f"{DAY}T15:00", kw="300")
    conditions, later = conditions_of(plant, DAY, [event]), event.end + timedelta(hours=1)

    measured = measured_pv(conditions, held_flat(data, event.start, later, 300.0).pv)

    assert measured.quality[59:64] == ("measured", *["stuck"] * 4)
    with pytest.raises(NotMeasuredError):
        measured_pv(conditions, held_flat(data, event.start, event.end, 200.0).pv)
