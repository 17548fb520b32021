"""Runs that nobody asks for."""

from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

from capfirm.plant.days import ONE_DAY, periods, wall_clock
from capfirm.plant.file import load_plant
from tests.orchestration.sites import MARTINIQUE, REUNION, write_plant
from tests.system.stacks import query, wait_for

pytestmark = pytest.mark.system

_NOMINATION = "SELECT * FROM capfirm.nominations WHERE plant = %s ORDER BY period_start"


def add_plant(stack, name, place, minutes_to_deadline, **settings):
    """The plant, its local time now, and the day whose deadline is that near."""
    now = wall_clock().astimezone(ZoneInfo(place[0]))
    deadline = now + timedelta(minutes=minutes_to_deadline)
    plant_file = write_plant(
        stack.home / "plants",
        name,
        place,
        measured=(now.date() - 20 * ONE_DAY, now.date() - ONE_DAY),
        deadline=f"{deadline:%H:%M}",
        more=f'[schedule]\nsettle_at = "{now:%H:%M}"\n',
        **settings,
    )
    return load_plant(plant_file), now, deadline.date() + ONE_DAY


def scheduled_days(stack, dag_id):
    def ended():
        runs = stack.runs(dag_id, "scheduled")
        return [run for run in runs if run["state"] in ("success", "failed")]

    return [(run["partition_key"], run["state"]) for run in wait_for(ended, f"a run of {dag_id}")]


def test_scheduled_runs_nominate_tomorrow_east_and_west_of_utc(stack):
    # One run falls due within the next minute; the other fell due before the plant was added.
    added = [add_plant(stack, "east", REUNION, 121), add_plant(stack, "west", MARTINIQUE, 100)]
    for plant, now, day in added:
        assert scheduled_days(stack, f"capfirm_{plant.name}_nominate") == [(str(day), "success")]
        rows = query(stack.env, _NOMINATION, plant.name)
        assert [row.period_start for row in rows] == list(periods(plant, day))
        assert {(row.delivery_day, row.kind, row.degraded) for row in rows} == {
            (day, "live", False)
        }
        yesterday = str(now.date() - ONE_DAY)
        assert scheduled_days(stack, f"capfirm_{plant.name}_settle") == [(yesterday, "success")]

    (run,) = stack.runs("capfirm_west_nominate", "scheduled")
    tasks = f"dags/capfirm_west_nominate/dagRuns/{run['dag_run_id']}/taskInstances"
    for task, words in [
        ("scenarios", "Data coverage"),
        ("scenarios", "history scenarios"),
        ("solve", "expected net revenue"),
        ("publish", "minutes to the deadline"),
    ]:
        assert words in str(stack.airflow.call("GET", f"{tasks}/{task}/logs/1"))


def test_the_watchdog_publishes_when_the_scheduled_run_does_not(stack):
    plant, _, day = add_plant(stack, "watched", REUNION, 29, method="ideal")
    assert scheduled_days(stack, "capfirm_watched_nominate") == [(str(day), "failed")]
    assert stack.runs("capfirm_watchdog", "scheduled")
    stack.airflow.call("POST", "dags/capfirm_watchdog/dagRuns", json={"logical_date": None})
    rows = wait_for(lambda: query(stack.env, _NOMINATION, plant.name), "the fallback")
    assert {(row.delivery_day, row.kind, row.degraded) for row in rows} == {(day, "live", True)}
