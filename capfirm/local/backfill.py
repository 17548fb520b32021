"""Past days through Airflow's own backfills, followed until each day's run has ended."""

import contextlib
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from datetime import date
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

from capfirm.local.client import URL_VARIABLE, Airflow, AirflowError
from capfirm.local.stack import AlreadyRunningError, database_fingerprint, free_port, local_stack
from capfirm.plant.days import days_between

_POLL_S = 2
_QUIET_S = 30
_DAG_WAIT_S = 300
_SCHEDULER_WAIT_S = 300
_BUSY_WAIT_S = 90  # Airflow takes up to 30 s to notice that a backfill has ended
_RUNS_AT_ONCE = 10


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
    """The runs of one DAG for the days from `first` to `last`, both included."""

    airflow: Airflow
    dag_id: str
    first: date
    last: date

    def run(
        self,
        conf: dict[str, Any] | None = None,
        *,
        again: bool = True,
        cancel_on_exit: bool = True,
    ) -> Generator[int, None, None]:
        """Start the backfill, and yield the count of finished days as each one ends.

        Unless `again`, days that already have a successful run are not repeated.
        """
        backfill_id = self.start(conf, again=again)
        total, done = len(days_between(self.first, self.last)), 0
        try:
            progress_at = time.monotonic()
            while done < total:
                time.sleep(_POLL_S)
                finished = total - self.count_unfinished()
                for count in range(done + 1, finished + 1):
                    done, progress_at = count, time.monotonic()
                    yield done
                self._check_not_stuck(time.monotonic() - progress_at)
        finally:
            if done < total and cancel_on_exit:
                self._cancel(backfill_id)

    def failed_runs(self) -> dict[date, str]:
        """Return the id of each day's newest run, where that did not succeed."""
        runs = self.airflow.every(self._runs_path, "dag_runs", order_by="id", **self._window)
        newest = {date.fromisoformat(run["partition_key"]): run for run in runs}
        return {
            day: run["dag_run_id"]
            for day, run in sorted(newest.items())
            if run["state"] != "success"
        }

    def cause_of_failure(self, run_id: str) -> str:
        """Read from the log what the run's first failed task raised."""
        tasks = f"{self._runs_path}/{quote(run_id)}/taskInstances"
        failed = self.airflow.every(tasks, "task_instances", state="failed", order_by="start_date")
        if not (task := next(failed, None)):
            return "the run was cancelled, or marked as failed."
        path = f"{tasks}/{task['task_id']}/logs/{task['try_number']}"
        for line in reversed(self.airflow.call("GET", path)["content"]):
            for error in line.get("error_detail") or []:
                return f"{task['task_id']}: {error['exc_value']}"
        return f"see the log of its task `{task['task_id']}` in Airflow's UI."

    @property
    def _runs_path(self) -> str:
        return f"dags/{self.dag_id}/dagRuns"

    @property
    def _window(self) -> dict[str, str]:
        return {"partition_date_gte": str(self.first), "partition_date_lte": str(self.last)}

    def count_unfinished(self) -> int:
        """Count the runs of these days that are queued or running."""
        query = {**self._window, "state": ["queued", "running"], "limit": 1}
        return self.airflow.call("GET", self._runs_path, params=query)["total_entries"]

    def _wait_for_dag(self) -> None:
        """Wait for the DAG, which a new plant lacks until Airflow next reads the files."""
        give_up_at = time.monotonic() + _DAG_WAIT_S
        while time.monotonic() < give_up_at:
            try:
                dag = self.airflow.call("GET", f"dags/{self.dag_id}")
                if not dag["is_stale"]:
                    return self._check_unpaused(dag)
            except AirflowError as error:
                if error.status != HTTPStatus.NOT_FOUND:
                    raise
            time.sleep(_POLL_S)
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

    def start(self, conf: dict[str, Any] | None = None, *, again: bool = True) -> int:
        """Queue the runs, and return the backfill's id."""
        self._wait_for_dag()
        request = {
            "dag_id": self.dag_id,
            "from_date": f"{self.first}T00:00:00Z",
            "to_date": f"{self.last}T00:00:00Z",
            "dag_run_conf": conf or {},
            "reprocess_behavior": "completed" if again else "failed",
            "max_active_runs": _RUNS_AT_ONCE,
        }
        give_up_at = time.monotonic() + _BUSY_WAIT_S
        while True:
            try:
                return self.airflow.call("POST", "backfills", json=request)["id"]
            except AirflowError as error:
                if error.status != HTTPStatus.CONFLICT:
                    raise
                if time.monotonic() > give_up_at:
                    raise AirflowError(
                        f"Another backfill of {self.dag_id} is running, and Airflow allows one at "
                        "a time. Wait for it, or cancel it in Airflow's UI."
                    ) from None
            time.sleep(_POLL_S)

    def _cancel(self, backfill_id: int) -> None:
        try:
            self.airflow.call("PUT", f"backfills/{backfill_id}/cancel")
        except AirflowError as error:
            if error.status != HTTPStatus.CONFLICT:  # it has just ended by itself
                raise
