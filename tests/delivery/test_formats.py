from dataclasses import fields, replace
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree

import pytest

from capfirm.delivery.errors import UndeliveredError
from capfirm.delivery.formats import schedule_file
from capfirm.delivery.schedule import Period, Schedule, empty_schedule
from capfirm.plant.destinations import Destination
from tests.plants import make_plant

ROOT = Path(__file__).parents[2]
ENTSOE = Destination(
    to="out",
    format="entsoe",
    sender="10X1001A1001A450",
    receiver="10YFR-RTE------C",
    domain="10YBE----------2",
)


def schedule_of(day=date(2027, 6, 14), name="roof"):
    """Period n has n/8 MW."""
    plant = make_plant(timezone="Europe/Brussels").model_copy(update={"name": name})
    empty = empty_schedule(plant, day, datetime(2027, 1, 1, 13, 0, 5, 250, tzinfo=UTC))
    periods = tuple(replace(p, power_mw=Decimal(p.number) / 8) for p in empty.periods)
    return replace(empty, periods=periods)


def texts(schedule, path):
    document = ElementTree.fromstring(schedule_file(schedule, ENTSOE).content)
    return [each.text for each in document.findall("/".join(f"{{*}}{tag}" for tag in path))]


def rendered(folder, text):
    (folder / "t.j2").write_bytes(text.encode())
    return schedule_file(schedule_of(), Destination(to="out", format=str(folder / "t.j2"))).content


@pytest.mark.parametrize(
    ("day", "count", "start", "end"),
    [
        (date(2027, 3, 28), 92, "2027-03-27T23:00Z", "2027-03-28T22:00Z"),
        (date(2027, 6, 14), 96, "2027-06-13T22:00Z", "2027-06-14T22:00Z"),
        (date(2027, 10, 31), 100, "2027-10-30T22:00Z", "2027-10-31T23:00Z"),
    ],
)
def test_the_document_has_a_point_for_each_period_of_the_local_day(day, count, start, end):
    schedule, point = schedule_of(day), ["TimeSeries", "Period", "Point"]

    assert texts(schedule, [*point, "position"]) == [str(n) for n in range(1, count + 1)]
    assert texts(schedule, [*point, "quantity"])[78:80] == ["9.875", "10"]
    assert texts(schedule, ["schedule_Time_Period.timeInterval", "*"]) == [start, end]
    assert texts(schedule, ["createdDateTime"]) == ["2027-01-01T13:00:05Z"]


def test_the_document_keeps_its_id_as_its_revision_rises():
    first = schedule_of(name="p" * 63 + "a")
    second, other_plant = replace(first, revision=2), schedule_of(name="p" * 63 + "b")
    ids = [texts(each, ["mRID"]) for each in (first, second, other_plant)]

    assert ids[0] == ids[1] != ids[2]
    assert texts(replace(first, day=date(2027, 6, 15)), ["mRID"]) != ids[0]
    assert texts(second, ["revisionNumber"]) == ["2"]


def test_a_revision_at_a_gate_holds_the_whole_day_and_names_the_periods_that_it_may_change():
    day_ahead = schedule_of()  # so the gate's revision is published before the day begins
    revised = replace(day_ahead, revision=2, open_from=day_ahead.periods[2].start)
    filed = replace(day_ahead, published_at=day_ahead.periods[-1].end)
    matching = ["matching_Time_Period.timeInterval", "*"]

    assert texts(revised, ["process.processType"]) == ["A18"]
    assert texts(revised, matching) == ["2027-06-13T22:30Z", "2027-06-14T22:00Z"]
    assert texts(revised, ["TimeSeries", "version"]) == ["2"]
    assert len(texts(revised, ["TimeSeries", "Period", "Point"])) == 96
    assert (texts(filed, ["process.processType"]), texts(filed, matching)) == (["A01"], [])


def test_the_example_template_gives_numbered_blocks_in_mw():
    example = Destination(to="out", format=str(ROOT / "examples" / "blocks.csv.j2"))

    lines = schedule_file(schedule_of(), example).content.decode().splitlines()

    assert (len(lines), lines[1], lines[4]) == (100, "Date,14-06-2027", "1,00:00,00:15,2.000,0.125")


def test_a_template_keeps_its_line_ends_and_loses_its_byte_order_mark(tmp_path):
    assert rendered(tmp_path, "\ufeffé\r\n{{ revision }}\r\n") == "é\r\n1\r\n".encode()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ok\n{% for p in periods %}", "line 2: Unexpected end"),
        ("{{ 1 / 0 }}", "line 1: division by zero"),
        ("{{ day.__class__.__name__ }}", "unsafe"),
        ("{% include 'other.j2' %}", "no loader"),
        ("{# nothing #}", "0 characters"),
        ("{% for a in range(99999) %}{% for b in range(99999) %}{% endfor %}{% endfor %}", "1 s"),
    ],
)
def test_a_template_that_is_wrong_unsafe_or_endless_is_refused(tmp_path, monkeypatch, text, words):
    if "range" in text:
        monkeypatch.setattr("capfirm.delivery.formats.TEMPLATE_LIMIT_S", 1)
    with pytest.raises(UndeliveredError, match=words):
        rendered(tmp_path, text)


def test_every_variable_of_the_templates_is_documented():
    page = (ROOT / "docs" / "delivery.md").read_text()

    assert [f.name for f in (*fields(Schedule), *fields(Period)) if f"`{f.name}`" not in page] == []
