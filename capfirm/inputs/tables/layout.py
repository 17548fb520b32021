"""Finds the headings and the data in a file's cells, among titles, notes and totals."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs.cells import words
from capfirm.inputs.cells.numbers import is_missing, is_number
from capfirm.inputs.cells.packed import Cells
from capfirm.inputs.cells.shapes import by_shape
from capfirm.inputs.cells.stamps import kind_of
from capfirm.inputs.tables.delimited import RawCells
from capfirm.parsing.units import unit_named

_HEAD_ROWS = 300  # headings are looked for this far down
_MOST_DATED_NOTES = 6
DATE_FORMAT = re.compile(r"\b(dd?|mm?|tt|yy(?:yy)?)[-./](dd?|mm?)[-./][dyj]{1,4}", re.IGNORECASE)


class NoDataError(InputError):
    """A file or worksheet has no rows with a date."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the data stand among a file's cells, and the headings and notes above them."""

    date_column: int
    data_rows: np.ndarray
    stray_rows: np.ndarray  # among or below the data, with numbers but no date
    names: list[str]  # each column's main heading
    labels: list[tuple[str, ...]]  # all of each column's headings, top down
    notes: list[list[str]]  # the rows above the headings


class _DateColumn(NamedTuple):
    position: int
    is_counted: bool  # its dates are numbers, such as Unix times


class _HeadingRows(NamedTuple):
    top: int
    naming_row: int | None  # the one that names the date column


def spread(count: int, most: int = 200) -> np.ndarray:
    """Pick at most `most` evenly spaced positions, to sample a long column."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def find_layout(raw: RawCells) -> Layout:
    """Find the date column, the data rows, the headings and the notes."""
    cells = raw.cells
    used = np.flatnonzero(cells.is_used)
    sample = cells[used[spread(len(used), 60)]]
    column, counted = _date_column(sample, cells[used[:_HEAD_ROWS]])
    dated = np.zeros(len(cells), dtype=bool)
    for _, rows, texts in by_shape(cells.column(column)):
        kinds = {kind_of(cell) for cell in texts[spread(len(rows), 5)]}
        dated[rows] = ("count" if counted else "date") in kinds
    first = _first_data_row(cells, used, dated, column)
    data_rows = first + np.flatnonzero(dated[first:])
    data_sample = cells[data_rows[spread(len(data_rows))]]
    filled_columns = np.flatnonzero((data_sample != "").any(axis=0))
    width = 1 + filled_columns[-1]
    above = cells[:first]
    top, naming_row = _heading_rows(above, column, width)
    headings = above[top:].copy()
    headings[[_is_blank_or_rule(row) for row in headings]] = ""
    for row in headings[: max((naming_row or 0) - top, 0)]:
        _fill_merged_cells(row)
    labels = [tuple(dict.fromkeys(filter(None, each))) for each in headings.T]
    names = [""] * len(labels) if naming_row is None else list(above[naming_row])
    _check_split_decimals(raw, data_rows, labels)
    others = used[(used > first) & ~dated[used]]
    _check_one_table(raw, others[others < data_rows[-1]], above[-_HEAD_ROWS:], column)
    undated = zip(others, cells.only(others), strict=True)
    stray = [row for row, texts in undated if _is_stray(texts, column, row > data_rows[-1])]
    notes = [list(row) for row in above[:top] if any(row)]
    return Layout(column, data_rows, np.array(stray, dtype=int), names, labels, notes)


def _date_column(sample: np.ndarray, head: np.ndarray) -> _DateColumn:
    """Choose the column that dates the rows, preferring written dates to counts of time."""
    scores = {}
    for column, cells in enumerate(sample.T):
        kinds = [kind_of(cell) for cell in cells]
        scores[_DateColumn(column, is_counted=False)] = 2 * kinds.count("date")
        if "count" in kinds and (column == 0 or any(map(words.TIME.found_in, head[:, column]))):
            scores[_DateColumn(column, is_counted=True)] = kinds.count("count")
    if not any(scores.values()):
        raise NoDataError(
            "no row has both a date and a value. Export the data again with a column of "
            "times such as 2024-06-01T12:00+02:00 and a column of values."
        )
    return max(scores, key=lambda choice: scores[choice])


def _first_data_row(cells: Cells, used: np.ndarray, dated: np.ndarray, column: int) -> int:
    """Find the first row of data, passing over dated notes that stand above the headings."""
    dated_rows = np.flatnonzero(dated)
    first = dated_rows[0]
    seen = set()
    latest_start = dated_rows[: _MOST_DATED_NOTES + 1][-1]
    for row in used[used < latest_start]:
        if row > first and _is_heading(cells[row]) and tuple(cells[row]) not in seen:
            above = np.delete(cells[dated_rows[dated_rows < row]], column, axis=1)
            if words.TIME.found_in(cells[row][column]) or not any(map(is_number, above.ravel())):
                first = dated_rows[dated_rows > row][0]
        seen.add(tuple(cells[row]))
    return int(first)


def _is_heading(row: np.ndarray) -> bool:
    """Tell whether a row has several filled cells, none of them a number or a time."""
    return sum(map(bool, row)) > 1 and not any(is_number(cell) or kind_of(cell) for cell in row)


def _check_one_table(raw: RawCells, rows: np.ndarray, headings: np.ndarray, column: int) -> None:
    """Refuse headings among the data, unless they repeat the first ones as joined files do."""
    first_headings = {tuple(map(words.key_of, row)) for row in headings}
    for row, cells in zip(rows, raw.cells.only(rows), strict=True):
        is_heading = words.TIME.found_in(cells[column]) and _is_heading(cells)
        if is_heading and tuple(map(words.key_of, cells)) not in first_headings:
            raise InputError(
                f"a second table with other headings begins on line {raw.lines[row]}. "
                "Put each table in a file of its own."
            )


def _heading_rows(above: np.ndarray, column: int, width: int) -> _HeadingRows:
    """Find the rows of headings, searching upwards from the data."""
    top, naming_row = len(above), None
    for number in range(len(above) - 1, max(len(above) - _HEAD_ROWS, 0) - 1, -1):
        row = above[number]
        if _is_blank_or_rule(row):
            if top < len(above):
                break
            continue
        is_title = not any(row[1:]) or any(kind_of(cell) == "date" for cell in row)
        if is_title or (naming_row is not None and any(row[width:])):
            break
        if naming_row is not None and row[column]:
            if not _heads(row[:width], above[naming_row][:width], column):
                break
            if not words.TIME.found_in(row[column]):
                top = number
                continue
        top = number
        has_units = any(map(unit_named, row))
        is_named = words.TIME.found_in(row[column]) or not has_units
        if row[column] and is_named and not DATE_FORMAT.match(row[column].strip("[(")):
            naming_row = number
    return _HeadingRows(top, naming_row)


def _is_blank_or_rule(row: np.ndarray) -> bool:
    return all(re.fullmatch(r"[-:= ]*", cell) for cell in row)


def _heads(upper: np.ndarray, lower: np.ndarray, column: int) -> bool:
    """Tell whether a row is a further row of headings above `lower`, rather than a note."""
    upper_names, lower_names = ([c for c in np.delete(row, column) if c] for row in (upper, lower))
    if len(set(lower_names)) < len(lower_names):  # it may tell equal headings apart
        return len(set(upper_names)) > 1
    if words.TIME.found_in(lower[column]) or not words.TIME.found_in(upper[column]):
        return False
    is_more_than_a_pair = len(upper_names) > 1 or "/" in lower[column]  # as in Europe/Paris
    return is_more_than_a_pair and len(upper_names) >= len(lower_names) and _is_heading(upper)


def _fill_merged_cells(row: np.ndarray) -> None:
    """Copy each heading into the empty cells to its right, in place."""
    for column in range(1, len(row)):
        row[column] = row[column] or row[column - 1]


def _check_split_decimals(raw: RawCells, rows: np.ndarray, labels: list[tuple[str, ...]]) -> None:
    """Refuse a comma-separated file in which an unquoted 12,5 would be read as 12."""
    named = [column for column, each in enumerate(labels) if each]
    if raw.separator == "," and named and named[-1] + 1 < len(labels):
        has_extra = raw.cells.only(rows).column(named[-1] + 1).mapped(bool)
        for row in rows[has_extra][:100]:
            if any(cell.isdigit() for cell in raw.cells[row][1:]):
                raise InputError(
                    f"line {raw.lines[row]} has more values than there are headings, as when "
                    "commas both separate values and stand inside them. Save the file with "
                    "semicolons between the values, or add the missing heading."
                )


def _is_stray(row: np.ndarray, column: int, below_data: bool) -> bool:
    """Tell whether an undated row looks like data, rather than a total or a footnote."""
    if not any(is_number(cell) for cell in np.delete(row, column)):
        return False
    if any(words.SUMMARY.found_in(cell) for cell in row):
        return False
    return not below_data or not (is_missing(row[column]) or row[column].isalpha())
