"""The page's routes on a real database. tests/system/test_page.py adds Airflow and a browser."""

import re
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest
from fastapi import FastAPI, HTTPException
from fastapi.testclient import TestClient

from capfirm.demo import demo_data
from capfirm.home import plants_folder
from capfirm.jobs.context import register
from capfirm.jobs.nominate import nominate
from capfirm.reports.day import day_document
from capfirm.reports.html import Document, render
from capfirm.reports.marks import FALLBACK, Notice
from capfirm.reports.wording import euros
from capfirm.studies.backtest import backtest_day
from capfirm.web.routes import create_app
from tests.jobs.operating import write_plant
from tests.reports import fleet
from tests.reports.reading import charts_of, rows_of, series_of, text_of

DAYS, MARCH = "/capfirm/plants/golden/days", "/capfirm/plants/golden/months/2012-03"


def browse(now=fleet.NOW, login=lambda: None):
    airflow = FastAPI()
    airflow.mount("/capfirm", create_app(login, lambda: now))
    return TestClient(airflow)


@pytest.fixture
def client(week_db):
    return browse()


def test_the_fleet_shows_tomorrow_the_deadline_the_data_and_the_month(client, week_db):
    live = week_db.first(
        "SELECT sum(net_eur) FROM capfirm.settlements WHERE billed AND delivery_day > %s",
        [fleet.BACKFILL],
    )
    text = text_of(client.get("/capfirm/").text)
    assert "Tomorrow pending Thu 15 Mar" in text
    assert "in 2 h 00 min Wed 16:00 MDT" in text
    assert "Newest PV data 14 h ago" in text
    days = "3 days; 2 backfilled days left out"
    marks = "missed fallback provisional hindsight backfill"
    assert f"Net, March 2012 {euros(live.sum)} Ideal controller, {days} {marks}" in text


def test_the_fleet_shows_a_deadline_that_was_missed(week_db):
    text = text_of(browse(fleet.NOW + timedelta(hours=3)).get("/capfirm/").text)
    assert "Tomorrow missed" in text
    assert "1 to look at" in text


def test_a_new_month_is_shown_even_before_its_first_settlement(week_db):
    text = text_of(browse(fleet.NOW + timedelta(days=18)).get("/capfirm/").text)
    assert "Net, April 2012 – No day is settled missed" in text


def test_the_fleet_says_that_it_is_the_pv_that_is_overdue(week_db):
    text = text_of(browse(fleet.NOW + timedelta(days=2)).get("/capfirm/").text)
    assert "No forecast PV overdue" in text


def test_an_empty_fleet_says_how_to_start(database_url):
    assert "No plants yet" in text_of(browse().get("/capfirm/").text)


def test_the_fleet_names_a_broken_plant_file(client):
    plants_folder().mkdir(parents=True)
    (plants_folder() / "<b>.toml").write_text("name = ")
    assert re.search("plant file <b>: .* is not valid TOML", text_of(client.get("/capfirm/").text))


def test_a_day_draws_and_downloads_what_the_database_holds(client, week_db):
    stored = week_db.run(
        """SELECT * FROM capfirm.settlement_periods
           WHERE delivery_day = %s AND basis = 'ideal' ORDER BY period_start""",
        [fleet.FALLBACK],
    )
    charts = charts_of(client.get(f"{DAYS}/{fleet.FALLBACK}").text)
    drawn = series_of(charts["Nomination and export"])
    nomination_kw = [4 * row.nomination_kwh for row in stored]
    assert drawn["Nomination"]["values"] == pytest.approx(nomination_kw)
    assert drawn["Deadband"]["values"] == pytest.approx([kw + 100 for kw in nomination_kw])
    assert drawn["Deadband"]["lower"] == pytest.approx([max(kw - 100, 0) for kw in nomination_kw])
    export_kw = [4 * row.export_kwh for row in stored]
    assert drawn["Export, ideal controller"]["values"] == pytest.approx(export_kw)
    soc_kwh = series_of(charts["State of charge"])["Ideal controller"]["values"]
    assert soc_kwh[1:] == pytest.approx([row.soc_kwh for row in stored[:-1]])
    rows = rows_of(client.get(f"{DAYS}/{fleet.FALLBACK}/periods.csv").text)
    assert [Decimal(row["ideal_penalty_eur"]) for row in rows] == [r.penalty_eur for r in stored]
    assert {row["marks"] for row in rows} == {"fallback"}


def test_the_spring_clock_change_skips_an_hour(client):
    page = client.get(f"{DAYS}/{fleet.CLOCK_CHANGE}").text
    axis = charts_of(page)["Nomination and export"]["axis"]
    assert "this day has 23 hours" in text_of(page)
    assert axis["names"][7:9] == ["01:45 to 02:00 MST", "03:00 to 03:15 MDT"]
    assert [axis["ticks"][at] for at in (1, -1)] == [[8, "03:00"], [92, "24:00"]]
    times = [
        r["time"] for r in rows_of(client.get(f"{DAYS}/{fleet.CLOCK_CHANGE}/periods.csv").text)
    ]
    assert times[7:9] == ["2012-03-11T01:45:00-07:00", "2012-03-11T03:00:00-06:00"]


def test_the_autumn_clock_change_tells_the_repeated_hour_apart():
    record = backtest_day(fleet.golden(), demo_data(), date(2012, 11, 4))
    axis = charts_of(render(day_document(record)))["Nomination and export"]["axis"]
    assert len(set(axis["names"])) == len(axis["points"]) == 100
    assert [axis["ticks"][at] for at in (1, -1)] == [[16, "03:00"], [100, "24:00"]]


def test_estimated_pv_is_not_drawn_as_measured(client):
    chart = charts_of(client.get(f"{DAYS}/{fleet.PROVISIONAL}").text)[
        "PV scenarios and measurements"
    ]
    measured, estimated = (series_of(chart)[f"{k} PV"]["values"] for k in ("Measured", "Estimated"))
    assert measured[48:53] == [None] * 5
    assert all(kw > 0 for kw in estimated[48:53])


def test_a_day_lists_its_revisions_and_keeps_their_messages_as_text(client):
    page = client.get(f"{DAYS}/{fleet.FALLBACK}").text
    assert "1 11 Mar 2012, 14:00 MDT live not binding" in text_of(page)
    assert "2 11 Mar 2012, 14:30 MDT live binding fallback" in text_of(page)
    assert fleet.MARKUP in text_of(page)
    assert "<img" not in page


@pytest.mark.parametrize(
    ("day", "says"),
    [
        (fleet.HINDSIGHT, "Ideal controller hindsight Share"),
        (fleet.MISSED, "Nothing was published by 9 Mar 2012, 16:00 MST"),
        (fleet.UNSETTLED, "Net revenue unsettled"),
        (fleet.PENDING, "capfirm nominate golden --day 2012-03-15"),
        ("1980-01-01", "capfirm backfill golden --from 1980-01-01"),
    ],
)
def test_each_kind_of_day_explains_itself(client, day, says):
    assert says in text_of(client.get(f"{DAYS}/{day}").text)


@pytest.mark.parametrize("start", ["/capfirm/", MARCH, f"{DAYS}/{fleet.FALLBACK}"])
def test_every_link_stays_on_the_page_and_works(client, start):
    links = set(re.findall(r'(?:href|src)="(?!data:)([^"]+)"', client.get(start).text))
    assert len(links) > 3
    assert all(link.startswith("/capfirm/") for link in links)
    assert {client.get(link).status_code for link in links} == {200}


@pytest.mark.parametrize(
    ("path", "status", "says"),
    [
        ("/capfirm/plants/nobody/days/2012-03-11", 404, "No plant named 'nobody'"),
        ("/capfirm/plants/<b>'%00/months/2012-03", 404, "cannot be a plant's name"),
        (f"{DAYS}/2012-02-30", 400, "write it as YYYY-MM-DD"),
        (f"{DAYS}/<b>/periods.csv", 400, "'<b>' is not a date"),
        ("/capfirm/plants/golden/months/0001-01", 400, "write it as YYYY-MM"),
        ("/capfirm/static/html.py", 404, "No such page"),
        ("/capfirm/docs", 404, "No such page"),
    ],
)
def test_a_wrong_address_gets_a_page_that_says_why(client, path, status, says):
    reply = client.get(path)
    assert reply.status_code == status
    assert says in text_of(reply.text)
    assert "<b>" not in reply.text


def test_a_database_that_is_down_is_reported_without_its_password(monkeypatch, tmp_path):
    monkeypatch.setenv("CAPFIRM_DATABASE_URL", f"postgresql://me:hunter2@/x?host={tmp_path}")
    reply = browse().get("/capfirm/")
    assert reply.status_code == 503
    assert "Check that PostgreSQL is running" in text_of(reply.text)
    assert "hunter2" not in reply.text


@pytest.mark.parametrize("path", fleet.page_paths("golden"))
def test_no_route_answers_without_a_login(week_db, path):
    def refuse():
        raise HTTPException(401)

    reply = browse(login=refuse).get(path)
    assert reply.status_code == 401
    assert "Log in to Airflow" in text_of(reply.text)


def test_the_fleet_leads_to_today_and_names_the_next_gate(db, tmp_path):
    now = datetime(2027, 2, 10, 16, tzinfo=UTC)  # 09:00 at the plant
    gate = '[[contract.gates]]\nat = "10:00"\nfrom = "12:00"'
    context = register(db, write_plant(tmp_path, extra=gate), lambda: now)
    page = browse(now).get("/capfirm/").text
    assert f'href="{DAYS}/2027-02-10">Today' in page
    assert "Today not nominated Wed 10 Feb Tomorrow" in text_of(page)

    nominate(replace(context, isolates_solvers=False), date(2027, 2, 11))
    text = text_of(browse(now + timedelta(days=1)).get("/capfirm/").text)
    assert "Today degraded Thu 11 Feb; next gate at 10:00" in text


@pytest.mark.parametrize(
    ("text", "shown"),
    [("Run `a <b>`.", "Run <code>a &lt;b&gt;</code>."), ("it`s.csv", "it`s.csv")],
)
def test_a_notice_shows_a_command_as_code_and_keeps_a_lone_backtick(text, shown):
    assert shown in render(Document("", notices=[Notice(FALLBACK, text)]))
