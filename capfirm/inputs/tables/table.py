"""A CSV file or a worksheet as named columns of numbers and times."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from capfirm.errors import InputError
from capfirm.inputs import files
from capfirm.inputs.cells import local_time, words
from capfirm.inputs.cells.numbers import (
    Numbers,
    decimal_mark,
    is_number,
    marks_shown,
    parse_numbers,
)
from capfirm.inputs.cells.packed import Cells, TextColumn
from capfirm.inputs.cells.stamps import Kind, Stamps, kind_of, parse_stamps
from capfirm.inputs.tables.layout import DATE_FORMAT, spread
from capfirm.parsing.seconds import DAY_S, HOUR_S, as_index
from capfirm.parsing.units import Unit, unit_in
from capfirm.parsing.zones import find_zone
from capfirm.plant.sources import DateOrder, DecimalMark, ReadOptions

_MOST_UNREADABLE = 0.05  # of a column; more is a wrong reading, not a few bad cells
_ZONE_NAME = r"(?:UTC|GMT) ?[+-] ?\d[\d:]*|(?<![a-z])(?:UTC|GMT)(?![a-z])|[a-z]+/[a-z_/]+"


@dataclass(frozen=True)
class FileColumn:
    """A column of a file, with its position and headings."""

    position: int
    name: str
    labels: tuple[str, ...]  # its cell in each row of headings

    @property
    def key(self) -> str:
        return words.key_of(self.name)

    @property
    def title(self) -> str:
        return " ".join(self.labels) or self.name

    @cached_property
    def unit(self) -> Unit | None:
        """Return the unit that the headings state, or None if they state none or several."""
        is_letter = len(self.title) == 1 and self.title not in "wW%"  # meter A is not in amperes
        units = {unit for label in self.labels if (unit := unit_in(label)) and not is_letter}
        units = {unit for unit in units if unit.kind != "other"} or units
        return units.pop() if len(units) == 1 else None

    def is_named(self, name: str) -> bool:
        return words.key_of(name) in map(words.key_of, (self.name, self.title, *self.labels))


@dataclass(frozen=True, eq=False)
class FileTable:
    """A file's rows of data. Whatever is skipped or doubtful is added to `warnings`."""

    path: Path
    origin: str
    columns: tuple[FileColumn, ...]
    cells: Cells
    lines: np.ndarray
    notes: list[list[str]]
    options: ReadOptions
    separator: str | None
    date_column: FileColumn
    value_columns: tuple[FileColumn, ...] = ()  # if the file's layout leaves no doubt of them
    warnings: list[str] = field(default_factory=list)

    def find(self, *names: str) -> FileColumn | None:
        """Find the column with the first of these names, ignoring case and punctuation."""
        for name in names:
            found = [column for column in self.columns if column.is_named(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.path.name}: {len(found)} columns are named {name!r}. Rename one."
                )
            if found:
                return found[0]
        return None

    def texts(self, column: FileColumn) -> TextColumn:
        return self.cells.column(column.position)

    def sample(self, column: FileColumn) -> list[str]:
        """Return an evenly spread sample of the column's filled cells."""
        if column not in self._samples:
            cells = self.texts(column)
            some = cells[spread(len(cells), 60)]
            if not all(some):
                filled = np.flatnonzero(cells.mapped(bool))
                some = cells[filled[spread(len(filled), 60)]]
            self._samples[column] = list(some)
        return self._samples[column]

    def only(self, rows: np.ndarray) -> Self:
        """Return a table of just these rows, which shares this one's warnings."""
        return replace(self, cells=self.cells.only(rows), lines=self.lines[rows])

    def moments(self) -> Iterator[tuple[str, ...]]:
        """Yield each row's date and time of day as they are written."""
        columns = filter(None, [self.date_column, self.time_of_day_column(self.date_column)])
        return zip(*map(self.texts, columns), strict=True)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def numbers(self, column: FileColumn) -> np.ndarray:
        """Read a column as numbers, with NaN for a missing value."""
        return self.parsed_numbers(column).values

    def parsed_numbers(self, column: FileColumn) -> Numbers:
        """Read a column as numbers and units, and report the cells that are unreadable."""
        cells = self.texts(column)
        with files.naming(self.path):
            mark = self.options.decimal or decimal_mark(cells, self._usual_decimal_mark)
            numbers = parse_numbers(cells, mark)
            self.report_unreadable(column, numbers.unreadable, "a number")
        return numbers

    @cached_property
    def time_columns(self) -> tuple[FileColumn, ...]:
        """List the columns of dates. A column of times of day alone is not among them."""
        counted = self._mostly(self.date_column, "count")
        return tuple(
            column
            for column in self.columns
            if column == self.date_column
            or self._mostly(column, "date")
            or (counted and self._mostly(column, "count") and _could_be_time(column))
        )

    def time_of_day_column(self, dates: FileColumn) -> FileColumn | None:
        """Find the column with the times of day for a column that holds dates alone."""
        some = parse_stamps(np.array(self.sample(dates), dtype=object), "dmy")
        if np.nan_to_num(some.second).any():
            return None

        def is_other_end(column: FileColumn) -> bool:
            return words.END.found_in(column.title) != words.END.found_in(dates.title)

        def distance(column: FileColumn) -> float:
            return abs(column.position - dates.position - 0.25)  # a tie goes to the right

        undated = set(self.columns) - set(self.time_columns)
        others = sorted(undated, key=lambda column: (is_other_end(column), distance(column)))
        found = [column for column in others if self._mostly(column, "time_of_day")]
        if not any(":" in cell for cell in self.sample(dates)):
            found += [
                c for c in others if words.TIME_OF_DAY.found_in(c.name) and self.is_numeric(c)
            ]
        return found[0] if found else None

    def stamps(self, column: FileColumn) -> Stamps:
        """Read the column's times as written, with the time of day from beside it if need be."""
        with files.naming(self.path):
            stamps = parse_stamps(self.texts(column), self.date_order(column))
            self.report_unreadable(column, np.isnan(stamps.day), "a date")
            if stamps.swapped:
                self.warn("A spreadsheet swapped day and month in some dates; they are put back.")
            if time_of_day_column := self.time_of_day_column(column):
                times_of_day = self._times_of_day(time_of_day_column)
                self.report_unreadable(
                    time_of_day_column, np.isnan(times_of_day.second), "a time of day"
                )
                stamps.day[np.isnan(times_of_day.second)] = np.nan
                stamps = replace(times_of_day, day=stamps.day)
        return stamps

    def stated_zone(self, column: FileColumn) -> tzinfo | None:
        """Find the zone that the column's heading, or a note on the time zone, states."""
        notes = [" ".join(row) for row in self.notes]
        about_zone = [note for note in notes if re.search(r"(?i)time ?zone|zeitzone", note)]
        beside = self.time_of_day_column(column)
        for text in [column.title, beside.title if beside else "", *about_zone]:
            names = sorted(re.findall(_ZONE_NAME, text, re.IGNORECASE), key=lambda n: "/" not in n)
            if zone := next(filter(None, map(find_zone, names)), None):
                return zone
        return None

    def instants(
        self, column: FileColumn, zone: tzinfo, groups: np.ndarray | None = None
    ) -> pd.DatetimeIndex:
        """Read every row's UTC time. One without an offset is in `zone`, unless the file says.

        `groups` labels the rows of each series, in which an hour may come twice in autumn.
        """
        stamps = self.stamps(column)
        wall_s, zone = stamps.wall_s, self.stated_zone(column) or zone
        utc_s = wall_s - stamps.offset_s
        local = np.flatnonzero(np.isnan(utc_s) & np.isfinite(wall_s))
        labels = np.zeros(len(local)) if groups is None else np.asarray(groups)[local]
        for rows in pd.Series(local).groupby(labels).indices.values():
            utc_s[local[rows]] = local_time.localise(wall_s[local[rows]], zone).utc_s
        unplaced = np.flatnonzero(np.isnan(utc_s))
        if len(unplaced):
            row = unplaced[0]
            raise InputError(
                f"{self.path.name}: {self.texts(column)[row]!r} on line {self.lines[row]} is not "
                f"a time in {zone}. Write it with its offset, like 2024-06-01T12:00+02:00."
            )
        return as_index(utc_s)

    def is_numeric(self, column: FileColumn) -> bool:
        return any(map(is_number, self.sample(column)))

    def report_unreadable(self, column: FileColumn, unreadable: np.ndarray, what: str) -> None:
        """Warn of a few unreadable cells, or raise InputError if there are many."""
        if count := int(unreadable.sum()):
            row = int(unreadable.argmax())
            problem = (
                f"{self.texts(column)[row][:60]!r} in column {column.name!r} on line "
                f"{self.lines[row]} is not {what}"
                + (f", nor are {count - 1} more" if count > 1 else "")
            )
            if count > max(1, _MOST_UNREADABLE * len(unreadable)) or unreadable.all():
                raise InputError(f"{problem}. Correct or empty those cells.")
            self.warn(f"{problem}; taken as missing.")

    def _mostly(self, column: FileColumn, kind: Kind) -> bool:
        """Tell whether most of the column's sampled cells are of this kind."""
        kinds = [kind_of(cell) for cell in self.sample(column)]
        return kinds.count(kind) > len(kinds) / 2

    def _times_of_day(self, column: FileColumn) -> Stamps:
        """Read times of day, written as 13:15, 1315, 13.15, 13.25 or a fraction of a day."""
        times_of_day = parse_stamps(self.texts(column))
        if self._mostly(column, "time_of_day"):
            return times_of_day
        values = self.numbers(column)
        if np.nanmax(values) <= 1:  # a spreadsheet's fraction of a day
            return replace(times_of_day, second=np.round(values * DAY_S))
        hundredths = np.round(values * 100 if np.nanmax(values) <= 25 else values)
        hours, minutes = np.divmod(hundredths, 100)  # 1315, 13.15 or 13
        if np.nanmax(minutes) >= 60 or set(minutes[minutes > 0]) == {50}:  # 13.25 or 13.5
            return replace(times_of_day, second=np.where(values <= 24, values * HOUR_S, np.nan))
        return replace(
            times_of_day, second=np.where(hours <= 24, hours * HOUR_S + minutes * 60, np.nan)
        )

    def date_order(self, column: FileColumn) -> DateOrder | None:
        """Return the date order that the options or the column's heading state, if any."""
        stated = DATE_FORMAT.search(column.title)
        orders: dict[str, DateOrder] = {"d": "dmy", "t": "dmy", "m": "mdy"}
        return self.options.date_order or (orders.get(stated[1][0].lower()) if stated else None)

    @cached_property
    def unit_in_notes(self) -> Unit | None:
        """Find a sole unit beside or below the word "unit", or in a title like "Yield in kWh"."""
        found = set()
        for number, row in enumerate(self.notes):
            for position, cell in enumerate(row):
                before, above = row[position - 1] if position else "", self.notes[number - 1]
                in_title = re.search(r"(?i)(?:[(\[]|\b(?:in|en) )[km]?w", cell)
                is_size = words.NOT_MEASURED.found_in(" ".join(row)) or any(row[position + 1 :])
                is_labelled = any(map(words.UNIT.found_in, (cell, before, above[position])))
                if is_labelled or (in_title and not is_size):
                    found.add(unit_in(cell))
        found.discard(None)
        return found.pop() if len(found) == 1 else None

    @cached_property
    def _samples(self) -> dict[FileColumn, list[str]]:
        return {}

    @cached_property
    def _usual_decimal_mark(self) -> DecimalMark | None:
        """Infer the decimal mark from all the file's numbers, or else from its separator."""
        others = [c.position for c in self.columns if c not in self.time_columns]
        shown = marks_shown(self.cells[spread(len(self.cells))][:, others].ravel())
        if len(shown) == 1:
            return shown.pop()
        return "point" if self.separator == "," else None


def _could_be_time(column: FileColumn) -> bool:
    meanings = (words.TIME, words.START, words.END)
    return "issue" in column.key or any(meaning.found_in(column.title) for meaning in meanings)
