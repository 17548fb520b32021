"""Changes to what a day is settled on: those still to be settled, and what they did to the bill."""

from collections.abc import Iterable
from datetime import date, datetime
from typing import NamedTuple

from capfirm.settlement.record import SettlementChange
from capfirm.store.connection import Database

_CHANGE_COLUMNS = "changed_at, reason, previous_basis, previous_net_eur, basis, net_eur"


class DayChange(NamedTuple):
    day: date
    change: SettlementChange


def note_change(db: Database, plant_name: str, days: Iterable[date], cause: str) -> None:
    """Mark those of these days that are nominated as having to be settled, or settled again."""
    db.run(
        """INSERT INTO capfirm.pending_change (plant, delivery_day, cause)
           SELECT plant, delivery_day, %s FROM capfirm.binding
           WHERE plant = %s AND delivery_day = ANY(%s::date[])""",
        [cause, plant_name, list(days)],
    )


def pending_days(db: Database, plant_name: str, before: date) -> list[date]:
    """Return the days, in order, whose inputs have changed since they were last looked at."""
    rows = db.run(
        """SELECT DISTINCT delivery_day FROM capfirm.pending_change
           WHERE plant = %s AND delivery_day < %s ORDER BY delivery_day""",
        [plant_name, before],
    )
    return [row.delivery_day for row in rows]


def outdated_settlements(db: Database, plant_name: str) -> dict[date, list[str]]:
    """Return the days that were settled and wait to be settled again, with the causes."""
    rows = db.run(
        """SELECT delivery_day, cause FROM capfirm.pending_change AS pending
           WHERE plant = %s AND EXISTS (
               SELECT FROM capfirm.settlement
               WHERE (plant, delivery_day) = (pending.plant, pending.delivery_day))
           ORDER BY delivery_day, id""",
        [plant_name],
    )
    causes: dict[date, list[str]] = {}
    for row in rows:
        causes.setdefault(row.delivery_day, []).append(row.cause)
    return causes


def take_causes(db: Database, plant_name: str, day: date) -> list[str]:
    """Remove the day's pending changes and return their causes, each once, oldest first."""
    rows = db.run(
        """DELETE FROM capfirm.pending_change WHERE plant = %s AND delivery_day = %s
           RETURNING id, cause""",
        [plant_name, day],
    )
    return list(dict.fromkeys(row.cause for row in sorted(rows)))


def record_change(
    db: Database, plant_name: str, day: date, evaluation_key: int | None, reason: str, now: datetime
) -> None:
    """Record that the day is now settled on this evaluation, or on none, if it was before."""
    key = {"plant": plant_name, "delivery_day": day}
    # Once a day has changed, its last change says how it stands. Until then it has one settlement.
    previous = db.first(
        """(SELECT evaluation_id, id FROM capfirm.settlement_change
            WHERE plant = %(plant)s AND delivery_day = %(delivery_day)s)
           UNION ALL
           (SELECT evaluation_id, 0 FROM capfirm.settlement
            WHERE plant = %(plant)s AND delivery_day = %(delivery_day)s AND revision = 1)
           ORDER BY id DESC LIMIT 1""",
        key,
    )
    if previous is None or previous.evaluation_id == evaluation_key:
        return
    row = db.insert(
        "settlement_change",
        "id",
        **key,
        changed_at=now,
        reason=reason,
        previous_evaluation_id=previous.evaluation_id,
        evaluation_id=evaluation_key,
    )
    db.insert("unannounced_change", change_id=row.id)


def changes_of_day(db: Database, plant_name: str, day: date) -> tuple[SettlementChange, ...]:
    """Return the changes to a settled day, oldest first."""
    rows = db.run(
        f"""SELECT {_CHANGE_COLUMNS} FROM capfirm.settlement_changes
            WHERE plant = %s AND delivery_day = %s ORDER BY number""",
        [plant_name, day],
    )
    return tuple(SettlementChange(*row) for row in rows)


def take_unannounced(db: Database, plant_name: str) -> dict[int, DayChange]:
    """Return the changes that no alert has told of, by number, and count them as told."""
    rows = db.run(
        f"""DELETE FROM capfirm.unannounced_change USING capfirm.settlement_changes
            WHERE number = change_id AND plant = %s
            RETURNING number, delivery_day, {_CHANGE_COLUMNS}""",
        [plant_name],
    )
    return {
        number: DayChange(day, SettlementChange(*change)) for number, day, *change in sorted(rows)
    }
