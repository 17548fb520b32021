from datetime import date

import pytest

from capfirm.errors import CapfirmError
from capfirm.home import plants_folder
from capfirm.jobs.context import register
from capfirm.jobs.nominate import make_plan, nominate, publish
from capfirm.jobs.watchdog import catch_up, watch
from capfirm.planning.ladder import plan_day
from capfirm.queries.status import fleet_status
from tests.jobs.operating import alert_kinds, count, measured_pv, write_plant, write_series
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
    watch(clock)

    assert status(context).state == "on_time"
    assert alert_kinds(context.db) == []


def test_plants_that_wait_for_the_watchdog_share_the_time_left(
    context, tmp_path, clock, monkeypatch
):
    register(context.db, write_plant(tmp_path, "second"), clock)
    clock.advance(minutes=100)
    budgets_s = []

    def spy(conditions, scenarios, time_left_s):
        budgets_s.append(time_left_s)
        return plan_day(conditions, scenarios, time_left_s)

    monkeypatch.setattr("capfirm.jobs.nominate.plan_day", spy)
    watch(clock)

    assert budgets_s == [300, 300]


def test_a_fallback_that_loses_the_race_does_not_supersede(context):
    slow_plan = make_plan(context, TOMORROW, "forecast")
    nominate(context, TOMORROW)

    assert not publish(context, TOMORROW, slow_plan, supersede=False).added


def test_the_watchdog_plans_causally_for_a_plant_set_to_hindsight(context, tmp_path, clock):
    register(context.db, write_plant(tmp_path, extra='method = "ideal"'), clock)
    clock.advance(minutes=100)
    watch(clock)

    assert status(context).state == "degraded"


def test_a_broken_plant_file_is_alerted_and_hides_no_other_plant(context, clock):
    (plants_folder() / "a-broken.toml").write_text("name = ")
    clock.advance(minutes=100)
    watch(clock)

    assert alert_kinds(context.db) == ["plant_file", "degraded"]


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
