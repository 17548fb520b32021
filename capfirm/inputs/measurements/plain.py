"""capfirm's own headings, and which quantity a file holds."""

from capfirm.errors import InputError
from capfirm.inputs.cells import words
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.plant.sources import Quantity

_PLAIN: dict[str, Quantity] = {
    **{"pv_kw": "pv", "pv_kwh": "pv", "export_kw": "export", "export_kwh": "export"},
    **{"soc_kwh": "soc", "soc_pct": "soc"},
}
_BY_KEY = {words.key_of(name): quantity for name, quantity in _PLAIN.items()}


def is_plain(table: FileTable) -> bool:
    """Tell whether every heading is exactly one of capfirm's, so that its conventions hold."""
    titles = {column.title for column in table.columns if column.labels}
    return "time" in titles and titles != {"time"} and titles <= {"time", *_PLAIN}


def named_quantity(column: FileColumn) -> Quantity | None:
    """Return the quantity of a column that is named as in a plain file, in any spelling."""
    return _BY_KEY.get(column.key) or _BY_KEY.get(words.key_of(column.title))


def has_exact_name(column: FileColumn) -> bool:
    """Tell whether a column is headed as in a plain file, to the letter."""
    return column.title in _PLAIN


def quantity_of(table: FileTable) -> Quantity:
    """Return the one quantity that the headings name, or PV if a column could be that."""
    named = {quantity: c for c in table.columns if (quantity := named_quantity(c))}
    if len(named) != 1 or "pv" in named:
        return "pv"
    ((quantity, column),) = named.items()
    if has_exact_name(column):
        return quantity
    ranks = {
        other: words.remoteness(other.title, "pv")
        for other in table.columns
        if other != column and _could_be_output(other) and table.is_numeric(other)
    }
    if table.options.columns:
        is_asked_for = any(column.is_named(name) for name in table.options.columns)
        if is_asked_for or not ranks:
            return quantity
    if words.NAMED in ranks.values():
        return "pv"
    if rival := next((c for c, rank in ranks.items() if rank <= words.BEFORE_INVERTER), None):
        raise InputError(
            f"{table.path.name}: {column.title!r} holds {quantity}, and {rival.title!r} could "
            f"hold PV. Give --kind {quantity} or --kind pv."
        )
    return quantity


def _could_be_output(column: FileColumn) -> bool:
    is_unmeasured = any(m.found_in(column.title) for m in (words.NOT_MEASURED, words.MODELLED))
    if is_unmeasured or words.names_other_quantity(column.title):
        return False
    if column.unit:
        return column.unit.kind in ("power", "energy")
    return words.names_output(column.title) or words.PRODUCTION.found_in(column.title)
