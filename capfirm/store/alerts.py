"""Alerts. Each is raised once while its cause lasts, and delivered once on each channel."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime

from capfirm.parsing.encoding import printable
from capfirm.store.connection import Database

_COLUMNS = "id, plant, kind, subject, message, raised_at"
_LONGEST_SUBJECT = 500  # an index row is limited


@dataclass(frozen=True)
class Alert:
    id: int
    plant: str
    kind: str
    subject: str
    message: str
    raised_at: datetime


def add_alert(
    db: Database,
    plant_name: str,
    kind: str,
    subject: str,
    message: str,
    now: datetime,
    topic: str | None = None,
) -> None:
    """Record an alert, unless one of this kind and subject stands."""
    key = {"plant": plant_name, "kind": kind, "subject": _shortened(subject)}
    stands = db.first(
        """SELECT id FROM capfirm.alert WHERE cleared_at IS NULL
           AND (plant, kind, subject) = (%(plant)s, %(kind)s, %(subject)s)""",
        key,
    )
    if not stands:  # asked first, as a refused insert would use up an id at every watchdog run
        db.insert("alert", **key, message=message, raised_at=now, topic=topic)


def clear_alerts(
    db: Database, plant_name: str, topic: str, now: datetime, keep: Collection[str] = ()
) -> None:
    """Mark a topic's alerts as over, except those whose subject is to be kept."""
    db.run(
        """UPDATE capfirm.alert SET cleared_at = %s
           WHERE plant = %s AND topic = %s AND cleared_at IS NULL AND subject <> ALL(%s::text[])""",
        [now, plant_name, topic, [_shortened(subject) for subject in keep]],
    )


def standing_alerts(db: Database, plant_name: str, *topics: str) -> list[Alert]:
    """Return the alerts on these topics whose cause has not gone."""
    rows = db.run(
        f"""SELECT {_COLUMNS} FROM capfirm.alert
            WHERE plant = %s AND topic = ANY(%s) AND cleared_at IS NULL ORDER BY id""",
        [plant_name, list(topics)],
    )
    return [Alert(*row) for row in rows]


def alerts_since(
    db: Database, since: datetime, plant_name: str, *, with_cleared: bool = True
) -> list[Alert]:
    """Return the plant's alerts from this instant on, oldest first."""
    rows = db.run(
        f"""SELECT {_COLUMNS} FROM capfirm.alert
            WHERE raised_at >= %s AND plant = %s AND (%s OR cleared_at IS NULL) ORDER BY id""",
        [since, plant_name, with_cleared],
    )
    return [Alert(*row) for row in rows]


@contextmanager
def turn_to_send(db: Database, alert: Alert, channel: str) -> Iterator[bool]:
    """Yield whether it is the caller's turn to send an alert that the channel has not had.

    While someone else has the turn, it is not the caller's: a slow channel holds up one job only.
    """
    with db.transaction():
        is_free = db.first(
            "SELECT pg_try_advisory_xact_lock(hashtextextended(%s, 0)) AS taken",
            [f"capfirm alert {alert.id} {channel}"],
        ).taken
        yield is_free and channel not in served_by(db, alert)


def served_by(db: Database, alert: Alert) -> set[str]:
    """Return the channels, and the single recipients, that have had the alert."""
    rows = db.run("SELECT channel FROM capfirm.alert_delivery WHERE alert_id = %s", [alert.id])
    return {row.channel for row in rows}


def note_served(db: Database, alert: Alert, channel_or_recipient: str, now: datetime) -> None:
    db.insert("alert_delivery", alert_id=alert.id, channel=channel_or_recipient, sent_at=now)


def _shortened(subject: str) -> str:
    return printable(subject)[:_LONGEST_SUBJECT]
