"""A day's binding revision, traced back through its gates to the day-ahead nomination."""

from collections.abc import Sequence
from datetime import datetime

from capfirm.control.stretches import Stretch
from capfirm.plant.gates import first_period_from
from capfirm.store import plans
from capfirm.store.connection import Database
from capfirm.store.nominations import Published


def known_since(published: Published) -> datetime | None:
    """Return when the controller learnt of a gate's revision. A replayed one came at its gate."""
    gate = published.revision.gate
    return min(gate.due_at, published.revision.published_at) if gate else None


def load_stretch(db: Database, published: Published) -> Stretch:
    """Load a revision as the controller knows it."""
    stored, since = plans.load_plan(db, published.plan_key), known_since(published)
    key, conditions = stored.scenario_key, stored.conditions
    return Stretch(
        stored.plan.nominations_kwh,
        None if key is None else plans.load_scenarios(db, key),
        first_period_from(conditions.plant, conditions.day, since) if since else 0,
    )


def load_stretches(db: Database, lineage: Sequence[Published]) -> list[Stretch]:
    return [load_stretch(db, each) for each in lineage]
