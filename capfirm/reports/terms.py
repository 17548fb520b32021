"""The settings that a statement's days were planned with: capacity, battery and contract."""

from collections.abc import Sequence
from datetime import date

from capfirm.plant.settings import Plant
from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.wording import day_list, plant_line
from capfirm.settlement.record import DayRecord

# These are always shown. Any other term is shown only if it differs between the days.
_MAIN_TERMS = {
    "pv_capacity_kwp": "PV, kWp",
    "battery.capacity_kwh": "Battery, kWh",
    "contract.price_eur_per_kwh": "Price, €/kWh",
}


def own_plants(records: Sequence[DayRecord]) -> list[Plant]:
    """Return the settings of the planned days, or the present ones if no day is planned."""
    return [record.plant for record in records if record.plan] or [records[-1].plant]


def terms_line(records: Sequence[DayRecord]) -> str:
    """Describe the days' own settings in one line."""
    plant, count = own_plants(records)[-1], len(_days_by_terms(records))
    if count == 0:
        return f"{plant_line(plant)} · no day is planned, so these are the present settings"
    if count == 1:
        return plant_line(plant)
    return f"{count} sets of terms, listed below · {plant.timezone} time"


def terms_tables(records: Sequence[DayRecord]) -> list[Table]:
    """Build the table of each set of terms with its days, or none if all days share one."""
    sets = _days_by_terms(records)
    if len(sets) < 2:
        return []
    shared = set.intersection(*(set(terms) for terms in sets))
    rows: list[list[Cell]] = []
    for terms, days in sets.items():
        main = [dict(terms)[key] for key in _MAIN_TERMS]
        others = [
            f"{key} = {value}"
            for key, value in terms
            if key not in _MAIN_TERMS and (key, value) not in shared
        ]
        rows.append([day_list(days, most=len(days)), *main, "; ".join(others) or None])
    columns = [Column("Days"), *(Column(title, 0) for title in _MAIN_TERMS.values())]
    note = "Each day is settled under its own terms."
    columns.append(Column("Other terms that differ"))
    return [Table("Terms", columns, rows, note, stacks=True)]


_Terms = tuple[tuple[str, str], ...]  # each key of the plant file, with its value as text


def _days_by_terms(records: Sequence[DayRecord]) -> dict[_Terms, list[date]]:
    """Group the planned days by their terms, in order of first use."""
    days: dict[_Terms, list[date]] = {}
    for record in records:
        if record.plan:
            tables = record.plant.model_dump(
                mode="json", by_alias=True, include={"pv_capacity_kwp", "battery", "contract"}
            )
            terms = tuple(term for key, value in tables.items() for term in _flattened(key, value))
            days.setdefault(terms, []).append(record.day)
    return days


def _flattened(key: str, value: object) -> list[tuple[str, str]]:
    """List the settings under a key by their dotted names, such as `contract.penalty.kind`."""
    if isinstance(value, list):
        value = dict(enumerate(value, start=1))
    if isinstance(value, dict):
        return [term for name, each in value.items() for term in _flattened(f"{key}.{name}", each)]
    if value is None:
        return []
    return [(key, f"{value:,.15g}" if isinstance(value, float) else str(value))]
