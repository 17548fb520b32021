"""The page inside a real Airflow, seen through a real browser."""

import os
from unittest.mock import patch

import httpx
import pytest
from playwright.sync_api import expect

from capfirm.store import plants
from capfirm.store.database import open_database
from tests.reports import fleet
from tests.reports.reading import rows_of
from tests.system.browsers import PATIENCE_MS, logged_in
from tests.system.stacks import query

pytestmark = pytest.mark.system

NAME = "on-the-page"
DRAWN = """(title) => Chart.getChart(document.querySelector(`canvas[aria-label^="${title}"]`))
    .data.datasets[0].data.map((point) => point.y)"""


@pytest.fixture(scope="module")
def plant(stack):
    with patch.dict(os.environ, stack.env, clear=True), open_database() as db, db.transaction():
        fleet.store_eventful_week(db, fleet.golden(NAME))
        plants.end_service(db, NAME, fleet.NOW)  # or the watchdog would take it on


@pytest.fixture(scope="module")
def tab(browser, stack, plant):
    return logged_in(browser, stack, stack.username)


def stat(view, label):
    return view.locator(f".stats div:has(dt:text-is('{label}')) .value")


def in_euros(amount):
    return f"{'-' * (amount < 0)}€{abs(amount):,.2f}"


def test_from_fleet_to_day_to_month_the_figures_are_the_databases(tab, stack):
    requested, errors = [], []
    tab.on("request", lambda request: requested.append(request.url))
    tab.on("pageerror", lambda error: errors.append(error))
    ideal = "plant = %s AND basis = 'ideal'"
    [month] = query(stack.env, f"SELECT * FROM capfirm.monthly_settlements WHERE {ideal}", NAME)
    billed_live = "plant = %s AND billed AND nomination_kind = 'live'"
    [live] = query(
        stack.env, f"SELECT sum(net_eur) FROM capfirm.settlements WHERE {billed_live}", NAME
    )
    of_day = "plant = %s AND delivery_day = %s"
    [day] = query(
        stack.env,
        f"SELECT * FROM capfirm.settlements WHERE {of_day} AND billed",
        NAME,
        "2012-03-13",
    )
    nominated = query(
        stack.env,
        f"SELECT * FROM capfirm.nominations WHERE {of_day} ORDER BY period_start",
        NAME,
        "2012-03-13",
    )

    tab.get_by_role("link", name="capfirm", exact=True).click()
    view = tab.frame_locator("iframe")
    card = view.locator(".card", has_text=NAME)
    expect(card).to_contain_text(in_euros(live.sum))

    card.get_by_role("link", name="13 Mar 2012").click()
    expect(stat(view, "Net revenue")).to_have_text(in_euros(day.net_eur))
    expect(stat(view, "Penalties")).to_have_text(in_euros(day.penalty_eur))
    expect(view.locator(".stats")).to_contain_text("provisional")
    tab.frames[1].wait_for_load_state()
    power_kw = [float(row.power_kw) for row in nominated]
    assert tab.frames[1].evaluate(DRAWN, "Nomination") == pytest.approx(power_kw)
    with tab.expect_download() as download:
        view.get_by_role("link", name="CSV").click()
    rows = rows_of(download.value.path().read_text())
    assert [float(r["nomination_kwh"]) for r in rows] == [float(r.energy_kwh) for r in nominated]

    view.get_by_role("link", name="March 2012").click()
    expect(stat(view, "Total with backfills")).to_have_text(in_euros(month.net_eur))
    expect(view.get_by_role("row", name="Tue 13 Mar")).to_contain_text(f"{day.net_eur:,.2f}")
    expect(view.get_by_role("row", name="Sat 10 Mar")).to_contain_text("missed")

    assert not errors
    assert not [url for url in requested if not url.startswith((stack.url, "data:", "blob:"))]


def test_a_bar_a_legend_entry_and_the_date_field_answer_to_the_user(tab, stack):
    days = f"{stack.url}/capfirm/plants/{NAME}/days"
    tab.goto(f"{stack.url}/capfirm/plants/{NAME}/months/2012-03")
    chart = "Chart.getChart(document.querySelector('canvas'))"
    twelfth = {"x": tab.evaluate(f"{chart}.scales.x.getPixelForValue(11)"), "y": 100}
    tab.locator("canvas").click(position=twelfth)
    tab.wait_for_url(f"{days}/2012-03-12")

    shown = f"{chart}.getVisibleDatasetCount()"
    before = tab.evaluate(shown)
    tab.get_by_role("button", name="Export, causal controller").click()
    assert tab.evaluate(shown) == before + 1

    tab.get_by_label("Go to a date").fill("2012-03-10")
    expect(tab.locator("main")).to_contain_text("The deadline was missed")


def test_a_message_with_markup_is_shown_and_not_run(tab, stack):
    tab.goto(f"{stack.url}/capfirm/plants/{NAME}/days/{fleet.FALLBACK}")
    expect(tab.locator(".notices")).to_contain_text(fleet.MARKUP)
    assert tab.locator("img").count() == 0
    assert tab.evaluate("window.ran") is None


def test_the_page_follows_airflows_theme_and_not_the_systems(tab, stack):
    tab.goto(f"{stack.url}/plugin/capfirm")
    root = tab.frame_locator("iframe").locator("html")
    expect(root).to_have_attribute("data-theme", "light")
    tab.get_by_role("button", name="User").click()
    tab.get_by_role("menuitem", name="Appearance").click()
    tab.get_by_role("menuitemradio", name="Dark").click()
    expect(root).to_have_attribute("data-theme", "dark")


@pytest.mark.parametrize(
    "view", ["", f"plants/{NAME}/days/2012-03-12", f"plants/{NAME}/months/2012-03"]
)
def test_no_view_is_wider_than_a_phone(tab, stack, view):
    tab.set_viewport_size({"width": 360, "height": 700})
    tab.goto(f"{stack.url}/capfirm/{view}")
    width = tab.evaluate("document.documentElement.scrollWidth")
    tab.set_viewport_size({"width": 1280, "height": 720})
    assert width <= 360


def test_the_downloaded_statement_draws_its_chart_offline(tab, browser, stack, tmp_path):
    tab.goto(f"{stack.url}/capfirm/plants/{NAME}/months/2012-03")
    on_the_page = tab.evaluate(DRAWN, "Revenue")
    with tab.expect_download() as download:
        tab.get_by_role("link", name="Statement").click()
    download.value.save_as(tmp_path / "statement.html")
    offline = browser.new_page(offline=True)
    offline.goto((tmp_path / "statement.html").as_uri())
    assert offline.evaluate(DRAWN, "Revenue") == on_the_page
    assert sum(value is not None for value in on_the_page) == 5


@pytest.mark.parametrize("path", fleet.page_paths(NAME))
def test_anonymous_requests_get_401(stack, plant, path):
    reply = httpx.get(stack.url + path, trust_env=False, timeout=PATIENCE_MS / 1000)
    assert reply.status_code == 401


def stored_events(stack):
    return query(stack.env, "SELECT * FROM capfirm.events WHERE plant = %s ORDER BY id", NAME)


def fill_in_an_event(view, share):
    form = view.get_by_role("form", name="Add an event")
    form.get_by_label("From").fill("2012-03-13T09:00")
    form.get_by_label("To, excluded").fill("2012-03-13T13:00")
    form.get_by_label("Share").fill(share)
    form.get_by_label("Reason").fill(fleet.MARKUP)
    return form.get_by_role("button")


def test_an_editor_adds_and_cancels_an_event_inside_airflows_frame(tab, stack, tmp_path):
    tab.goto(f"{stack.url}/plugin/capfirm")
    view = tab.frame_locator("iframe")
    view.locator(".card", has_text=NAME).get_by_role("link", name="13 Mar 2012").click()

    fill_in_an_event(view, "50").click()
    expect(view.get_by_role("alert")).to_contain_text("from 0 to 1")
    fill_in_an_event(view, "0.5").click()

    expect(view.get_by_role("table", name="Events")).to_contain_text(fleet.MARKUP)
    expect(view.get_by_role("button", name="Event: pv at 50%")).to_be_visible()
    expect(view.get_by_role("row", name="12:45 MDT")).to_contain_text("pv at 50%")
    tab.goto(f"{stack.url}/capfirm/plants/{NAME}/days/2012-03-13")
    for width in (360, 1280):
        tab.set_viewport_size({"width": width, "height": 720})
        tab.reload()
        tab.screenshot(path=tmp_path / f"day-{width}.png", full_page=True)
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
    tab.get_by_role("button", name="Cancel it").click()
    expect(tab.get_by_role("table", name="Events")).to_have_count(0)
    [event] = stored_events(stack)
    assert (event.share, event.entered_by, event.cancelled_by) == (0.5, "admin", "admin")


def test_an_event_is_refused_from_a_viewer_and_with_no_login(browser, stack, plant):
    day, before = f"{stack.url}/capfirm/plants/{NAME}/days/2012-03-13", stored_events(stack)
    viewer = logged_in(browser, stack, "viewer")
    viewer.goto(day)
    expect(viewer.get_by_role("table", name="Periods")).to_be_visible()
    expect(viewer.get_by_role("form", name="Add an event")).to_have_count(0)

    tab = logged_in(browser, stack, stack.username)
    editors_cookies = tab.context.cookies()
    for cookies, says in [(viewer.context.cookies(), "needs the permission"), ([], "Log in")]:
        tab.context.add_cookies(editors_cookies)
        tab.goto(day)
        button = fill_in_an_event(tab, "0")
        tab.context.clear_cookies()  # the login changes while the form is open
        tab.context.add_cookies(cookies)
        button.click()
        expect(tab.locator("main")).to_contain_text(says)
    assert stored_events(stack) == before
