"""Backfills by the real scheduler."""

import re
import signal
import subprocess
from datetime import date

import psutil
import pytest
from playwright.sync_api import expect

from capfirm.jobs.context import open_context
from capfirm.plant.days import ONE_DAY, days_between, wall_clock
from capfirm.store.backfills import seat_lock
from capfirm.store.database import open_database
from capfirm.store.nominations import day_lock
from tests.orchestration.sites import place_where_it_is, write_plant
from tests.system.backtests import assert_rows_equal_backtest
from tests.system.browsers import logged_in
from tests.system.stacks import CAPFIRM, as_user_of, capfirm, environment, is_alive, query, wait_for

pytestmark = pytest.mark.system

SPRING_CHANGE, AUTUMN_CHANGE = date(2024, 3, 31), date(2024, 10, 27)


def revisions(env, name):
    statement = "SELECT * FROM capfirm.nomination_revisions WHERE plant = %s ORDER BY delivery_day"
    return query(env, statement, name)


def period_count(env, name, day):
    statement = "SELECT 1 AS one FROM capfirm.nominations WHERE plant = %s AND delivery_day = %s"
    return len(query(env, statement, name, day))


def test_it_waits_its_turn_and_after_ctrl_c_stores_what_the_backtest_gives(stack, tmp_path):
    first, last = date(2024, 3, 20), date(2024, 4, 6)
    plant_file = write_plant(tmp_path, "spring", measured=(date(2024, 2, 1), last))
    arguments = ["backfill", str(plant_file), "--from", str(first), "--to", str(last)]
    airflow, dag_id = stack.airflow, "capfirm_spring_backfill"

    def tasks(dag_id, **filters):
        path = f"dags/{dag_id}/dagRuns/~/taskInstances"
        return list(airflow.every(path, "task_instances", **filters))

    with as_user_of(stack.env), open_database() as other_backfills:
        for seat in range(8):
            assert other_backfills.try_lock(seat_lock(seat))
        with subprocess.Popen([CAPFIRM, *arguments], env=stack.env) as command:
            try:
                stack.wait_for_dag(dag_id)
                wait_for(lambda: tasks(dag_id, state="up_for_reschedule"), "it to free its slot")
            finally:
                command.send_signal(signal.SIGINT)
    assert command.returncode == 130
    (cancelled,) = stack.runs(dag_id, "manual")
    assert cancelled["state"] == "failed"
    assert not [row for row in revisions(stack.env, "spring") if row.delivery_day <= last]

    # The cleared run and a new one go through the same days at the same time.
    clear = f"dags/{dag_id}/dagRuns/{cancelled['dag_run_id']}/clear"
    airflow.call("POST", clear, json={"dry_run": False})
    done = capfirm(stack.env, *arguments)

    assert "18 of 18 days nominated, 18 settled" in done.stdout
    assert "100%" in done.stderr
    assert stack.final_states(dag_id, "manual") == ["success", "success"]
    assert_rows_equal_backtest(stack.env, plant_file, first, last, tmp_path / "backtest")
    assert period_count(stack.env, "spring", SPRING_CHANGE) == 92
    past = [row for row in revisions(stack.env, "spring") if row.kind != "live"]
    assert [row.delivery_day for row in past] == days_between(first, last)
    lowest_live_weight = min(task["priority_weight"] for task in tasks("capfirm_catch_up"))
    assert max(task["priority_weight"] for task in tasks(dag_id)) < lowest_live_weight


def test_live_work_passes_running_months_and_ctrl_c_keeps_their_days(stack, tmp_path):
    first, last = date(2024, 1, 30), date(2024, 3, 3)
    held_days = [date(2024, 1, 31), date(2024, 2, 2), date(2024, 3, 2)]  # each month's second
    (outbox := tmp_path / "outbox").mkdir()
    plant_file = write_plant(
        tmp_path,
        "busy",
        place_where_it_is(hour=12),
        measured=(date(2024, 1, 10), last),
        deadline="23:00",
        more=f'[[delivery]]\nto = "{outbox}"\n',
    )
    arguments = ["backfill", str(plant_file), "--from", str(first), "--to", str(last)]

    def backfilled():
        return [row for row in revisions(stack.env, "busy") if row.kind == "backfill"]

    with as_user_of(stack.env), open_database() as db:
        for day in held_days:
            assert db.try_lock(day_lock("busy", day))
        with subprocess.Popen([CAPFIRM, *arguments], env=stack.env) as command:
            try:
                wait_for(lambda: len(backfilled()) >= 2, "two months to begin")
                for dag_id in ("capfirm_busy_nominate", "capfirm_watchdog"):
                    stack.trigger(dag_id)
                    assert stack.final_states(dag_id, "manual")[-1] == "success"
                path = "dags/capfirm_busy_backfill/dagRuns/~/taskInstances"
                running = stack.airflow.every(path, "task_instances", state="running")
                months = [psutil.Process(task["pid"]) for task in running]
                assert len(months) >= 2
            finally:
                command.send_signal(signal.SIGINT)
        assert command.returncode == 130
        wait_for(lambda: not any(map(is_alive, months)), "the months to stop", patience_s=60)
    kept = backfilled()
    assert {row.delivery_day + ONE_DAY for row in kept} <= set(held_days)

    done = capfirm(stack.env, *arguments)

    assert "34 of 34 days nominated, 34 settled" in done.stdout
    assert [row.delivery_day for row in backfilled()] == days_between(first, last)
    assert all(row in backfilled() for row in kept)
    (live,) = [row for row in revisions(stack.env, "busy") if row.kind == "live"]
    sent = query(stack.env, "SELECT delivery_day FROM capfirm.deliveries WHERE plant = 'busy'")
    assert sent == [(live.delivery_day,)]
    assert [path.name for path in outbox.iterdir()] == [f"busy_{live.delivery_day:%Y%m%d}_v1.csv"]


def test_from_the_trigger_form_a_failed_month_names_its_days_and_cause(stack, browser, tmp_path):
    measured = (date(2024, 6, 1), date(2024, 6, 1))
    capfirm(stack.env, "register", write_plant(tmp_path, "form", measured=measured))
    dag_id = "capfirm_form_backfill"
    stack.wait_for_dag(dag_id)
    tab = logged_in(browser, stack, stack.username)

    tab.goto(f"{stack.url}/dags/{dag_id}")
    tab.get_by_test_id("trigger-dag-button").click()
    tab.locator("#element_first_day").fill("2024-05-30")
    tab.locator("#element_last_day").fill("2024-06-01")
    tab.locator("#element_scenario_method").click()
    tab.get_by_role("option", name="ideal").click()
    tab.get_by_test_id("trigger-dag-submit").click()

    assert stack.final_states(dag_id, "manual") == ["failed"]
    assert [row.delivery_day for row in revisions(stack.env, "form") if row.kind == "backfill"] == [
        date(2024, 6, 1)
    ]
    tab.reload()
    red_month = tab.get_by_role("row").filter(has_text="2024-05-30 to 2024-05-31")
    red_month.get_by_role("link").first.click()
    cause = re.compile("Nominating failed for 2024-05-30 to 2024-05-31. On 2024-05-30: .*measured")
    expect(tab.get_by_text(cause).first).to_be_visible()


def test_airflows_own_backfill_runs_backwards_and_a_rerun_adds_nothing(stack, tmp_path):
    first, last = AUTUMN_CHANGE - ONE_DAY, AUTUMN_CHANGE
    plant_file = write_plant(tmp_path, "autumn", measured=(first, last))
    capfirm(stack.env, "register", plant_file)
    stack.wait_for_dag("capfirm_autumn_nominate")
    create = ["backfill", "create", "--dag-id", "capfirm_autumn_nominate", "--run-backwards"]
    days = ["--from-date", str(first), "--to-date", str(last)]
    conf = ["--dag-run-conf", '{"scenario_method": "ideal"}']
    capfirm(stack.env, "airflow", *create, *days, *conf)
    assert stack.final_states("capfirm_autumn_nominate", "backfill") == ["success", "success"]
    tasks = stack.airflow.every(
        "dags/capfirm_autumn_nominate/dagRuns/~/taskInstances", "task_instances"
    )
    assert all((t["priority_weight"] < 0) == t["dag_run_id"].startswith("backfill") for t in tasks)

    stored = [row for row in revisions(stack.env, "autumn") if row.delivery_day <= last]
    assert [(row.delivery_day, row.scenario_method) for row in stored] == [
        (first, "ideal"),
        (last, "ideal"),
    ]
    assert period_count(stack.env, "autumn", AUTUMN_CHANGE) == 100

    capfirm(stack.env, "backfill", "autumn", "--from", first, "--to", last, "--method", "ideal")
    assert [row for row in revisions(stack.env, "autumn") if row.kind != "live"] == stored

    copy = tmp_path / "copy.toml"
    copy.write_text(re.sub(r"deadband_kw = .*", "deadband_kw = 7", plant_file.read_text()))
    capfirm(stack.env, "backfill", copy, "--from", last, "--to", last)
    (binding,) = [r for r in revisions(stack.env, "autumn") if r.binding and r.delivery_day == last]
    assert binding.settings["contract"]["deadband_kw"] == 7
    assert (stack.home / "plants" / "autumn.toml").samefile(plant_file)


def test_a_backfill_of_tomorrow_does_not_displace_its_live_nomination(stack, tmp_path):
    today, at_noon = wall_clock().date(), f"Etc/GMT{wall_clock().hour - 12:+d}"
    plant_file = write_plant(
        tmp_path, "open", (at_noon, 0, 0), measured=(today - 9 * ONE_DAY, today), deadline="23:00"
    )
    capfirm(stack.env, "nominate", plant_file)
    (live,) = revisions(stack.env, "open")

    # Airflow refuses a range that lies wholly ahead.
    dag_id = "capfirm_open_nominate"
    stack.start_airflows_backfill(dag_id, today, today + ONE_DAY, scenario_method="forecast")

    assert stack.final_states(dag_id, "backfill") == ["success", "success"]
    plans = "SELECT id FROM capfirm.plan WHERE plant = 'open' AND delivery_day > %s"
    assert len(query(stack.env, plans, today)) == 2
    assert [row for row in revisions(stack.env, "open") if row.delivery_day > today] == [live]
    assert live.kind == "live"


def test_alone_it_starts_a_private_airflow_and_names_the_day_that_failed(database_url, tmp_path):
    env = environment(tmp_path / "own home") | {"CAPFIRM_DATABASE_URL": database_url}
    missed = wall_clock().date() - 4 * ONE_DAY
    unmeasured = missed + ONE_DAY
    plant_file = write_plant(tmp_path, "alone", measured=(missed, missed))
    with as_user_of(env), open_context(plant_file, clock=lambda: wall_clock() - 10 * ONE_DAY):
        pass

    days = ["--from", missed, "--to", unmeasured]
    done = capfirm(env, "backfill", "alone", *days, "--method", "ideal", check=False)

    assert done.returncode == 1
    assert "starting a private Airflow" in done.stderr
    assert f"Nominating failed for {unmeasured}. On {unmeasured}: " in done.stderr
    assert f"Missed, which no backfill can mend: {missed}" in done.stderr
    assert [(row.delivery_day, row.kind) for row in revisions(env, "alone")] == [(missed, "late")]
    assert not (tmp_path / "own home" / "postgres" / "data" / "postmaster.pid").exists()
