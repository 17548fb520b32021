"""Nominations that a person gives: before the deadline to override, and after it as a record."""

from datetime import date

import numpy as np

from capfirm.errors import InadmissibleError, InputError
from capfirm.jobs.context import JobContext
from capfirm.jobs.nominate import make_plan, publish_or_replan
from capfirm.jobs.plan_inputs import planning_conditions
from capfirm.jobs.precedence import reason_to_keep_against_a_person
from capfirm.jobs.publish import Outcome, outcome_of
from capfirm.planning.admissibility import check_nomination
from capfirm.planning.plan import NOMINATION_DECIMALS, Plan
from capfirm.plant.conditions import DayConditions, conditions_of
from capfirm.plant.events import known_at, parse_reason
from capfirm.plant.settings import ScenarioMethod
from capfirm.queries.records import usable_gate
from capfirm.store import changes, events, nominations, plans, plants
from capfirm.store.terms import amend_terms, terms_of_day


def nominate_by_hand(
    context: JobContext,
    day: date,
    nominations_kwh: np.ndarray,
    entered_by: str,
    reason: str = "",
    *,
    filed: bool = False,
) -> Outcome:
    """Check the values, and make them the day's binding revision.

    After the deadline they must have been `filed` with the grid operator by other means.
    """
    db, name, reason = context.db, context.plant.name, parse_reason(reason)
    plan = Plan(nominations_kwh.round(NOMINATION_DECIMALS) + 0.0, "hand", None, None, 0.0)
    with db.transaction(lock=nominations.day_lock(name, day)):
        context = context.present(day)
        now, deadline = context.clock(), context.deadlines().of(day)
        if filed and now <= deadline:
            raise InputError(f"{day} is still open. Leave --filed out to nominate it by hand.")
        if now > deadline and not filed:
            raise InputError(
                f"The deadline for {day} has passed. If the grid operator has this schedule by "
                f"other means, add --filed to record it.{_mention_of_a_gate(context, day)}"
            )
        conditions = (
            _filed_under(context, day, plan) if filed else planning_conditions(context, day)
        )
        check_nomination(conditions, plan.nominations_kwh)
        binding = nominations.binding(db, name, day)
        standing = plans.load_plan(db, binding.plan_key) if binding else None
        refusal = reason_to_keep_against_a_person(binding, standing, plan)
        if not refusal:
            terms = terms_of_day(db, name, day)
            key = plans.save_plan(db, conditions, deadline, _scenarios_of(context, day), plan)
            added = nominations.add_revision(db, name, day, key, now, reason, entered_by)
            if filed and terms and terms.problem:  # a new revision does not mend that
                amend_terms(db, terms._replace(nomination_key=added), "it was filed by hand", now)
        return outcome_of(context, day, now, refusal)


def release(
    context: JobContext, day: date, by: str, method: ScenarioMethod | None = None
) -> Outcome:
    """Hand an open day back to automatic planning, or take back what was filed for a closed one."""
    db, name = context.db, context.plant.name
    binding = nominations.binding(db, name, day)
    if not (binding and binding.revision.by_hand):
        raise InputError(f"{name} {day} is not nominated by hand, so there is nothing to release.")
    if binding.revision.kind == "filed":
        return _withdraw_filings(context, day, by)
    if context.clock() > context.deadlines().of(day):
        raise InputError(
            f"The deadline for {day} has passed, so its nomination is final. If the grid operator "
            f"has another, record it with --file and --filed.{_mention_of_a_gate(context, day)}"
        )
    return publish_or_replan(context, day, make_plan(context, day, method), method, released_by=by)


def _mention_of_a_gate(context: JobContext, day: date) -> str:
    gate = usable_gate(context.db, context.registration(), day, context.clock())
    return (
        f" For the {gate.label(context.plant)}, give --file or --release to `capfirm renominate`."
        if gate
        else ""
    )


def _filed_under(context: JobContext, day: date, plan: Plan) -> DayConditions:
    """Return the conditions of the deadline or, if the plan breaks them, those that came later."""
    db, name = context.db, context.plant.name
    terms = terms_of_day(db, name, day)
    plant = terms.plant if terms else context.plant
    known = known_at(events.all_events(db, name), context.deadlines().of(day))
    at_the_deadline = conditions_of(plant, day, known)
    try:
        check_nomination(at_the_deadline, plan.nominations_kwh)
    except InadmissibleError:
        return conditions_of(plant, day, events.events_in_force(db, plant, day, day))
    return at_the_deadline


def _scenarios_of(context: JobContext, day: date) -> int | None:
    """Keep the day-ahead scenarios for the causal controller, unless they knew the day.

    A gate's would not do: they know the hours before the gate.
    """
    lineage = nominations.lineage(context.db, context.plant.name, day)
    key = plans.load_plan(context.db, lineage[0].plan_key).scenario_key if lineage else None
    return key if key and plans.scenario_origin(context.db, key).method != "ideal" else None


def _withdraw_filings(context: JobContext, day: date, by: str) -> Outcome:
    """Leave the day as it was before anything was filed."""
    db, name, cause = context.db, context.plant.name, "the filed nomination was withdrawn"
    with (
        db.transaction(lock=nominations.day_lock(name, day)),
        db.transaction(lock=plants.settings_lock(name)),
        db.transaction(lock=plants.inputs_lock(name)),
    ):
        now, filed = context.clock(), terms_of_day(db, name, day)
        nominations.withdraw_filings(db, name, day, by, now)
        if earlier := terms_of_day(db, name, day):
            if filed and (filed.plant, filed.problem) != (earlier.plant, earlier.problem):
                amend_terms(db, filed._replace(nomination_key=earlier.nomination_key), cause, now)
            changes.note_change(db, name, [day], cause)
        else:
            changes.take_causes(db, name, day)
            changes.record_change(db, name, day, None, cause, now)
        return outcome_of(context, day, now, "What was filed by hand is withdrawn.")
