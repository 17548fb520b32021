"""Events for people: as a list, on a day's chart, and by what they cost."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from capfirm.plant.days import periods
from capfirm.plant.events import KINDS, Event
from capfirm.plant.settings import Plant
from capfirm.reports.charts import Series
from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.wording import plant_time, short_day
from capfirm.settlement.event_effects import event_effects
from capfirm.settlement.record import DayRecord


def events_table(plant: Plant, events: Sequence[Event]) -> Table:
    """Build the table of events, with who entered each, when and why."""

    def history(event: Event) -> str | None:
        if not event.known_at:
            return None
        entered = f"{plant_time(plant, event.known_at)} by {event.entered_by}"
        if not event.cancelled_at:
            return entered
        cancelled = f"cancelled {plant_time(plant, event.cancelled_at)} by {event.cancelled_by}"
        return f"{entered}; {cancelled}{f': {event.cancel_reason}' if event.cancel_reason else ''}"

    columns = [Column(title) for title in ("No.", "Event", "From", "To", "Reason")]
    rows: list[list[Cell]] = [
        [
            str(event.id),
            event.effect,
            plant_time(plant, event.start),
            plant_time(plant, event.end),
            event.reason or None,
            history(event),
        ]
        for event in events
    ]
    return Table("Events", [*columns, Column("Entered", minor=True)], rows, stacks=True)


def event_spans(record: DayRecord) -> list[Series]:
    """Make a series for each of the day's events, which shades the periods that it covers."""
    starts, length = periods(record.plant, record.day), record.plant.contract.period_length
    return [
        Series(
            f"Event: {event.effect}",
            "span",
            f"event-{KINDS.index(event.kind) + 1}",
            np.where((starts < event.end) & (starts + length > event.start), 0.0, np.nan),
        )
        for event in record.events
    ]


def effects_tables(records: Sequence[DayRecord]) -> list[Table]:
    """Build the table of the settled days that had events, or none if there was none."""
    days = [(each, effects) for each in records if each.events and (effects := event_effects(each))]
    rows: list[list[Cell]] = [
        [short_day(record.day), _listed(record), *effects] for record, effects in days
    ]
    total: list[Cell] = [
        "Total",
        "",
        sum(effects.energy_lost_kwh for _, effects in days),
        sum((effects.penalty_waived_eur for _, effects in days), Decimal(0)),
    ]
    columns = [Column("Day"), Column("Events")]
    columns += [Column("Energy lost, kWh", 0), Column("Penalty waived, €", 2)]
    note = "The energy lost is an estimate. The penalty waived is on the billed basis."
    table = Table("Energy lost and penalty waived", columns, rows, note, total if rows[1:] else ())
    return [table] if rows else []


def event_cells(record: DayRecord) -> dict[str, Cell]:
    """Return a day's CSV cells: its events, and what they cost and spared once it is settled."""
    lost_kwh, waived_eur = event_effects(record) or (None, None)
    return {
        "events": _listed(record),
        "energy_lost_kwh": lost_kwh,
        "penalty_waived_eur": waived_eur,
    }


def _listed(record: DayRecord) -> str:
    return "; ".join(map(str, record.events))
