"""What speaks for each column of a table, and the question to ask when several could be meant."""

import re
from dataclasses import dataclass
from functools import cached_property

from capfirm.errors import InputError
from capfirm.inputs.cells import words
from capfirm.inputs.files import setting
from capfirm.inputs.measurements.behaviour import Behaviour, behaviours
from capfirm.inputs.measurements.plain import named_quantity
from capfirm.inputs.measurements.selection import columns_named
from capfirm.inputs.measurements.values import UNIT_KINDS
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.parsing.units import Unit, unit_named
from capfirm.plant.settings import Plant
from capfirm.plant.sources import Quantity

_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class Evidence:
    """What speaks for each of the columns that could hold the quantity."""

    table: FileTable
    quantity: Quantity
    plant: Plant | None

    @cached_property
    def units(self) -> dict[FileColumn, Unit | None]:
        """Map each numeric column that its unit and heading do not rule out to that unit."""
        table = self.table
        times = {*table.time_columns, *map(table.time_of_day_column, table.time_columns)}
        others = table.value_columns or [c for c in table.columns if c not in times]
        numeric = [c for c in others if table.is_numeric(c) or named_quantity(c)]
        if any(map(self._is_headed_as_measured, others)):
            numeric = [c for c in numeric if not words.MODELLED.found_in(c.title)]
        units = {c: c.unit or _unit_in_cells(table, c) for c in numeric}
        return {
            column: unit
            for column, unit in units.items()
            if unit is None or unit.kind in UNIT_KINDS[self.quantity]
            if named_quantity(column) or not _is_ruled_out(column, unit)
        }

    @cached_property
    def behaviour(self) -> dict[FileColumn, Behaviour]:
        if self.quantity != "pv":  # a battery can give exports any course
            return dict.fromkeys(self.units, Behaviour.UNKNOWN)
        return behaviours(self.table, list(self.units), self.plant)

    def rank(self, column: FileColumn) -> int:
        return words.remoteness(column.title, self.quantity)

    def is_output(self, column: FileColumn) -> bool:
        """Tell whether a unit or a word says that the column holds power or energy."""
        return bool(self.units[column]) or words.names_output(column.title)

    def rivals(self, chosen: list[FileColumn]) -> list[FileColumn]:
        """List the other columns whose headings do not speak against them."""
        return [c for c in self.units if c not in chosen and self.rank(c) <= words.NEUTRAL]

    def question(self, chosen: list[FileColumn]) -> InputError:
        """Ask for a choice among these columns and the others that are as likely."""
        others = [
            column
            for column in self.rivals(chosen)
            if self.behaviour[column].follows_the_sun
            or (self.is_output(column) and self.behaviour[column].could_be_pv)
        ]
        return ambiguity(self.table, sorted([*chosen, *others], key=lambda c: c.position))

    def _is_headed_as_measured(self, column: FileColumn) -> bool:
        """Tell whether a heading promises measured values of the quantity, filled in or not."""
        if words.MODELLED.found_in(column.title) or _is_ruled_out(column, column.unit):
            return False
        if column.unit:
            is_likely = column.unit.kind in UNIT_KINDS[self.quantity]
        else:
            is_likely = words.names_output(column.title) or words.VALUE.found_in(column.title)
        return self.rank(column) == words.NAMED or (
            is_likely and self.rank(column) < words.UNRELATED
        )


def ambiguity(table: FileTable, columns: list[FileColumn]) -> InputError:
    """Build the error that gives the flag for each of these columns, and for all inverters."""
    flags = [
        repr(c.title)
        if columns_named(table, c.title) == [c]
        else f"{c.position + 1} for {c.title!r}"
        for c in columns[:_MOST_LISTED]
    ]
    more = f" There are {len(columns) - len(flags)} more." if len(columns) > len(flags) else ""
    families: dict[str, list[FileColumn]] = {}
    for column in columns:
        families.setdefault(re.sub(r"\d+", "*", column.title), []).append(column)
    sums = [
        f" --column {pattern!r} adds up all {len(family)} of that name."
        for pattern, family in families.items()
        if len(family) > 1 and re.match(r"[^(\[]*[^\W\d]", pattern)
        if columns_named(table, pattern) == family
    ]
    return InputError(
        f"several columns could be meant. Choose with {setting('columns', *flags)}; repeat it "
        f"to add columns up.{more}{''.join(sums[:3])}"
    )


def _unit_in_cells(table: FileTable, column: FileColumn) -> Unit | None:
    return unit_named(re.sub(r"^[-+(\d.,' ]*", "", "".join(table.sample(column)[-1:])))


def _is_ruled_out(column: FileColumn, unit: Unit | None) -> bool:
    """Tell whether the heading names something other than a measurement of the quantity."""
    if words.NOT_MEASURED.found_in(column.title) or words.IRRADIANCE.found_in(column.title):
        return True
    return unit is None and words.names_other_quantity(column.title)
