"""What live gates and replayed ones share: their inputs from the store, and storing their plans."""

from datetime import date, datetime
from functools import partial

from capfirm.digests import digest_of
from capfirm.gates.charge import Reading
from capfirm.gates.closed_periods import with_earlier_fallbacks
from capfirm.gates.knowledge import DayKnowledge, GateInputs, without_hindsight
from capfirm.gates.revision import GatePlan, limits_at_gate
from capfirm.jobs.context import JobContext
from capfirm.jobs.plan_inputs import inputs_digest, load_data
from capfirm.planning.admissibility import check_nomination
from capfirm.planning.plan import Plan
from capfirm.plant.gates import DayGate
from capfirm.plant.settings import Plant
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.store import nominations, plans
from capfirm.store.connection import Database
from capfirm.store.events import all_events
from capfirm.store.nominations import Published

FORM_VERSION = 1


def stored_knowledge(
    context: JobContext, plant: Plant, day: date, hindsight: ScenarioSet | None = None
) -> DayKnowledge:
    plant = without_hindsight(plant)
    events = all_events(context.db, plant.name)
    return DayKnowledge(plant, day, partial(_load, context, plant, day), events, hindsight)


def gate_digest(inputs: GateInputs, reading: Reading | None = None) -> str:
    """Return a digest that is equal whenever a gate is planned from the same inputs."""
    outlook = inputs.outlook
    return digest_of(
        {
            "version": FORM_VERSION,
            "gate": [instant.timestamp() for instant in inputs.gate],
            "conditions": inputs.conditions.digest,
            "outlook": inputs_digest(outlook.plant.on(outlook.day), outlook.data),
            "pv_kw": inputs.pv_kw.tolist(),
            "reading": reading,
        }
    )


def digest_of_revision(db: Database, published: Published) -> str | None:
    """Return the digest of the inputs that a revision's scenarios were drawn from."""
    key = plans.load_plan(db, published.plan_key).scenario_key
    return plans.scenario_origin(db, key).inputs_digest if key else None


def following(lineage: list[Published], gate: DayGate, plan: Plan) -> Plan:
    """Return a gate's plan as it is stored: with the fallbacks of the periods that it keeps."""
    before_the_gate = [each.revision for each in lineage if each.revision.gate != gate]
    return with_earlier_fallbacks(plan, before_the_gate[-1].fallbacks)


def add_gate_revision(context: JobContext, planned: GatePlan, digest: str, now: datetime) -> None:
    """Check a gate's plan against what binds, and publish it. The caller holds the day's lock."""
    db, inputs = context.db, planned.inputs
    conditions, gate = inputs.conditions, inputs.gate
    plant, day = conditions.plant, conditions.day
    lineage = nominations.lineage(db, plant.name, day)
    standing = plans.load_plan(db, lineage[-1].plan_key).plan
    limits = limits_at_gate(conditions, gate.open_from, standing)
    plan = following(lineage, gate, planned.plan)
    check_nomination(limits, plan.nominations_kwh)
    scenario_key = plans.save_scenarios(db, plant, day, gate.due_at, inputs.scenarios, digest, gate)
    deadline = context.deadlines().of(day)
    key = plans.save_plan(db, conditions, deadline, scenario_key, plan, gate, limits)
    nominations.add_revision(db, plant.name, day, key, now, planned.reason)


def _load(
    context: JobContext, plant: Plant, day: date, first: date, known_at: datetime
) -> PlantData:
    return load_data(context.db, plant, day, known_at, context.inputs, first)
