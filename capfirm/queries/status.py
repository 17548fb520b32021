"""Where each plant stands. It only reads, so it is safe to ask at any time."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

from capfirm.fallback import Fallback
from capfirm.plant.days import ONE_DAY, local_day, settling_time, show_days
from capfirm.plant.gates import DayGate
from capfirm.plant.settings import Plant
from capfirm.plant.sources import Quantity
from capfirm.queries.deliveries import describe_trouble, is_in_trouble, recent_rows
from capfirm.queries.outdated import outdated_nominations
from capfirm.queries.plant_files import examine, fleet_names
from capfirm.queries.records import Takings, day_state, stored_state, takings, usable_gate
from capfirm.settlement.record import DayState, Delivery
from capfirm.store import changes, nominations, plants, settlements
from capfirm.store.alerts import Alert, alerts_since, standing_alerts
from capfirm.store.connection import Database
from capfirm.store.forecasts import newest_issue
from capfirm.store.measurements import newest_period
from capfirm.store.plants import Registration
from capfirm.store.settlements import Postponement

PAUSED_TOPIC, WATCHDOG_TOPIC, CATCH_UP_TOPIC = "paused DAGs", "watchdog", "catch-up"
"""Topics of the alerts that fail `status --check` for as long as they stand."""

_POSTPONED_IS_A_RISK_FOR = 7 * ONE_DAY  # a day that was never measured must not fail it for good


@dataclass(frozen=True)
class PlantStatus:
    plant: Plant
    in_service: bool
    replay: bool
    tomorrow: date
    state: DayState  # tomorrow's
    fallbacks: tuple[Fallback, ...]  # tomorrow's
    next_day: date  # the first delivery day that is still open
    next_deadline: datetime
    next_gate: DayGate | None  # today's, if it has a nomination to revise
    measured_until: datetime | None
    measurements_overdue: bool
    forecast_issued_at: datetime | None
    last_settled_day: date | None
    last_takings: Takings | None  # of that day
    deliveries: tuple[Delivery, ...]  # of the days that have not ended
    risks: tuple[str, ...]  # what needs a person now; any of them fails `status --check`
    notes: tuple[str, ...]  # what a person should know
    alerts: tuple[Alert, ...]  # of the last day, unless their cause has gone


class _Finding(NamedTuple):
    text: str
    is_risk: bool = True


def fleet_status(db: Database, now: datetime) -> list[PlantStatus]:
    """Return the status of every plant in the database, retired ones too."""
    return [plant_status(db, plants.require(db, name), now) for name in plants.names(db)]


def plant_status(db: Database, registration: Registration, now: datetime) -> PlantStatus:
    plant = registration.plant
    tomorrow, next_day = local_day(plant, now) + ONE_DAY, registration.deadlines.next_open_day(now)
    published = nominations.binding(db, plant.name, tomorrow)
    binding = published.revision if published else None
    pv_until = measured_until(db, plant, "pv")
    settled = settlements.last_settled_day(db, plant.name)
    alerts = alerts_since(db, now - ONE_DAY, plant.name, with_cleared=False)
    deliveries = [row.delivery for row in recent_rows(db, plant, now)]
    findings = [
        *_nomination_findings(db, registration, now),
        *_delivery_findings(registration, deliveries, now),
        *_other_findings(db, registration, now),
    ]
    return PlantStatus(
        plant=plant,
        in_service=registration.in_service,
        replay=registration.replay,
        tomorrow=tomorrow,
        state=day_state(registration, tomorrow, binding, now),
        fallbacks=binding.fallbacks if binding else (),
        next_day=next_day,
        next_deadline=registration.deadlines.of(next_day),
        next_gate=usable_gate(db, registration, tomorrow - ONE_DAY, now),
        measured_until=pv_until,
        measurements_overdue=is_pv_overdue(registration, pv_until, now),
        forecast_issued_at=newest_issue(db, plant.name),
        last_settled_day=settled,
        last_takings=takings(db, registration, settled, settled, now) if settled else None,
        deliveries=tuple(each for each in deliveries if now < each.given_up_at),
        risks=tuple(each.text for each in findings if each.is_risk),
        notes=tuple(each.text for each in findings if not each.is_risk),
        alerts=tuple(each for each in alerts if each.kind != "undelivered"),  # a finding says it
    )


def plant_file_problems(db: Database, now: datetime) -> dict[str, str]:
    """Say, by plant name, which files cannot be used or have not been registered by any job."""
    problems = {}
    for name in fleet_names(db):
        file = examine(db, name, now)
        if file.problem:
            problems[name] = file.problem
        elif not file.registration:
            problems[name] = f"Not registered yet; run `capfirm register {name}`."
    return problems


def measured_until(db: Database, plant: Plant, quantity: Quantity) -> datetime | None:
    """Return the end of the last period that has a value."""
    newest = newest_period(db, plant.name, quantity)
    return newest + plant.contract.period_length if newest else None


def is_pv_overdue(registration: Registration, until: datetime | None, now: datetime) -> bool:
    if not registration.in_service:
        return False
    since = until or max(span.started_at for span in registration.service)
    return now - since > timedelta(hours=registration.plant.schedule.overdue_after_hours)


def overdue_settlements(db: Database, plant: Plant, now: datetime) -> list[Postponement]:
    """Return the days that wait for measurements although their time to be settled has come."""
    postponed = settlements.postponements(db, plant.name)
    return [each for each in postponed if settling_time(plant, each.day) <= now]


def _nomination_findings(
    db: Database, registration: Registration, now: datetime
) -> Iterator[_Finding]:
    deadlines = registration.deadlines
    next_day = deadlines.next_open_day(now)
    # Halfway from the scheduled run to the watchdog, which leaves people time to act.
    planned_at = deadlines.planning_time(next_day)
    at_risk_from = planned_at + (deadlines.watchdog_time(next_day) - planned_at) / 2
    if stored_state(db, registration, next_day - ONE_DAY, now) == "missed":
        yield _Finding(f"{next_day - ONE_DAY} was MISSED.")
    if now >= at_risk_from and stored_state(db, registration, next_day, now) == "pending":
        minutes = (deadlines.of(next_day) - now).total_seconds() / 60
        yield _Finding(f"{next_day} has no nomination, {minutes:.0f} minutes before its deadline.")
    file = examine(db, registration.plant.name, now)
    if file.is_untouched_template:
        yield _Finding("It goes into service once its file is edited or used.", is_risk=False)
    for outdated in outdated_nominations(db, registration, file.plant or registration.plant, now):
        yield _Finding(str(outdated), is_risk=outdated.is_to_be_replanned or bool(outdated.breach))


def _delivery_findings(
    registration: Registration, deliveries: list[Delivery], now: datetime
) -> Iterator[_Finding]:
    for delivery in deliveries:
        if is_in_trouble(delivery, now):
            is_risk = registration.in_service and now < delivery.given_up_at
            yield _Finding(describe_trouble(registration.plant, delivery, now), is_risk)


def _other_findings(db: Database, registration: Registration, now: datetime) -> Iterator[_Finding]:
    name = registration.plant.name
    if overdue := overdue_settlements(db, registration.plant, now):
        is_recent = any(now - each.found_at < _POSTPONED_IS_A_RISK_FOR for each in overdue)
        days = show_days(each.day for each in overdue)
        text = f"The settlement of {days} is postponed: too little PV is measured."
        yield _Finding(text, is_risk=is_recent and registration.in_service)
    if pending := changes.outdated_settlements(db, name):
        text = (
            f"The inputs of {show_days(pending)} have changed. The next catch-up settles again, "
            f"and `capfirm settle {name}` does so at once."
        )
        yield _Finding(text, is_risk=False)
    if registration.in_service:
        for alert in standing_alerts(db, name, PAUSED_TOPIC, WATCHDOG_TOPIC, CATCH_UP_TOPIC):
            yield _Finding(alert.message)
