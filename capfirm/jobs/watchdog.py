"""The fleet's safety net. It needs only the database, so it runs from Airflow or from cron."""

import logging
from collections.abc import Callable, Collection
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import partial

from capfirm.errors import CapfirmError
from capfirm.fallback import Fallback
from capfirm.isolation import reason_of
from capfirm.jobs.checks import check_plant, check_settlements, report_paused_dags
from capfirm.jobs.collect import collect
from capfirm.jobs.context import JobContext, context_named
from capfirm.jobs.deliver import retry_deliveries
from capfirm.jobs.fleet import FleetJob, Steps
from capfirm.jobs.nominate import make_plan, publish_or_replan
from capfirm.jobs.renominate import renominate
from capfirm.jobs.settle import settle_outstanding
from capfirm.plant.days import Clock, local_day, wall_clock
from capfirm.plant.gates import DayGate
from capfirm.plant.settings import Plant, ScenarioMethod
from capfirm.queries.outdated import outdated_nominations
from capfirm.queries.plant_files import fleet_names
from capfirm.queries.records import stored_state
from capfirm.queries.status import CATCH_UP_TOPIC, WATCHDOG_TOPIC
from capfirm.store import nominations, plants
from capfirm.store.connection import Database
from capfirm.store.database import open_database
from capfirm.store.measurements import newest_period

log = logging.getLogger("capfirm")

WATCH_LIMIT_S = 100.0  # for one plant; the next run starts after two minutes
CATCH_UP_LIMIT_S = 600.0
_SOLVING_S = 45.0
_SETTLING_S = 240.0  # after this no further day is begun

_NOTHING_PUBLISHED = Fallback(
    "the scheduled run had published nothing", "the watchdog nominated from the data already stored"
)
_NOT_REVISED = Fallback(
    "the gate's scheduled run had published nothing",
    "the watchdog renominated from the data already stored",
)


def watch(clock: Clock = wall_clock) -> None:
    """Publish the nominations that are lacking or outdated, deliver them, and send alerts.

    Raises, after trying every plant, if a plant or an alert channel failed.
    """
    steps: Steps = {
        "publish a fallback nomination": _publish_fallback_if_due,
        "revise a day at its gate": _revise_if_due,
        "plan an outdated day again": _replan_outdated_days,
        "deliver the schedules": retry_deliveries,
        "check the plant": check_plant,
    }
    _run_for_fleet(WATCHDOG_TOPIC, steps, WATCH_LIMIT_S, clock)


def catch_up(clock: Clock = wall_clock) -> None:
    """Take in new files, and settle the days whose inputs are complete or have changed."""
    steps: Steps = {
        "take in new files": _collect,
        "settle": partial(settle_outstanding, most_s=_SETTLING_S),
        "check the settlements": check_settlements,
    }
    _run_for_fleet(CATCH_UP_TOPIC, steps, CATCH_UP_LIMIT_S, clock)


def note_paused_dags(paused_for: Callable[[Plant], Collection[str]], clock: Clock) -> None:
    """Raise and clear alerts, given a function that lists the paused DAGs that serve a plant."""
    with open_database() as db:
        for name in plants.names_in_service(db):
            context = JobContext(db, plants.require(db, name).plant, clock)
            report_paused_dags(context, paused_for(context.plant))


def _run_for_fleet(job_name: str, steps: Steps, time_limit_s: float, clock: Clock) -> None:
    with open_database() as db:
        names = sorted(fleet_names(db), key=partial(_next_deadline, db, clock()))
        failures = FleetJob(job_name, steps, time_limit_s, db.url, clock).run(names)
    if failures:
        raise CapfirmError("\n".join(failures))


def _next_deadline(db: Database, now: datetime, plant_name: str) -> datetime:
    """Ask only the database, since a plant's file may be slow to read."""
    registration = plants.find(db, plant_name)
    if registration is None:
        return datetime.max.replace(tzinfo=UTC)
    deadline = registration.deadlines.of(registration.deadlines.next_open_day(now))
    gate = registration.next_gate(local_day(registration.plant, now), now)
    return min(deadline, gate.due_at) if gate else deadline


def _publish_fallback_if_due(context: JobContext) -> None:
    registration, now = context.registration(), context.clock()
    day = registration.deadlines.next_open_day(now)
    is_time = now >= registration.deadlines.watchdog_time(day)
    if is_time and stored_state(context.db, registration, day, now) == "pending":
        _nominate(replace(context, fallbacks=(*context.fallbacks, _NOTHING_PUBLISHED)), day)


def _replan_outdated_days(context: JobContext) -> None:
    """Plan each outdated day again. One that fails does not hold up the next."""
    registration, now, errors = context.registration(), context.clock(), []
    for outdated in outdated_nominations(context.db, registration, context.plant, now):
        try:
            if outdated.is_to_be_replanned and outdated.gate:
                _renominate(context, outdated.day, outdated.gate)
            elif outdated.is_to_be_replanned:
                _nominate(context, outdated.day)
        except Exception as error:
            log.error("%s was not planned again: %s.", outdated.day, reason_of(error))
            errors.append(error)
    if errors:
        raise errors[0]


def _revise_if_due(context: JobContext) -> None:
    """Plan a gate that is about to pass, unless a solver has done so since its scheduled time."""
    registration, plant, now = context.registration(), context.plant, context.clock()
    day = local_day(plant, now)
    gate = registration.next_gate(day, now)
    if not (gate and registration.in_service) or now < gate.watchdog_time(plant):
        return
    binding = nominations.binding(context.db, plant.name, day)
    if not binding or binding.revision.by_hand or binding.revision.kind == "backfill":
        return
    revision = binding.revision
    is_fresh = revision.gate == gate and revision.published_at >= gate.planning_time(plant)
    if not is_fresh:
        _renominate(replace(context, fallbacks=(*context.fallbacks, _NOT_REVISED)), day, gate)
    elif revision.solver == "none":
        _renominate(context, day, gate)


def _renominate(context: JobContext, day: date, gate: DayGate) -> None:
    log.warning("%s", renominate(context, day, gate, most_solving_s=_SOLVING_S))


def _nominate(context: JobContext, day: date) -> None:
    """Plan from what is stored. A revision that another run has published meanwhile stays."""
    causal: ScenarioMethod | None = "auto" if context.plant.scenarios.method == "ideal" else None
    plan_key = make_plan(context, day, causal, _SOLVING_S)
    log.warning("%s", publish_or_replan(context, day, plan_key, causal, supersede=False))


def _collect(context: JobContext) -> None:
    """Take in new files. A template's first measurements put it in service."""
    collect(context)
    name = context.plant.name
    if context.registration().is_draft and newest_period(context.db, name, "pv"):
        context_named(context.db, name, context.clock)
