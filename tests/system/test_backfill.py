"""Backfills by the real scheduler."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from capfirm.jobs.context import open_context
from capfirm.local.backfill import Backfill
from capfirm.plant.days import ONE_DAY, wall_clock
from tests.orchestration.sites import write_plant
from tests.system.backtests import assert_rows_equal_backtest
from tests.system.stacks import as_user_of, capfirm, environment, query, wait_for

pytestmark = pytest.mark.system

SPRING_CHANGE, AUTUMN_CHANGE = date(2024, 3, 31), date(2024, 10, 27)


def revisions(env, name):
    statement = "SELECT * FROM capfirm.nomination_revisions WHERE plant = %s ORDER BY delivery_day"
    return query(env, statement, name)


def period_count(env, name, day):
    statement = "SELECT 1 AS one FROM capfirm.nominations WHERE plant = %s AND delivery_day = %s"
    return len(query(env, statement, name, day))


def test_28_days_equal_the_backtest_and_give_way_to_a_live_run(stack, tmp_path):
    first, last = date(2024, 3, 10), date(2024, 4, 6)
    plant_file = write_plant(tmp_path, "month", measured=(date(2024, 2, 1), last))
    airflow, runs = stack.airflow, "dags/capfirm_month_nominate/dagRuns"
    with ThreadPoolExecutor() as background:
        command = background.submit(
            capfirm, stack.env, "backfill", plant_file, "--from", first, "--to", last
        )
        wait_for(lambda: command.done() or stack.runs("capfirm_month_nominate", "backfill"), "runs")
        coming_day = wall_clock().date() + 3 * ONE_DAY
        request = {"logical_date": None, "conf": {"delivery_day": str(coming_day)}}
        airflow.call("POST", runs, json=request)
        assert "28 of 28 days nominated, 28 settled" in command.result().stdout

    assert_rows_equal_backtest(stack.env, plant_file, first, last, tmp_path / "backtest")
    assert period_count(stack.env, "month", SPRING_CHANGE) == 92
    published_at = {row.delivery_day: row.published_at for row in revisions(stack.env, "month")}
    assert published_at[coming_day] < published_at[last]
    weights = {"manual": [], "backfill": [], "scheduled": []}
    for task in airflow.every(f"{runs}/~/taskInstances", "task_instances"):
        weights[task["dag_run_id"].partition("__")[0]].append(task["priority_weight"])
    assert min(weights["manual"]) > max(weights["backfill"])


def test_airflows_own_backfill_runs_backwards_and_a_rerun_adds_nothing(stack, tmp_path):
    first, last = AUTUMN_CHANGE - ONE_DAY, AUTUMN_CHANGE
    plant_file = write_plant(tmp_path, "autumn", measured=(first, last))
    capfirm(stack.env, "register", plant_file)
    stack.wait_for_dag("capfirm_autumn_nominate")
    create = ["backfill", "create", "--dag-id", "capfirm_autumn_nominate", "--run-backwards"]
    days = ["--from-date", str(first), "--to-date", str(last)]
    conf = ["--dag-run-conf", '{"scenario_method": "ideal"}']
    capfirm(stack.env, "airflow", *create, *days, *conf)
    backfill = Backfill(stack.airflow, "capfirm_autumn_nominate", first, last)
    wait_for(lambda: not backfill.count_unfinished(), "the backfill")
    assert not backfill.failed_runs()

    stored = [row for row in revisions(stack.env, "autumn") if row.delivery_day <= last]
    assert [(row.delivery_day, row.scenario_method) for row in stored] == [
        (first, "ideal"),
        (last, "ideal"),
    ]
    assert period_count(stack.env, "autumn", AUTUMN_CHANGE) == 100

    capfirm(stack.env, "backfill", "autumn", "--from", first, "--to", last, "--method", "ideal")
    assert len(stack.runs("capfirm_autumn_nominate", "backfill")) == 4
    assert [row for row in revisions(stack.env, "autumn") if row.delivery_day <= last] == stored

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
    backfill = Backfill(stack.airflow, "capfirm_open_nominate", today, today + ONE_DAY)
    assert list(backfill.run({"scenario_method": "forecast"})) == [1, 2]

    assert not backfill.failed_runs()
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
    assert f"Nominating failed for {unmeasured}. On {unmeasured}: scenarios: " in done.stderr
    assert f"Missed, which no backfill can mend: {missed}" in done.stderr
    assert [(row.delivery_day, row.kind) for row in revisions(env, "alone")] == [(missed, "late")]
    assert not (tmp_path / "own home" / "postgres" / "data" / "postmaster.pid").exists()
