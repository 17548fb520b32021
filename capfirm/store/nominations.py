"""Published nominations. The database numbers and classifies each revision."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from capfirm.settlement.record import Revision
from capfirm.store.connection import Database
from capfirm.store.plans import fallbacks_from


@dataclass(frozen=True)
class Published:
    key: int
    plan_key: int
    deadline: datetime
    revision: Revision


class NominatedPeriod(NamedTuple):
    start: datetime
    energy_kwh: Decimal
    power_kw: Decimal


def lock_name(plant_name: str, day: date) -> str:
    """The lock under which a day gets a new nomination or settlement."""
    return f"capfirm day {plant_name} {day}"


def add_revision(db: Database, plant_name: str, day: date, plan_key: int, now: datetime) -> None:
    db.insert("nomination", plant=plant_name, delivery_day=day, plan_id=plan_key, published_at=now)


def published(db: Database, plant_name: str, day: date) -> list[Published]:
    """The day's revisions, oldest first."""
    rows = db.run(
        """SELECT id, plan_id, shown.*
           FROM capfirm.nomination_revisions AS shown
           JOIN capfirm.nomination USING (plant, delivery_day, revision)
           WHERE plant = %s AND delivery_day = %s ORDER BY revision""",
        [plant_name, day],
    )
    return [
        Published(
            row.id,
            row.plan_id,
            row.deadline,
            Revision(
                number=row.revision,
                kind=row.kind,
                binding=row.binding,
                published_at=row.published_at,
                method=row.scenario_method,
                solver=row.solver,
                energy_kwh=float(row.total_kwh),
                software_version=row.software_version,
                fallbacks=fallbacks_from(row.step_downs),
            ),
        )
        for row in rows
    ]


def binding(db: Database, plant_name: str, day: date) -> Published | None:
    return next((each for each in published(db, plant_name, day) if each.revision.binding), None)


def binding_periods(db: Database, plant_name: str, day: date) -> list[NominatedPeriod]:
    """Return the periods of the day's binding nomination, as the public view gives them."""
    rows = db.run(
        """SELECT period_start, energy_kwh, power_kw FROM capfirm.nominations
           WHERE plant = %s AND delivery_day = %s ORDER BY period_start""",
        [plant_name, day],
    )
    return [NominatedPeriod(*row) for row in rows]
