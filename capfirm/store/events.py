"""The events that operators entered. Cancelling one adds a row, and removes none."""

from datetime import date, datetime

from capfirm.plant.days import ONE_DAY, day_start
from capfirm.plant.events import Event
from capfirm.plant.settings import Plant
from capfirm.store.connection import Database

_SELECT = """SELECT kind, starts_at AS start, ends_at AS end, share, kw, reason,
                    entered_at AS known_at, id, entered_by, cancelled_at, cancelled_by,
                    cancel_reason
             FROM capfirm.events"""


def add_event(db: Database, plant_name: str, event: Event, entered_by: str, now: datetime) -> Event:
    """Store an event, and return it with its id."""
    row = db.insert(
        "event",
        "id",
        plant=plant_name,
        kind=event.kind,
        starts_at=event.start,
        ends_at=event.end,
        share=event.share,
        kw=event.kw,
        reason=event.reason,
        entered_at=now,
        entered_by=entered_by,
    )
    return Event(**db.first(f"{_SELECT} WHERE id = %s", [row.id])._asdict())


def cancel_event(db: Database, event: Event, by: str, reason: str, now: datetime) -> None:
    values = {"cancelled_at": now, "cancelled_by": by, "cancel_reason": reason}
    db.insert("event_cancellation", event_id=event.id, **values)


def all_events(db: Database, plant_name: str) -> list[Event]:
    """Return every event of the plant, cancelled ones too, by their start."""
    rows = db.run(f"{_SELECT} WHERE plant = %s ORDER BY starts_at, id", [plant_name])
    return [Event(**row._asdict()) for row in rows]


def events_in_force(db: Database, plant: Plant, first: date, last: date) -> list[Event]:
    """Return the events that are not cancelled, on these days and on the one to either side."""
    rows = db.run(
        f"""{_SELECT} WHERE plant = %s AND cancelled_at IS NULL AND ends_at > %s AND starts_at < %s
            ORDER BY starts_at, id""",
        [plant.name, day_start(plant, first - ONE_DAY), day_start(plant, last + 2 * ONE_DAY)],
    )
    return [Event(**row._asdict()) for row in rows]
