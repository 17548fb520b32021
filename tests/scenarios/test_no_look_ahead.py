"""A draw depends on what was known at the planning time, and on nothing else."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from capfirm.plant import days
from capfirm.scenarios.draw import LOOKBACK
from capfirm.scenarios.plant_data import PlantData
from tests.scenarios.weather import DAY, draw, made_up, with_pv

CASES = [  # days of data, forecast variable, method asked for, method used
    (60, "ghi_w_m2", "auto", "forecast"),
    (60, "pv_kw", "forecast", "forecast"),
    (5, "ghi_w_m2", "forecast", "forecast"),
    (60, "ghi_w_m2", "history", "history"),
    (3, "ghi_w_m2", "history", "clear_sky"),
]


def assert_same(one, other):
    assert np.array_equal(one.pv_kw, other.pv_kw)
    assert (one.method, one.reason, one.fallbacks) == (
        other.method,
        other.reason,
        other.fallbacks,
    )


@pytest.mark.parametrize(("count", "variable", "asked", "used"), CASES)
def test_later_measurements_and_forecasts_change_nothing(plant, count, variable, asked, used):
    data = made_up(plant, count=count)
    forecasts = data.forecasts.rename(columns={"ghi_w_m2": variable})
    planned_at = days.planning_time(plant, DAY)
    unfinished = data.pv.index + timedelta(minutes=15) > planned_at
    late = forecasts.assign(issued_at=planned_at + timedelta(seconds=1), **{variable: 3.0})
    late["from_open_meteo"] = 1.0
    expected = draw(plant, PlantData(data.pv[~unfinished], forecasts), method=asked)
    assert expected.method == used
    for later_kw in (0.0, 1900.0, np.nan):
        changed = PlantData(with_pv(data, unfinished, later_kw).pv, pd.concat([forecasts, late]))
        assert_same(draw(plant, changed, method=asked), expected)


def test_a_period_ending_and_a_forecast_issued_at_the_planning_time_count(plant, data):
    planned_at = days.planning_time(plant, DAY)
    darker = with_pv(data, data.pv.index == planned_at - timedelta(minutes=15), 1.0)
    assert data.forecasts["issued_at"].max() == planned_at
    assert draw(plant, data).method == "forecast"
    assert not np.array_equal(draw(plant, darker).pv_kw, draw(plant, data).pv_kw)


def test_a_forecast_issued_too_late_is_no_forecast(plant, data):
    late = data.forecasts.assign(issued_at=data.forecasts["issued_at"] + timedelta(minutes=1))
    scenarios = draw(plant, PlantData(data.pv, late))
    assert scenarios.method == "history"
    assert np.array_equal(scenarios.pv_kw, draw(plant, PlantData(data.pv)).pv_kw)


def test_errors_are_not_learnt_from_forecasts_issued_on_their_own_day(plant, data):
    past = data.forecasts[data.forecasts["time"] < days.day_start(plant, DAY - timedelta(days=1))]
    nowcasts = past.assign(issued_at=past["time"], ghi_w_m2=past["ghi_w_m2"][::-1].to_numpy())
    both = PlantData(data.pv, pd.concat([data.forecasts, nowcasts]))
    assert_same(draw(plant, both), draw(plant, data))


def test_the_newest_issue_wins_whatever_the_order_of_rows_and_columns(plant, data):
    older = data.forecasts.assign(
        issued_at=data.forecasts["issued_at"] - timedelta(hours=6), ghi_w_m2=1.0
    )
    shuffled = pd.concat([data.forecasts, older]).sample(frac=1, random_state=0).iloc[:, ::-1]
    assert_same(draw(plant, PlantData(data.pv, shuffled.assign(pv_kw=np.nan))), draw(plant, data))


def test_data_from_before_the_lookback_changes_nothing(plant):
    data = made_up(plant, count=LOOKBACK.days + 20)
    since = days.day_start(plant, DAY) - LOOKBACK
    recent = PlantData(data.pv[since:], data.forecasts[data.forecasts["time"] >= since])
    assert_same(draw(plant, recent), draw(plant, data))
