"""Shows where a day's revisions were sent."""

from collections.abc import Sequence

from capfirm.reports.marks import UNDELIVERED, Mark
from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.wording import plant_time
from capfirm.settlement.record import DayRecord, Delivery

_DELIVERED = Mark("delivered", "good", "The destination has taken the schedule.")
_LATE = Mark("delivered late", "warning", "The destination took the schedule after it was due.")
_STATES = {
    "waiting": Mark("waiting", "warning", "No attempt to send the schedule has ended yet."),
    "failed": UNDELIVERED,
    "delivered": _DELIVERED,
    "by_hand": Mark("sent by hand", "info", "A person says that they sent the schedule."),
    "superseded": Mark("superseded", "plain", "A newer revision came before this one arrived."),
    "removed": Mark("removed", "plain", "The destination was taken out of the plant file."),
}
_WORST_FIRST = (UNDELIVERED, _STATES["waiting"], _LATE, _STATES["by_hand"], _DELIVERED)


def deliveries_table(record: DayRecord) -> Table:
    """Build the table of each revision's state at each destination."""
    titles = ("Revision", "State", "To", "Arrived", "Last failure")
    columns = [*map(Column, titles), Column("Attempts", 0, minor=True)]
    rows: list[list[Cell]] = [
        [
            str(delivery.revision),
            (_mark(delivery),),
            delivery.destination,
            plant_time(record.plant, delivery.arrived_at) if delivery.arrived_at else None,
            delivery.detail or None,
            delivery.attempts,
        ]
        for delivery in record.deliveries
    ]
    return Table("Delivery", columns, rows, stacks=True)


def delivery_marks(deliveries: Sequence[Delivery]) -> list[Mark]:
    """Return the mark of the delivery that stands worst, or none if there is no delivery."""
    marks = [_mark(delivery) for delivery in deliveries]
    return [mark for mark in _WORST_FIRST if mark in marks][:1]


def _mark(delivery: Delivery) -> Mark:
    return _LATE if delivery.minutes_late else _STATES[delivery.state]
