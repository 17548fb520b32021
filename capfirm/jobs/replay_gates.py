"""Replays the gates of a backfilled day, each from what was known at its planning time."""

import logging
from datetime import date
from functools import partial

from capfirm.gates.knowledge import GateInputs
from capfirm.gates.revision import replay_gates
from capfirm.jobs.context import JobContext
from capfirm.jobs.gate_plans import (
    add_gate_revision,
    digest_of_revision,
    gate_digest,
    stored_knowledge,
)
from capfirm.planning.ladder import plan_day
from capfirm.plant.gates import DayGate, gates_of
from capfirm.plant.settings import Plant
from capfirm.queries.revisions import load_stretches
from capfirm.store import nominations, plans
from capfirm.store.nominations import Published
from capfirm.store.terms import terms_of_day

log = logging.getLogger("capfirm")


def replay_day(context: JobContext, day: date) -> bool:
    """Give a backfilled day a revision for each gate that has passed. Say if that added any.

    If it has them already, from the same inputs, nothing is added. If it has others, its day-ahead
    nomination is published again, for the new ones to follow.
    """
    db, plant = context.db, context.plant
    lineage = nominations.lineage(db, plant.name, day)
    gates = [gate for gate in gates_of(plant, day) if gate.due_at < context.clock()]
    if not _is_replayable(lineage) or not (gates or lineage[1:]):
        return False
    inputs = _inputs(context, plant, day, lineage[0], gates)
    stored = [digest_of_revision(db, each) for each in lineage[1:]]
    is_continued = stored == [gate_digest(each) for each in inputs[: len(stored)]]
    kept = lineage if is_continued else lineage[:1]
    return _replay(context, day, lineage, kept, inputs[len(kept) - 1 :])


def replay_remaining(context: JobContext, day: date) -> None:
    """Replay the gates that were still ahead when an ended day was backfilled, on its own terms."""
    terms = terms_of_day(context.db, context.plant.name, day)
    if not (terms and terms.plant.contract.gates) or terms.problem:
        return
    lineage = nominations.lineage(context.db, context.plant.name, day)
    last = lineage[-1].revision.gate
    gates = [gate for gate in gates_of(terms.plant, day) if not last or gate.due_at > last.due_at]
    if gates and _is_replayable(lineage):
        inputs = _inputs(context, terms.plant, day, lineage[0], gates)
        _replay(context, day, lineage, lineage, inputs)


def _is_replayable(lineage: list[Published]) -> bool:
    """Say whether a backfill binds that no person has revised."""
    return any(
        each.revision.kind == "backfill" and not each.revision.by_hand for each in lineage[-1:]
    )


def _inputs(
    context: JobContext, plant: Plant, day: date, day_ahead: Published, gates: list[DayGate]
) -> list[GateInputs]:
    """Gather each gate's inputs, for the scenario method that the day was planned by."""
    db, hindsight = context.db, None
    if key := plans.load_plan(db, day_ahead.plan_key).scenario_key:
        origin = plans.scenario_origin(db, key)
        plant = plant.with_settings(scenarios={"method": origin.plant.scenarios.method})
        hindsight = plans.load_scenarios(db, key) if origin.method == "ideal" else None
    knowledge = stored_knowledge(context, plant, day, hindsight)
    return [knowledge.at(gate, gate.planning_time(plant)) for gate in gates]


def _replay(
    context: JobContext,
    day: date,
    lineage: list[Published],
    kept: list[Published],
    inputs: list[GateInputs],
) -> bool:
    """Plan these gates after the `kept` revisions, and publish all of them or none."""
    db, name = context.db, context.plant.name
    if kept == lineage and not inputs:
        return False
    planner = partial(plan_day, isolated=context.isolates_solvers)
    planned = replay_gates(inputs, load_stretches(db, kept), planner)
    with db.transaction(lock=nominations.day_lock(name, day)):
        if nominations.lineage(db, name, day) != lineage:
            log.info("Another run has published %s meanwhile, and replays its gates.", day)
            return False
        now = context.clock()
        if kept != lineage:
            reason = "The gates, or what was known at them, changed."
            nominations.add_revision(db, name, day, kept[0].plan_key, now, reason)
        for each in planned:
            add_gate_revision(context, each, gate_digest(each.inputs), now)
    return True
