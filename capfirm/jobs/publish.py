"""Makes a stored plan the day's nomination, where the deadline and the revisions allow."""

import logging
from dataclasses import dataclass
from datetime import date, datetime

from capfirm.jobs.alerts import raise_alert, send_pending
from capfirm.jobs.context import JobContext
from capfirm.planning.admissibility import check_admissible
from capfirm.plant.days import deadline
from capfirm.queries.records import day_state
from capfirm.settlement.record import DayState, Revision
from capfirm.store import nominations, plans, plants

log = logging.getLogger("capfirm")


@dataclass(frozen=True)
class Outcome:
    plant: str
    day: date
    state: DayState
    binding: Revision | None
    added: bool  # whether this call made a revision
    note: str = ""

    def __str__(self) -> str:
        if self.binding is None:
            return (
                f"{self.plant} {self.day}: MISSED. The deadline passed with no nomination. "
                "A later plan is kept as a late revision, which does not bind."
            )
        binding = self.binding
        hindsight = " (HINDSIGHT)" if binding.method == "ideal" else ""
        return " ".join(
            [
                f"{self.plant} {self.day}: {self.state.replace('_', ' ')}, revision "
                f"{binding.number}, {binding.energy_kwh:.1f} kWh, {binding.method} scenarios"
                f"{hindsight}, solver {binding.solver}.",
                *([self.note] if self.note else []),
                *(f"Fallback: {step}." for step in binding.fallbacks),
            ]
        )


def publish(context: JobContext, day: date, plan_key: int, *, supersede: bool = True) -> Outcome:
    """Checks the plan as stored and makes it the day's next revision, if it may be one.

    The watchdog and backfills do not `supersede` a live revision. Their alerts are the
    watchdog's to send, and it reports a missed day by itself.
    """
    db, name = context.db, context.plant.name
    planned_with, plan, _ = plans.load_plan(db, plan_key)
    check_admissible(planned_with, day, plan.nominations_kwh)
    with db.transaction(lock=nominations.lock_name(name, day)):
        now = context.clock()  # read under the lock: the wait for it counts against the deadline
        refusal = _why_not(context, day, plan_key, now, supersede)
        if not refusal:
            nominations.add_revision(db, name, day, plan_key, now)
        revisions = [each.revision for each in nominations.published(db, name, day)]
    binding = next((revision for revision in revisions if revision.binding), None)
    state = day_state(plants.require(db, name), day, binding, now)
    outcome = Outcome(name, day, state, binding, added=not refusal, note=refusal)
    minutes_left = (deadline(planned_with, day) - now).total_seconds() / 60
    timing = f"{minutes_left:.0f} minutes to the deadline." if minutes_left >= 0 else ""
    log.info("%s %s", outcome, timing)
    if state == "degraded":
        raise_alert(context, "degraded", str(day), f"A fallback was nominated. {outcome}")
    elif state == "missed" and supersede:
        message = f"A plan for {day} came {-minutes_left:.0f} minutes late and does not bind."
        raise_alert(context, "late", str(day), message)
    if state != "backfill" and supersede:
        send_pending(db, context.clock, name)
    return outcome


def _why_not(context: JobContext, day: date, plan_key: int, now: datetime, supersede: bool) -> str:
    """Why the plan adds no revision; empty if it does."""
    published = nominations.published(context.db, context.plant.name, day)
    live = [each for each in published if each.revision.kind == "live"]
    if published and published[-1].plan_key == plan_key:
        return "Nothing changed."
    if not live:
        return ""
    settings, plan, scenario_key = plans.load_plan(context.db, plan_key)
    if now > min(deadline(settings, day), *(each.deadline for each in live)):
        return "It is final: the deadline has passed."
    if not supersede:
        return "It stays: it is live."
    method = plans.load_scenarios(context.db, scenario_key).method if scenario_key else "none"
    binding = live[-1].revision
    is_worse = _is_crude(method, plan.solver) and not _is_crude(binding.method, binding.solver)
    if is_worse and settings == plans.load_plan(context.db, live[-1].plan_key)[0]:
        return "It stays: the rerun failed, and reached only a crude fallback."
    return ""


def _is_crude(method: str, solver: str) -> bool:
    return method == "clear_sky" or solver == "none"
