"""Deadlines and gates for days before a plant was registered, which the island demo needs."""

from datetime import date, datetime

from capfirm.plant.days import ONE_DAY
from capfirm.plant.deadlines import rules_from
from capfirm.plant.gates import GateRule, gates_of
from capfirm.store.connection import Database
from capfirm.store.plants import Registration


def record_past_day(db: Database, registration: Registration, day: date, now: datetime) -> None:
    """Record a past day's deadline and gates from the settings, and leave those of other days."""
    plant, first_ruled_day = registration.plant, registration.deadlines.rules[0].first_day
    with db.transaction():
        if day < first_ruled_day:  # a rule holds until the next, so the gap must be filled
            for rule in rules_from(plant, day, now):
                if rule.first_day < first_ruled_day:
                    db.insert("deadline_rule", plant=plant.name, **rule._asdict())
        for gate_rule in (GateRule.of(day, gates_of(plant, day)), GateRule(day + ONE_DAY, [], [])):
            db.run(
                """INSERT INTO capfirm.gate_rule VALUES (%s, %s, %s::interval[], %s::interval[])
                   ON CONFLICT (plant, first_day) DO UPDATE
                   SET due = excluded.due, open_from = excluded.open_from
                   WHERE cardinality(gate_rule.due) = 0""",
                [plant.name, *gate_rule],
            )
