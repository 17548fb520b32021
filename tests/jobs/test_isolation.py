"""No plant holds up another in the watchdog, and one that fails is alerted at once."""

import os
import signal
import time
from contextlib import closing

import pytest

from capfirm.errors import CapfirmError
from capfirm.jobs import watchdog
from capfirm.jobs.context import register
from capfirm.jobs.fleet import FleetJob
from capfirm.queries.status import fleet_status
from capfirm.store.connection import Database
from capfirm.store.plants import inputs_lock
from tests.jobs.operating import count, write_plant
from tests.jobs.receivers import http_server


@pytest.fixture(autouse=True)
def two_plants_that_are_due(db, tmp_path, clock):
    register(db, write_plant(tmp_path, "first"), clock)
    register(db, write_plant(tmp_path, "second"), clock)
    clock.advance(minutes=100)


def nominated(db):
    return [row.plant for row in db.run("SELECT plant FROM capfirm.nomination ORDER BY id")]


def job_alerts(db):
    return db.run("SELECT plant, message FROM capfirm.alerts WHERE kind = 'job'")


def before_the_first_plant_plans(monkeypatch, fault):
    make_plan = watchdog.make_plan

    def faulty(context, *arguments):
        if context.plant.name == "first":
            fault(context)
        return make_plan(context, *arguments)

    monkeypatch.setattr(watchdog, "make_plan", faulty)


def test_an_edit_does_not_wait_for_the_plants_ingest(db, database_url, tmp_path, clock):
    write_plant(tmp_path, "first", deadband_kw=150)

    with closing(Database(database_url)) as ingest, ingest.transaction(inputs_lock("first")):
        watchdog.watch(clock)

    assert sorted(nominated(db)) == ["first", "second"]


def test_a_null_character_in_a_plant_file_stops_no_plant(db, tmp_path, clock):
    write_plant(tmp_path, "first", extra='[alerts]\nemail_from = "a@example.com\\u0000"')

    watchdog.watch(clock)

    assert sorted(nominated(db)) == ["first", "second"]
    assert "null character" in str(fleet_status(db, clock())[0].fallbacks[0])


def test_a_plant_file_that_hangs_stops_no_plant(db, tmp_path, clock, monkeypatch):
    monkeypatch.setattr("capfirm.plant.folder.READING_LIMIT_S", 0.3)
    (tmp_path / "first.toml").unlink()
    os.mkfifo(tmp_path / "first.toml")

    watchdog.watch(clock)

    assert sorted(nominated(db)) == ["first", "second"]
    assert "hangs" in str(fleet_status(db, clock())[0].fallbacks[0])


def test_a_failed_fallback_is_alerted_at_once_and_cleared_when_it_works(db, clock, monkeypatch):
    with http_server() as webhook, monkeypatch.context() as patch:
        patch.setenv("CAPFIRM_WEBHOOK_URL", webhook.url)
        before_the_first_plant_plans(patch, lambda _: 1 / 0)
        with pytest.raises(CapfirmError, match=r"first: .*division by zero"):
            watchdog.watch(clock)

    assert nominated(db) == ["second"]
    assert [post["plant"] for post in webhook.posts if post["kind"] == "job"] == ["first"]
    assert "could not publish a fallback" in fleet_status(db, clock())[0].risks[-1]

    watchdog.watch(clock)

    assert fleet_status(db, clock())[0].risks == ()


def test_a_failed_step_does_not_keep_the_plant_from_being_checked(db, clock, monkeypatch):
    before_the_first_plant_plans(monkeypatch, lambda _: 1 / 0)
    clock.advance(days=1)

    with pytest.raises(CapfirmError):
        watchdog.watch(clock)

    missed = db.run("SELECT plant FROM capfirm.alerts WHERE kind = 'missed' ORDER BY plant")
    assert missed == [("first",), ("second",)]


def test_a_plant_that_stalls_and_dies_does_not_hold_up_the_next(db, clock, monkeypatch):
    def die_once_the_other_is_nominated(context):
        give_up_at = time.monotonic() + 30
        while not count(context.db, "nomination"):
            assert time.monotonic() < give_up_at
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGKILL)

    before_the_first_plant_plans(monkeypatch, die_once_the_other_is_nominated)

    with pytest.raises(CapfirmError, match="process died"):
        watchdog.watch(clock)

    assert nominated(db) == ["second"]
    assert job_alerts(db) == [("first", "The watchdog could not finish: its process died.")]


def test_a_plant_that_hangs_is_ended_and_its_transaction_undone(db, database_url, tmp_path, clock):
    def hang(context):
        (tmp_path / "pid").write_text(str(os.getpid()))
        with context.db.transaction():
            context.db.run("UPDATE capfirm.service SET ended_at = now()")
            time.sleep(600)

    failures = FleetJob("watchdog", {"hang": hang}, 2.0, database_url, clock).run(["first"])

    assert failures == ["first: The watchdog could not finish: it gave no answer within 2 s."]
    assert [alert.plant for alert in job_alerts(db)] == ["first"]
    assert all(status.in_service for status in fleet_status(db, clock()))
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_the_plant_with_the_nearest_deadline_is_served_first(db, tmp_path, clock, monkeypatch):
    monkeypatch.setattr("capfirm.jobs.fleet._MOST_AT_ONCE", 1)
    register(db, write_plant(tmp_path, "second", deadline='"15:50"'), clock)

    watchdog.watch(clock)

    assert nominated(db) == ["second", "first"]
