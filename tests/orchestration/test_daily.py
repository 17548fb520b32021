from datetime import UTC, date, datetime, timedelta

import pytest

from capfirm.errors import InputError
from capfirm.orchestration.daily import Daily, Turn
from capfirm.orchestration.requested_day import logical_day, requested_day
from capfirm.plant.days import days_between, planning_time
from tests.plants import make_plant

NOMINATING = Daily.nominating(make_plant(timezone="Indian/Reunion"))  # 14:00 there is 10:00 UTC
SETTLING = Daily.settling(make_plant(timezone="Indian/Reunion"))


def june(day, hour=None):
    return date(2025, 6, day) if hour is None else datetime(2025, 6, day, hour, tzinfo=UTC)


@pytest.mark.parametrize(
    "zone", ["Europe/Brussels", "America/Santiago", "Pacific/Kiritimati", "America/Martinique"]
)
@pytest.mark.parametrize("deadline", ["16:00", "04:30", "02:30", "01:00"])
def test_each_day_of_a_year_gets_one_run_at_its_planning_time(zone, deadline):
    plant = make_plant(timezone=zone, contract={"deadline": deadline})
    daily = Daily.nominating(plant)
    turn = Turn(date(2024, 12, 31), planning_time(plant, date(2024, 12, 31)))
    for day in days_between(date(2025, 1, 1), date(2025, 12, 31)):
        turn = daily.next_turn(turn, now=turn.start + timedelta(seconds=1))
        assert turn == (day, planning_time(plant, day))


@pytest.mark.parametrize(
    ("hour", "expected"),
    [(9, (june(11), june(10, 10))), (11, (june(11), june(10, 10))), (13, (june(12), june(11, 10)))],
)
def test_a_new_plant_runs_at_once_only_while_the_deadline_is_ahead(hour, expected):
    assert NOMINATING.next_turn(None, june(10, hour)) == expected


def test_after_a_long_pause_only_the_latest_day_runs():
    last = Turn(june(2), june(1, 10))
    assert NOMINATING.next_turn(last, june(10, 11)) == (june(11), june(10, 10))


def test_settlement_is_for_yesterday():
    last = Turn(june(8), june(9, 2))
    assert SETTLING.next_turn(last, june(9, 20)) == (june(9), june(10, 2))


@pytest.mark.parametrize("last_day", [10, 11, 20])
def test_no_backfill_makes_the_scheduler_skip_the_live_run(last_day):
    turns = NOMINATING.backfill_turns(june(1), june(last_day), now=june(10, 8))
    assert NOMINATING.next_turn(turns[-1], june(10, 9)) == (june(11), june(10, 10))


@pytest.mark.parametrize("daily", [NOMINATING, SETTLING])
@pytest.mark.parametrize("hour", [1, 9, 11, 13])
def test_a_backfill_of_past_days_starts_no_run_that_a_new_plant_would_not_get(daily, hour):
    turns = daily.backfill_turns(june(1), june(5), now=june(10, hour))
    assert daily.next_turn(turns[-1], june(10, hour)) == daily.next_turn(None, june(10, hour))


def test_a_backfill_has_both_its_ends_and_can_start_at_once():
    turns = SETTLING.backfill_turns(june(7), june(9), now=june(10, 1))
    assert [turn.day for turn in turns] == [june(7), june(8), june(9)]
    assert turns[-1].start == june(10, 1)


@pytest.mark.parametrize("browser_offset_h", [-7, 0, 2, 4, 13])
def test_days_picked_in_the_ui_are_kept_in_any_browser_zone(browser_offset_h):
    offset = timedelta(hours=browser_offset_h)
    earliest, latest = june(10, 0) - offset, june(12, 0) - offset - timedelta(milliseconds=1)
    assert NOMINATING.days_meant(earliest, latest) == (june(10), june(11))


def test_bare_dates_are_kept_west_of_utc():
    daily = Daily.nominating(make_plant(timezone="America/Martinique"))
    assert daily.days_meant(june(10, 0), june(11, 0)) == (june(10), june(11))


@pytest.mark.parametrize(
    ("logical_date", "day"),
    [(june(3, 0), "2025-06-03"), (june(3, 4), "2025-06-03"), (june(10, 8), None), (None, None)],
)
def test_a_logical_date_at_midnight_is_the_delivery_day(logical_date, day):
    plant = make_plant(timezone="America/Martinique")
    assert logical_day(plant, logical_date, run_after=june(10, 8)) == day


def test_a_run_whose_day_is_in_doubt_is_refused():
    with pytest.raises(InputError, match="give the parameter delivery_day"):
        logical_day(make_plant(), june(3, 14), run_after=june(10, 8))
    with pytest.raises(InputError, match="2025-06-03 by one and 2025-06-04 by another"):
        requested_day({"one": "2025-06-03", "none": None, "another": "2025-06-04"})
