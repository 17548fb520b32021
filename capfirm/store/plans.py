"""Scenario sets and plans. Storing the same one twice gives the same key."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from capfirm import __version__
from capfirm.errors import StoreError
from capfirm.fallback import Fallback
from capfirm.planning.admissibility import limits_kwh
from capfirm.planning.plan import NOMINATION_DECIMALS, Plan
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import ONE_DAY, day_start, deadline
from capfirm.plant.settings import Plant
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.store.connection import Database
from capfirm.store.plants import load_settings, save_settings


class StoredPlan(NamedTuple):
    plant: Plant  # the settings that it was made with
    plan: Plan
    scenario_key: int | None


def save_scenarios(db: Database, plant: Plant, day: date, scenarios: ScenarioSet) -> int:
    return _save_once(
        db,
        "scenario_set",
        plant,
        day,
        identity={
            "method": scenarios.method,
            "pv_kw": scenarios.pv_kw.tolist(),
            "probabilities": scenarios.probabilities.tolist(),
            "step_downs": _as_json(scenarios.fallbacks),
        },
        details={
            "reason": scenarios.reason,
            "seed": int(scenarios.seed),
            "planned_at": scenarios.planned_at,
        },
    )


def load_scenarios(db: Database, key: int) -> ScenarioSet:
    row = _row(db.first("SELECT * FROM capfirm.scenario_set WHERE id = %s", [key]), key)
    return ScenarioSet(
        pv_kw=np.array(row.pv_kw),
        probabilities=np.array(row.probabilities),
        method=row.method,
        reason=row.reason,
        seed=int(row.seed),
        planned_at=row.planned_at,
        fallbacks=fallbacks_from(row.step_downs),
    )


def save_plan(db: Database, plant: Plant, day: date, scenario_key: int | None, plan: Plan) -> int:
    limits = limits_kwh(conditions_of(plant, day))
    return _save_once(
        db,
        "plan",
        plant,
        day,
        identity={
            "scenario_set_id": scenario_key,
            "energy_kwh": [
                Decimal(f"{kwh:.{NOMINATION_DECIMALS}f}") for kwh in plan.nominations_kwh
            ],
            "solver": plan.solver,
            "step_downs": _as_json(plan.fallbacks),
        },
        details={
            "day_start": day_start(plant, day),
            "day_end": day_start(plant, day + ONE_DAY),
            "period_minutes": plant.contract.period_minutes,
            "least_kwh": list(limits.least),
            "most_kwh": list(limits.most),
            "ramp_kwh": list(limits.ramp),
            "objective_eur": _plain(plan.objective_eur),
            "relative_gap": _plain(plan.relative_gap),
            "solve_seconds": float(plan.seconds),
            "software_version": __version__,
        },
    )


def load_plan(db: Database, key: int) -> StoredPlan:
    row = _row(db.first("SELECT * FROM capfirm.plan WHERE id = %s", [key]), key)
    plan = Plan(
        nominations_kwh=np.array(row.energy_kwh, dtype=float),
        solver=row.solver,
        objective_eur=row.objective_eur,
        relative_gap=row.relative_gap,
        seconds=row.solve_seconds,
        fallbacks=fallbacks_from(row.step_downs),
    )
    return StoredPlan(load_settings(db, row.settings_id), plan, row.scenario_set_id)


def fallbacks_from(stored: list[dict[str, str]]) -> tuple[Fallback, ...]:
    return tuple(Fallback(**each) for each in stored)


def _save_once(
    db: Database,
    table: str,
    plant: Plant,
    day: date,
    identity: dict[str, Any],
    details: dict[str, Any],
) -> int:
    """Inserts a row unless one with the same settings and `identity` is there."""
    digest = hashlib.sha256(repr((plant.digest, identity)).encode()).hexdigest()
    key = {"plant": plant.name, "delivery_day": day, "digest": digest}
    with db.transaction():
        if not db.key_of(table, **key):
            traced = {"settings_id": save_settings(db, plant), "deadline": deadline(plant, day)}
            db.insert(table, **key, **traced, **identity, **details)
        return int(db.key_of(table, **key))


def _as_json(fallbacks: Iterable[Fallback]) -> str:
    return json.dumps([asdict(step) for step in fallbacks])


def _plain(number: float | None) -> float | None:
    return None if number is None else float(number)


def _row(row: Any, key: int) -> Any:
    if row is None:
        raise StoreError(f"The key {key} is not in this database. Run the job from its first step.")
    return row
