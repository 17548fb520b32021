"""What the causal methods learn, and what does not mislead them."""

from datetime import date, timedelta

import numpy as np
import pytest

from capfirm.demo import demo_data, demo_plant
from capfirm.plant import days
from capfirm.pv.sun import sky
from capfirm.scenarios import history
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.scores import score
from tests.plants import make_plant
from tests.scenarios.weather import DAY, draw, energy, made_up, on_days, with_pv

REUNION = {"timezone": "Indian/Reunion", "latitude": -21.1, "longitude": 55.5}
SVALBARD = {"timezone": "Europe/Oslo", "latitude": 78.2, "longitude": 15.6}
KATHMANDU = {"timezone": "Asia/Kathmandu", "latitude": 27.7, "longitude": 85.3}
BRUSSELS = {"timezone": "Europe/Brussels", "latitude": 50.8, "longitude": 4.4}


def scores_over(plant, data, chosen, method):
    def outcome(day):
        measured_kw = data.pv["pv_kw"].reindex(days.periods(plant, day)).to_numpy()
        return day, draw(plant, data, day, method=method, count=100), measured_kw

    return score(plant, map(outcome, chosen))


def with_forecast_scaled(plant, data, variable, factor):
    today = on_days(plant, data.forecasts["time"], 0, 0)
    scaled = data.forecasts[variable] * np.where(today, factor, 1)
    return PlantData(data.pv, data.forecasts.assign(**{variable: scaled}))


def test_scenarios_are_unbiased_and_calibrated_and_a_forecast_sharpens_them():
    truth = make_plant(**REUNION, array={"tilt_deg": 35, "azimuth_deg": 70})
    told = make_plant(**REUNION, pv_capacity_kwp=3000)  # wrong in plane and in size
    data, chosen = made_up(truth, count=130), days.days_between(DAY - timedelta(days=99), DAY)
    past, foreseen = (scores_over(told, data, chosen, name) for name in ("history", "forecast"))
    for scores in (past, foreseen):
        assert abs(scores.bias) < 0.03
        assert 0.75 < scores.coverage < 0.85
    assert foreseen.crps_kw < 0.75 * past.crps_kw


def test_history_is_unbiased_and_calibrated_on_real_measurements():
    chosen = days.days_between(date(2012, 6, 1), date(2012, 10, 31))
    scores = scores_over(demo_plant(), demo_data(), chosen, "history")
    assert abs(scores.bias) < 0.03
    assert 0.75 < scores.coverage < 0.85


@pytest.mark.parametrize(("method", "count"), [("history", 30), ("auto", 30), ("auto", 2)])
@pytest.mark.parametrize(
    ("site", "minutes", "day", "periods"),
    [
        (BRUSSELS, 15, date(2023, 3, 26), 92),
        (BRUSSELS, 15, date(2023, 10, 29), 100),
        (BRUSSELS, 30, date(2023, 3, 27), 48),
        (KATHMANDU, 60, DAY, 24),
        (SVALBARD, 15, DAY, 96),
    ],
)
def test_scenarios_follow_the_sun_on_any_day(site, minutes, day, periods, method, count):
    plant = make_plant(**site, contract={"period_minutes": minutes})
    scenarios = draw(plant, made_up(plant, day, count), day, method=method, count=100)
    clear_kw = sky(plant, days.periods(plant, day))["clear_pv_kw"].to_numpy()
    assert scenarios.pv_kw.shape == (100, periods)
    assert scenarios.fallbacks == ()
    assert scenarios.pv_kw.min() >= 0
    noon = [np.average(np.arange(periods), weights=kw) for kw in (clear_kw, scenarios.pv_kw.sum(0))]
    assert noon[1] == pytest.approx(noon[0], abs=20 / minutes)


def test_the_polar_night_is_dark_and_no_step_down():
    plant, day = make_plant(**SVALBARD), date(2023, 12, 21)
    scenarios = draw(plant, made_up(plant, day, 10), day, method="auto")
    assert not scenarios.pv_kw.any()
    assert scenarios.fallbacks == ()


@pytest.mark.parametrize("count", [1, 2, 7, 1000])
def test_any_count_of_equally_likely_scenarios_has_about_the_same_mean(plant, data, count):
    scenarios = draw(plant, data, count=count)
    assert scenarios.probabilities == pytest.approx([1 / count] * count)
    assert energy(scenarios).mean() == pytest.approx(energy(draw(plant, data)).mean(), rel=0.1)


def test_history_follows_the_season(plant):
    """Every past day is clear, and all are shorter and weaker than the one to come."""
    day = date(2023, 3, 20)
    clear = sky(plant, days.periods(plant, day - timedelta(days=70), day))["clear_pv_kw"]
    scenarios = draw(plant, PlantData(clear.to_frame("pv_kw")), day)
    assert np.median(energy(scenarios)) == pytest.approx(clear[-96:].sum(), rel=0.04)


def test_a_dark_morning_makes_the_next_day_darker(plant, data):
    yesterday = on_days(plant, data.pv.index, 1, 1)
    clear_kw = sky(plant, data.pv.index)["clear_pv_kw"]
    dark, bright = (
        energy(draw(plant, with_pv(data, yesterday, share * clear_kw), method="history")).mean()
        for share in (0.2, 0.95)
    )
    assert dark < 0.85 * bright


@pytest.mark.parametrize("method", ["history", "forecast"])
@pytest.mark.parametrize("fault_kw", [0.0, 777.0, 1e6], ids=["outage", "stuck", "spikes"])
def test_faulty_days_count_no_more_than_missing_ones(plant, data, method, fault_kw):
    faulty = on_days(plant, data.pv.index, 14, 5)
    with_fault, with_gap = (
        energy(draw(plant, with_pv(data, faulty, value), method=method))
        for value in (fault_kw, np.nan)
    )
    levels = [0.02, 0.1, 0.5, 0.9]
    assert np.quantile(with_fault, levels) == pytest.approx(np.quantile(with_gap, levels), rel=0.1)


def test_a_gap_in_every_day_is_bridged(plant, data):
    gaps = (data.pv.index.hour == 10) | ((data.pv.index.hour == 11) & (data.pv.index.minute == 0))
    scenarios = draw(plant, with_pv(data, gaps, np.nan), method="history")
    whole = draw(plant, data, method="history")
    assert scenarios.reason == whole.reason
    assert energy(scenarios).mean() == pytest.approx(energy(whole).mean(), rel=0.03)


@pytest.mark.parametrize(("dark_days", "share"), [(1, 0.17), (2, 0.5)])
def test_a_plant_is_the_likelier_to_stay_down_the_longer_it_has_been(plant, data, dark_days, share):
    scenarios = draw(plant, with_pv(data, on_days(plant, data.pv.index, dark_days, 0), 0.0))
    assert (energy(scenarios) == 0).mean() == share
    assert "making nothing" in scenarios.reason
    assert energy(draw(plant, data)).min() > 0


def test_a_blank_morning_is_not_a_dark_one(plant, data):
    scenarios = draw(plant, with_pv(data, on_days(plant, data.pv.index, 1, 0), np.nan))
    assert "making nothing" not in scenarios.reason
    assert energy(scenarios).mean() == pytest.approx(energy(draw(plant, data)).mean(), rel=0.15)


def test_a_gap_from_sunrise_is_not_bridged_from_the_night(plant):
    clear = sky(plant, days.periods(plant, DAY - timedelta(days=20), DAY))
    whole = PlantData(clear["clear_pv_kw"].to_frame("pv_kw"))
    gaps = (clear["elevation_deg"] > 0) & (clear.index.hour < 8)
    with_gaps, without = (draw(plant, data) for data in (with_pv(whole, gaps, np.nan), whole))
    assert with_gaps.reason == without.reason
    assert energy(with_gaps).mean() == pytest.approx(energy(without).mean(), rel=0.02)


@pytest.mark.parametrize("count", [1, 60], ids=["modelled", "learnt"])
def test_a_plants_name_does_not_matter(plant, count):
    data, renamed = made_up(plant, count=count), plant.model_copy(update={"name": "other"})
    assert np.array_equal(draw(plant, data).pv_kw, draw(renamed, data).pv_kw)


def test_a_cold_overcast_day_has_a_darker_tail_as_it_may_snow(plant, data):
    dull = with_forecast_scaled(plant, data, "ghi_w_m2", 0.7)
    frosty = PlantData(data.pv, dull.forecasts.assign(temp_air_c=dull.forecasts["temp_air_c"] - 40))
    mild, cold = (np.quantile(energy(draw(plant, each)), 0.03) for each in (dull, frosty))
    assert cold < 0.9 * mild


def test_scenarios_respect_an_inverter_that_clips(plant, data):
    clipped = with_pv(data, data.pv["pv_kw"] > 900, 900.0)
    assert 900 <= draw(plant, clipped, method="history").pv_kw.max() <= 1.05 * 900


@pytest.mark.parametrize("variable", ["ghi_w_m2", "pv_kw", "pv_kw_p50"])
@pytest.mark.parametrize("count", [1, 60], ids=["modelled", "learnt"])
def test_a_darker_forecast_gives_darker_scenarios(plant, variable, count):
    data = made_up(plant, count=count)
    data = PlantData(data.pv, data.forecasts.rename(columns={"ghi_w_m2": variable}))
    dark, bright = (draw(plant, with_forecast_scaled(plant, data, variable, f)) for f in (0.4, 1.3))
    assert variable in dark.reason
    assert energy(dark).mean() < 0.6 * energy(bright).mean()


def test_a_vendors_low_quantile_adds_to_its_point_forecast(plant, data):
    ghi = data.forecasts["ghi_w_m2"]
    vendor = data.forecasts[["issued_at", "time"]].assign(pv_kw=ghi, pv_kw_p10=ghi / 2)
    sure = PlantData(data.pv, vendor)
    doubtful = with_forecast_scaled(plant, sure, "pv_kw_p10", 0.1)
    assert energy(draw(plant, doubtful)).mean() < 0.95 * energy(draw(plant, sure)).mean()


def test_the_forecasts_scale_does_not_matter_once_it_is_learnt(plant, data):
    halved = data.forecasts.assign(ghi_w_m2=data.forecasts["ghi_w_m2"] / 2)
    assert energy(draw(plant, PlantData(data.pv, halved))) == pytest.approx(
        energy(draw(plant, data)), rel=0.01
    )


def test_the_array_model_gives_less_in_the_heat(plant):
    forecasts, no_pv = made_up(plant, count=1).forecasts, made_up(plant, count=1).pv.iloc[:0]
    cold, hot = (
        np.median(energy(draw(plant, PlantData(no_pv, forecasts.assign(temp_air_c=air_c)))))
        for air_c in (5.0, 35.0)
    )
    assert hot / cold == pytest.approx(1 - 0.004 * 30, abs=0.02)


def test_the_array_model_takes_the_plants_size_from_its_history(plant, data):
    first_forecast = PlantData(data.pv, data.forecasts[-96:])
    right = draw(plant, first_forecast)
    wrong = draw(plant.model_copy(update={"pv_capacity_kwp": 6000}), first_forecast)
    assert "modelled errors" in right.reason
    assert energy(wrong).mean() == pytest.approx(energy(right).mean(), rel=0.05)


def test_the_ceiling_of_a_clipping_inverter_takes_no_energy_from_a_forecast(
    plant, data, monkeypatch
):
    """The energy is learnt from days that were clipped already."""
    clipped = with_pv(data, data.pv["pv_kw"] > 900, 900.0)
    scenarios = draw(plant, clipped)
    monkeypatch.setattr(history, "_HEADROOM", np.inf)
    uncut = draw(plant, clipped)
    assert scenarios.pv_kw.max() <= 1.05 * 900 < uncut.pv_kw.max()
    assert energy(scenarios) == pytest.approx(energy(uncut), rel=0.02)
