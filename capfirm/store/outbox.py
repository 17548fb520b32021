"""The outbox: which revision is due at which destination, and each attempt to send it."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

from capfirm.settlement.record import Delivery
from capfirm.store import plants
from capfirm.store.connection import Database

AttemptOutcome = Literal["delivered", "failed", "by_hand"]


@dataclass(frozen=True)
class OutboxRow:
    """A delivery, with what a sender needs to know of it."""

    key: int
    destination_key: str
    is_newest: bool  # no later revision of the day counts
    sha256: str | None  # of the last attempt that ended, like the template's
    template_sha256: str | None
    delivery: Delivery


def sending_lock(plant_name: str, day: date, address: str) -> str:
    """Name the lock under which a day's schedule is sent to an address."""
    return f"capfirm sending {plant_name} {day} {address.rstrip('/')}"


def queue_revision(db: Database, plant_name: str, nomination_key: int, now: datetime) -> None:
    """Make a revision due at each of the plant's destinations, if it is one that may be sent."""
    for destination in plants.require(db, plant_name).plant.delivery:
        db.run(
            """INSERT INTO capfirm.outbox
                   (nomination_id, destination_key, destination, format, queued_at)
               SELECT id, %(key)s, %(to)s, %(format)s, %(now)s FROM capfirm.sendable
               WHERE id = %(nomination)s AND NOT EXISTS (
                   SELECT FROM capfirm.outbox
                   WHERE (nomination_id, destination_key, format)
                       = (%(nomination)s, %(key)s, %(format)s))
               ON CONFLICT (nomination_id, destination_key) DO UPDATE SET format = %(format)s""",
            {
                "nomination": nomination_key,
                "key": destination.key,
                "to": destination.to,
                "format": destination.format,
                "now": now,
            },
        )


def follow_settings(
    db: Database, plant_name: str, now: datetime, asked_for: date | None = None
) -> None:
    """Bring the outbox of the days that have not ended in line with the plant's destinations.

    A new destination gets a revision until that is due. After that it gets only the day that is
    `asked_for`, or a revision that never reached a destination which has since been taken out.
    """
    keys = [each.key for each in plants.require(db, plant_name).plant.delivery]
    given = {"plant": plant_name, "now": now, "keys": keys, "day": asked_for}
    is_current = """plant = %(plant)s AND delivery_day >= %(now)s::date - 2
                    AND day_end > %(now)s AND NOT superseded"""
    db.run(
        f"""UPDATE capfirm.outbox SET removed_at = CASE WHEN removed_at IS NULL THEN %(now)s END
            WHERE nomination_id IN (SELECT id FROM capfirm.sendable WHERE {is_current})
              AND (removed_at IS NULL) <> (destination_key = ANY(%(keys)s::text[]))""",
        given,
    )
    revisions = db.run(
        f"""SELECT id FROM capfirm.sendable WHERE {is_current} AND (
                %(now)s <= due_at OR delivery_day = %(day)s OR EXISTS (
                    SELECT FROM capfirm.outbox_state
                    WHERE nomination_id = sendable.id AND state = 'removed'))""",
        given,
    )
    for revision in revisions:
        queue_revision(db, plant_name, revision.id, now)


def rows_of(db: Database, plant_name: str, first: date, last: date = date.max) -> list[OutboxRow]:
    """Return the outbox of these days, by day and revision."""
    rows = db.run(
        """SELECT * FROM capfirm.outbox_state WHERE plant = %s AND delivery_day BETWEEN %s AND %s
           ORDER BY delivery_day, revision, id""",
        [plant_name, first, last],
    )
    return [
        OutboxRow(
            row.id,
            row.destination_key,
            not row.superseded,
            row.sha256,
            row.template_sha256,
            Delivery(
                day=row.delivery_day,
                revision=row.revision,
                destination=row.destination,
                format=row.format,
                state=row.state,
                queued_at=row.queued_at,
                due_at=row.due_at,
                given_up_at=row.day_end,
                arrived_at=row.arrived_at,
                attempts=row.attempts,
                detail=row.detail,
            ),
        )
        for row in rows
    ]


def begin_attempt(
    db: Database,
    row: OutboxRow,
    now: datetime,
    file_name: str | None = None,
    sha256: str | None = None,
    template_sha256: str | None = None,
) -> int:
    """Record that an attempt begins, and return its key."""
    file = {"file_name": file_name, "sha256": sha256, "template_sha256": template_sha256}
    return int(db.insert("delivery_attempt", "id", outbox_id=row.key, attempted_at=now, **file).id)


def end_attempt(
    db: Database, attempt_key: int, now: datetime, outcome: AttemptOutcome, detail: str = ""
) -> None:
    db.insert(
        "delivery_outcome", attempt_id=attempt_key, ended_at=now, outcome=outcome, detail=detail
    )
