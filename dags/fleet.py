"""The Airflow DAGs that look after all plants at once."""

from datetime import timedelta
from typing import Any

from airflow.sdk import CronTriggerTimetable, dag, task

from capfirm.orchestration.runs import paused_dags
from capfirm.plant.days import wall_clock

FLEET_DAG: dict[str, Any] = {
    "tags": {"capfirm", "fleet"},
    # No retries: the next run is the next try.
    "default_args": {"owner": "capfirm", "retries": 0, "weight_rule": "absolute"},
    "catchup": False,
    "is_paused_upon_creation": False,
    "max_consecutive_failed_dag_runs": 0,
    "allowed_run_types": ["scheduled", "manual"],
}


def every(minutes: int) -> CronTriggerTimetable:
    """Return a timetable that starts a run at once, and then every so many minutes."""
    return CronTriggerTimetable(f"*/{minutes} * * * *", timezone="UTC", run_immediately=True)


# Two runs at once, so that one that is stuck does not silence the watchdog.
@dag(schedule=every(2), max_active_runs=2, **FLEET_DAG)
def capfirm_watchdog() -> None:
    """Plans each day that is outdated or lacking near its deadline. Delivers, and alerts."""

    @task(priority_weight=100, execution_timeout=timedelta(minutes=15))
    def watch() -> None:
        from capfirm.jobs import watchdog
        from capfirm.orchestration.connections import connections_of, plants_in_service

        try:
            with connections_of(plants_in_service()):
                watchdog.watch(wall_clock)
        finally:
            watchdog.note_paused_dags(paused_dags(), wall_clock)

    watch()


@dag(schedule=every(15), max_active_runs=1, **FLEET_DAG)
def capfirm_catch_up() -> None:
    """Stores newly dropped files, and settles the days whose measurements came late or changed."""

    @task(priority_weight=1, execution_timeout=timedelta(hours=1))
    def catch_up() -> None:
        from capfirm.jobs import watchdog

        # Here too, since the watchdog may be the one that is paused.
        try:
            watchdog.note_paused_dags(paused_dags(), wall_clock)
        finally:
            watchdog.catch_up(wall_clock)

    catch_up()


capfirm_watchdog()
capfirm_catch_up()
