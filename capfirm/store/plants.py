"""Registered plants: every version of their settings, their deadlines and their service."""

import json
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache

from capfirm.errors import PlantFileError
from capfirm.plant.days import ONE_DAY, day_start, deadline, local_day
from capfirm.plant.deadlines import DeadlineRule, Deadlines, rules_from
from capfirm.plant.gates import DayGate, GateRule, recorded_gates
from capfirm.plant.settings import Plant
from capfirm.store import gates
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
    deadlines: Deadlines
    first_name: str | None = None  # of a plant that was renamed
    gate_rules: tuple[GateRule, ...] = ()

    @property
    def in_service(self) -> bool:
        return any(span.ended_at is None for span in self.service)

    @property
    def is_draft(self) -> bool:
        """Whether `capfirm init` wrote the plant, and nobody has used or edited it since."""
        return not self.service and not self.replay

    def in_service_at(self, instant: datetime) -> bool:
        return any(span.covers(instant) for span in self.service)

    def gates(self, day: date) -> list[DayGate]:
        """List the day's gates as they were recorded."""
        return recorded_gates(self.gate_rules, day)

    def next_gate(self, day: date, now: datetime) -> DayGate | None:
        """Return the day's first gate that has not passed."""
        return next((gate for gate in self.gates(day) if now <= gate.due_at), None)


def inputs_lock(plant_name: str) -> str:
    """Name the lock under which a plant's measurements and forecasts change."""
    return f"capfirm inputs {plant_name}"


def settings_lock(plant_name: str) -> str:
    """Name the lock under which a plant's settings, and its days' terms, change."""
    return f"capfirm settings {plant_name}"


def save_settings(db: Database, plant: Plant) -> int:
    """Store this version of a plant's settings, once, and return its key."""
    return db.insert_once("settings", plant.digest, content=plant.model_dump_json())


def load_settings(db: Database, settings_key: int) -> Plant:
    row = db.first("SELECT content::text FROM capfirm.settings WHERE id = %s", [settings_key])
    if row is None:
        raise PlantFileError(f"No settings are stored under the key {settings_key}; leave it out.")
    return _plant_from(row.content)


def find(db: Database, name: str) -> Registration | None:
    """Return the plant's registration, or None if it has none."""
    row = db.first(
        """SELECT replay, first_name, content::text, spans.*, rules.*,
                  EXISTS (SELECT FROM capfirm.gate_rule WHERE plant = name) AS has_gates
           FROM capfirm.plant JOIN capfirm.settings ON settings.id = settings_id,
           LATERAL (SELECT array_agg(started_at) AS starts, array_agg(ended_at) AS ends
                    FROM capfirm.service WHERE service.plant = name) AS spans,
           LATERAL (SELECT array_agg(first_day) AS first_days, array_agg(lead) AS leads
                    FROM capfirm.deadline_rule WHERE deadline_rule.plant = name) AS rules
           WHERE name = %s""",
        [name],
    )
    if not row:
        return None
    plant = _plant_from(row.content)
    rules = sorted(map(DeadlineRule, row.first_days or (), row.leads or ()))
    service = tuple(map(ServiceSpan, row.starts or (), row.ends or ()))
    deadlines = Deadlines(plant, tuple(rules))
    gate_rules = gates.gate_rules(db, name) if row.has_gates else ()
    return Registration(plant, row.replay, service, deadlines, row.first_name, gate_rules)


def require(db: Database, name: str) -> Registration:
    """Return the plant's registration, or raise an error that lists the plants there are."""
    found = find(db, name)
    if not found:
        raise PlantFileError(
            f"No plant named {name!r} is registered (registered: {', '.join(names(db)) or 'none'})."
            " Give its plant file to `capfirm register`, or make one with `capfirm init`."
        )
    return found


def origin(db: Database, name: str) -> tuple[str, datetime]:
    """Return the name under which the plant was first registered, and when. Neither changes."""
    row = db.first(
        """SELECT coalesce(first_name, name) AS first_name, registered_at FROM capfirm.plant
           WHERE name = %s""",
        [name],
    )
    return row.first_name, row.registered_at


def names(db: Database) -> list[str]:
    return [row.name for row in db.run("SELECT name FROM capfirm.plant ORDER BY name")]


def names_in_service(db: Database) -> list[str]:
    rows = db.run("SELECT plant FROM capfirm.service WHERE ended_at IS NULL ORDER BY plant")
    return [row.plant for row in rows]


def register(db: Database, plant: Plant, now: datetime, *, replay: bool = False) -> Registration:
    """Make these the plant's current settings. Only its first registration sets `replay`."""
    before = find(db, plant.name)
    if before and is_current(before, plant, now):
        return before
    # Not the lock of the inputs: a long ingest must not hold up an edit.
    with db.transaction(lock=settings_lock(plant.name)):
        before = find(db, plant.name)
        if before and not has_same_periods(before.plant, plant):
            with db.transaction(lock=inputs_lock(plant.name)):
                check_periods_may_change(db, before.plant, plant, now)
        db.run(
            """INSERT INTO capfirm.plant VALUES (%s, %s, %s, %s)
               ON CONFLICT (name) DO UPDATE SET settings_id = excluded.settings_id""",
            [plant.name, save_settings(db, plant), replay, now],
        )
        if before and before.is_draft:
            db.run("DELETE FROM capfirm.deadline_rule WHERE plant = %s", [plant.name])
        _write_deadlines(db, plant, _first_day_of_new_deadlines(db, before, plant, now), now)
        gates.write_gates(db, before.plant if before else None, plant, now)
    return require(db, plant.name)


def is_current(registration: Registration, plant: Plant, now: datetime) -> bool:
    """Say whether these settings are the registered ones, with the deadlines and gates they give.

    The times are checked on a day that is certainly open, since a country may change its clocks.
    """
    open_day = local_day(plant, now) + 3 * ONE_DAY
    return (
        registration.plant == plant
        and registration.deadlines.of(open_day) == deadline(plant, open_day)
        and gates.are_current(registration.gate_rules, plant, now)
    )


def start_service(db: Database, name: str, now: datetime) -> None:
    db.insert("service", plant=name, started_at=now)


def end_service(db: Database, name: str, now: datetime) -> None:
    db.run(
        "UPDATE capfirm.service SET ended_at = %s WHERE plant = %s AND ended_at IS NULL",
        [now, name],
    )


def has_same_periods(one: Plant, other: Plant) -> bool:
    """Say whether two versions of the settings cut time into the same days and periods."""
    same_length = one.contract.period_minutes == other.contract.period_minutes
    return same_length and one.timezone == other.timezone


def check_periods_may_change(db: Database, old: Plant, new: Plant, now: datetime) -> None:
    """Raise if what is stored would be wrong in the new time zone or length of period."""
    if has_same_periods(old, new):
        return
    stored = db.first(
        """SELECT bool_or(origin <> 'provider') AS files, count(*) > 0 AS inputs,
                  EXISTS (SELECT FROM capfirm.plan WHERE plant = %(name)s AND deadline < %(now)s)
                      AS final_plans
           FROM capfirm.batch_state WHERE plant = %(name)s AND state = 'in force'""",
        {"name": old.name, "now": now},
    )
    new_length = old.contract.period_minutes != new.contract.period_minutes
    if stored.files or (new_length and (stored.inputs or stored.final_plans)):
        way_out = "give the plant a new name" if new_length else "withdraw its files"
        raise PlantFileError(
            f"The plant {old.name} has data stored in periods of {old.contract.period_minutes} "
            f"minutes and days of {old.timezone}, so timezone and period_minutes cannot change. "
            f"Put them back, or {way_out} and ingest the files again."
        )


def record_missing_deadlines(db: Database) -> None:
    """Write the deadlines of the plants that 0.1.0 registered, as their settings give them."""
    rows = db.run(
        """SELECT settings_id, registered_at, now() FROM capfirm.plant
           WHERE NOT EXISTS (SELECT FROM capfirm.deadline_rule WHERE plant = name)"""
    )
    for row in rows:
        plant = load_settings(db, row.settings_id)
        _write_deadlines(db, plant, local_day(plant, row.registered_at) + ONE_DAY, row.now)


@lru_cache(maxsize=256)
def _plant_from(content: str) -> Plant:
    """Validate stored settings once, since each job asks for them many times."""
    return Plant.model_validate(json.loads(content))


def _first_day_of_new_deadlines(
    db: Database, before: Registration | None, plant: Plant, now: datetime
) -> date:
    """Find the first day that new settings may move: none is reopened, or missed by the edit."""
    day = local_day(plant, now) + ONE_DAY
    if before is None or before.is_draft:
        return day
    while True:
        old_deadline = before.deadlines.of(day)
        is_nominated = db.key_of("nomination", plant=plant.name, delivery_day=day, kind="live")
        is_final = old_deadline < now and (is_nominated or before.in_service_at(old_deadline))
        # A deadline from another time zone could fall inside its own delivery day.
        can_be_kept = old_deadline <= day_start(plant, day)
        would_be_missed = deadline(plant, day) < now
        if not (is_final or (would_be_missed and can_be_kept)):
            return day
        day += ONE_DAY


def _write_deadlines(db: Database, plant: Plant, first_day: date, now: datetime) -> None:
    rules = rules_from(plant, first_day, now)
    db.run(
        """DELETE FROM capfirm.deadline_rule WHERE plant = %(plant)s AND first_day >= %(first)s;
           INSERT INTO capfirm.deadline_rule
           SELECT %(plant)s, day, make_interval(secs => lead_s)
           FROM unnest(%(days)s, %(leads_s)s::double precision[]) AS rule (day, lead_s)""",
        {
            "plant": plant.name,
            "first": first_day,
            "days": [rule.first_day for rule in rules],
            "leads_s": [rule.lead.total_seconds() for rule in rules],
        },
    )
