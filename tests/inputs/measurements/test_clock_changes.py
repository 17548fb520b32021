"""Local times through both clock changes, and which end of a row they mark."""

import pandas as pd
import pytest

from capfirm.errors import InputError
from tests.inputs.exports import PLANT, assert_reads_as, output_kw, read, text, warned
from tests.plants import make_plant

QUARTER = pd.Timedelta(minutes=15)
CHANGES = ["2024-03-30", "2024-10-26"]


def numbered(first):
    """Give every period a value of its own, so that any shift shows."""
    power = output_kw(first)
    return pd.Series(range(1, len(power) + 1), index=power.index, dtype=float)


def local(power, heading="Time,kW", stamp=lambda start: start):
    return text(heading, lambda start, kw: f"{stamp(start):%F %R},{kw}", power)


@pytest.mark.parametrize("first", CHANGES)
@pytest.mark.parametrize("order", [1, -1])
def test_local_starts_pass_through_a_clock_change(first, order):
    assert_reads_as(read(local(numbered(first)[::order])), numbered(first))


@pytest.mark.parametrize("first", CHANGES)
def test_local_ends_pass_through_a_clock_change(first):
    content = local(numbered(first), stamp=lambda start: start + QUARTER)
    assert_reads_as(read(content, stamp="end"), numbered(first))


@pytest.mark.parametrize("first", CHANGES)
def test_ends_on_the_old_clock_show_that_stamps_are_ends(first):
    power = numbered(first)[5:-5]
    reading = read(local(power, stamp=lambda start: start.tz_localize(None) + QUARTER))
    assert_reads_as(reading, power)
    assert reading.how.stamp_reason == "only ends fit the clock change"


@pytest.mark.parametrize("zone", ["UTC+1", "+01:00", "gmt+0100", "Etc/GMT-1"])
def test_a_clock_that_ignores_daylight_saving_is_given_as_an_offset(zone):
    content = local(numbered(CHANGES[0]), stamp=lambda start: start.tz_convert("Etc/GMT-1"))
    assert_reads_as(read(content, timezone=zone), numbered(CHANGES[0]))


def test_output_in_the_skipped_hour_is_refused():
    content = local(numbered(CHANGES[0]), stamp=lambda start: start.tz_convert("Etc/GMT-1"))
    with pytest.raises(InputError, match=r"2024-03-31 02:00 on line 106 does not exist.*UTC\+1"):
        read(content)


def test_a_dark_skipped_hour_is_refused_when_daylight_shows_a_fixed_clock():
    power = output_kw("2024-03-27", days=8)
    with pytest.raises(InputError, match="ignores daylight saving"):
        read(local(power, stamp=lambda start: start.tz_convert("Etc/GMT-1")))


def test_a_skipped_hour_padded_with_zeros_is_left_out_with_a_warning():
    power = output_kw("2024-03-27", days=8)
    padding = "".join(f"2024-03-31 02:{minute:02},0\n" for minute in range(0, 60, 15))
    reading = read(local(power) + padding)
    assert_reads_as(reading, power)
    assert warned(reading, "that hour is left out")


def test_a_repeated_hour_that_comes_once_is_warned_of():
    content = local(output_kw(CHANGES[1]), stamp=lambda start: start.tz_convert("Etc/GMT-2"))
    assert warned(read(content), "the file has it once")


@pytest.mark.parametrize("heading", ["Period end,kW", "Zeit bis,kW"])
def test_a_heading_can_say_that_stamps_are_ends(heading):
    power = output_kw()[20:-20]
    reading = read(local(power, heading, lambda start: start + QUARTER))
    assert_reads_as(reading, power)
    assert reading.warnings == ()


def test_stamps_of_unknown_meaning_are_starts_and_warned_of_until_settled():
    content = local(output_kw())
    assert_reads_as(read(content), output_kw())
    assert warned(read(content), "--stamp start or --stamp end")
    assert read(content, stamp="start").warnings == ()
    assert_reads_as(read(content, stamp="end"), output_kw().shift(freq=-QUARTER))


def test_a_plain_file_has_starts_whatever_its_first_and_last_rows():
    power = output_kw(days=3)[1:193]
    assert_reads_as(read(local(power, "time,pv_kw")), power)


def test_hourly_periods_begin_on_the_plants_own_hours():
    plant = make_plant(timezone="Asia/Kathmandu", contract={"period_minutes": 60})
    periods = read(local(output_kw(), "time,pv_kw"), plant=plant).periods
    assert set(periods.index.tz_convert(plant.zone).minute) == {0}
    assert len(periods) == 48 and not periods["filled"].any()


def test_the_files_offsets_win_over_the_zone_given():
    content = text("time,pv_kw", lambda start, kw: f"{start},{kw}", output_kw())
    assert_reads_as(read(content, plant=PLANT, timezone="Asia/Tokyo"), output_kw())
