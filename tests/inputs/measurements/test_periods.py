"""From rows to periods: units, steps, counters, signs, sums and levels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.inputs.exports import assert_reads_as, output_kw, plain, read, text, warned
from tests.plants import make_plant

POWER = output_kw()
QUARTER = pd.Timedelta(minutes=15)
LIFETIME_KWH = 5e6 + (POWER.cumsum() / 4).shift(1, fill_value=0)
TODAY_KWH = (POWER.groupby(POWER.index.date).cumsum() / 4).shift(freq=QUARTER)


@pytest.mark.parametrize(
    ("heading", "per_kw"),
    [
        ("Power (W)", 1000),
        ("P_MW", 1e-3),
        ("power in kilowatts", 1),
        ("E [Ws]", 9e5),
        ("Energy 15 min (Wh)", 250),
        ("YieldKwh", 0.25),
        ("ENERGY MWH", 2.5e-4),
    ],
)
def test_each_unit_is_converted(heading, per_kw):
    assert_reads_as(read(plain(POWER * per_kw, heading)), POWER)


def test_a_unit_given_overrules_the_heading_with_a_warning():
    reading = read(plain(POWER * 1000), unit="W")
    assert_reads_as(reading, POWER)
    assert warned(reading, "says kW, but is read in W")


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(
    step_s=st.sampled_from([1, 10, 60, 300, 420, 600, 1200, 1800, 3600]),
    period_minutes=st.sampled_from([15, 30, 60]),
    late_s=st.integers(0, 3599),
    stamp=st.sampled_from(["start", "end"]),
)
def test_energy_is_conserved_at_any_step(step_s, period_minutes, late_s, stamp):
    first = pd.Timestamp("2024-06-13 09:00Z") + pd.Timedelta(seconds=late_s)
    times = pd.date_range(first, periods=max(30, 1000 // step_s), freq=f"{step_s}s")
    kwh = pd.Series(np.random.default_rng(late_s).uniform(1, 2, len(times)), index=times)
    plant = make_plant(contract={"period_minutes": period_minutes})
    reading = read(plain(kwh, "kWh"), plant=plant, stamp=stamp)
    assert reading.energy_kwh.sum() == pytest.approx(kwh.sum())
    inner = reading.periods[1:-1]
    assert not inner["filled"].any()
    np.testing.assert_allclose(inner["pv_kw"] * period_minutes / 60, reading.energy_kwh[1:-1])


def test_a_row_across_two_periods_is_shared_by_time():
    content = "time,pv_kw\n2024-06-13T12:00Z,30\n2024-06-13T12:10Z,60\n2024-06-13T12:20Z,90\n"
    assert list(read(content).periods["pv_kw"]) == pytest.approx([40, 80])


def test_the_step_may_change_within_a_file():
    fine = output_kw("2024-06-15", days=1, step="5min")
    reading = read(plain(pd.concat([POWER / 4, fine / 12]), "Energy kWh"))
    assert_reads_as(reading, pd.concat([POWER, fine]))


def test_a_loggers_jitter_leaves_periods_whole():
    fine = output_kw(step="5min")
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(0, 9, len(fine)), unit="s")
    periods = read(plain(fine.set_axis(fine.index + jitter))).periods
    assert len(periods) == 192 and not periods["filled"].any()
    assert periods["pv_kw"].sum() == pytest.approx(fine.sum() / 3, rel=1e-3)


def test_lost_rows_leave_their_periods_absent_or_filled():
    minutes = output_kw(days=1, step="1min")
    periods = read(plain(minutes.drop(minutes.index[720:740]))).periods
    assert minutes.index[720] not in periods.index
    assert list(periods.index[periods["filled"]]) == [minutes.index[735]]
    assert periods["pv_kw"][minutes.index[735]] == pytest.approx(minutes[740:750].mean())


@pytest.mark.parametrize("rows", [[48], [48, 60], [48, 49, 52, 56], [40, 41, 43, 45, 47, 48]])
def test_a_few_corrected_rows_touch_only_their_periods(rows):
    periods = read(plain(POWER.iloc[rows])).periods
    assert periods["pv_kw"].to_dict() == POWER.iloc[rows].to_dict()


def test_conflicting_duplicates_are_missing_and_reported_but_equal_ones_are_not():
    reading = read(plain(pd.concat([POWER, POWER[40:41], POWER[50:51] + 1])))
    assert list(reading.periods.index[reading.periods["pv_kw"].isna()]) == [POWER.index[50]]
    assert reading.warnings == (
        "Duplicate times: lines 52 and 195 give conflicting values for 2024-06-13 12:30; "
        "taken as missing.",
    )


@pytest.mark.parametrize(
    "kwh",
    [LIFETIME_KWH, TODAY_KWH, TODAY_KWH[POWER.to_numpy() > 0], LIFETIME_KWH - 5e6],
    ids=["lifetime", "daily", "daily, silent at night", "from zero"],
)
def test_a_counter_is_recognised_and_differenced(kwh):
    reading = read(plain(kwh, "Energy (kWh)"))
    assert_reads_as(reading, POWER)
    assert (reading.how.values, reading.warnings) == ("counter", ())


@pytest.mark.parametrize("kwh", [LIFETIME_KWH, TODAY_KWH], ids=["lifetime", "daily"])
def test_a_counter_that_drops_to_zero_for_a_row_loses_no_energy(kwh):
    reading = read(plain(kwh.mask(kwh.index == POWER.index[50], 0), "Energy (kWh)"))
    assert reading.periods["pv_kw"].sum() == pytest.approx(POWER.sum())
    assert list(reading.periods.index[reading.periods["filled"]]) == list(POWER.index[49:51])


def test_a_counters_long_gap_keeps_its_energy_but_its_periods_are_missing():
    reading = read(plain(LIFETIME_KWH.drop(POWER.index[48:60]), "Energy (kWh)"))
    assert reading.periods["pv_kw"].isna().sum() == 13
    assert reading.energy_kwh.sum() == pytest.approx(POWER.sum() / 4)


@pytest.mark.parametrize("change_kwh", [-1e6, 1e6, -4e6])
def test_a_replaced_meter_is_a_gap_and_not_a_burst(change_kwh):
    kwh = LIFETIME_KWH + change_kwh * (POWER.index > POWER.index[50])
    reading = read(plain(kwh, "Energy (kWh)"))
    assert_reads_as(reading, POWER.mask(POWER.index == POWER.index[50], 0))
    assert warned(reading, "The counter jumps at 2024-06-13 12:45")


def test_an_export_that_climbs_all_day_is_no_counter():
    kwh = pd.Series(np.arange(100.0, 196), index=POWER.index[:96])
    reading = read(plain(kwh, "export_kwh"), None)
    assert reading.quantity == "export"
    assert list(reading.periods["export_kw"]) == list(kwh * 4)


def test_negative_production_is_turned_round_with_its_standby_draw():
    power = POWER.mask(POWER == 0, -1.5)
    assert_reads_as(read(plain(-power, "Power kW")), power)


@pytest.mark.parametrize("rows", [slice(0, 20), slice(0, 96), slice(36, 64)])
def test_standby_draw_under_snow_is_not_turned_into_output(rows):
    standby = (-3 - POWER / 1000)[rows]
    assert_reads_as(read(plain(standby)), standby)


def test_negative_values_that_do_not_follow_the_sun_are_warned_of_until_settled():
    content = plain(POWER / 10 - 300, "Grid kW")
    assert warned(read(content, "export"), "--sign negative")
    assert_reads_as(read(content, "export", sign="negative"), 300 - POWER / 10)


def test_a_sum_is_missing_where_a_part_is_unless_that_part_is_asleep():
    dawn, noon = POWER.index[POWER.gt(0).argmax()], POWER.index[50]
    content = text(
        "time,A kW,B kW", lambda t, kw: f"{t},{kw},{'' if t in (dawn, noon) else kw}", POWER
    )
    reading = read(content, columns=["A kW", "B kW"])
    assert list(reading.periods.index[reading.periods["pv_kw"].isna()]) == [noon]
    assert reading.periods["pv_kw"][dawn] == POWER[dawn]
    assert warned(reading, "1 periods are missing")


def test_the_state_of_charge_is_the_level_at_each_periods_start():
    levels = (POWER / 2).mask(POWER.index == POWER.index[50])
    np.testing.assert_array_equal(read(plain(levels, "soc_kwh"), None).periods["soc_kwh"], levels)


def test_a_state_of_charge_in_percent_is_interpolated_but_not_across_a_long_gap():
    content = "time,SoC [%]\n2024-06-13 11:50,10\n2024-06-13 12:10,30\n2024-06-13 15:00,80\n"
    levels = read(content, "soc").periods["soc_kwh"].tz_convert("Europe/Brussels")
    assert {f"{start:%R}": kwh for start, kwh in levels.items()} == {"12:00": 200, "15:00": 800}


@pytest.mark.parametrize(
    ("power", "doubt"),
    [
        (POWER * 1000, "too much for a plant of 2000 kWp"),
        (POWER / 1000, "very little for a plant of 2000 kWp"),
        (POWER.shift(freq="1h"), "minutes after solar noon"),
        (POWER.shift(freq="-2h"), "minutes before solar noon"),
        (POWER + 300, "produced at night"),
    ],
)
def test_output_that_does_not_fit_the_plant_is_warned_of(power, doubt):
    assert warned(read(plain(power)), doubt)


def test_a_dull_day_an_east_facing_array_and_half_a_day_are_not_doubted():
    eastern = POWER * np.tile(np.linspace(1.6, 0.2, 96), 2)
    for power in (POWER / 100, eastern, POWER[:56]):
        assert read(plain(power)).warnings == ()
