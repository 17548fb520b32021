"""Events, nominations by hand, repricing, renaming and removing, as an operator types them."""

import io
import json
from datetime import date, timedelta

import pytest

from tests.jobs.operating import count, measured_pv, write_plant, write_series
from tests.reports.reading import rows_of

DAY = date.today() + timedelta(days=5)
HOURS = ("--from", f"{DAY}T09:00", "--to", f"{DAY}T13:00")


@pytest.fixture
def golden(capfirm, db, tmp_path):
    assert capfirm("register", write_plant(tmp_path)).code == 0


def test_events_are_added_listed_and_cancelled(capfirm, golden):
    assert "from 0 to 1" in capfirm("event", "add", "golden", "pv", *HOURS, "--share", "2").err
    capfirm("event", "add", "golden", "pv", *HOURS, "--share", "0.5", "--reason", "[red]Service")

    [event] = json.loads(capfirm("event", "list", "golden", "--json").out)

    assert (event["kind"], event["share"], event["from"][:16]) == ("pv", 0.5, f"{DAY}T09:00")
    assert "[red]Service" in capfirm("event", "list", "golden").out
    assert "was cancelled" in capfirm("event", "cancel", "golden", event["id"]).out
    assert json.loads(capfirm("event", "list", "golden", "--json").out) == []
    assert json.loads(capfirm("event", "list", "golden", "--json", "--all").out)[0]["cancelled_by"]


def test_an_export_is_nominated_by_hand_as_it_is_or_as_a_spreadsheet_saved_it(
    capfirm, golden, tmp_path
):
    path, on_day = tmp_path / "mine.csv", ("golden", "--day", DAY)
    capfirm("nominate", *on_day)
    exported = capfirm("export", *on_day).out
    resaved = exported.replace(",", ";").replace(".", ",").replace(",000000", "")
    path.write_bytes(resaved.replace("\n", "\r\n").encode("utf-8-sig"))

    assert "revision 2" in capfirm("nominate", *on_day, "--file", path, "--reason", "Storm").out

    assert capfirm("export", *on_day).out == exported
    heading, first, *others = exported.splitlines()
    start = first.partition(",")[0]
    for row, says in [
        (f"{start},100,400", "beyond the ramp limit"),
        (f"{start},1,0", "on line 2, energy_kwh comes to 4 kW but power_kw is 0"),
        (f"{start},,", "on line 2 is not a number"),
        ("", f"{start} has no row"),
    ]:
        path.write_text("\n".join([heading, row, *others]))
        assert says in capfirm("nominate", *on_day, "--file", path).err
    assert "revision 3" in capfirm("nominate", *on_day, "--release").out


def test_a_range_is_repriced_and_days_without_a_nomination_are_named(capfirm, golden, tmp_path):
    capfirm("ingest", "golden", write_series(tmp_path / "pv.csv", measured_pv("2012-03-05")))
    capfirm("nominate", "golden", "--day", "2012-03-05")
    days = ("--from", "2012-03-04", "--to", "2012-03-05")
    assert "2012-03-04" in capfirm("settle", "golden", *days).err
    write_plant(tmp_path, price_eur_per_kwh=0.2)

    assert "Name the days" in capfirm("settle", "golden", "--reprice").err
    assert "changed from" not in capfirm("settle", "golden", *days).out
    assert "the day was repriced" in capfirm("settle", "golden", *days, "--reprice").out


def test_removing_asks_for_the_plants_name(capfirm, golden, db, monkeypatch):
    assert "cannot be a plant's name" in capfirm("rename", "golden", "../x").err
    assert capfirm("rename", "golden", "silver").code == 0

    for typed, code, left in [("", 1, 1), ("y\n", 1, 1), ("silver\n", 0, 0)]:
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        assert (capfirm("remove", "silver").code, count(db, "plant")) == (code, left)


def test_solve_and_backtest_plan_with_the_events_known_in_time(capfirm, tmp_path):
    plant, events = write_plant(tmp_path), tmp_path / "events.csv"
    events.write_text(
        "kind,from,to,share,kw,known_at\n"
        "limit,2012-03-05T10:00,2012-03-05T11:00,,8,\n"
        "limit,2012-03-05T14:00,2012-03-05T15:00,,4,2012-03-05T13:00\n"
    )
    day = write_series(tmp_path / "day.csv", measured_pv("2012-03-05"))
    pv = write_series(tmp_path / "pv.csv", measured_pv("2012-02-25", "2012-03-05"))
    days = ("--from", "2012-03-05", "--to", "2012-03-05", "--workers", 1)

    solved = capfirm("solve", plant, day, "--events", events, "--json")
    capfirm("backtest", plant, "--pv", pv, *days, "--events", events, "--out", tmp_path / "out")

    rows = rows_of((tmp_path / "out" / "periods.csv").read_text())
    backtested_kwh = [float(row["nomination_kwh"]) for row in rows]
    for nominations_kwh in (json.loads(solved.out)["nominations_kwh"], backtested_kwh):
        assert max(nominations_kwh[40:44]) <= 2 < min(nominations_kwh[56:60])
    assert max(float(row["export_kwh"]) for row in rows[56:60]) <= 1
    assert "not known at the planning time" in solved.err
