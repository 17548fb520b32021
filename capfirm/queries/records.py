"""What the store holds about delivery days, for reports and the page."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from capfirm.demo import YEAR as DEMO_YEAR
from capfirm.errors import CapfirmError
from capfirm.plant.days import days_between
from capfirm.plant.events import on_day
from capfirm.plant.gates import DayGate
from capfirm.queries.outdated import outdated_nominations
from capfirm.queries.plant_files import examine
from capfirm.settlement.record import DayRecord, DayState, GateRevision, Revision
from capfirm.store import changes, nominations, outbox, plans, plants, settlements
from capfirm.store.connection import Database
from capfirm.store.events import events_in_force
from capfirm.store.plants import Registration
from capfirm.store.terms import terms_of_day

_NOTHING_EUR = Decimal("0.00")


class NotNominatedError(CapfirmError):
    """No nomination binds for the day."""


@dataclass(frozen=True)
class Takings:
    """The billed net revenue of some days, and what a reader must know about them."""

    basis: Literal["metered", "ideal", "mixed"]
    days_billed: int
    net_eur: Decimal
    marks: tuple[str, ...]
    days_backfilled: int = 0  # left out of the figures, as they stand beside live days


def takings(
    db: Database, registration: Registration, first: date, last: date, now: datetime
) -> Takings:
    """Add up what the statement's headline bills for these days, without loading their periods."""
    rows = settlements.daily_totals(db, registration.plant.name, first, last)
    settled = [row for row in rows if row.net_eur is not None]
    billed = [row for row in settled if row.kind != "backfill"] or settled
    bases = {row.billed_basis for row in billed}
    not_nominated = set(days_between(first, last)) - {row.day for row in rows}
    applies = {
        "missed": any(day_state(registration, day, None, now) == "missed" for day in not_nominated),
        "fallback": any(row.degraded for row in rows),
        "provisional": any(row.provisional for row in rows),
        "hindsight": any(row.method == "ideal" for row in rows),
        "replayed": is_replayed(registration, last),
        "filed by hand": any(row.kind == "filed" for row in rows),
        "backfill": any(row.kind == "backfill" for row in rows),
    }
    return Takings(
        basis="mixed" if len(bases) > 1 else "metered" if "metered" in bases else "ideal",
        days_billed=len(billed),
        net_eur=sum((row.net_eur or _NOTHING_EUR for row in billed), _NOTHING_EUR),
        marks=tuple(mark for mark in applies if applies[mark]),
        days_backfilled=len(settled) - len(billed),
    )


def day_records(
    db: Database, plant_name: str, first: date, last: date, now: datetime
) -> list[DayRecord]:
    """Return one record for each day, also for those with nothing stored."""
    registration = plants.require(db, plant_name)
    settings = examine(db, plant_name, now).settings or registration.plant
    outdated = outdated_nominations(db, registration, settings, now)
    explanations = {each.day: each.explanation for each in outdated}
    pending = changes.outdated_settlements(db, plant_name)
    events = events_in_force(db, settings, first, last)
    deliveries = [row.delivery for row in outbox.rows_of(db, plant_name, first, last)]
    return [
        replace(
            _day_record(db, registration, day, now),
            deliveries=tuple(each for each in deliveries if each.day == day),
            events=on_day(events, settings, day),
            outdated_because=explanations.get(day),
            pending_changes=tuple(dict.fromkeys(pending.get(day, ()))),
        )
        for day in days_between(first, last)
    ]


def day_state(
    registration: Registration, day: date, binding: Revision | None, now: datetime
) -> DayState:
    """Name the state of a day, given the revision that binds on it."""
    if binding and binding.kind == "backfill":
        return "backfill"
    if binding and binding.kind == "filed":
        return "filed"
    if binding:
        return "degraded" if binding.fallbacks else "on_time"
    due = registration.deadlines.of(day)
    if not registration.in_service_at(due):
        return "none"
    return "pending" if now <= due else "missed"


def is_replayed(registration: Registration, day: date) -> bool:
    return registration.replay and day.year > DEMO_YEAR


def stored_state(db: Database, registration: Registration, day: date, now: datetime) -> DayState:
    binding = nominations.binding(db, registration.plant.name, day)
    return day_state(registration, day, binding.revision if binding else None, now)


def usable_gate(
    db: Database, registration: Registration, day: date, now: datetime
) -> DayGate | None:
    """Return the day's next gate, if the grid operator has a nomination for it to revise."""
    gate = registration.next_gate(day, now)
    binding = nominations.binding(db, registration.plant.name, day) if gate else None
    return gate if binding and binding.revision.kind != "backfill" else None


def require_binding(
    db: Database, registration: Registration, day: date, now: datetime
) -> nominations.Published:
    """Return the day's binding revision, or raise an error that says why there is none."""
    name = registration.plant.name
    if binding := nominations.binding(db, name, day):
        return binding
    if day_state(registration, day, None, now) == "missed":
        raise NotNominatedError(f"{name} {day} was MISSED: nothing was nominated by its deadline.")
    raise NotNominatedError(
        f"{name} {day} has no nomination; run `capfirm nominate {name} --day {day}` first."
    )


def _day_record(db: Database, registration: Registration, day: date, now: datetime) -> DayRecord:
    name = registration.plant.name
    published = nominations.published(db, name, day)
    lineage = nominations.lineage_among(published)
    binding = lineage[-1] if lineage else None
    record = DayRecord(
        registration.plant.on(day),
        day,
        day_state(registration, day, binding.revision if binding else None, now),
        replay=is_replayed(registration, day),
        revisions=tuple(each.revision for each in published),
        deadline=registration.deadlines.of(day),
    )
    if binding is None:
        return record
    stored = [plans.load_plan(db, each.plan_key) for each in lineage]
    scenario_key = stored[0].scenario_key
    evaluation = settlements.current_evaluation(db, name, day)
    settled = settlements.current_settlement(db, name, day)
    terms = terms_of_day(db, name, day)
    assert terms is not None
    conditions = None
    if settled and evaluation:
        keys = evaluation.conditions_key, evaluation.settings_key
        conditions = plans.load_conditions(db, *keys, day)
    return replace(
        record,
        plant=conditions.plant if conditions else terms.plant,
        conditions=conditions,
        scenarios=None if scenario_key is None else plans.load_scenarios(db, scenario_key),
        plan=stored[-1].plan,
        day_ahead_plan=stored[0].plan if stored[1:] else None,
        gate_revisions=tuple(
            GateRevision(each.revision.gate, own.plan.nominations_kwh, each.revision.reason)
            for each, own in zip(lineage, stored, strict=True)
            if each.revision.gate
        ),
        settlement=settled.settlement if settled else None,
        settlement_revision=settled.revision if settled else None,
        settlement_changes=changes.changes_of_day(db, name, day),
        unsettled_because=evaluation.postponed_because if evaluation else None,
    )
