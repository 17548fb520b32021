"""Evaluations and their accounts, as append-only revisions."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from psycopg2 import sql

from capfirm import __version__
from capfirm.errors import StoreError
from capfirm.planning.plan import Dispatch
from capfirm.plant.conditions import DayConditions
from capfirm.settlement.results import Account, Basis, BasisRun, DaySettlement, Evaluation, Money
from capfirm.store.connection import Database, array_text, decimals_text
from capfirm.store.nominations import day_lock
from capfirm.store.plans import save_conditions
from capfirm.store.plants import save_settings

_BATTERY_COLUMNS = ("production_kwh", "charge_kwh", "discharge_kwh", "soc_kwh")


@dataclass(frozen=True)
class StoredEvaluation:
    """What an evaluation was made from. 0.1.0 recorded its last batch, and no digest."""

    key: int
    day: date
    postponed_because: str | None
    inputs_digest: str | None
    last_batch_id: int | None
    conditions_key: int | None
    settings_key: int


class Postponement(NamedTuple):
    """A nominated day that has ended, and of which too little is measured."""

    day: date
    reason: str
    found_at: datetime


class CurrentSettlement(NamedTuple):
    settlement: DaySettlement
    revision: int


class DailyTotal(NamedTuple):
    """How a nominated day was planned, and what it is billed once it is settled."""

    day: date
    kind: str
    degraded: bool
    method: str | None
    provisional: bool | None
    billed_basis: Basis | None
    net_eur: Decimal | None


def save_evaluation(
    db: Database,
    nomination_key: int,
    conditions: DayConditions,
    inputs_digest: str,
    evaluation: Evaluation,
    now: datetime,
) -> int:
    """Store an evaluation and return its key. It counts once its settlement is saved."""
    with db.transaction():
        origin = _origin_columns(db, nomination_key, conditions, inputs_digest, now)
        row = db.insert("evaluation", "id", **origin, **_evaluation_columns(evaluation))
        for table, runs in (("run", evaluation.runs), ("day_ahead_run", evaluation.day_ahead_runs)):
            for basis, run in runs.items():
                db.insert(table, evaluation_id=row.id, basis=basis, **_run_columns(run))
    return int(row.id)


def save_postponement(
    db: Database,
    nomination_key: int,
    conditions: DayConditions,
    inputs_digest: str,
    reason: str,
    now: datetime,
) -> None:
    """Store why the day cannot be settled on these inputs. That ends any settlement it had."""
    origin = _origin_columns(db, nomination_key, conditions, inputs_digest, now)
    db.insert("evaluation", **origin, postponed=True, notes=[reason])


def describe_evaluation(db: Database, key: int) -> StoredEvaluation:
    row = db.first(
        """SELECT evaluation.id, nomination.delivery_day,
                  CASE WHEN postponed THEN notes[1] END AS because, inputs_digest, last_batch_id,
                  evaluation.conditions_id,
                  coalesce(evaluation.settings_id, plan.settings_id) AS settings_id
           FROM capfirm.evaluation
           JOIN capfirm.nomination ON nomination.id = nomination_id
           JOIN capfirm.plan ON plan.id = plan_id
           WHERE evaluation.id = %s""",
        [key],
    )
    if row is None:
        raise StoreError(f"The key {key} is not in this database. Run the job from its first step.")
    return StoredEvaluation(*row)


def current_evaluation(db: Database, plant_name: str, day: date) -> StoredEvaluation | None:
    """Return the evaluation that the day now stands on, whether it was settled or postponed."""
    row = db.first(
        """SELECT evaluation_id FROM capfirm.current_evaluation
           WHERE plant = %s AND delivery_day = %s""",
        [plant_name, day],
    )
    return describe_evaluation(db, row.evaluation_id) if row else None


def newest_evaluation(db: Database, nomination_key: int) -> StoredEvaluation | None:
    """Return the nomination's last evaluation, which may still lack its settlement."""
    row = db.first(
        "SELECT max(id) AS id FROM capfirm.evaluation WHERE nomination_id = %s", [nomination_key]
    )
    return describe_evaluation(db, row.id) if row.id else None


def postponements(db: Database, plant_name: str) -> list[Postponement]:
    """Return the days that wait for measurements, in order, except those that 0.1.0 postponed."""
    rows = db.run(
        """SELECT nomination.delivery_day, notes[1] AS reason, evaluated_at
           FROM capfirm.evaluation JOIN capfirm.nomination ON nomination.id = nomination_id
           WHERE plant = %s AND postponed AND inputs_digest IS NOT NULL AND EXISTS (
               SELECT FROM capfirm.current_evaluation
               WHERE (plant, delivery_day) = (nomination.plant, nomination.delivery_day)
                 AND evaluation_id = evaluation.id OFFSET 0)
           ORDER BY delivery_day""",
        [plant_name],
    )
    return [Postponement(*row) for row in rows]


def load_evaluation(db: Database, key: int) -> Evaluation:
    row = db.first("SELECT * FROM capfirm.evaluation WHERE id = %s", [key])
    runs, day_ahead_runs = (_by_basis(db, table, key) for table in ("run", "day_ahead_run"))
    return Evaluation(
        pv_kw=np.array(row.pv_kw),
        pv_quality=tuple(row.pv_quality),
        measured_soc_kwh=None if row.measured_soc_kwh is None else np.array(row.measured_soc_kwh),
        coverage=row.coverage,
        provisional=row.provisional,
        runs={run.basis: _run_from(run) for run in runs},
        notes=tuple(row.notes),
        day_ahead_runs={run.basis: _run_from(run) for run in day_ahead_runs},
    )


def save_settlement(
    db: Database, plant_name: str, day: date, key: int, settlement: DaySettlement, now: datetime
) -> None:
    """Add the day's next revision, unless this evaluation has been accounted."""
    with db.transaction(lock=day_lock(plant_name, day)):
        last = db.first(
            """SELECT coalesce(max(revision), 0) AS revision FROM capfirm.settlement
               WHERE plant = %s AND delivery_day = %s""",
            [plant_name, day],
        )
        added = db.insert(
            "settlement",
            evaluation_id=key,
            plant=plant_name,
            delivery_day=day,
            revision=last.revision + 1,
            billed_basis=settlement.billed_basis,
            max_revenue_eur=settlement.max_revenue_eur,
            settled_at=now,
        )
        for basis, account in settlement.accounts.items() if added else ():
            db.insert(
                "account",
                evaluation_id=key,
                basis=basis,
                period_gross_eur=decimals_text(account.gross_eur),
                period_penalty_eur=decimals_text(account.penalty_eur),
                period_wear_eur=decimals_text(account.wear_eur),
                gross_eur=account.total.gross_eur,
                penalty_eur=account.total.penalty_eur,
                wear_eur=account.total.wear_eur,
            )
        for basis, net_eur in settlement.day_ahead_net_eur.items() if added else ():
            db.insert("day_ahead_account", evaluation_id=key, basis=basis, net_eur=net_eur)


def current_settlement(db: Database, plant_name: str, day: date) -> CurrentSettlement | None:
    """Return the day's settlement and its revision number."""
    row = db.first(
        "SELECT * FROM capfirm.current_settlement WHERE plant = %s AND delivery_day = %s",
        [plant_name, day],
    )
    if not row:
        return None
    accounts = {
        account.basis: Account(
            tuple(account.period_gross_eur),
            tuple(account.period_penalty_eur),
            tuple(account.period_wear_eur),
            Money(account.gross_eur, account.penalty_eur, account.wear_eur),
        )
        for account in _by_basis(db, "account", row.evaluation_id)
    }
    evaluation = load_evaluation(db, row.evaluation_id)
    day_ahead = _by_basis(db, "day_ahead_account", row.evaluation_id)
    day_ahead_net_eur = {account.basis: account.net_eur for account in day_ahead}
    settlement = DaySettlement(evaluation, accounts, row.max_revenue_eur, day_ahead_net_eur)
    return CurrentSettlement(settlement, row.revision)


def last_settled_day(db: Database, plant_name: str) -> date | None:
    # OFFSET 0 keeps this a walk back from the newest day, not a join over all of them.
    row = db.first(
        """SELECT delivery_day FROM capfirm.settlement AS stored
           WHERE plant = %s AND EXISTS (
               SELECT FROM capfirm.current_settlement
               WHERE plant = stored.plant AND delivery_day = stored.delivery_day OFFSET 0)
           ORDER BY delivery_day DESC LIMIT 1""",
        [plant_name],
    )
    return row.delivery_day if row else None


def daily_totals(db: Database, plant_name: str, first: date, last: date) -> list[DailyTotal]:
    """Return a total for each nominated day of this range."""
    rows = db.run(
        """SELECT binding.delivery_day AS day, binding.kind, plan.step_downs <> '[]' AS degraded,
                  method, provisional, billed_basis, net_eur
           FROM capfirm.binding
           JOIN capfirm.plan ON plan.id = plan_id
           LEFT JOIN capfirm.scenario_set ON scenario_set.id = scenario_set_id
           LEFT JOIN (
               SELECT delivery_day, provisional, billed_basis, net_eur
               FROM capfirm.current_settlement
               JOIN capfirm.account USING (evaluation_id)
               JOIN capfirm.evaluation ON evaluation.id = evaluation_id
               WHERE plant = %(plant)s AND delivery_day BETWEEN %(first)s AND %(last)s
                 AND basis = billed_basis
           ) AS settled ON settled.delivery_day = binding.delivery_day
           WHERE binding.plant = %(plant)s
             AND binding.delivery_day BETWEEN %(first)s AND %(last)s""",
        {"plant": plant_name, "first": first, "last": last},
    )
    return [DailyTotal(*row) for row in rows]


def _by_basis(db: Database, table: str, evaluation_key: int) -> list[Any]:
    statement = sql.SQL(
        """SELECT * FROM {} WHERE evaluation_id = %s
           ORDER BY array_position('{{oracle,ideal,causal,metered}}', basis)"""
    )
    return db.run(statement.format(sql.Identifier("capfirm", table)), [evaluation_key])


def _origin_columns(
    db: Database, nomination_key: int, conditions: DayConditions, inputs_digest: str, now: datetime
) -> dict[str, Any]:
    return {
        "nomination_id": nomination_key,
        "conditions_id": save_conditions(db, conditions),
        "settings_id": save_settings(db, conditions.plant),
        "inputs_digest": inputs_digest,
        "software_version": __version__,
        "evaluated_at": now,
    }


def _evaluation_columns(evaluation: Evaluation) -> dict[str, Any]:
    soc_kwh = evaluation.measured_soc_kwh
    return {
        "postponed": False,
        "notes": list(evaluation.notes),
        "pv_kw": array_text(evaluation.pv_kw),
        "pv_quality": [str(quality) for quality in evaluation.pv_quality],
        "measured_soc_kwh": None if soc_kwh is None else array_text(soc_kwh),
        "coverage": float(evaluation.coverage),
        "provisional": bool(evaluation.provisional),
    }


def _run_columns(run: BasisRun) -> dict[str, str]:
    columns = {"nomination_kwh": run.nomination_kwh, "export_kwh": run.export_kwh}
    if run.dispatch:
        columns |= {name: getattr(run.dispatch, name) for name in _BATTERY_COLUMNS}
    return {name: array_text(values) for name, values in columns.items()}


def _run_from(row: Any) -> BasisRun:
    export_kwh = np.array(row.export_kwh)
    flows = {name: np.array(getattr(row, name)) for name in _BATTERY_COLUMNS}
    dispatch = None if row.soc_kwh is None else Dispatch(export_kwh=export_kwh, **flows)
    return BasisRun(np.array(row.nomination_kwh), export_kwh, dispatch)
