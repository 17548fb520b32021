"""Statements and tables as text on standard output."""

import re
from collections.abc import Sequence
from dataclasses import replace

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from capfirm.reports.gates import gains_tables
from capfirm.reports.html import Document, Message, Waterfall
from capfirm.reports.money import money_table
from capfirm.reports.statement import opening_tables, statement
from capfirm.reports.tables import Column, Table, cell_text
from capfirm.reports.wording import euros, with_ratio_note
from capfirm.settlement.record import DayRecord
from capfirm.settlement.summary import summarise

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def print_statement(records: Sequence[DayRecord], further_tables: Sequence[Table] = ()) -> None:
    """Print the totals on each basis beside the oracle's, and where the money went."""
    document, summary = statement(records), summarise(records)
    blocks = [block for block in document.blocks if isinstance(block, Waterfall | Message)]
    tables = opening_tables(records, summary)
    if summary.billed:
        note = with_ratio_note("", summary.totals.values())
        tables.append(replace(money_table(summary), note=note))
        tables += gains_tables(records)
    print_document(replace(document, blocks=[*tables, *blocks, *further_tables]))


def print_document(document: Document) -> None:
    """Print a document's figures, tables, messages and notices, but not its charts."""
    console = _console()
    marks = ", ".join(mark.label for mark in document.marks)
    console.print(f"{document.title} ({marks})" if marks else document.title, style="bold")
    console.print(document.subtitle, style="dim")
    if document.stats:
        console.print()
        stats = RichTable.grid(padding=(0, 2))
        stats.add_column()
        stats.add_column(justify="right", style="bold")
        stats.add_column(style="dim")
        for stat in document.stats:
            stats.add_row(stat.label, stat.value, stat.detail)
        console.print(stats)
    for block in document.blocks:
        if isinstance(block, Table | Waterfall):
            print_table(block if isinstance(block, Table) else _as_table(block))
        elif isinstance(block, Message):
            console.print(f"\n{block.title}. {block.text}")
            if block.command:
                console.print(f"  {block.command}", soft_wrap=True)
    if document.notices or document.credits:
        console.print()
    for notice in document.notices:
        console.print(
            f"{notice.mark.label.capitalize()}: {_printable(notice.text)}", soft_wrap=True
        )
    for credit in document.credits:
        console.print(credit, style="dim", soft_wrap=True)


def print_table(table: Table) -> None:
    """Print a table, with its total and its strong rows in bold."""
    has_header = any(column.title for column in table.columns)
    text = RichTable(box=box.SIMPLE_HEAD, show_header=has_header, show_edge=False, pad_edge=False)
    for column in table.columns:
        is_text = column.decimals is None
        text.add_column(column.title, justify="left" if is_text else "right", overflow="fold")
    rows = [*table.rows, table.total] if table.total else table.rows
    for at, row in enumerate(rows):
        is_total = at == len(table.rows)
        strong = is_total or at in table.strong_rows
        cells = map(cell_text, row, table.columns)
        text.add_row(*map(_printable, cells), style="bold" if strong else None)
    console = _console()
    console.print(f"\n{table.title}", style="bold")
    console.print(text)
    if table.note:
        console.print(table.note, style="dim")


def _as_table(waterfall: Waterfall) -> Table:
    """Turn a waterfall into a table, with the changes indented between the levels."""
    rows = [
        [bar.label, euros(bar.end_eur)]
        if bar.start_eur is None
        else [f"  {bar.label}", euros(bar.end_eur - bar.start_eur)]
        for bar in waterfall.bars
    ]
    return Table(waterfall.title, [Column(""), Column("", 2)], rows)


def _printable(text: str) -> str:
    """Spell out control characters, with which a file's name could steer the terminal."""
    return _CONTROL_CHARACTER.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def _console() -> Console:
    # Without markup, a name or a message is printed as it is.
    return Console(markup=False, highlight=False, emoji=False)
