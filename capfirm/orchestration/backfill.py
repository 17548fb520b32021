"""The tasks of a plant's backfill DAG, and how they keep out of the way of live runs."""

import logging
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from airflow.sdk import conf, get_current_context, get_parsing_context
from airflow.sdk.exceptions import AirflowFailException, AirflowTaskTimeout
from airflow.sdk.execution_time.timeout import timeout

from capfirm.errors import CapfirmError
from capfirm.orchestration.runs import open_task_context, solving_timeout
from capfirm.plant.days import DayRange, local_day, months_until, parse_day
from capfirm.store.backfills import announce_day, take_seat
from capfirm.store.plants import load_settings

if TYPE_CHECKING:
    from capfirm.jobs.context import JobContext

log = logging.getLogger("capfirm")

_MOST_SEATS = 8  # half of one Celery worker, as Airflow sets it up
_NICENESS = 10


def seat_count() -> int:
    """Return how many backfill tasks may work at once, over all plants: half of the slots."""
    return max(1, min(conf.getint("core", "parallelism") // 2, _MOST_SEATS))


def ingest(plant_name: str) -> list[list[str]] | None:
    """Take in the new files, and list each month's first and last day. None means to wait."""
    from capfirm.jobs.collect import collect

    params = _running()["params"]
    with _open_backfill(plant_name) as context:
        first, last = parse_day(params["first_day"]), parse_day(params["last_day"])
        months = months_until(first, last, today=local_day(context.plant, context.clock()))
        if not _is_seated(context):
            return None
        collect(context, scan_s=math.inf)  # the oldest files may be the ones that it needs
    return [[str(month.first), str(month.last)] for month in months]


def run_month(plant_name: str, first_day: str, last_day: str) -> bool:
    """Nominate and settle the days, and fail if any did. False means to wait."""
    from capfirm.jobs.backfill import backfill, describe_failures

    running = _running()
    with _open_backfill(plant_name) as context:
        if not _is_seated(context):
            return False
        if get_parsing_context().dag_id:  # this process serves this task alone
            os.nice(_NICENESS)
        # A solver that crashes takes the task with it, so a retry gives each its own process.
        context = replace(context, isolates_solvers=running["ti"].try_number > 1)
        failures = backfill(
            context,
            DayRange(parse_day(first_day), parse_day(last_day)),
            running["params"]["scenario_method"],
            around_step=partial(_time_limit, solving_timeout(context.plant).total_seconds()),
            on_day_done=partial(announce_day, context.db, running["run_id"]),
        )
    if failures:
        raise AirflowFailException(describe_failures(failures))
    return True


@contextmanager
def _open_backfill(plant_name: str) -> Iterator["JobContext"]:
    """Open the plant's context, or that of the copy of its file that the run names."""
    from capfirm.jobs.context import context_of_copy

    settings_key = _running()["params"]["settings_key"]
    with open_task_context(plant_name) as own:
        yield context_of_copy(own, load_settings(own.db, settings_key)) if settings_key else own


def _is_seated(context: "JobContext") -> bool:
    if take_seat(context.db, seat_count()):
        return True
    log.info("Waiting, since %d tasks of backfills are at work already.", seat_count())
    return False


@contextmanager
def _time_limit(limit_s: float) -> Iterator[None]:
    """Turn a step that is stuck into an ordinary failure of its day."""
    try:
        with timeout(limit_s):
            yield
    except AirflowTaskTimeout:
        raise CapfirmError(f"It was given up after {limit_s:.0f} s.") from None


def _running() -> Any:
    """Return what Airflow says of the present task."""
    return get_current_context()
