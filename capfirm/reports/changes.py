"""When, why and by how much settled days changed."""

from collections.abc import Sequence
from decimal import Decimal

from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.wording import BILLED_AS, euros, plant_time, short_day
from capfirm.settlement.record import DayRecord, SettlementChange
from capfirm.settlement.results import Basis


def changes_tables(records: Sequence[DayRecord]) -> list[Table]:
    """Build the table of every change to the days' settlements, or none if there was none."""
    rows: list[list[Cell]] = [
        [
            short_day(record.day),
            plant_time(record.plant, change.changed_at),
            change.reason,
            _billed(change.previous_net_eur, change.previous_basis),
            _billed(change.net_eur, change.basis),
            ("+" if change.change_eur > 0 else "") + euros(change.change_eur),
        ]
        for record in records
        for change in record.settlement_changes
    ]
    columns = [Column("Day"), Column("Changed"), Column("Why")]
    columns += [
        Column("Before", 2, minor=True),
        Column("After", 2, minor=True),
        Column("Change", 2),
    ]
    note = "The amounts are the day's billed net revenue."
    return [Table("Changes to settled days", columns, rows, note, stacks=True)] if rows else []


def change_cells(record: DayRecord) -> dict[str, Cell]:
    """Return a day's CSV cells: its last change's time, the sum of its changes, and each one."""

    def local_time(change: SettlementChange) -> str:
        return change.changed_at.astimezone(record.plant.zone).isoformat(timespec="seconds")

    changes = record.settlement_changes
    return {
        "changed_at": local_time(changes[-1]) if changes else None,
        "change_eur": sum(change.change_eur for change in changes) if changes else None,
        "changes": "; ".join(
            f"{local_time(change)}: {change.reason} ({change.change_eur:+z.2f} EUR)"
            for change in changes
        ),
    }


def _billed(net_eur: Decimal | None, basis: Basis | None) -> str:
    return f"{euros(net_eur)}, {BILLED_AS[basis]}" if basis else "not settled"
