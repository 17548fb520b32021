"""The fleet's safety net. It needs only the database, so it runs from Airflow or from cron."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from capfirm.errors import CapfirmError, PlantFileError
from capfirm.fallback import StepDown
from capfirm.jobs.alerts import raise_alert, send_pending
from capfirm.jobs.context import Site, fleet_names, site_named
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
        sites = _fleet(db, clock)
        sites.sort(key=lambda site: deadline(site.plant, next_open_day(site.plant, clock())))
        # The plants share the time left, so a solver that hangs on each cannot starve the last.
        due = [site for site in sites if _is_due(site)]
        failures = _for_each(due, partial(_publish_fallback, plants_waiting=len(due)))
        failures += _for_each(sites, _raise_alerts)
        _raise_if_any(failures + send_pending(db, clock))


def catch_up(clock: Clock = wall_clock) -> None:
    """Takes in new files, and settles the days that they complete or correct."""
    with open_database() as db:
        sites = _fleet(db, clock)
        _raise_if_any(_for_each(sites, collect) + _for_each(sites, settle_outstanding))


def _fleet(db: Database, clock: Clock) -> list[Site]:
    sites = []
    for name in fleet_names(db):
        try:
            sites.append(site_named(db, name, clock))
        except PlantFileError as error:
            log.error("%s", error)
            add_alert(db, name, "plant_file", str(error), f"Not nominated at all: {error}", clock())
    return sites


def _for_each(sites: list[Site], job: Callable[[Site], object]) -> list[str]:
    failures = []
    for site in sites:
        try:
            job(site)
        except Exception as error:  # one plant's trouble must not cost another its deadline
            log.exception("%s failed.", site.plant.name)
            failures.append(f"{site.plant.name}: {error}")
    return failures


def _raise_if_any(failures: list[str]) -> None:
    if failures:
        raise CapfirmError("\n".join(failures))


def _is_due(site: Site) -> bool:
    now = site.clock()
    day = next_open_day(site.plant, now)
    if now < watchdog_time(site.plant, day):
        return False
    return (
        stored_state(site.db, plants.registration(site.db, site.plant.name), day, now) == "pending"
    )


def _publish_fallback(site: Site, plants_waiting: int) -> None:
    if not _is_due(site):  # published, or missed, while it waited for its turn
        return
    day = next_open_day(site.plant, site.clock())
    step_down = StepDown(
        "the scheduled run had published nothing",
        "the watchdog nominated from the data already stored",
    )
    site = replace(site, step_downs=(*site.step_downs, step_down))
    causal: ScenarioMethod | None = "auto" if site.plant.scenarios.method == "ideal" else None
    plan_key = make_plan(site, day, causal, plants_waiting)
    log.warning("%s", publish(site, day, plan_key, supersede=False))


def _raise_alerts(site: Site) -> None:
    plant, now = site.plant, site.clock()
    known = plants.registration(site.db, plant.name)
    for step_down in site.step_downs:
        raise_alert(site, "plant_file", step_down.cause, f"{step_down}.")
    next_day = next_open_day(plant, now)
    for day in days_between(next_day - _LOOK_BACK_FOR_MISSES, next_day):
        if stored_state(site.db, known, day, now) == "missed":
            due = deadline(plant, day).astimezone(plant.zone)
            message = f"MISSED: nothing was nominated for {day} by {due:%Y-%m-%d %H:%M}."
            raise_alert(site, "missed", str(day), message)
    status = plant_status(site.db, known, now)
    if status.measurements_overdue:
        until = status.measured_until
        since = f"{until.astimezone(plant.zone):%Y-%m-%d %H:%M}" if until else "registration"
        message = f"No PV has been measured since {since}. Check {site.drop_folder('pv')}."
        raise_alert(site, "overdue", since, message)
