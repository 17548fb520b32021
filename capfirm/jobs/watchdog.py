"""The fleet's safety net. It needs only the database, so it runs from Airflow or from cron."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from capfirm.errors import CapfirmError, PlantFileError
from capfirm.fallback import Fallback
from capfirm.jobs.alerts import raise_alert, send_pending
from capfirm.jobs.context import JobContext, context_named, fleet_names
from capfirm.jobs.ingest import collect
from capfirm.jobs.nominate import make_plan
from capfirm.jobs.publish import publish
from capfirm.jobs.settle import settle_outstanding
from capfirm.plant.days import (
    ONE_DAY,
    Clock,
    days_between,
    deadline,
    next_open_day,
    wall_clock,
    watchdog_time,
)
from capfirm.plant.settings import ScenarioMethod
from capfirm.queries.records import stored_state
from capfirm.queries.status import plant_status
from capfirm.store import plants
from capfirm.store.alerts import add_alert
from capfirm.store.connection import Database
from capfirm.store.database import open_database

log = logging.getLogger("capfirm")

_LOOK_BACK_FOR_MISSES = 31 * ONE_DAY


def watch(clock: Clock = wall_clock) -> None:
    """Publishes a fallback wherever one is due, then raises and sends alerts.

    Raises, after trying every plant, if a plant or an alert channel failed.
    """
    with open_database() as db:
        contexts = _fleet(db, clock)
        contexts.sort(
            key=lambda context: deadline(context.plant, next_open_day(context.plant, clock()))
        )
        # The plants share the time left, so a solver that hangs on each cannot starve the last.
        due = [context for context in contexts if _is_due(context)]
        failures = _for_each(due, partial(_publish_fallback, plants_waiting=len(due)))
        failures += _for_each(contexts, _raise_alerts)
        _raise_if_any(failures + send_pending(db, clock))


def catch_up(clock: Clock = wall_clock) -> None:
    """Takes in new files, and settles the days that they complete or correct."""
    with open_database() as db:
        contexts = _fleet(db, clock)
        _raise_if_any(_for_each(contexts, collect) + _for_each(contexts, settle_outstanding))


def _fleet(db: Database, clock: Clock) -> list[JobContext]:
    contexts = []
    for name in fleet_names(db):
        try:
            contexts.append(context_named(db, name, clock))
        except PlantFileError as error:
            log.error("%s", error)
            add_alert(db, name, "plant_file", str(error), f"Not nominated at all: {error}", clock())
    return contexts


def _for_each(contexts: list[JobContext], job: Callable[[JobContext], object]) -> list[str]:
    failures = []
    for context in contexts:
        try:
            job(context)
        except Exception as error:  # one plant's trouble must not cost another its deadline
            log.exception("%s failed.", context.plant.name)
            failures.append(f"{context.plant.name}: {error}")
    return failures


def _raise_if_any(failures: list[str]) -> None:
    if failures:
        raise CapfirmError("\n".join(failures))


def _is_due(context: JobContext) -> bool:
    now = context.clock()
    day = next_open_day(context.plant, now)
    if now < watchdog_time(context.plant, day):
        return False
    return (
        stored_state(context.db, plants.require(context.db, context.plant.name), day, now)
        == "pending"
    )


def _publish_fallback(context: JobContext, plants_waiting: int) -> None:
    if not _is_due(context):  # published, or missed, while it waited for its turn
        return
    day = next_open_day(context.plant, context.clock())
    fallback = Fallback(
        "the scheduled run had published nothing",
        "the watchdog nominated from the data already stored",
    )
    context = replace(context, fallbacks=(*context.fallbacks, fallback))
    causal: ScenarioMethod | None = "auto" if context.plant.scenarios.method == "ideal" else None
    plan_key = make_plan(context, day, causal, plants_waiting)
    log.warning("%s", publish(context, day, plan_key, supersede=False))


def _raise_alerts(context: JobContext) -> None:
    plant, now = context.plant, context.clock()
    registration = plants.require(context.db, plant.name)
    for fallback in context.fallbacks:
        raise_alert(context, "plant_file", fallback.cause, f"{fallback}.")
    next_day = next_open_day(plant, now)
    for day in days_between(next_day - _LOOK_BACK_FOR_MISSES, next_day):
        if stored_state(context.db, registration, day, now) == "missed":
            due = deadline(plant, day).astimezone(plant.zone)
            message = f"MISSED: nothing was nominated for {day} by {due:%Y-%m-%d %H:%M}."
            raise_alert(context, "missed", str(day), message)
    status = plant_status(context.db, registration, now)
    if status.measurements_overdue:
        until = status.measured_until
        since = f"{until.astimezone(plant.zone):%Y-%m-%d %H:%M}" if until else "registration"
        message = f"No PV has been measured since {since}. Check {context.drop_folder('pv')}."
        raise_alert(context, "overdue", since, message)
