"""The job of a gate: plan the rest of a nominated day, and publish that before the gate passes."""

import logging
from dataclasses import replace
from datetime import date, datetime
from functools import partial

import numpy as np

from capfirm.errors import CapfirmError, InadmissibleError, InputError
from capfirm.gates.charge import charge_reading
from capfirm.gates.revision import GatePlan, limits_at_gate, plan_gate
from capfirm.jobs.alerts import send_pending
from capfirm.jobs.context import JobContext
from capfirm.jobs.gate_plans import (
    add_gate_revision,
    digest_of_revision,
    following,
    gate_digest,
    stored_knowledge,
)
from capfirm.jobs.precedence import (
    fares_better,
    reason_to_keep_against_a_person,
    reason_to_keep_at_a_gate,
)
from capfirm.jobs.publish import Outcome, outcome_of
from capfirm.planning.admissibility import check_nomination
from capfirm.planning.ladder import plan_day
from capfirm.planning.plan import NOMINATION_DECIMALS, Plan
from capfirm.plant.conditions import DayConditions, conditions_of, describe_differences
from capfirm.plant.days import ONE_DAY, local_day
from capfirm.plant.events import parse_reason
from capfirm.plant.gates import DayGate, first_period_from
from capfirm.queries.records import NotNominatedError, require_binding
from capfirm.queries.revisions import load_stretches
from capfirm.store import nominations, plans
from capfirm.store.events import events_in_force
from capfirm.store.measurements import load_measurements
from capfirm.store.nominations import Published

log = logging.getLogger("capfirm")

_SHARE_OF_TIME_LEFT = 0.5  # the rest is for publishing and sending
_MOST_TRIES = 3  # of a day that keeps changing while its gate is planned
_ROUNDING_KWH = 0.0051  # what a spreadsheet's two decimals may move a value by


class GateError(CapfirmError):
    """A gate got no revision, so the standing nomination holds."""


class _OvertakenError(GateError):
    """The day changed between the planning of a gate and its publishing."""


def next_gate(
    context: JobContext, day: date | None = None, since: datetime | None = None
) -> tuple[date, DayGate]:
    """Find the first gate from `since`, or now, on: of this day, or else of today or tomorrow."""
    registration, name, since = context.registration(), context.plant.name, since or context.clock()
    today = local_day(context.plant, since)
    for each in [day] if day else [today, today + ONE_DAY]:
        if gate := registration.next_gate(each, since):
            if context.clock() <= registration.deadlines.of(each):
                passed = "" if day or each == today else f"No gate of {today} is still ahead. "
                raise InputError(
                    f"{passed}The next gate is on {each}, which is still open as a whole. Use "
                    f"`capfirm nominate {name} --day {each}`."
                )
            return each, gate
    raise InputError(
        f"{name} has no gate ahead on {day or 'today or tomorrow'}. Gates are the "
        "[[contract.gates]] of the plant file, and one that has passed is final."
    )


def renominate(
    context: JobContext,
    day: date,
    gate: DayGate,
    *,
    released_by: str | None = None,
    most_solving_s: float = float("inf"),
) -> Outcome:
    """Plan and publish the gate's revision, from what is stored.

    A nomination by hand stays, unless it is `released_by` a person.
    Raises GateError if the gate has passed, or nothing better than the standing plan was found.
    """
    attempt = partial(_plan_and_publish, context, day, gate, released_by, most_solving_s)
    for _ in range(_MOST_TRIES - 1):
        try:
            return attempt()
        except _OvertakenError as change:
            log.warning("%s", change)
    return attempt()


def renominate_by_hand(
    context: JobContext,
    day: date,
    gate: DayGate,
    nominations_kwh: np.ndarray,
    entered_by: str,
    reason: str = "",
) -> Outcome:
    """Check a whole day's values, and publish them as the gate's revision."""
    db, name, reason = context.db, context.plant.name, parse_reason(reason)
    with db.transaction(lock=nominations.day_lock(name, day)):
        context, now = context.reread(), context.clock()
        binding, conditions = _standing(context, day, gate, now), _conditions(context, day)
        standing = plans.load_plan(db, binding.plan_key)
        energy_kwh = _keeping_closed_periods(conditions, gate, standing.plan, nominations_kwh)
        lineage = nominations.lineage(db, name, day)
        plan = following(lineage, gate, Plan(energy_kwh, "hand", None, None, 0.0))
        limits = limits_at_gate(conditions, gate.open_from, standing.plan)
        _check_by_hand(conditions, limits, plan)
        refusal = reason_to_keep_against_a_person(binding, standing, plan)
        if not refusal:
            deadline = context.deadlines().of(day)
            key = plans.save_plan(
                db, conditions, deadline, standing.scenario_key, plan, gate, limits
            )
            nominations.add_revision(db, name, day, key, now, reason, entered_by)
        return outcome_of(context, day, now, refusal)


def _plan_and_publish(
    given: JobContext, day: date, gate: DayGate, released_by: str | None, most_solving_s: float
) -> Outcome:
    context = given.reread()
    db, plant, now = context.db, context.plant, context.clock()
    binding = _standing(context, day, gate, now)
    if released_by and not binding.revision.by_hand:
        raise InputError(f"{plant.name} {day} is not nominated by hand; leave --release out.")
    inputs = stored_knowledge(context, plant, day).at(gate, now)
    reading = charge_reading(inputs, load_measurements(db, plant, "soc", day, day))
    digest = gate_digest(inputs, reading)
    has_same_inputs = digest_of_revision(db, binding) == digest
    if refusal := reason_to_keep_at_a_gate(binding, has_same_inputs, releases=bool(released_by)):
        return outcome_of(context, day, now, refusal)
    lineage = nominations.lineage(db, plant.name, day)
    stretches = load_stretches(db, lineage)
    time_left_s = (gate.due_at - context.clock()).total_seconds()
    planner = partial(plan_day, time_left_s=min(time_left_s * _SHARE_OF_TIME_LEFT, most_solving_s))
    planned = plan_gate(inputs, stretches, reading, planner)
    fallbacks = tuple(
        dict.fromkeys([*given.fallbacks, *context.fallbacks, *planned.plan.fallbacks])
    )
    planned = replace(planned, plan=replace(planned.plan, fallbacks=fallbacks))
    is_retry = has_same_inputs and not released_by
    if is_retry and not fares_better(binding, following(lineage, gate, planned.plan)):
        return outcome_of(context, day, now, "Nothing changed.")
    outcome = _publish(context, binding, planned, digest, released_by)
    log.info("%s", outcome)
    send_pending(db, context.clock, plant.name)
    return outcome


def _publish(
    context: JobContext, binding: Published, planned: GatePlan, digest: str, released_by: str | None
) -> Outcome:
    """Publish the plan if the gate is open, and the day stands as it did when that was made."""
    db, conditions, gate = context.db, planned.inputs.conditions, planned.inputs.gate
    name, day = context.plant.name, conditions.day
    with db.transaction(lock=nominations.day_lock(name, day)):
        context, now = context.reread(), context.clock()
        is_overtaken = _standing(context, day, gate, now).key != binding.key
        if is_overtaken or _conditions(context, day).digest != conditions.digest:
            raise _OvertakenError(f"{name} {day} changed while its gate was planned.")
        standing = plans.load_plan(db, binding.plan_key)
        changes = describe_differences(standing.conditions, conditions)
        is_unsolved = planned.plan.solver == "none"
        if is_unsolved and not released_by and _still_fits(standing.plan, conditions, gate):
            raise GateError(
                f"{planned.plan.fallbacks[-1].cause}. The {gate.label(context.plant)} has no "
                f"revision, and revision {binding.revision.number} holds."
            )
        reason = planned.reason
        reason += f" {released_by} released the nomination by hand." if released_by else ""
        reason += f" The conditions changed: {changes}." if changes else ""
        add_gate_revision(context, replace(planned, reason=reason), digest, now)
        return outcome_of(context, day, now, None)


def _standing(context: JobContext, day: date, gate: DayGate, now: datetime) -> Published:
    """Return the revision that the gate would follow, or raise if it cannot have one."""
    registration = context.registration()
    binding = require_binding(context.db, registration, day, now)
    if binding.revision.kind == "backfill":
        raise NotNominatedError(
            f"{context.plant.name} {day} is a backfill, which the grid operator never had. "
            "Its gates are replayed when it is settled."
        )
    if now > gate.due_at or gate not in registration.gates(day):
        raise GateError(
            f"The {gate.label(context.plant)} of {day} has "
            f"{'passed' if now > gate.due_at else 'been taken out of the plant file'}, so "
            f"revision {binding.revision.number} holds."
        )
    return binding


def _conditions(context: JobContext, day: date) -> DayConditions:
    return conditions_of(context.plant, day, events_in_force(context.db, context.plant, day, day))


def _still_fits(standing: Plan, conditions: DayConditions, gate: DayGate) -> bool:
    """Say whether the standing plan's open periods keep the present limits."""
    limits = limits_at_gate(conditions, gate.open_from, standing)
    try:
        check_nomination(limits, standing.nominations_kwh)
    except InadmissibleError:
        return False
    return True


def _keeping_closed_periods(
    conditions: DayConditions, gate: DayGate, standing: Plan, given_kwh: np.ndarray
) -> np.ndarray:
    """Return the standing values up to the first real edit, and the given ones from there on.

    Rounded values beside exact ones could break the ramp where nobody changed anything.
    """
    plant, day = conditions.plant, conditions.day
    closed = first_period_from(plant, day, gate.open_from)
    is_unedited = abs(given_kwh - standing.nominations_kwh) <= _ROUNDING_KWH
    first_edit = len(given_kwh) if is_unedited.all() else int(is_unedited.argmin())
    if first_edit < closed:
        start = conditions.starts[first_edit].astimezone(plant.zone)
        raise InputError(
            f"The file changes the period of {start:%H:%M}, which is closed: the next is the "
            f"{gate.label(plant)}. Start from `capfirm export {plant.name} --day {day}`."
        )
    edited_kwh = given_kwh[first_edit:].round(NOMINATION_DECIMALS) + 0.0
    return np.concatenate([standing.nominations_kwh[:first_edit], edited_kwh])


def _check_by_hand(conditions: DayConditions, limits: DayConditions, plan: Plan) -> None:
    """Check a plan against a gate's limits. The error says if the ramp had to widen those."""
    try:
        check_nomination(limits, plan.nominations_kwh)
    except InadmissibleError as error:
        if np.greater(limits.most_nomination_kw, conditions.most_nomination_kw).any():
            raise InadmissibleError(
                f"{error} The closed periods lie above the day's limit, so the open ones must "
                "head for it at the full ramp."
            ) from None
        raise
