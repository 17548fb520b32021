"""A table that is written once and shown as HTML, CSV or terminal text."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from capfirm.reports.marks import Mark
from capfirm.reports.wording import number


@dataclass(frozen=True)
class Link:
    """A text that leads to an address."""

    text: str
    url: str


Cell = str | float | Decimal | Link | tuple[Mark, ...] | None


@dataclass(frozen=True)
class Column:
    """A column's title, and how its cells are written."""

    title: str
    decimals: int | None = None  # None for text
    key: str = ""  # its name in CSV, where that is not the title
    minor: bool = False  # left out on a phone
    one_line: bool = False  # for short text that reads badly when it wraps, such as a time


@dataclass(frozen=True)
class Table:
    """Rows of cells under columns, with an optional note and row of totals."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    total: Sequence[Cell] = ()
    strong_rows: Sequence[int] = ()
    half_width: bool = False
    scrolls: bool = False  # on a screen, within a box of its own
    stacks: bool = False  # on a phone, each cell is a line: for tables with long texts


def cell_text(cell: Cell, column: Column) -> str:
    """Format a cell for people, with its column's decimals."""
    if isinstance(cell, Link):
        return cell.text
    if isinstance(cell, tuple):
        return " ".join(mark.label for mark in cell)
    return cell if isinstance(cell, str) else number(cell, column.decimals or 0)


def csv_text(table: Table) -> str:
    """Format the header and the rows, but not the total, as CSV. Unknown values are blank."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_inert(column.key or column.title) for column in table.columns)
    writer.writerows(map(_csv_cell, row, table.columns) for row in table.rows)
    return text.getvalue()


def _csv_cell(cell: Cell, column: Column) -> str:
    """Format a cell for CSV: a decimal exactly, and a float to at most six places."""
    if isinstance(cell, str | Link | tuple):
        return _inert(cell_text(cell, column))
    if cell is None or cell != cell:  # only NaN differs from itself
        return ""
    if isinstance(cell, Decimal):
        return f"{cell:zf}"
    return f"{cell:z.6f}".rstrip("0").rstrip(".")


def _inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    starts_formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(tuple("=+-@"))
    return f"'{text}" if starts_formula else text
