"""Adding and cancelling events on the page. tests/system/test_page.py adds Airflow's logins."""

import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

from capfirm.jobs.context import register
from capfirm.store.events import all_events
from capfirm.web.event_forms import Editor
from capfirm.web.routes import create_app
from tests.jobs.operating import count, write_plant
from tests.reports import fleet
from tests.reports.reading import text_of

DAY = "/capfirm/plants/golden/days/2012-03-15"
EDITOR = Editor.named("editor", "the secret")
FORM = {
    "token": EDITOR.token,
    "kind": "pv",
    "from": "2012-03-15T09:00",
    "to": "2012-03-15T13:00",
    "share": "0.5",
    "reason": '"><b>Service',
}


@pytest.fixture
def browse(db, tmp_path):
    register(db, write_plant(tmp_path), lambda: fleet.NOW)

    def browse(editor):
        airflow = FastAPI()
        airflow.mount("/capfirm", create_app(lambda: None, lambda: fleet.NOW, lambda: editor))
        return TestClient(airflow)

    return browse


def test_an_editor_adds_and_cancels_an_event_under_their_name(browse, db):
    page = browse(EDITOR).post(f"{DAY}/events", data=FORM).text
    assert f"pv at 50% 15 Mar 2012, 09:00 MDT 15 Mar 2012, 13:00 MDT {FORM['reason']}" in text_of(
        page
    )
    assert "<b>" not in page

    page = browse(EDITOR).post(f"{DAY}/events/cancel", data={"token": EDITOR.token, "id": 1}).text

    [event] = all_events(db, "golden")
    assert (event.entered_by, event.cancelled_by) == ("editor", "editor")
    assert "pv at 50%" not in page


def test_a_wrong_event_is_shown_again_as_typed_with_the_reason(browse, db):
    reply = browse(EDITOR).post(f"{DAY}/events", data=FORM | {"share": "50"})

    assert (reply.status_code, count(db, "event")) == (400, 0)
    assert "from 0 to 1" in text_of(reply.text)
    assert 'value="2012-03-15T13:00"' in reply.text
    assert "<b>" not in reply.text


@pytest.mark.parametrize("action", ["events", "events/cancel"])
def test_nothing_is_written_without_the_permission_or_from_another_site(browse, db, action):
    browse(EDITOR).post(f"{DAY}/events", data=FORM)
    form, url = FORM | {"id": 1, "share": "0"}, f"{DAY}/{action}"

    replies = [
        browse(None).post(url, data=form),
        browse(EDITOR).post(url, data=form | {"token": ""}),
        browse(Editor.named("another", "the secret")).post(url, data=form),
        browse(EDITOR).post(url, data=form, headers={"Sec-Fetch-Site": "same-site"}),
    ]

    assert [reply.status_code for reply in replies] == [403] * 4
    assert (count(db, "event"), count(db, "event_cancellation")) == (1, 0)
    assert "Add an event" not in browse(None).get(DAY).text


def test_an_event_that_ends_as_the_day_begins_leads_to_its_own_day(browse):
    yesterday = {"from": "2012-03-14T20:00", "to": "2012-03-15T00:00"}
    reply = browse(EDITOR).post(f"{DAY}/events", data=FORM | yesterday)
    assert reply.url.path.endswith("/days/2012-03-14")


def test_a_form_that_is_too_long_is_refused_unread(browse, db):
    reply = browse(EDITOR).post(f"{DAY}/events", data=FORM | {"padding": "x" * 20_000})
    assert (reply.status_code, count(db, "event")) == (413, 0)
