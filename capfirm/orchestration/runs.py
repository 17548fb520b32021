"""What a task needs to know about its run: the plant, the day, and how long it may take."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from typing import TYPE_CHECKING, Any, get_args

from airflow.sdk import Param, get_current_context
from airflow.sdk.exceptions import (
    AirflowFailException,
    AirflowRuntimeError,
    AirflowSkipException,
    AirflowTaskTimeout,
)
from airflow.sdk.execution_time.timeout import timeout

from capfirm.errors import InputError, PlantFileError
from capfirm.orchestration.dag_ids import FLEET_DAG_IDS, Job, dag_id, dag_ids
from capfirm.orchestration.requested_day import logical_day, requested_day
from capfirm.orchestration.scheduling import LiveFirst
from capfirm.plant import days
from capfirm.plant.gates import DayGate, GateCalendar
from capfirm.plant.settings import Plant, ScenarioMethod

if TYPE_CHECKING:
    from capfirm.jobs.context import JobContext

log = logging.getLogger("capfirm")

TASK_TIMEOUT = timedelta(minutes=5)
TASK_DEFAULTS = {
    "owner": "capfirm",
    "retries": 2,
    "retry_delay": timedelta(seconds=20),
    "execution_timeout": TASK_TIMEOUT,
    "weight_rule": LiveFirst(),
}
# Ingest and scenarios may each be tried three times. Six such shares leave almost half the time.
_SHARE_OF_TIME_LEFT = 1 / 8
_SHORTEST_TRY = timedelta(seconds=20)
_LONGEST_ATTEMPT_S = 24 * 60 * 60
_REFUSED = "refused"


def day_param(default: str) -> Param:
    """Build the `delivery_day` parameter. `default` says in words what an empty one means."""
    description = f"The plant's local day, for a run started by hand. Left empty: {default}."
    return Param(None, type=["null", "string"], format="date", description=description)


def method_param() -> Param:
    """Build the `scenario_method` parameter, which overrides the plant file's for one run."""
    return Param(
        None,
        type=["null", "string"],
        enum=[None, *get_args(ScenarioMethod)],
        description="Left empty: the plant file's. ideal is hindsight, for measured days only.",
    )


def solving_timeout(plant: Plant) -> timedelta:
    """Return the time after which Airflow ends a task that solves.

    The solvers keep their own time limit, so this only ends a process that is stuck beyond it.
    """
    one_attempt = timedelta(seconds=min(plant.solver.time_limit_s, _LONGEST_ATTEMPT_S))
    return TASK_TIMEOUT + 4 * one_attempt


@dataclass(frozen=True)
class RunRequest:
    """What a DAG run asks for, with the context that its jobs work in."""

    context: "JobContext"
    day: date
    method: ScenarioMethod | None
    is_backfill: bool

    @contextmanager
    def yielding_to_deadline(self) -> Iterator[None]:
        """Limit the time of a step that the nomination can do without.

        The limit shrinks as the deadline nears, and a step that fails after the watchdog's time
        is not tried again. Once the deadline has passed, neither applies.
        """
        deadlines = self.context.deadlines()
        time_left = deadlines.of(self.day) - self.context.clock()
        if time_left < timedelta(0):
            yield
            return
        share = time_left * _SHARE_OF_TIME_LEFT
        limit_s = min(max(share, _SHORTEST_TRY), TASK_TIMEOUT).total_seconds()
        try:
            with timeout(limit_s, f"Gave up after {limit_s:.0f} s"):
                yield
        except InputError:
            raise
        except (Exception, AirflowTaskTimeout) as error:
            if self.context.clock() < deadlines.watchdog_time(self.day):
                raise
            raise AirflowFailException(f"{error} (too near the deadline to try again)") from error


@contextmanager
def open_task_context(plant_name: str) -> Iterator["JobContext"]:
    """Open the plant's context for the present task.

    A wrong input or plant file fails the task without a retry, which could not mend it.
    """
    from capfirm.jobs.context import open_context

    try:
        with open_context(plant_name) as context:
            yield context
    except (InputError, PlantFileError) as error:
        get_current_context()["ti"].xcom_push(_REFUSED, True)
        log.error("%s", error)
        raise AirflowFailException(str(error)) from None


@contextmanager
def open_run(plant_name: str, job: Job) -> Iterator[RunRequest]:
    """Open the plant's context, and work out which day the present task's run is for."""
    airflow_context: Any = get_current_context()
    dag_run, params = airflow_context["dag_run"], airflow_context["params"]
    with open_task_context(plant_name) as context:
        if job == "nominate":
            default = context.deadlines().next_open_day(dag_run.run_after)
        else:
            default = days.local_day(context.plant, dag_run.run_after) - days.ONE_DAY
        named = {
            "its partition key": dag_run.partition_key,
            "its logical date": logical_day(context.plant, dag_run.logical_date, dag_run.run_after),
            "delivery_day": params["delivery_day"],
        }
        day = requested_day(named) or default
        log.info("Plant %s, delivery day %s", plant_name, day)
        yield RunRequest(
            context,
            day,
            method=params.get("scenario_method"),
            is_backfill=dag_run.run_type == "backfill",
        )


@contextmanager
def open_gate(plant_name: str) -> Iterator[tuple["JobContext", date, DayGate]]:
    """Open the plant's context, and find the gate that was next when the present run fell due."""
    from capfirm.jobs.renominate import GateError, next_gate
    from capfirm.queries.records import NotNominatedError

    airflow_context: Any = get_current_context()
    try:
        with open_task_context(plant_name) as context:
            day, gate = next_gate(context, since=airflow_context["dag_run"].run_after)
            log.info("Plant %s, delivery day %s, %s", plant_name, day, gate.label(context.plant))
            yield context, day, gate
    except NotNominatedError as error:
        raise AirflowSkipException(f"There is nothing to revise. {error}") from None
    except GateError as error:  # the watchdog tries again, for as long as the gate is open
        log.error("%s", error)
        raise AirflowFailException(str(error)) from None


def paused_dags() -> Callable[[Plant], list[str]]:
    """Return a function that asks Airflow which of the DAGs that serve a plant are paused."""
    task_instance: Any = get_current_context()["ti"]

    @cache
    def is_paused(dag_id: str) -> bool:
        try:
            return bool(task_instance.get_dag(dag_id).is_paused)
        except AirflowRuntimeError as error:  # a new plant has none until the files are next read
            log.info("Airflow does not say whether %s is paused: %s", dag_id, error)
            return False

    def paused_for(plant: Plant) -> list[str]:
        unused = None if GateCalendar.of(plant).has_gates else dag_id(plant.name, "renominate")
        serving = [each for each in dag_ids(plant.name) if each != unused]
        return list(filter(is_paused, [*serving, *FLEET_DAG_IDS]))

    return paused_for


def was_refused(task_id: str) -> bool:
    """Say whether that task of this run failed because the request was wrong."""
    return bool(get_current_context()["ti"].xcom_pull(task_ids=task_id, key=_REFUSED))
