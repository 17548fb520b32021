"""A storm is believed, and a forecast that is wrong in its making is not."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from capfirm.planning.solve import solve_nomination
from capfirm.plant import days
from capfirm.pv.sun import sky
from capfirm.scenarios.plant_data import PlantData
from tests.plants import make_plant
from tests.scenarios.weather import DAY, draw, energy, made_up, on_days

MISTAKES = {
    "wrong unit": (lambda values: values / 1000, "check its unit"),
    "watts": (lambda values: values * 1000, "check its unit"),
    "two hours late": (lambda values: np.roll(values, 8), "about 2 h late"),
    "two hours early": (lambda values: np.roll(values, -8), "about 2 h early"),
    "zeros": (lambda values: values * 0, "is zero while the sun is up"),
    "late": (lambda values: np.roll(values, 16), "about 4 h late"),
    "early": (lambda values: np.roll(values, -12), "about 3 h early"),
    "constant": (lambda values: np.full(len(values), 300.0), "sunshine at night"),
}


def changed(plant, data, change, oldest=0, newest=0, variable="ghi_w_m2"):
    """The data with its forecast under the name `variable`, and changed on some days."""
    forecasts = data.forecasts.rename(columns={"ghi_w_m2": variable})
    rows = on_days(plant, forecasts["time"], oldest, newest)
    forecasts.loc[rows, variable] = change(forecasts.loc[rows, variable].to_numpy())
    return PlantData(data.pv, forecasts)


def issued_earlier(plant, data, span, oldest=0):
    rows = on_days(plant, data.forecasts["time"], oldest, 0)
    issued_at = data.forecasts["issued_at"].mask(rows, data.forecasts["issued_at"] - span)
    return PlantData(data.pv, data.forecasts.assign(issued_at=issued_at))


@pytest.mark.parametrize("count", [1, 15, 60], ids=["new", "young", "learnt"])
@pytest.mark.parametrize("variable", ["ghi_w_m2", "pv_kw"])
def test_a_forecast_cut_to_a_tenth_is_believed(plant, variable, count):
    data = made_up(plant, count=count)
    usual, storm = (
        draw(plant, changed(plant, data, change, variable=variable))
        for change in (lambda values: values, lambda values: values / 10)
    )
    assert (storm.method, storm.fallbacks) == ("forecast", ())
    assert energy(storm).mean() < 0.25 * energy(usual).mean()


@pytest.mark.parametrize("earlier_storms", [0, 1, 3])
def test_a_storm_after_fair_weeks_is_nominated_near_its_forecast(earlier_storms):
    plant = make_plant("contract-cre", scenarios={"method": "auto", "count": 30})
    fair = made_up(plant, count=40).forecasts
    clear = sky(plant, pd.DatetimeIndex(fair["time"]))
    brightness = np.random.default_rng(0).uniform(0.8, 0.95, 40)
    brightness[[-1, *range(10, 10 + 7 * earlier_storms, 7)]] = 0.08
    brightness = brightness.repeat(96)
    pv = (clear["clear_pv_kw"] * brightness).to_frame("pv_kw")
    forecasts = fair.assign(ghi_w_m2=clear["clear_ghi_w_m2"].to_numpy() * brightness)

    scenarios = draw(plant, PlantData(pv, forecasts))

    storm_kw = pv["pv_kw"].to_numpy()[-96:]
    fair_kwh = clear["clear_pv_kw"][-96:].sum() / 4
    assert 0.05 < energy(scenarios).mean() / 4 / fair_kwh < 0.2
    planned, ideal = (solve_nomination(plant, DAY, kw) for kw in (scenarios.pv_kw, storm_kw))
    assert planned.nominations_kwh.sum() < ideal.nominations_kwh.sum() + 0.15 * fair_kwh


@pytest.mark.parametrize("count", [6, 60], ids=["modelled", "learnt"])
@pytest.mark.parametrize("variable", ["ghi_w_m2", "pv_kw", "pv_kw_p50"])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_faulty_forecast_is_set_aside_with_its_cause(plant, mistake, variable, count):
    change, words = MISTAKES[mistake]
    data = made_up(plant, count=count)

    scenarios = draw(plant, changed(plant, data, change, variable=variable))

    (fallback,) = scenarios.fallbacks
    assert fallback.cause.startswith(f"The forecast of {variable} for {DAY}, issued 2023-05-19")
    assert words in fallback.cause
    assert scenarios.method == "history"
    assert np.array_equal(scenarios.pv_kw, draw(plant, PlantData(data.pv)).pv_kw)


@pytest.mark.parametrize("mistake", MISTAKES)
def test_faulty_issues_give_way_to_an_older_good_one(plant, data, mistake):
    good = issued_earlier(plant, data, timedelta(hours=6))
    bad = changed(plant, data, MISTAKES[mistake][0]).forecasts[-96:].assign(temp_air_c=0.0)
    twice = [bad, bad.assign(issued_at=bad["issued_at"] - timedelta(hours=1))]

    scenarios = draw(plant, PlantData(data.pv, pd.concat([good.forecasts, *twice])))

    assert np.array_equal(scenarios.pv_kw, draw(plant, good).pv_kw)
    assert [fallback.action for fallback in scenarios.fallbacks] == [
        "planning from another forecast"
    ]


def test_a_faulty_issue_that_a_good_one_replaced_is_no_fallback(plant, data):
    bad = issued_earlier(plant, changed(plant, data, np.zeros_like), timedelta(hours=6))
    both = PlantData(data.pv, pd.concat([bad.forecasts[-96:], data.forecasts]))
    assert draw(plant, both).fallbacks == ()


def test_faulty_power_takes_its_quantiles_with_it_and_leaves_the_irradiance(plant, data):
    megawatts = data.forecasts["ghi_w_m2"] / 1000
    both = data.forecasts.assign(pv_kw=megawatts, pv_kw_p10=megawatts / 2)
    scenarios = draw(plant, PlantData(data.pv, both))
    assert np.array_equal(scenarios.pv_kw, draw(plant, data).pv_kw)
    assert "pv_kw for" in str(*scenarios.fallbacks)


def test_a_low_quantile_may_be_zero(plant, data):
    vendor = data.forecasts.rename(columns={"ghi_w_m2": "pv_kw"}).assign(pv_kw_p10=0.0)
    assert draw(plant, PlantData(data.pv, vendor)).fallbacks == ()


@pytest.mark.parametrize("mistake", MISTAKES)
def test_nothing_is_learnt_from_faulty_past_forecasts(plant, data, mistake):
    faulty = draw(plant, changed(plant, data, MISTAKES[mistake][0], 14, 5))
    kept = ~on_days(plant, data.forecasts["time"], 14, 5)
    assert np.array_equal(faulty.pv_kw, draw(plant, PlantData(data.pv, data.forecasts[kept])).pv_kw)
    assert faulty.fallbacks == ()


@pytest.mark.parametrize("count", [6, 60], ids=["modelled", "learnt"])
def test_an_old_forecast_is_said_to_be_so_and_counts_for_less(plant, count):
    dull = changed(plant, made_up(plant, count=count), lambda values: values / 4)
    stale = issued_earlier(plant, dull, timedelta(days=6))
    fresh, old, none = (draw(plant, each) for each in (dull, stale, PlantData(dull.pv)))

    assert "issued 6.4 days before the day began" in old.reason
    assert [str(fallback) for fallback in old.fallbacks] == [
        "The newest forecast was issued 6.4 days before the day began: "
        "74 of the 100 scenarios ignore it"
    ]
    mixed = 0.26 * energy(fresh).mean() + 0.74 * energy(none).mean()
    assert energy(old).mean() == pytest.approx(mixed, rel=0.03)
    assert "issued" not in fresh.reason


def test_a_forecast_that_is_always_old_is_weighed_by_its_own_errors(plant, data):
    scenarios = draw(plant, issued_earlier(plant, data, timedelta(days=3), oldest=60))
    assert "issued 3.4 days before" in scenarios.reason
    assert scenarios.fallbacks == ()
    assert np.array_equal(scenarios.pv_kw, draw(plant, data).pv_kw)


def test_the_reason_says_why_a_new_forecast_is_not_used_yet(plant, data):
    is_new = data.forecasts["time"] >= days.day_start(plant, DAY - timedelta(days=4))
    joined = data.forecasts.assign(pv_kw=data.forecasts["ghi_w_m2"].where(is_new))
    reason = draw(plant, PlantData(data.pv, joined)).reason
    assert reason.startswith("the forecast of ghi_w_m2, with")
    assert "pv_kw is not used yet, as 3 of the 10 days needed" in reason


@pytest.mark.parametrize("mistake", ["wrong unit", "watts"])
def test_a_faulty_issue_for_part_of_the_day_does_not_hide_in_a_good_one(plant, data, mistake):
    good = issued_earlier(plant, data, timedelta(hours=6))
    morning = changed(plant, data, MISTAKES[mistake][0]).forecasts[-96:-44]

    scenarios = draw(plant, PlantData(data.pv, pd.concat([good.forecasts, morning])))

    assert "check its unit" in str(*scenarios.fallbacks)
    assert np.array_equal(scenarios.pv_kw, draw(plant, good).pv_kw)


def test_a_good_issue_is_not_blamed_for_the_older_one_that_it_overlaps(plant, data):
    zeros = issued_earlier(plant, changed(plant, data, np.zeros_like), timedelta(hours=6))
    both = pd.concat([zeros.forecasts, data.forecasts[-96:-44]])
    assert "issued 2023-05-19 08:00" in str(*draw(plant, PlantData(data.pv, both)).fallbacks)


def test_a_shifted_day_with_an_issue_for_each_period_is_set_aside_whole(plant, data):
    late = changed(plant, data, lambda values: np.roll(values, 12)).forecasts
    rolling = late.assign(issued_at=late["time"] - timedelta(hours=36))
    assert draw(plant, PlantData(data.pv, rolling)).method == "history"


def test_a_daytime_forecast_that_was_moved_into_the_night_is_set_aside(plant):
    midwinter = DAY.replace(month=1)
    data = made_up(plant, last=midwinter, count=6)
    by_day = data.forecasts[data.forecasts["ghi_w_m2"] > 0]
    moved = by_day.assign(time=by_day["time"] + timedelta(hours=12))
    scenarios = draw(plant, PlantData(data.pv, moved), midwinter)
    assert "sunshine at night" in str(*scenarios.fallbacks)


def test_a_faulty_past_day_is_the_same_whether_or_not_its_older_issues_are_loaded(plant, data):
    """The store loads only each variable's newest value for a past day."""
    spoilt = on_days(plant, data.forecasts["time"], 14, 5)
    older = data.forecasts.assign(issued_at=data.forecasts["issued_at"] - timedelta(hours=1))
    zeros = data.forecasts[spoilt].assign(ghi_w_m2=0.0, temp_air_c=np.nan)
    as_loaded = older.assign(ghi_w_m2=older["ghi_w_m2"].mask(spoilt))
    from_file, from_store = (
        draw(plant, PlantData(data.pv, pd.concat([each, zeros]))) for each in (older, as_loaded)
    )
    assert np.array_equal(from_file.pv_kw, from_store.pv_kw)


@pytest.mark.parametrize("oldest", [21, 60])
@pytest.mark.parametrize("variable", ["ghi_w_m2", "pv_kw"])
def test_weeks_at_a_tenth_are_not_learnt_from_once_corrected(plant, data, variable, oldest):
    mended = changed(plant, data, lambda values: values / 10, oldest, 1, variable)
    kept = mended.forecasts[~on_days(plant, mended.forecasts["time"], oldest, 1)]

    scenarios, expected = draw(plant, mended), draw(plant, PlantData(data.pv, kept))

    assert energy(scenarios).mean() == pytest.approx(energy(expected).mean(), rel=0.05)
    assert f"forecasts of {variable} were on a far smaller scale" in scenarios.reason


def test_a_forecast_that_is_always_a_tenth_is_learnt(plant, data):
    scenarios = draw(plant, changed(plant, data, lambda values: values / 10, 60))
    assert energy(scenarios) == pytest.approx(energy(draw(plant, data)), rel=0.01)
