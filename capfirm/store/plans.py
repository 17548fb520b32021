"""Scenario sets, plans and their conditions. Storing the same one twice gives the same key."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np
from psycopg2 import sql

from capfirm import __version__
from capfirm.digests import digest_of
from capfirm.errors import StoreError
from capfirm.fallback import Fallback
from capfirm.parsing.encoding import printable
from capfirm.planning.admissibility import limits_kwh
from capfirm.planning.plan import NOMINATION_DECIMALS, Plan
from capfirm.plant.conditions import DayConditions, conditions_of
from capfirm.plant.days import ONE_DAY, day_start
from capfirm.plant.gates import DayGate
from capfirm.plant.settings import Plant
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.store.connection import Database, array_text, decimals_text, matrix_from
from capfirm.store.plants import load_settings, save_settings


@dataclass(frozen=True, eq=False)
class StoredPlan:
    key: int
    plan: Plan
    conditions: DayConditions  # with the settings that it was made with
    scenario_key: int | None


@dataclass(frozen=True)
class ScenarioOrigin:
    """What a stored scenario set was drawn with."""

    plant: Plant
    method: str
    planned_at: datetime
    inputs_digest: str | None  # None if 0.1.0 stored it


def save_scenarios(
    db: Database,
    plant: Plant,
    day: date,
    deadline: datetime,
    scenarios: ScenarioSet,
    inputs_digest: str,
    gate: DayGate | None = None,
) -> int:
    """Store the scenarios as the day's newest, or the gate's, and return their key."""
    identity = {
        "method": scenarios.method,
        "pv_kw": array_text(scenarios.pv_kw),
        "probabilities": array_text(scenarios.probabilities),
        "step_downs": _as_json(scenarios.fallbacks),
        "inputs_digest": inputs_digest,
    }
    details = {
        "reason": scenarios.reason,
        "seed": int(scenarios.seed),
        "planned_at": scenarios.planned_at,
        "deadline": deadline,
        "gate_at": gate and gate.due_at,
    }
    return _save_as_newest(db, "scenario_set", plant, day, identity, details)


def load_scenarios(db: Database, key: int) -> ScenarioSet:
    row = db.first(
        """SELECT array_send(pv_kw) AS pv_kw, probabilities, method, reason, seed, planned_at,
                  step_downs
           FROM capfirm.scenario_set WHERE id = %s""",
        [key],
    )
    return ScenarioSet(
        pv_kw=matrix_from(_found(row, key).pv_kw),
        probabilities=np.array(row.probabilities),
        method=row.method,
        reason=row.reason,
        seed=int(row.seed),
        planned_at=row.planned_at,
        fallbacks=fallbacks_from(row.step_downs),
    )


def scenario_origin(db: Database, key: int) -> ScenarioOrigin:
    row = db.first(
        """SELECT settings_id, method, planned_at, inputs_digest FROM capfirm.scenario_set
           WHERE id = %s""",
        [key],
    )
    settings_key, *others = _found(row, key)
    return ScenarioOrigin(load_settings(db, settings_key), *others)


def save_plan(
    db: Database,
    conditions: DayConditions,
    deadline: datetime,
    scenario_key: int | None,
    plan: Plan,
    gate: DayGate | None = None,
    at_the_gate: DayConditions | None = None,
) -> int:
    """Store the plan as the day's newest, or the gate's, and return its key.

    The database checks its limits: those `at_the_gate`, or else those of the whole day.
    """
    plant, day, limits = conditions.plant, conditions.day, limits_kwh(at_the_gate or conditions)
    energy_kwh = (Decimal(f"{kwh:.{NOMINATION_DECIMALS}f}") for kwh in plan.nominations_kwh)
    identity = {
        "conditions_id": save_conditions(db, conditions),
        "scenario_set_id": scenario_key,
        "deadline": deadline,
        "energy_kwh": decimals_text(energy_kwh),
        "solver": plan.solver,
        "step_downs": _as_json(plan.fallbacks),
        **({"open_from": gate.open_from} if gate else {}),
    }
    details = {
        "gate_at": gate and gate.due_at,
        "day_start": day_start(plant, day),
        "day_end": day_start(plant, day + ONE_DAY),
        "period_minutes": plant.contract.period_minutes,
        "least_kwh": decimals_text(limits.least),
        "most_kwh": decimals_text(limits.most),
        "ramp_kwh": decimals_text(limits.ramp),
        "objective_eur": _plain(plan.objective_eur),
        "relative_gap": _plain(plan.relative_gap),
        "solve_seconds": float(plan.seconds),
        "software_version": __version__,
    }
    return _save_as_newest(db, "plan", plant, day, identity, details)


def load_plan(db: Database, key: int) -> StoredPlan:
    row = _found(db.first("SELECT * FROM capfirm.plan WHERE id = %s", [key]), key)
    plan = Plan(
        nominations_kwh=np.array(row.energy_kwh, dtype=float),
        solver=row.solver,
        objective_eur=row.objective_eur,
        relative_gap=row.relative_gap,
        seconds=row.solve_seconds,
        fallbacks=fallbacks_from(row.step_downs),
    )
    conditions = load_conditions(db, row.conditions_id, row.settings_id, row.delivery_day)
    return StoredPlan(key, plan, conditions, row.scenario_set_id)


def save_conditions(db: Database, conditions: DayConditions) -> int:
    content = json.dumps(conditions.canonical())
    return db.insert_once("conditions", conditions.digest, content=content)


def load_conditions(db: Database, key: int | None, settings_key: int, day: date) -> DayConditions:
    """Return stored conditions. 0.1.0 stored none, and its settings alone give them."""
    plant = load_settings(db, settings_key)
    if key is None:
        return conditions_of(plant, day)
    row = db.first("SELECT content FROM capfirm.conditions WHERE id = %s", [key])
    return DayConditions.from_canonical(plant, row.content)


def fallbacks_from(stored: list[dict[str, str]]) -> tuple[Fallback, ...]:
    return tuple(Fallback(**each) for each in stored)


def _save_as_newest(
    db: Database,
    table: str,
    plant: Plant,
    day: date,
    identity: dict[str, Any],
    details: dict[str, Any],
) -> int:
    """Insert a row, unless the newest of its day and gate has the same `identity`.

    Keys rise with time.
    """
    digest = digest_of(repr(identity))
    newest_of_day = sql.SQL(
        """SELECT id, digest FROM {} WHERE plant = %s AND delivery_day = %s
           AND gate_at IS NOT DISTINCT FROM %s ORDER BY id DESC LIMIT 1"""
    ).format(sql.Identifier("capfirm", table))
    newest = db.first(newest_of_day, [plant.name, day, details["gate_at"]])
    if newest and newest.digest == digest:
        return int(newest.id)
    key = {"plant": plant.name, "delivery_day": day, "digest": digest}
    row = db.insert(table, "id", **key, settings_id=save_settings(db, plant), **identity, **details)
    return int(row.id)


def _as_json(fallbacks: Iterable[Fallback]) -> str:
    rows = [{key: printable(text) for key, text in asdict(each).items()} for each in fallbacks]
    return json.dumps(rows)


def _plain(number: float | None) -> float | None:
    return None if number is None else float(number)


def _found(row: Any, key: int) -> Any:
    if row is None:
        raise StoreError(f"The key {key} is not in this database. Run the job from its first step.")
    return row
