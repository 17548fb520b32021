"""Which columns of a table hold the measurement, and in what unit."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from capfirm.errors import InputError
from capfirm.inputs.cells import words
from capfirm.inputs.cells.stamps import kind_of
from capfirm.inputs.files import listing, setting
from capfirm.inputs.measurements.selection import columns_named, matches
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.parsing.units import Unit, parse_unit, unit_in, unit_named
from capfirm.plant.sources import Quantity

_PLAIN: dict[str, Quantity] = {
    **{"pvkw": "pv", "pvkwh": "pv", "exportkw": "export", "exportkwh": "export"},
    **{"sockwh": "soc", "socpct": "soc"},
}
_KINDS = {"pv": ("power", "energy"), "export": ("power", "energy"), "soc": ("energy", "percent")}


@dataclass(frozen=True, eq=False)
class Values:
    """A column in kW, kWh or percent."""

    numbers: np.ndarray
    unit: Unit


def plain_quantity(column: FileColumn) -> Quantity | None:
    """Return the column's quantity if it has one of the plain format's names."""
    return _PLAIN.get(column.key) or _PLAIN.get(words.key_of(column.title))


def rows_named_as_columns(table: FileTable) -> FileTable:
    """Turn each name in `columns` that names a stacked series into a `where` condition."""
    columns, where = [], list(table.options.where)
    for name in table.options.columns:
        holders = () if columns_named(table, name) else table.columns
        pattern = f"{name}*" if not any(_holds(table, c, name) for c in holders) else name
        holder = next((column for column in holders if _holds(table, column, pattern)), None)
        if holder and not name.isdigit():
            where.append(f"{holder.title or holder.position + 1}={pattern}")
        else:
            columns.append(name)
    options = table.options.model_copy(update={"columns": tuple(columns), "where": tuple(where)})
    return replace(table, options=options)


def _holds(table: FileTable, column: FileColumn, pattern: str) -> bool:
    """Tell whether one of the first cells of a column, other than of times, fits the pattern."""
    texts = pd.unique(table.texts(column)[:5000])
    return column not in table.time_columns and any(matches(text, pattern) for text in texts)


def candidate_sums(table: FileTable, quantity: Quantity) -> list[list[FileColumn]]:
    """List the ways to read the quantity, each as a list of columns to add up."""
    if sum(kind_of(column.name) == "time_of_day" for column in table.columns) >= 12:
        raise InputError("the times of day run across the columns. Export one row for each time.")
    if table.options.columns:
        return [_columns_given(table)]
    columns = _measured_columns(table, quantity)
    plain = [column for column in columns if plain_quantity(column) == quantity]
    if plain and all(column.key == plain[0].key for column in plain):
        return [[column] for column in plain]
    ranks = {column: words.remoteness(column.title, quantity) for column in columns}
    nearest = [column for column in columns if ranks[column] == min(ranks.values())]
    if (other := plain_quantity(nearest[0])) not in (None, quantity):
        raise InputError(
            f"column {nearest[0].name!r} holds {other}, not {quantity}. Read the file as "
            f"{other}, or insist with {setting('columns', nearest[0].name)}."
        )
    kinds = {column.unit and column.unit.kind for column in nearest}
    passed_over = [
        column
        for column in columns
        if ranks[column] == words.NEUTRAL and column not in nearest
        if (column.unit and column.unit.kind) in kinds
    ]
    if passed_over:
        table.warn(
            f"Not read: {listing([column.title for column in passed_over])}. To read other "
            f"columns, or add some up, name each with {setting('columns', 'NAME')}."
        )
    return _grouped_by_device(nearest)


def ambiguity(sums: list[list[FileColumn]]) -> InputError:
    """Build the error that asks the user to choose among these columns."""
    titles = [column.title for columns in sums for column in columns]
    return InputError(
        f"several columns could be meant: {listing(titles, 30)}. Choose with "
        f"{setting('columns', repr(titles[0]))}, by name or number; repeat it to add columns up."
    )


def read_values(table: FileTable, column: FileColumn, quantity: Quantity) -> Values:
    """Read a column's numbers, find their unit, and convert them to kW, kWh or percent."""
    parsed = table.parsed_numbers(column)
    if np.isnan(parsed.values).all() and not table.options.unit and not column.unit:
        return Values(parsed.values, parse_unit("kWh"))  # nothing to convert
    stated = parsed.units or _units_by_row(table, column)
    fallback = column.unit or _unit_in_notes(table.notes)
    if table.options.unit:
        given = parse_unit(table.options.unit)
        if others := {*stated, fallback or given} - {given}:
            table.warn(f"{column.title!r} says {others.pop().name}, but is read in {given.name}.")
        stated, fallback = {}, given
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
    if len({unit.kind for unit in units}) > 1 or units[0].kind not in _KINDS[quantity]:
        raise InputError(
            f"column {column.title!r} is in {listing([unit.name for unit in units])}, but "
            f"{quantity} is read in one unit of {' or '.join(_KINDS[quantity])}. Choose another "
            f"with {setting('columns', 'NAME')}, or correct the unit with {setting('unit')}."
        )
    return Values(parsed.values * factors, units[0])


def _columns_given(table: FileTable) -> list[FileColumn]:
    """Find the columns that the `columns` option names."""
    chosen: list[FileColumn] = []
    for name in table.options.columns:
        found = columns_named(table, name)
        if not found:
            titles = listing([column.title for column in table.columns], 30)
            raise InputError(f"no column is named {name!r}. Set {setting('columns')} to: {titles}.")
        if len({column.unit and column.unit.kind for column in found}) > 1:
            found = _in_unit_given(table, found)  # an inverter's name over its power and counter
        if len({column.unit and column.unit.kind for column in found}) > 1:
            raise ambiguity([found])
        if len(found) > 1 and "*" not in name:
            table.warn(f"{len(found)} columns are named {name!r}; they are added up.")
        chosen += found
    return list(dict.fromkeys(chosen))


def _measured_columns(table: FileTable, quantity: Quantity) -> list[FileColumn]:
    """List the numeric columns whose units and headings could fit the quantity."""
    times = {*table.time_columns, *map(table.time_of_day_column, table.time_columns)}
    others = [column for column in table.columns if column not in times]
    numeric = [c for c in others if table.is_numeric(c) or plain_quantity(c)]
    units = {c: c.unit or unit_in(table.sample(c)[-1] if table.sample(c) else "") for c in numeric}
    possible = [
        column
        for column, unit in units.items()
        if (unit is None or unit.kind in _KINDS[quantity])
        and (plain_quantity(column) or not words.NOT_MEASURED.found_in(column.title))
    ]
    if not possible:
        raise InputError(
            f"no column holds {quantity} values; the columns are "
            f"{listing([column.title for column in table.columns], 30)}. Export the data again "
            f"with its values, or name the column with {setting('columns', 'NAME')}."
        )
    with_unit = [column for column in possible if units[column]]
    named = [c for c in possible if words.remoteness(c.title, quantity) == words.NAMED]
    if with_unit and (not named or set(named) & set(with_unit)):
        return _in_unit_given(table, with_unit)
    possible = [c for c in possible if not words.DEVICE.found_in(c.title) or c in named] or possible
    valued = [column for column in possible if words.VALUE.found_in(column.title)]
    varied = [column for column in possible if len(set(table.sample(column))) > 1]
    return named or valued or varied or possible


def _in_unit_given(table: FileTable, columns: list[FileColumn]) -> list[FileColumn]:
    """Keep the columns in the unit that the options give, or all if none is."""
    given = table.options.unit
    return [column for column in columns if column.unit and column.unit.name == given] or columns


def _grouped_by_device(columns: list[FileColumn]) -> list[list[FileColumn]]:
    """Group columns that have one heading under several inverters' serial numbers."""
    groups: dict[object, list[FileColumn]] = {}
    for column in columns:
        shared = tuple(label for label in column.labels if not re.search(r"\d", label))
        is_device = words.SERIAL_NUMBER.search(column.title) and not all(map(unit_named, shared))
        groups.setdefault(shared if is_device else column, []).append(column)
    for group in groups.values():
        if len({tuple(words.SERIAL_NUMBER.findall(column.title)) for column in group}) < len(group):
            return [[column] for column in columns]
    return list(groups.values())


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
    codes, names = pd.factorize(table.texts(holder))
    units = [unit_of(holder, name) for name in names]
    return {
        unit: np.flatnonzero(np.isin(codes, [n for n, each in enumerate(units) if each == unit]))
        for unit in units
        if unit
    }


def _unit_in_notes(notes: list[list[str]]) -> Unit | None:
    """Find a sole unit beside or below the word "unit", or in a title like "Yield in kWh"."""
    found = set()
    for number, row in enumerate(notes):
        for position, cell in enumerate(row):
            near = (cell, row[position - 1] if position else "", notes[number - 1][position])
            in_title = re.search(r"(?i)(?:[(\[]|\b(?:in|en) )[km]?w", cell)
            is_size = words.NOT_MEASURED.found_in(" ".join(row)) or any(row[position + 1 :])
            if any(map(words.UNIT.found_in, near)) or (in_title and not is_size):
                found.add(unit_in(cell))
    found.discard(None)
    return found.pop() if len(found) == 1 else None
