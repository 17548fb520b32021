"""The gates that hold for a registered plant, which an edit of its file cannot reopen."""

from datetime import date, datetime

from capfirm.plant.days import ONE_DAY, local_day
from capfirm.plant.gates import GateCalendar, GateRule, gates_after_edit, recorded_gates
from capfirm.plant.settings import Plant
from capfirm.store.connection import Database


def gate_rules(db: Database, plant_name: str) -> tuple[GateRule, ...]:
    rows = db.run(
        """SELECT first_day, due, open_from FROM capfirm.gate_rule WHERE plant = %s
           ORDER BY first_day""",
        [plant_name],
    )
    return tuple(GateRule(*row) for row in rows)


def are_current(rules: tuple[GateRule, ...], plant: Plant, now: datetime) -> bool:
    """Check a day to come, since a country may change its clock rules."""
    day = local_day(plant, now) + ONE_DAY
    return recorded_gates(rules, day) == GateCalendar.of(plant).on(day)


def write_gates(db: Database, before: Plant | None, plant: Plant, now: datetime) -> None:
    """Bring the gates that have not passed in line with the settings."""
    calendar, rules = GateCalendar.of(plant), gate_rules(db, plant.name)
    is_unchanged = before and GateCalendar.of(before) == calendar and are_current(rules, plant, now)
    if is_unchanged or not (rules or calendar.has_gates):
        return
    today = local_day(plant, now)
    gates = gates_after_edit(recorded_gates(rules, today), calendar.on(today), now)
    _delete_from(db, plant.name, today)
    for rule in (GateRule.of(today, gates), *calendar.rules_from(today + ONE_DAY)):
        db.run(
            "INSERT INTO capfirm.gate_rule VALUES (%s, %s, %s::interval[], %s::interval[])",
            [plant.name, *rule],
        )


def _delete_from(db: Database, plant_name: str, day: date) -> None:
    db.run("DELETE FROM capfirm.gate_rule WHERE plant = %s AND first_day >= %s", [plant_name, day])
