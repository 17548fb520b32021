"""Which periods count as measured."""

import numpy as np
import pandas as pd
import pytest

from capfirm.plant.sources import VALUE_COLUMN
from capfirm.pv.quality import assess
from tests.inputs.exports import PLANT, output_kw

POWER = output_kw(days=1).tz_convert("UTC")
STARTS = POWER.index
NOON = 54  # 13:30 local


def judged(values, quantity="pv"):
    frame = pd.DataFrame({VALUE_COLUMN[quantity]: values, "filled": False})
    return assess(PLANT, frame, quantity, STARTS)


def changed(first, count, value):
    values = POWER.copy()
    values.iloc[first : first + count] = value
    return values


def flagged(result):
    return {n: each for n, each in enumerate(result["quality"]) if each != "measured"}


def test_honest_values_pass_unchanged():
    result = judged(POWER)
    assert flagged(result) == {}
    pd.testing.assert_series_equal(result["pv_kw"], POWER, check_names=False)


@pytest.mark.parametrize("night", [changed(0, 16, -3), changed(0, 16, np.nan), POWER[16:]])
def test_standby_draw_and_absent_rows_are_zero_at_night(night):
    result = judged(night)
    assert flagged(result) == dict.fromkeys(range(16), "night")
    assert list(result["pv_kw"][:16]) == [0] * 16


def test_a_gap_of_an_hour_is_filled_in_a_straight_line():
    result = judged(changed(NOON, 4, np.nan))
    assert flagged(result) == dict.fromkeys(range(NOON, NOON + 4), "filled")
    line = np.linspace(POWER.iloc[NOON - 1], POWER.iloc[NOON + 4], 6)
    np.testing.assert_allclose(result["pv_kw"][NOON - 1 : NOON + 5], line)


def test_a_longer_gap_stays_missing():
    result = judged(changed(NOON, 5, np.nan))
    assert flagged(result) == dict.fromkeys(range(NOON, NOON + 5), "missing")
    assert result["pv_kw"].isna().sum() == 5


def test_the_daylight_after_the_last_row_is_missing():
    assert set(judged(POWER[:NOON])["quality"][NOON:80]) == {"missing"}


def test_a_partly_measured_period_keeps_its_value_and_its_flag():
    frame = pd.DataFrame({"pv_kw": POWER, "filled": STARTS[NOON] == STARTS})
    result = assess(PLANT, frame, "pv", STARTS)
    assert flagged(result) == {NOON: "filled"}
    assert result["pv_kw"].iloc[NOON] == POWER.iloc[NOON]


@pytest.mark.parametrize(("period", "kw"), [(NOON, 2700), (NOON, -9999), (4, 500)])
def test_an_impossible_value_is_a_spike(period, kw):
    result = judged(changed(period, 1, kw))
    assert flagged(result) == {period: "spike"}
    assert np.isnan(result["pv_kw"].iloc[period])


def test_a_value_repeated_for_hours_below_the_days_peak_is_stuck():
    result = judged(changed(40, 12, POWER.iloc[40]))
    assert flagged(result) == dict.fromkeys(range(41, 52), "stuck")
    assert result["pv_kw"].isna().sum() == 11


def test_the_days_peak_held_into_the_night_is_stuck():
    assert flagged(judged(changed(NOON, 96, 1600))) == dict.fromkeys(range(NOON + 1, 96), "stuck")


@pytest.mark.parametrize(
    "power",
    [(POWER * 3).clip(upper=1400), changed(40, 24, 0), changed(40, 8, 700), changed(40, 24, 10)],
    ids=["clipping", "outage", "two equal hours", "a coarse meter on a dull day"],
)
def test_a_steady_plant_is_not_a_stuck_meter(power):
    assert flagged(judged(power)) == {}


def test_an_export_may_be_flat_all_night_and_its_absent_night_is_not_zero():
    assert flagged(judged(POWER * 0 + 400, "export")) == {}
    assert flagged(judged(POWER[16:], "export")) == dict.fromkeys(range(16), "missing")
    assert set(judged(POWER[:0], "export")["quality"]) == {"missing"}


def test_a_state_of_charge_above_the_battery_is_a_spike():
    assert flagged(judged(changed(NOON, 1, 2400) / 2, "soc")) == {NOON: "spike"}
