from dataclasses import replace
from datetime import date

import pytest

from capfirm.errors import CapfirmError
from capfirm.home import plants_folder
from capfirm.jobs.context import register
from capfirm.jobs.nominate import make_plan, nominate
from capfirm.jobs.watchdog import catch_up, watch
from capfirm.planning.ladder import plan_day
from capfirm.queries.status import fleet_status
from tests.jobs.operating import (
    alert_kinds,
    count,
    ingest_series,
    measured_pv,
    row_counts,
    write_plant,
    write_series,
)
from tests.jobs.receivers import http_server, mail_server

TOMORROW = date(2012, 3, 10)


def status(context):
    return fleet_status(context.db, context.clock())[0]


def test_the_watchdog_waits_for_its_time_then_publishes_once(context, clock):
    assert status(context).risks == ()
    clock.advance(minutes=89)
    watch(clock)
    assert status(context).state == "pending"
    assert "31 minutes" in status(context).risks[0]

    clock.advance(minutes=1)
    watch(clock)
    watch(clock)

    assert (status(context).state, status(context).risks) == ("degraded", ())
    assert "watchdog" in str(status(context).fallbacks[0])
    assert count(context.db, "nomination") == 1
    assert alert_kinds(context.db) == ["degraded"]


def test_the_watchdog_leaves_a_published_day_alone(context, clock):
    nominate(context, TOMORROW)
    clock.advance(minutes=100)
    before = row_counts(context.db)

    watch(clock)

    assert status(context).state == "on_time"
    assert row_counts(context.db) == before


@pytest.mark.parametrize(("minutes_left", "limit_s"), [(20, 45), (1, 30)])
def test_the_watchdog_solves_within_its_turn_and_the_time_left(
    new_context, tmp_path, clock, monkeypatch, minutes_left, limit_s
):
    def spy(conditions, scenarios, time_left_s, **options):
        (tmp_path / "limit").write_text(str(time_left_s))  # this runs in the plant's own process
        return plan_day(conditions, scenarios, time_left_s, **options)

    monkeypatch.setattr("capfirm.jobs.nominate.plan_day", spy)
    clock.advance(minutes=120 - minutes_left)
    watch(clock)

    assert float((tmp_path / "limit").read_text()) == limit_s


def test_a_fallback_that_loses_the_race_does_not_supersede(context, tmp_path, clock, monkeypatch):
    def plan_while_the_scheduled_run_publishes(watched, *arguments):
        scheduled = replace(watched, fallbacks=())
        nominate(scheduled, TOMORROW)
        # With newer data, nothing but its being a fallback keeps the watchdog's plan out.
        ingest_series(scheduled, tmp_path / "new.csv", measured_pv("2012-03-01", "2012-03-08") / 2)
        return make_plan(watched, *arguments)

    monkeypatch.setattr("capfirm.jobs.watchdog.make_plan", plan_while_the_scheduled_run_publishes)
    clock.advance(minutes=100)
    watch(clock)

    assert (count(context.db, "plan"), count(context.db, "nomination")) == (2, 1)
    assert status(context).state == "on_time"


def test_the_watchdog_plans_causally_for_a_plant_set_to_hindsight(context, tmp_path, clock):
    register(context.db, write_plant(tmp_path, extra='method = "ideal"'), clock)
    clock.advance(minutes=100)
    watch(clock)

    assert status(context).state == "degraded"


def test_a_broken_plant_file_is_alerted_and_hides_no_other_plant(context, clock):
    (plants_folder() / "a-broken.toml").write_text("name = ")
    clock.advance(minutes=100)
    watch(clock)

    assert sorted(alert_kinds(context.db)) == ["degraded", "plant_file"]


def test_misses_and_overdue_data_reach_webhook_and_mail_once_each(context, tmp_path, monkeypatch):
    clock = context.clock
    register(
        context.db, write_plant(tmp_path, extra='[alerts]\nemail_to = ["ops@example.com"]'), clock
    )
    clock.advance(hours=40)
    with http_server() as webhook, mail_server() as mail:
        monkeypatch.setenv("CAPFIRM_WEBHOOK_URL", webhook.url)
        monkeypatch.setenv("CAPFIRM_SMTP_URL", mail.url)
        watch(clock)
        watch(clock)

    assert [(post["kind"], post["subject"]) for post in webhook.posts] == [
        ("missed", "2012-03-10"),
        ("missed", "2012-03-11"),
        ("overdue", "2012-03-09 14:00"),
    ]
    assert [each["To"] for each in mail.mails] == ["ops@example.com"] * 3
    assert "MISSED" in mail.mails[0].get_content()
    assert status(context).risks == ("2012-03-11 was MISSED.",)


def test_an_undelivered_alert_is_loud_keeps_its_secret_and_is_retried(context, monkeypatch, caplog):
    context.clock.advance(hours=3)
    with http_server() as webhook:
        monkeypatch.setenv("CAPFIRM_WEBHOOK_URL", f"{webhook.url}/s3cret")
        webhook.status = 503
        with pytest.raises(CapfirmError, match="no alert by webhook") as failure:
            watch(context.clock)
        webhook.status = 200
        watch(context.clock)

    assert "s3cret" not in caplog.text + str(failure.value)
    assert [post["kind"] for post in webhook.posts] == ["missed"]


def test_late_measurements_are_settled_with_no_one_asking(context, clock):
    nominate(context, TOMORROW)
    clock.advance(days=4)
    write_series(context.drop_folder("pv") / "late.csv", measured_pv(TOMORROW))

    catch_up(clock)

    assert status(context).last_settled_day == TOMORROW
