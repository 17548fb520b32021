"""A column's numbers and their unit."""

import re
from dataclasses import dataclass

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs.cells import words
from capfirm.inputs.files import listing, setting
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.parsing.units import Unit, parse_unit, unit_named
from capfirm.plant.sources import Quantity

UNIT_KINDS = {
    "pv": ("power", "energy"),
    "export": ("power", "energy"),
    "soc": ("energy", "percent"),
}


@dataclass(frozen=True, eq=False)
class Values:
    """A column in kW, kWh or percent."""

    numbers: np.ndarray
    unit: Unit


def read_values(table: FileTable, column: FileColumn, quantity: Quantity) -> Values:
    """Read a column's numbers, find their unit, and convert them to kW, kWh or percent."""
    parsed = table.parsed_numbers(column)
    if np.isnan(parsed.values).all() and not table.options.unit and not column.unit:
        return Values(parsed.values, parse_unit("kWh"))  # nothing to convert
    stated = parsed.units or _units_by_row(table, column)
    fallback = column.unit or table.unit_in_notes
    if table.options.unit:
        given = parse_unit(table.options.unit)
        if others := {*stated, fallback or given} - {given}:
            table.warn(f"{column.title!r} says {others.pop().name}, but is read in {given.name}.")
        stated, fallback = {}, given
    if stated and column.unit and column.unit not in stated:
        table.warn(
            f"{column.title!r} says {column.unit.name}, but is read in the unit of its cells. "
            f"If the heading is right, give {setting('unit', column.unit.name)}."
        )
    units = [*stated, *filter(None, [fallback])]
    factors = np.full(len(parsed.values), fallback.factor if fallback else np.nan)
    for unit, rows in stated.items():
        factors[rows] = unit.factor
    factors[parsed.values == 0] = 1
    if not units or (np.isnan(factors) & ~np.isnan(parsed.values)).any():
        examples = ("kWh", "%") if quantity == "soc" else ("kW", "kWh")
        raise InputError(
            f"the unit of column {column.title!r} is not clear from the file. "
            f"Give it, such as {setting('unit', *examples)}."
        )
    if len({unit.kind for unit in units}) > 1 or units[0].kind not in UNIT_KINDS[quantity]:
        raise InputError(
            f"column {column.title!r} is in {listing([unit.name for unit in units])}, but "
            f"{quantity} is read in one unit of {' or '.join(UNIT_KINDS[quantity])}. Choose "
            f"another with {setting('columns', 'NAME')}, or correct the unit with "
            f"{setting('unit')}."
        )
    return Values(parsed.values * factors, units[0])


def _units_by_row(table: FileTable, column: FileColumn) -> dict[Unit, np.ndarray]:
    """Find each unit's rows, from the nearest column of units or of names like "Export (kW)"."""

    def unit_of(holder: FileColumn, cell: str) -> Unit | None:
        if words.UNIT.found_in(holder.name):
            return unit_named(cell)
        bracketed = words.SERIES.found_in(holder.name) and re.search(r"[(\[].*", cell)
        return unit_named(bracketed[0]) if bracketed else None

    holders = [c for c in table.columns if any(unit_of(c, cell) for cell in table.sample(c))]
    if column.unit or not holders:
        return {}
    # The quarter breaks a tie in favour of the column to the right.
    holder = min(holders, key=lambda other: abs(other.position - column.position - 0.25))
    names = table.texts(holder)
    units = {name: unit_of(holder, name) for name in names.distinct()}
    return {
        unit: np.flatnonzero(names.mapped({n for n in units if units[n] == unit}.__contains__))
        for unit in dict.fromkeys(units.values())
        if unit
    }
