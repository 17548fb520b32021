from datetime import UTC, date, datetime

import pytest

from capfirm.errors import PlantFileError
from capfirm.plant.conditions import conditions_of
from capfirm.plant.gates import GateCalendar, gates_of, recorded_gates
from tests.plants import make_plant

SPRING, AUTUMN = date(2021, 3, 28), date(2021, 10, 31)


def tables(*pairs):
    return [{"at": at, "from": start} for at, start in pairs]


def plant_with(*pairs, **changes):
    return make_plant(timezone="Europe/Brussels", contract={"gates": tables(*pairs)}, **changes)


def in_utc(plant, day):
    return [f"{gate.due_at:%H:%M} {gate.open_from:%H:%M}" for gate in gates_of(plant, day)]


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ([("10:00", "09:00")], "have begun"),
        ([("23:00", "24:00")], "have begun"),
        ([("00:00", "06:00")], "midnight"),
        ([("10:00", "12:10")], "cuts a period"),
        ([("10:00", "12:00"), ("10:00", "13:00")], "given twice"),
        ([("11:00", "11:30"), ("10:00", "12:00")], "'from' after 12:00"),
        ([("10:00", "12:00"), ("10:15", "12:15")], "gate_lead_minutes"),
    ],
)
def test_an_impossible_gate_is_refused(pairs, words):
    with pytest.raises(PlantFileError, match=words):
        plant_with(*pairs)


def test_a_time_that_does_not_exist_is_the_jump_and_one_that_comes_twice_is_the_first():
    plant = plant_with(("02:30", "02:45"), ("02:50", "04:00"), ("10:00", "12:00"))

    assert in_utc(plant, SPRING) == ["01:00 01:00", "08:00 10:00"]
    assert in_utc(plant, AUTUMN) == ["00:30 00:45", "00:50 03:00", "09:00 11:00"]


def test_dated_gates_hold_from_their_day_in_the_settings_and_in_the_stored_rules():
    changes = [
        {"from": "2021-06-01", "contract": {"gates": tables(("14:00", "16:00"))}},
        {"from": "2021-07-01", "contract": {"gates": []}},
    ]
    plant = plant_with(("02:30", "12:00"), changes=changes)
    calendar = GateCalendar.of(plant)
    rules = calendar.rules_from(date(2021, 3, 1))

    assert in_utc(plant, date(2021, 6, 1)) == ["12:00 14:00"]
    for day in (date(2021, 3, 27), SPRING, date(2021, 5, 31), date(2021, 6, 1), AUTUMN):
        assert recorded_gates(rules, day) == gates_of(plant, day)
    assert calendar.first_after(datetime(2021, 5, 31, 12, tzinfo=UTC)).due_at.day == 1
    assert calendar.first_after(datetime(2021, 6, 30, 12, tzinfo=UTC)) is None


def test_gates_outdate_no_plan():
    digests = {conditions_of(plant_with(*g), SPRING).digest for g in ([], [("10:00", "12:00")])}
    assert len(digests) == 1
