"""Events as people write them, and the conditions that they give."""

from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pytest

from capfirm.errors import InputError
from capfirm.inputs.event_file import read_events
from capfirm.plant.conditions import conditions_of
from capfirm.plant.events import parse_event
from tests.inputs.exports import workbook
from tests.plants import make_plant

ZONE, DAY = ZoneInfo("Europe/Brussels"), date(2027, 3, 2)


def hourly_plant(**contract):
    contract |= {"period_minutes": 60, "ramp_kw_per_period": 100, "export_limit_kw": 2000}
    return make_plant(timezone=ZONE.key, contract=contract)


def event(kind, start, end, **value):
    return parse_event(ZONE, kind, f"{DAY}T{start}", f"{DAY}T{end}", **value)


def test_an_event_covers_whole_periods_and_the_lowest_value_holds():
    events = [
        event("pv", "09:30", "11:00", share="0.5"),
        event("pv", "10:00", "11:01", share="0,8"),
        event("battery", "08:00", "09:00", share="0"),
        event("limit", "09:00", "11:00", kw="500"),
        event("curtailment", "10:00", "12:00", kw="300"),
    ]

    conditions = conditions_of(hourly_plant(), DAY, events)

    assert conditions.pv_share[8:13] == (1, 0.5, 0.5, 0.8, 1)
    assert conditions.battery_share[8:13] == (0, 1, 1, 1, 1)
    assert conditions.most_nomination_kw[8:13] == (2000, 500, 500, 2000, 2000)
    assert conditions.export_cap_kw[8:13] == (2000, 500, 300, 300, 2000)
    assert conditions.penalised[8:13] == (True, True, False, False, True)


def test_an_event_on_another_day_changes_no_digest():
    plant, other_day = hourly_plant(), date(2027, 3, 3)
    events = [event("limit", "20:00", "24:00", kw="0")]

    assert conditions_of(plant, other_day, events).digest == conditions_of(plant, other_day).digest


def test_a_limit_lowers_a_windows_least_nomination_as_far_as_the_ramp_demands():
    plant = hourly_plant(windows=[{"from": "18:00", "to": "23:00", "min_nomination_kw": 400}])

    conditions = conditions_of(plant, DAY, [event("limit", "18:00", "19:00", kw="150")])

    assert conditions.least_nomination_kw[17:] == (0, 150, 250, 350, 400, 400, 0)


def test_a_day_ends_at_the_least_allowed_and_the_next_starts_within_a_ramp_of_it():
    window = {"from": "18:00", "to": "23:00", "min_nomination_kw": 400}

    conditions = conditions_of(hourly_plant(windows=[window], ramp_across_midnight=True), DAY)

    least, most = conditions.least_nomination_kw, conditions.most_nomination_kw
    assert (least[-1], most[-1], least[0], most[0]) == (300, 300, 200, 400)


@pytest.mark.parametrize(
    ("fields", "says"),
    [
        ({"kind": "storm"}, "use pv, battery, limit, curtailment"),
        ({"end": "2027-03-02T09:00"}, "not after its start"),
        ({"share": "1.5"}, "from 0 to 1"),
        ({"share": "nan"}, "from 0 to 1"),
        ({"share": ""}, "needs a value for share"),
        ({"kw": "5"}, "none for kw"),
        ({"kind": "limit", "share": "", "kw": "-1"}, "0 kW or more"),
        ({"kind": "limit", "share": "", "kw": "1,500"}, "0 kW or more"),
        ({"end": "2027-10-31T02:30"}, r"ambiguous.*02:30\+02:00 or 2027-10-31T02:30\+01:00"),
        ({"end": "2027-03-28T02:30"}, "does not exist"),
        ({"end": "tomorrow"}, "is not a time"),
        ({"end": "9999-12-31T24:00"}, "out of range"),
    ],
)
def test_a_wrong_event_is_refused(fields, says):
    right = {"kind": "pv", "start": "2027-03-02T09:00", "end": "2027-03-03", "share": "0.5"}

    with pytest.raises(InputError, match=says):
        parse_event(ZONE, **right | fields)


def test_a_file_of_events_is_read_as_a_spreadsheet_saves_it(tmp_path):
    path = tmp_path / "events.csv"
    row = 'PV;2027-03-02 9:00;2027-10-31T02:30+01:00;0,5;;2027-03-01;"Été; service"'
    path.write_bytes(f"Kind;From;To;Share;kW;known_at;reason\r\n{row}\r\n;;;".encode("utf-8-sig"))

    [read] = read_events(path, hourly_plant())

    assert (read.kind, read.share, read.reason) == ("pv", 0.5, "Été; service")
    assert read.start == datetime(2027, 3, 2, 8, tzinfo=UTC)
    assert read.end == datetime(2027, 10, 31, 1, 30, tzinfo=UTC)
    assert read.known_at == datetime(2027, 2, 28, 23, tzinfo=UTC)


@pytest.mark.parametrize(
    "rows",
    [
        "sep=;\nKind;From;To;Share;kW;Known at\npv;02.03.2027 09:00;13.03.2027;50%;;\n"
        "limit;02.03.2027;03.03.2027;;1.250,5;",
        "Outages\n\nkind,from,to,share,kw\npv,3/2/2027 9:00 AM,3/13/2027 0:00,0.5,\n"
        'limit,3/2/2027,3/3/2027,,"1,250.5"',
        "kind,from,to,share,kw\npv,46448.375,46459,.5,\nlimit,2 Mar 2027,2027/03/03,,1250.5",
    ],
)
def test_a_spreadsheets_own_dates_and_numbers_give_the_same_events(tmp_path, rows):
    (tmp_path / "events.csv").write_text(rows)

    assert read_events(tmp_path / "events.csv", hourly_plant()) == [
        parse_event(ZONE, "pv", "2027-03-02T09:00", "2027-03-13", share="0.5"),
        parse_event(ZONE, "limit", "2027-03-02", "2027-03-03", kw="1250.5"),
    ]


def test_a_workbook_of_events_is_read_by_its_cells_own_dates_and_numbers(tmp_path):
    nine = datetime(2027, 3, 2, 9)
    rows = [
        ["Outages"],
        ["Kind", "From", "To", "Share", "kW", "Known at", "Reason"],
        ["pv", nine, date(2027, 3, 13), 0.125, None, None, 4711],
        ["limit", "2027-03-02T09:00+01:00", date(2027, 3, 3), None, 1.234, nine, "Trafo"],
    ]
    path = tmp_path / "events.xlsx"
    path.write_bytes(workbook(Events=rows, Notes=[["kind of notes"]]))

    pv, limit = read_events(path, hourly_plant())

    assert pv == parse_event(ZONE, "pv", "2027-03-02T09:00", "2027-03-13", "0.125", reason="4711")
    assert (limit.kw, limit.start, limit.known_at) == (1.234, pv.start, pv.start)
    path.write_bytes(workbook(Events=[*rows, ["pv", nine, date(2027, 3, 3), 50]]))
    with pytest.raises(InputError, match=r"events\.xlsx: line 5: '50' is not a share"):
        read_events(path, hourly_plant())


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "the file is empty"),
        ("kind,from,to,kw\nlimit,2/3/2027,3/3/2027,5\n", "'2/3/2027' can be read with the day or"),
        ("kind;from;to;kw\nlimit;2027-03-02;2027-03-03;1.500\n", "line 2: '1.500' could be 1.5 or"),
        ("kind,from,to,kw\nlimit,2027-03-02,2027-03-03,1 MW\n", "line 2: '1 MW' is not a power"),
        ("kind,from,to,shares\n", "line 1: The columns are"),
        ("kind,from,to,share,kw\n\npv,2027-03-02,2027-03-03,2,\n", "line 3: '2' is not a share"),
        ("kind,from,to,share\npv,2027-03-02,2027-03-03,0,5\n", "line 2: A cell is under no"),
    ],
)
def test_a_wrong_file_of_events_is_refused_by_its_line(tmp_path, text, says):
    (tmp_path / "events.csv").write_text(text)

    with pytest.raises(InputError, match=f"events.csv: {says}"):
        read_events(tmp_path / "events.csv", hourly_plant())
