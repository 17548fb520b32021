"""Which method is used, and when that is a fallback."""

import numpy as np
import pytest

from capfirm.plant import days
from capfirm.pv.sun import sky
from capfirm.scenarios import forecast, history
from capfirm.scenarios.plant_data import PlantData
from tests.scenarios.weather import DAY, draw, energy, on_days, with_pv


def without_forecasts_on(plant, data, oldest, newest):
    dropped = on_days(plant, data.forecasts["time"], oldest, newest)
    return PlantData(data.pv, data.forecasts[~dropped])


def test_auto_takes_the_forecast_if_there_is_one_and_says_why(plant, data):
    with_one, without = draw(plant, data), draw(plant, PlantData(data.pv))
    assert (with_one.method, with_one.fallbacks) == ("forecast", ())
    assert "learnt from 58 days" in with_one.reason
    assert (without.method, without.fallbacks) == ("history", ())
    assert without.reason == "58 measured days, as no forecast is at hand"


@pytest.mark.parametrize(
    ("settings", "oldest_missing", "is_step_down"),
    [
        ({}, 0, True),
        ({}, 20, False),
        ({"scenarios": {"method": "forecast"}}, 60, True),
        ({"forecast": {"open_meteo": {"url": "http://127.0.0.1/v1/forecast"}}}, 60, True),
        ({"scenarios": {"method": "history"}}, 0, False),
    ],
)
def test_a_missing_forecast_is_a_step_down_only_if_one_was_expected(
    plant, data, settings, oldest_missing, is_step_down
):
    data = without_forecasts_on(plant, data, oldest_missing, 0)
    scenarios = draw(plant.with_settings(**settings), data)
    assert scenarios.method == "history"
    causes = [fallback.cause for fallback in scenarios.fallbacks]
    assert causes == [f"No forecast that covers {DAY} was issued in time"] * is_step_down


def test_a_forecast_of_the_morning_alone_is_not_used(plant, data):
    morning = data.forecasts[data.forecasts["time"] < days.periods(plant, DAY)[50]]
    assert draw(plant, PlantData(data.pv, morning)).method == "history"


def test_with_no_history_the_plan_is_cautious_and_labelled(plant, data):
    scenarios = draw(plant, PlantData(data.pv.iloc[:0]))
    clear_kw = sky(plant, days.periods(plant, DAY))["clear_pv_kw"].to_numpy()
    assert scenarios.method == "clear_sky"
    assert "clear sky" in str(*scenarios.fallbacks)
    assert energy(scenarios).mean() == pytest.approx(0.475 * clear_kw.sum())
    assert energy(scenarios).min() < 0.06 * clear_kw.sum()


@pytest.mark.parametrize("fault", [lambda *_: 1 / 0, lambda *_: np.full((100, 96), np.nan)])
def test_each_failing_method_is_a_recorded_step_down(plant, data, monkeypatch, fault):
    monkeypatch.setattr(forecast, "from_learnt_response", fault)
    assert draw(plant, data).method == "history"
    monkeypatch.setattr(history, "from_history", fault)
    scenarios = draw(plant, data)
    assert scenarios.method == "clear_sky"
    assert [fallback.cause.partition(" (")[0] for fallback in scenarios.fallbacks] == [
        "The forecast method failed",
        "The history method failed",
    ]


def test_measurements_that_stopped_a_week_ago_are_a_step_down(plant, data):
    late = draw(plant, with_pv(data, on_days(plant, data.pv.index, 3, 0), np.nan))
    stopped = draw(plant, with_pv(data, on_days(plant, data.pv.index, 9, 0), np.nan))
    assert late.fallbacks == ()
    assert [fallback.cause for fallback in stopped.fallbacks] == [
        "No usable day of PV since 2023-05-10"
    ]


def test_open_meteo_is_credited_where_its_data_is_used(plant, data):
    marked = PlantData(data.pv, data.forecasts.assign(from_open_meteo=1.0))
    assert "Open-Meteo.com (CC BY 4.0)" in draw(plant, marked).reason
    assert "Open-Meteo" not in draw(plant, marked, method="history").reason
    assert "Open-Meteo" not in draw(plant, data).reason
