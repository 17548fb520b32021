"""Published nominations. The database numbers and classifies each revision."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from capfirm.plant.gates import DayGate
from capfirm.settlement.record import Revision
from capfirm.store.changes import note_change
from capfirm.store.connection import Database
from capfirm.store.outbox import queue_revision
from capfirm.store.plans import fallbacks_from


@dataclass(frozen=True)
class Published:
    """A revision, with the keys of its row and its plan."""

    key: int
    plan_key: int
    revision: Revision
    follows_key: int | None = None  # of the revision that it revised at a gate


class NominatedPeriod(NamedTuple):
    start: datetime
    energy_kwh: Decimal
    power_kw: Decimal


def day_lock(plant_name: str, day: date) -> str:
    """Name the lock under which a day gets a new nomination or settlement."""
    return f"capfirm day {plant_name} {day}"


def add_revision(
    db: Database,
    plant_name: str,
    day: date,
    plan_key: int,
    now: datetime,
    reason: str = "",
    entered_by: str | None = None,
) -> int:
    """Publish a plan as the day's next revision, and return its key.

    If it binds, the day has to be settled on it. `entered_by` marks it as given by hand.
    """
    values = {"plant": plant_name, "delivery_day": day, "plan_id": plan_key, "reason": reason}
    with db.transaction():
        row = db.insert(
            "nomination",
            "id",
            "kind",
            "revision",
            **values,
            published_at=now,
            entered_by=entered_by,
        )
        queue_revision(db, plant_name, row.id, now)
        if row.kind != "late":
            done = "filed by hand" if row.kind == "filed" else "published"
            cause = f"nomination revision {row.revision} was {done}"
            note_change(db, plant_name, [day], cause)
    return int(row.id)


def withdraw_filings(db: Database, plant_name: str, day: date, by: str, now: datetime) -> None:
    """Make every filed revision of the day cease to bind."""
    for each in published(db, plant_name, day):
        if each.revision.kind == "filed":
            db.insert(
                "filing_withdrawal", nomination_id=each.key, withdrawn_at=now, withdrawn_by=by
            )


def live_days(db: Database, plant_name: str, first: date) -> list[date]:
    """Return the days from `first` on that are bound by a live or a filed nomination."""
    rows = db.run(
        """SELECT delivery_day FROM capfirm.binding
           WHERE plant = %s AND delivery_day >= %s AND kind <> 'backfill' ORDER BY delivery_day""",
        [plant_name, first],
    )
    return [row.delivery_day for row in rows]


def nominated_days(db: Database, plant_name: str, first: date) -> set[date]:
    """Return the days from `first` on for which a nomination binds."""
    rows = db.run(
        "SELECT delivery_day FROM capfirm.binding WHERE plant = %s AND delivery_day >= %s",
        [plant_name, first],
    )
    return {row.delivery_day for row in rows}


def published(db: Database, plant_name: str, day: date) -> list[Published]:
    """Return the day's revisions, oldest first."""
    rows = db.run(
        """SELECT id, plan_id, follows_id, shown.*
           FROM capfirm.nomination_revisions AS shown
           JOIN capfirm.nomination USING (plant, delivery_day, revision)
           WHERE plant = %s AND delivery_day = %s ORDER BY revision""",
        [plant_name, day],
    )
    revisions = [
        Published(
            row.id,
            row.plan_id,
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
                reason=row.reason,
                entered_by=row.entered_by,
                gate=DayGate(row.gate_at, row.open_from) if row.gate_at else None,
            ),
            row.follows_id,
        )
        for row in rows
    ]
    in_part = {
        earlier.key
        for earlier, later in pairwise(lineage_among(revisions))
        if earlier.revision.gate != later.revision.gate
    }
    return [
        replace(each, revision=replace(each.revision, binds_in_part=each.key in in_part))
        for each in revisions
    ]


def binding(db: Database, plant_name: str, day: date) -> Published | None:
    return next((each for each in published(db, plant_name, day) if each.revision.binding), None)


def lineage(db: Database, plant_name: str, day: date) -> list[Published]:
    """Return the day-ahead revision, then those made of it at gates, up to the one that binds."""
    return lineage_among(published(db, plant_name, day))


def lineage_among(revisions: list[Published]) -> list[Published]:
    """Do what `lineage` does, with the day's revisions at hand."""
    found = [each for each in revisions if each.revision.binding]
    for each in reversed(revisions):
        if found and each.key == found[0].follows_key:
            found.insert(0, each)
    return found


def binding_periods(db: Database, plant_name: str, day: date) -> list[NominatedPeriod]:
    """Return the periods of the day's binding nomination, as the public view gives them."""
    rows = db.run(
        """SELECT period_start, energy_kwh, power_kw FROM capfirm.nominations
           WHERE plant = %s AND delivery_day = %s ORDER BY period_start""",
        [plant_name, day],
    )
    return [NominatedPeriod(*row) for row in rows]
