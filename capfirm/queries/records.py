"""What the store holds about delivery days, for reports and the page."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from capfirm.demo import YEAR as DEMO_YEAR
from capfirm.errors import CapfirmError
from capfirm.plant.days import days_between, deadline
from capfirm.settlement.record import DayRecord, DayState, Revision
from capfirm.settlement.results import Basis
from capfirm.store import nominations, plans, plants, settlements
from capfirm.store.connection import Database


class NotNominatedError(CapfirmError):
    """No nomination binds for the day."""


@dataclass(frozen=True)
class Takings:
    """The billed net revenue of some days, and what a reader must know about them."""

    basis: Basis
    days_billed: int
    net_eur: Decimal
    marks: tuple[str, ...]


def takings(
    db: Database, registration: plants.Registration, first: date, last: date, now: datetime
) -> Takings:
    """What `summarise` would bill for these days, without loading their periods."""
    rows = settlements.daily_totals(db, registration.plant.name, first, last)
    basis: Basis = "metered" if any(row.billed_basis == "metered" for row in rows) else "ideal"
    billed_eur = [
        row.net_eur for row in rows if row.billed_basis == basis and row.net_eur is not None
    ]
    not_nominated = set(days_between(first, last)) - {row.day for row in rows}
    applies = {
        "missed": any(day_state(registration, day, None, now) == "missed" for day in not_nominated),
        "fallback": any(row.degraded for row in rows),
        "provisional": any(row.provisional for row in rows),
        "hindsight": any(row.method == "ideal" for row in rows),
        "replayed": is_replayed(registration, last),
        "backfill": any(row.kind == "backfill" for row in rows),
    }
    marks = tuple(mark for mark in applies if applies[mark])
    return Takings(basis, len(billed_eur), sum(billed_eur, Decimal("0.00")), marks)


def day_records(
    db: Database, plant_name: str, first: date, last: date, now: datetime
) -> list[DayRecord]:
    """One record for each day, also for those with nothing stored."""
    registration = plants.require(db, plant_name)
    return [_day_record(db, registration, day, now) for day in days_between(first, last)]


def day_state(
    registration: plants.Registration, day: date, binding: Revision | None, now: datetime
) -> DayState:
    if binding and binding.kind == "backfill":
        return "backfill"
    if binding:
        return "degraded" if binding.fallbacks else "on_time"
    due = deadline(registration.plant, day)
    if not registration.in_service_at(due):
        return "none"
    return "pending" if now <= due else "missed"


def is_replayed(registration: plants.Registration, day: date) -> bool:
    return registration.replay and day.year > DEMO_YEAR


def stored_state(
    db: Database, registration: plants.Registration, day: date, now: datetime
) -> DayState:
    binding = nominations.binding(db, registration.plant.name, day)
    return day_state(registration, day, binding.revision if binding else None, now)


def require_binding(
    db: Database, registration: plants.Registration, day: date, now: datetime
) -> nominations.Published:
    name = registration.plant.name
    if binding := nominations.binding(db, name, day):
        return binding
    if day_state(registration, day, None, now) == "missed":
        raise NotNominatedError(f"{name} {day} was MISSED: nothing was nominated by its deadline.")
    raise NotNominatedError(
        f"{name} {day} has no nomination; run `capfirm nominate {name} --day {day}` first."
    )


def _day_record(
    db: Database, registration: plants.Registration, day: date, now: datetime
) -> DayRecord:
    name = registration.plant.name
    published = nominations.published(db, name, day)
    revisions = tuple(each.revision for each in published)
    replay = is_replayed(registration, day)
    binding = next((each for each in published if each.revision.binding), None)
    if binding is None:
        state = day_state(registration, day, None, now)
        return DayRecord(registration.plant, day, state, replay=replay, revisions=revisions)
    plant, plan, scenario_key = plans.load_plan(db, binding.plan_key)
    settlement, settlement_revision = settlements.current_settlement(db, name, day) or (None, None)
    return DayRecord(
        plant=plant,
        day=day,
        state=day_state(registration, day, binding.revision, now),
        scenarios=None if scenario_key is None else plans.load_scenarios(db, scenario_key),
        plan=plan,
        settlement=settlement,
        replay=replay,
        revisions=revisions,
        settlement_revision=settlement_revision,
    )
