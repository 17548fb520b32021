"""Registered plants, every version of their settings, and when they were in service."""

from dataclasses import dataclass
from datetime import datetime

from capfirm.errors import PlantFileError
from capfirm.plant.settings import Plant
from capfirm.store.connection import Database


@dataclass(frozen=True)
class ServiceSpan:
    """A stretch of time in which a plant had deadlines."""

    started_at: datetime
    ended_at: datetime | None

    def covers(self, instant: datetime) -> bool:
        return self.started_at <= instant and (self.ended_at is None or instant < self.ended_at)


@dataclass(frozen=True)
class Registration:
    plant: Plant  # the last good settings
    replay: bool
    service: tuple[ServiceSpan, ...]

    @property
    def in_service(self) -> bool:
        return any(span.ended_at is None for span in self.service)

    def in_service_at(self, instant: datetime) -> bool:
        return any(span.covers(instant) for span in self.service)


def lock_name(plant_name: str) -> str:
    """The lock under which a plant's settings and inputs change."""
    return f"capfirm inputs {plant_name}"


def save_settings(db: Database, plant: Plant) -> int:
    if not db.key_of("settings", digest=plant.digest):
        db.insert("settings", digest=plant.digest, content=plant.model_dump_json())
    return int(db.key_of("settings", digest=plant.digest))


def load_settings(db: Database, settings_id: int) -> Plant:
    row = db.first("SELECT content FROM capfirm.settings WHERE id = %s", [settings_id])
    return Plant.model_validate(row.content)


def find(db: Database, name: str) -> Registration | None:
    row = db.first("SELECT * FROM capfirm.plant WHERE name = %s", [name])
    if not row:
        return None
    spans = db.run("SELECT started_at, ended_at FROM capfirm.service WHERE plant = %s", [name])
    return Registration(
        load_settings(db, row.settings_id), row.replay, tuple(ServiceSpan(*span) for span in spans)
    )


def require(db: Database, name: str) -> Registration:
    found = find(db, name)
    if not found:
        raise PlantFileError(
            f"No plant named {name!r} is registered (registered: {', '.join(names(db)) or 'none'})."
            " Give its plant file to `capfirm register`, or make one with `capfirm init`."
        )
    return found


def names(db: Database) -> list[str]:
    return [row.name for row in db.run("SELECT name FROM capfirm.plant ORDER BY name")]


def register(db: Database, plant: Plant, now: datetime, *, replay: bool = False) -> Registration:
    """Makes these the plant's current settings. Only its first registration sets `replay`."""
    registration = find(db, plant.name)
    if registration and registration.plant == plant:
        return registration
    with db.transaction(lock=lock_name(plant.name)):
        if registration:
            _refuse_another_grid(db, registration.plant, plant)
        db.run(
            """INSERT INTO capfirm.plant VALUES (%s, %s, %s, %s)
               ON CONFLICT (name) DO UPDATE SET settings_id = excluded.settings_id""",
            [plant.name, save_settings(db, plant), replay, now],
        )
    return require(db, plant.name)


def start_service(db: Database, name: str, now: datetime) -> None:
    db.insert("service", plant=name, started_at=now)


def end_service(db: Database, name: str, now: datetime) -> None:
    db.run(
        "UPDATE capfirm.service SET ended_at = %s WHERE plant = %s AND ended_at IS NULL",
        [now, name],
    )


def _refuse_another_grid(db: Database, old: Plant, new: Plant) -> None:
    if (old.timezone, old.contract.period_minutes) == (new.timezone, new.contract.period_minutes):
        return
    stored = db.first(
        """SELECT plant FROM capfirm.batch WHERE plant = %(name)s
           UNION ALL SELECT plant FROM capfirm.plan WHERE plant = %(name)s LIMIT 1""",
        {"name": old.name},
    )
    if stored:
        raise PlantFileError(
            f"The plant {old.name} has data stored in periods of {old.contract.period_minutes} "
            f"minutes and days of {old.timezone}, so timezone and period_minutes cannot change. "
            "Put them back, or give the plant a new name and ingest its files again."
        )
