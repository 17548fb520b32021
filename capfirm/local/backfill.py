"""Starts a plant's backfill DAG, and follows the run to its end."""

import contextlib
import logging
import time
import uuid
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from datetime import date
from http import HTTPStatus
from typing import Any

from capfirm.errors import StoreError
from capfirm.local.client import URL_VARIABLE, Airflow, AirflowError
from capfirm.local.stack import AlreadyRunningError, database_fingerprint, free_port, local_stack
from capfirm.plant.days import DayRange, days_between
from capfirm.store.backfills import days_announced, listen
from capfirm.store.connection import Database
from capfirm.store.database import open_database

log = logging.getLogger("capfirm")

_POLL_S = 0.25
_ASK_AIRFLOW_EVERY_S = 5  # while days are left; each answer takes CPU time from the months
_QUIET_S = 30
_DAG_WAIT_S = 300
_SCHEDULER_WAIT_S = 300


@contextlib.contextmanager
def any_airflow(tell: Callable[[str], object]) -> Iterator[Airflow]:
    """Yield the user's Airflow, else that of a running `capfirm up`, else a private one."""
    if airflow := Airflow.from_environment():
        yield airflow
        return
    notice = (
        f"No `capfirm up` is running and {URL_VARIABLE} is not set; starting a private Airflow."
    )
    with contextlib.ExitStack() as cleanup:
        try:
            airflow = cleanup.enter_context(
                local_stack(free_port(), scheduled=False, on_claimed=lambda: tell(notice))
            )
        except AlreadyRunningError as error:
            if not error.owner.scheduled:
                raise
            if error.owner.database != database_fingerprint():
                raise AirflowError(
                    f"`capfirm up` (process {error.owner.pid}) runs with another "
                    "CAPFIRM_DATABASE_URL than this command; give both the same."
                ) from None
            airflow = error.owner.connect()
        yield airflow


@dataclass(frozen=True)
class Backfill:
    """One run of a plant's backfill DAG, for a range of days."""

    airflow: Airflow
    dag_id: str
    days: DayRange
    method: str | None = None
    settings_key: int | None = None  # of a copy of the plant file
    run_id: str = field(default_factory=lambda: f"manual__{uuid.uuid4().hex}")

    def run(self) -> Generator[date, None, None]:
        """Start the run, and yield each day that it has been through. Leaving early cancels it."""
        self._wait_for_dag()
        with open_database() as db:
            listen(db)
            try:
                self._start()
                yield from self._follow(_days_done(db, self.run_id))
            except BaseException:
                self._cancel()
                raise

    def state(self) -> str:
        return str(self.airflow.call("GET", self._run_path)["state"])

    def failures(self) -> list[str]:
        """Say what went wrong in each failed task of the run, which has ended."""
        if self.state() == "success":
            return []
        path = f"{self._run_path}/taskInstances"
        failed = self.airflow.every(path, "task_instances", state="failed", order_by="map_index")
        causes = dict.fromkeys(map(self._cause_of_failure, failed))
        return list(causes) or ["The run was marked as failed in Airflow."]

    @property
    def _run_path(self) -> str:
        return f"dags/{self.dag_id}/dagRuns/{self.run_id}"

    def _follow(self, progress: Iterator[list[date]]) -> Iterator[date]:
        """Yield the days that `progress` gives, until Airflow says that the run has ended."""
        days_left = len(days_between(*self.days))
        progress_at = asked_at = time.monotonic()
        has_ended = False
        while not has_ended:
            time.sleep(_POLL_S)
            if not days_left or time.monotonic() - asked_at > _ASK_AIRFLOW_EVERY_S:
                has_ended, asked_at = self.state() in ("success", "failed"), time.monotonic()
                self._check_not_stuck(0 if has_ended else asked_at - progress_at)
            for day in next(progress, ()):
                days_left, progress_at = days_left - 1, time.monotonic()
                yield day

    def _cause_of_failure(self, task: dict[str, Any]) -> str:
        """Read from the task's log what it raised."""
        path = f"{self._run_path}/taskInstances/{task['task_id']}/logs/{task['try_number']}"
        lines = self.airflow.call("GET", path, params={"map_index": task["map_index"]})["content"]
        errors = [error for line in reversed(lines) for error in line.get("error_detail") or []]
        if errors and errors[0]["exc_type"] == "AirflowFailException":
            return str(errors[0]["exc_value"])  # worded for the user
        cause = errors[0]["exc_value"] if errors else "It was stopped; see its log in Airflow's UI."
        months = f" ({task['rendered_map_index']})" if task["map_index"] >= 0 else ""
        return f"The task `{task['task_id']}`{months} failed: {cause}"

    def _wait_for_dag(self) -> None:
        """Wait for the DAG, which a new plant lacks until Airflow next reads the files."""
        give_up_at = time.monotonic() + _DAG_WAIT_S
        while time.monotonic() < give_up_at:
            with _ignoring(HTTPStatus.NOT_FOUND):
                dag = self.airflow.call("GET", f"dags/{self.dag_id}")
                if not dag["is_stale"]:
                    return self._check_unpaused(dag)
            time.sleep(1)
        raise AirflowError(
            f"Airflow at {self.airflow.url} has no DAG {self.dag_id}. Check that it loads "
            "capfirm's DAGs with this CAPFIRM_HOME, and look for import errors in its UI."
        )

    def _check_not_stuck(self, stalled_s: float) -> None:
        """Raise if a stall is due to a paused DAG or a missing scheduler."""
        if stalled_s > _QUIET_S:
            self._check_unpaused(self.airflow.call("GET", f"dags/{self.dag_id}"))
        if stalled_s > _SCHEDULER_WAIT_S and self.airflow.health().get("scheduler") is False:
            raise AirflowError(f"No scheduler runs at {self.airflow.url}; start it and try again.")

    def _check_unpaused(self, dag: dict[str, Any]) -> None:
        if dag["is_paused"]:
            raise AirflowError(f"{self.dag_id} is paused; unpause it in Airflow's UI.")

    def _start(self) -> None:
        parameters = {
            "first_day": str(self.days.first),
            "last_day": str(self.days.last),
            "scenario_method": self.method,
            "settings_key": self.settings_key,
        }
        request = {"dag_run_id": self.run_id, "logical_date": None, "conf": parameters}
        with _ignoring(HTTPStatus.CONFLICT):  # the client sent it twice, as a reply was lost
            self.airflow.call("POST", f"dags/{self.dag_id}/dagRuns", json=request)

    def _cancel(self) -> None:
        with _ignoring(HTTPStatus.NOT_FOUND):  # it had not been started
            if self.state() != "success":
                self.airflow.call("PATCH", self._run_path, json={"state": "failed"})


def _days_done(db: Database, run_id: str) -> Iterator[list[date]]:
    """Yield, each time that it is asked, the days that the run has newly been through."""
    known: set[date] = set()
    try:
        while True:
            new = days_announced(db, run_id) - known  # a retried month announces its days again
            known |= new
            yield sorted(new)
    except StoreError as error:
        log.warning("The backfill goes on, but its progress is no longer shown. %s", error)


@contextlib.contextmanager
def _ignoring(status: HTTPStatus) -> Iterator[None]:
    """Leave the block quietly if Airflow answers with this status."""
    try:
        yield
    except AirflowError as error:
        if error.status != status:
            raise
