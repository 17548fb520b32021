"""The terms under which each nominated day is settled: its plan's, until they are amended."""

from datetime import date, datetime
from functools import cache, partial
from typing import NamedTuple

from capfirm.plant.settings import Plant
from capfirm.store.connection import Database
from capfirm.store.plants import load_settings, save_settings


class DayTerms(NamedTuple):
    day: date
    nomination_key: int
    is_by_hand: bool
    plant: Plant  # the day's own settings
    problem: str | None  # why the plant's dated changes cannot be laid over them


def terms_of_days(db: Database, plant_name: str, first: date, last: date) -> list[DayTerms]:
    """Return the terms of each day of this range that has a binding nomination."""
    rows = db.run(
        """SELECT binding.delivery_day, binding.id, entered_by IS NOT NULL AS is_by_hand,
                  coalesce(amended.settings_id, plan.settings_id) AS settings_id, problem
           FROM capfirm.binding JOIN capfirm.plan ON plan.id = plan_id
           LEFT JOIN LATERAL (
               SELECT * FROM capfirm.amended_terms WHERE nomination_id = binding.id
               ORDER BY id DESC LIMIT 1
           ) AS amended ON true
           WHERE binding.plant = %s AND binding.delivery_day BETWEEN %s AND %s
           ORDER BY binding.delivery_day""",
        [plant_name, first, last],
    )
    settings = cache(partial(load_settings, db))
    return [
        DayTerms(row.delivery_day, row.id, row.is_by_hand, settings(row.settings_id), row.problem)
        for row in rows
    ]


def terms_of_day(db: Database, plant_name: str, day: date) -> DayTerms | None:
    return next(iter(terms_of_days(db, plant_name, day, day)), None)


def amend_terms(db: Database, terms: DayTerms, reason: str, now: datetime) -> None:
    db.insert(
        "amended_terms",
        nomination_id=terms.nomination_key,
        settings_id=save_settings(db, terms.plant),
        problem=terms.problem,
        reason=reason,
        amended_at=now,
    )
