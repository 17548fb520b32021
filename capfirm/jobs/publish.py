"""Makes a stored plan the day's nomination, where the deadline and the revisions allow."""

import logging
from dataclasses import dataclass, replace
from datetime import date, datetime

from capfirm.errors import CapfirmError
from capfirm.jobs.alerts import raise_alert, send_pending, set_alerts
from capfirm.jobs.context import JobContext
from capfirm.jobs.plan_inputs import planning_conditions, stored_inputs_digest
from capfirm.jobs.precedence import Contender, reason_to_keep
from capfirm.planning.admissibility import check_nomination
from capfirm.plant.conditions import describe_differences
from capfirm.plant.events import on_day
from capfirm.queries.records import day_state
from capfirm.settlement.record import DayState, Revision
from capfirm.store import nominations, plans
from capfirm.store.connection import Database
from capfirm.store.events import all_events
from capfirm.store.nominations import Published
from capfirm.store.plans import StoredPlan

log = logging.getLogger("capfirm")


class OutdatedPlanError(CapfirmError):
    """The day's conditions changed after the plan was made."""


@dataclass(frozen=True)
class Outcome:
    """How the day stands after a plan was offered for it."""

    plant: str
    day: date
    state: DayState
    binding: Revision | None
    added: bool  # whether this call made a revision
    note: str = ""

    def __str__(self) -> str:
        if self.state == "none":
            return f"{self.plant} {self.day}: not nominated. {self.note}"
        if self.binding is None:
            return (
                f"{self.plant} {self.day}: MISSED. The deadline passed with no nomination. "
                "A later plan is kept as a late revision, which does not bind."
            )
        binding = self.binding
        hindsight = " (HINDSIGHT)" if binding.method == "ideal" else ""
        made = f"{binding.method} scenarios{hindsight}, solver {binding.solver}"
        if binding.by_hand:
            made = f"by hand ({binding.entered_by})"
        return " ".join(
            [
                f"{self.plant} {self.day}: {self.state.replace('_', ' ')}, revision "
                f"{binding.number}, {binding.energy_kwh:.1f} kWh, {made}.",
                *([binding.reason] if binding.gate and not binding.by_hand else []),
                *([self.note] if self.note else []),
                *(f"Fallback: {fallback}." for fallback in binding.fallbacks),
            ]
        )


def publish(
    context: JobContext,
    day: date,
    plan_key: int,
    *,
    supersede: bool = True,
    released_by: str | None = None,
) -> Outcome:
    """Check the plan as stored, and make it the day's next revision if it prevails.

    The watchdog and backfills do not `supersede` a live revision that is up to date. Their
    alerts are the watchdog's to send, and it reports a missed day by itself. A nomination by hand
    stays, unless it is `released_by` a person.
    Raises OutdatedPlanError if the plan was made for other conditions than the present ones.
    """
    db, name = context.db, context.plant.name
    stored = plans.load_plan(db, plan_key)
    with db.transaction(lock=nominations.day_lock(name, day)):
        # Read under the lock: the wait for it counts against the deadline, and edits may come.
        context = context.present(day)
        now, deadline = context.clock(), context.deadlines().of(day)
        published = nominations.published(db, name, day)
        kinds = [each.revision.kind for each in published if each.revision.binding]
        if now > deadline and kinds in (["live"], ["filed"]):
            refusal: str | None = "It is final: the deadline has passed."
        else:
            _check_against_present_conditions(context, stored)
            refusal = _offer(db, stored, published, now, supersede, released_by)
        outcome = outcome_of(context, day, now, refusal)
        minutes_left = (deadline - now).total_seconds() / 60
        if outcome.state == "missed" and supersede:
            message = f"A plan for {day} came {-minutes_left:.0f} minutes late and does not bind."
            raise_alert(context, "late", str(day), message)
    timing = f"{minutes_left:.0f} minutes to the deadline." if minutes_left >= 0 else ""
    log.info("%s %s", outcome, timing)
    if outcome.state != "backfill" and supersede:
        send_pending(db, context.clock, name)
    return outcome


def outcome_of(context: JobContext, day: date, now: datetime, refusal: str | None) -> Outcome:
    """Say how the day now stands, and raise or clear the alert that a fallback binds."""
    binding = nominations.binding(context.db, context.plant.name, day)
    revision = binding.revision if binding else None
    state = day_state(context.registration(), day, revision, now)
    outcome = Outcome(context.plant.name, day, state, revision, refusal is None, refusal or "")
    messages = {str(day): f"A fallback was nominated. {outcome}"} if state == "degraded" else {}
    set_alerts(context, "degraded", f"nomination {day}", messages)
    return outcome


def _check_against_present_conditions(context: JobContext, stored: StoredPlan) -> None:
    day = stored.conditions.day
    present = planning_conditions(context, day)
    if present.digest != stored.conditions.digest:
        raise OutdatedPlanError(
            f"The plan for {day} is not published, since the day's conditions have changed: "
            f"{describe_differences(stored.conditions, present)}. Plan it again."
        )
    check_nomination(present, stored.plan.nominations_kwh)


def _offer(
    db: Database,
    stored: StoredPlan,
    published: list[Published],
    now: datetime,
    supersede: bool,
    released_by: str | None,
) -> str | None:
    """Add the plan as a revision and return None, or return why the standing one stays."""
    conditions, reason = stored.conditions, ""
    # On a missed day none binds, and the last late revision stands in.
    late = [each for each in published if each.revision.kind == "late"]
    # A backfill's gates are replayed on its day-ahead plan, so that is the one to compare with.
    for standing in nominations.lineage_among(published)[:1] or late[-1:]:
        old_plan = plans.load_plan(db, standing.plan_key)
        old = _contender(db, old_plan, standing.revision.published_at)
        is_backfill = standing.revision.kind == "backfill"
        old = replace(old, by_hand=standing.revision.by_hand, is_backfill=is_backfill)
        new = _contender(db, stored, now)
        may_supersede = supersede or standing.revision.kind != "live"
        if refusal := reason_to_keep(
            old, new, may_supersede=may_supersede, releases=bool(released_by)
        ):
            return refusal
        differences = describe_differences(old_plan.conditions, conditions)
        if old.by_hand:
            reason = f"{released_by} released the nomination by hand."
        elif differences:
            reason = f"The conditions changed: {differences}.{_new_events(db, stored, standing)}"
        else:
            reason = "It was planned again."
    nominations.add_revision(db, conditions.plant.name, conditions.day, stored.key, now, reason)
    return None


def _new_events(db: Database, stored: StoredPlan, standing: Published) -> str:
    """Name the day's events that were entered or cancelled since the standing revision."""
    plant, since = stored.conditions.plant, standing.revision.published_at
    return "".join(
        f" The {event} was {'cancelled' if event.cancelled_at else 'entered'}."
        for event in on_day(all_events(db, plant.name), plant, stored.conditions.day)
        if (event.cancelled_at or event.known_at or since) >= since
    )


def _contender(db: Database, stored: StoredPlan, used_at: datetime) -> Contender:
    key = stored.scenario_key
    if key is None:
        return Contender(stored, "none", None)
    digest = stored_inputs_digest(db, key, stored.conditions.day, used_at)
    return Contender(stored, plans.scenario_origin(db, key).method, digest)
