"""Troubles that last: each is told once, with its present cause, and again if it returns."""

import os
from contextlib import closing
from datetime import date

from capfirm.jobs.alerts import raise_alert, send_pending
from capfirm.jobs.collect import collect
from capfirm.jobs.context import register
from capfirm.jobs.nominate import nominate
from capfirm.jobs.watchdog import catch_up, note_paused_dags, watch
from capfirm.queries.status import fleet_status
from capfirm.store.alerts import alerts_since, turn_to_send
from capfirm.store.connection import Database
from tests.jobs.operating import alert_kinds, ingest_pv, ingest_series, measured_pv, write_plant
from tests.jobs.receivers import http_server

TOMORROW = date(2012, 3, 10)


def risks(context):
    return " ".join(fleet_status(context.db, context.clock())[0].risks)


def test_a_drop_folder_that_is_lost_twice_is_alerted_twice(db, tmp_path, clock):
    context = register(db, write_plant(tmp_path, extra='[pv]\nfolder = "share"'), clock)
    collect(context)
    collect(context)
    (tmp_path / "share").mkdir()
    collect(context)
    clock.advance(days=60)
    (tmp_path / "share").rmdir()

    collect(context)

    assert alert_kinds(db) == ["input", "input"]


def test_a_postponed_settlement_is_reported_until_the_day_is_measured(context, tmp_path, clock):
    nominate(context, TOMORROW)
    ingest_pv(context, tmp_path / "night.csv", "2012-03-10 00:00", "2012-03-10 08:00")
    clock.advance(hours=41)

    catch_up(clock)
    catch_up(clock)

    assert alert_kinds(context.db) == ["postponed"]
    assert "2012-03-10 is postponed" in risks(context)

    ingest_pv(context, tmp_path / "whole.csv", TOMORROW)
    catch_up(clock)

    assert "postponed" not in risks(context)


def test_a_paused_dag_is_reported_until_it_is_unpaused(new_context, clock):
    for _ in range(2):
        note_paused_dags(lambda plant: [f"capfirm_{plant.name}_nominate"], clock)

    assert alert_kinds(new_context.db) == ["paused"]
    assert "capfirm_golden_nominate is paused" in risks(new_context)

    note_paused_dags(lambda _: [], clock)

    assert risks(new_context) == ""


def test_a_revision_names_the_providers_present_failure(db, tmp_path, clock, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)  # between the tries of one fetch
    with http_server() as provider:
        source = f'[forecast.open_meteo]\nurl = "{provider.url}"'
        context = register(db, write_plant(tmp_path, extra=source), clock)
        for provider.status in (429, 500):
            collect(context, TOMORROW)
            outcome = nominate(context, TOMORROW)
            clock.advance(minutes=10)

    assert "HTTP 500" in str(outcome)
    assert "HTTP 429" not in str(outcome)


def test_an_export_meter_that_falls_silent_is_alerted_once(context, tmp_path, clock):
    ingest_series(context, tmp_path / "meter.csv", measured_pv("2012-03-01").rename("export_kw"))

    watch(clock)
    watch(clock)

    assert alert_kinds(context.db) == ["overdue"]
    assert "since 2012-03-02 00:00" in context.db.first("SELECT message FROM capfirm.alerts")[0]


def test_an_alert_that_another_job_is_sending_is_not_waited_for(new_context, clock, monkeypatch):
    db = new_context.db
    raise_alert(new_context, "input", "a file", "It cannot be read.")
    (alert,) = alerts_since(db, clock(), "golden")
    db.limit_lock_waits(0.1)

    with http_server() as webhook, closing(Database(db.url)) as other_job:
        monkeypatch.setenv("CAPFIRM_WEBHOOK_URL", webhook.url)
        with turn_to_send(other_job, alert, "webhook"):
            assert send_pending(db, clock, "golden") == []

    assert webhook.posts == []


def test_the_alert_for_many_unreadable_files_lasts_until_the_last_is_gone(new_context):
    folder = new_context.drop_folder("pv")
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{number}.csv" for number in range(12)]
    for path in paths:
        path.write_text(f"no table in {path.name}")
        os.utime(path, (1e9, 1e9))

    def standing():
        collect(new_context)
        return new_context.db.run("SELECT message FROM capfirm.alert WHERE cleared_at IS NULL")

    assert len(standing()) == 11
    for path in paths[1:]:
        path.unlink()
    assert any("2 more files" in alert.message for alert in standing())
    paths[0].unlink()
    assert standing() == []
