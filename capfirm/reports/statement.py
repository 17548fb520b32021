"""The statement of a range of days, as a document and as files."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from capfirm.errors import InputError
from capfirm.reports import marks, wording
from capfirm.reports.changes import changes_tables
from capfirm.reports.events import effects_tables
from capfirm.reports.gates import gains_tables
from capfirm.reports.html import Block, Document, Message, Stat, write_report
from capfirm.reports.marks import Notice
from capfirm.reports.money import energy_table, money_stats, money_table, waterfall
from capfirm.reports.parts import origin_stats, parts_tables, summarise_by_origin
from capfirm.reports.statement_csv import statement_rows
from capfirm.reports.statement_lines import (
    line_of,
    lines_chart,
    lines_of,
    lines_table,
    states_table,
)
from capfirm.reports.tables import Table
from capfirm.reports.terms import own_plants, terms_line, terms_tables
from capfirm.settlement.record import DayRecord
from capfirm.settlement.summary import Summary, summarise


def write_statement(
    records: Sequence[DayRecord],
    folder: Path,
    *,
    stem: str = "statement",
    tables: Sequence[Table] = (),
) -> Path:
    """Write the statement of some days as STEM.html, and a row for each day as STEM.csv.

    Parameters
    ----------
    records : sequence of DayRecord
        One plant's days in date order, such as a list of what `backtest` yields.
    folder : pathlib.Path
        Where the files go. It is created if need be, and files of the same names are replaced.
    stem : str, default "statement"
        The name of both files, without the suffix.
    tables : sequence of Table, optional
        Further tables, shown at the end of the HTML.

    Returns
    -------
    pathlib.Path
        The path of the HTML file, which holds its own style and scripts.

    Raises
    ------
    InputError
        If `records` is empty, or the folder or a file cannot be written.
    """
    document = statement(records)
    document = replace(document, blocks=[*document.blocks, *tables])
    return write_report(document, {stem: statement_rows(records)}, folder, stem)


def statement(
    records: Sequence[DayRecord], day_url: Callable[[date], str] | None = None
) -> Document:
    """Build the statement of the days. `day_url` gives the address that each day links to."""
    if not records:
        raise InputError("A statement needs at least one day; give a range of days.")
    summary = summarise(records)
    lines = lines_of(records, summary, day_url)
    blocks: list[Block] = [*opening_tables(records, summary)]
    if summary.shortfall:
        blocks += [
            lines_chart(lines, summary.billed_basis),
            waterfall(summary.shortfall, summary),
            money_table(summary),
            *gains_tables(records),
            lines_table(lines, line_of(records, summary, "Total")),
            replace(energy_table(summary), half_width=False),
        ]
    else:
        blocks.append(_nothing_settled(records, summary))
        if any(record.state not in ("none", "pending") for record in records):
            blocks.append(states_table(lines))
    return Document(
        title=f"{records[-1].plant.name}: {wording.span(records[0].day, records[-1].day)}",
        subtitle=f"Statement · {terms_line(records)}",
        marks=marks.marks_of(*records),
        stats=_stats(records, summary),
        notices=_notices(records, summary),
        blocks=blocks,
        credits=marks.credits(own_plants(records), records),
    )


def opening_tables(records: Sequence[DayRecord], summary: Summary) -> list[Table]:
    """Build the tables that qualify the headline: its parts, changed days, terms and events."""
    parts = parts_tables(summary, summarise_by_origin(records))
    return [*parts, *changes_tables(records), *terms_tables(records), *effects_tables(records)]


def _notices(records: Sequence[DayRecord], summary: Summary) -> list[Notice]:
    """List the days' notices, and the days that still wait for measurements."""
    explained = {record.day for record in records if record.unsettled_because}
    waiting = {
        marks.UNSETTLED: set(summary.unsettled_days) - explained,
        marks.UNMETERED: set(summary.outstanding_days),
    }
    return marks.notices(records) + [
        marks.notice(mark, [record for record in records if record.day in days], len(records))
        for mark, days in waiting.items()
        if days
    ]


def _stats(records: Sequence[DayRecord], summary: Summary) -> list[Stat]:
    """List the headline figures, with the count of billed days and the worst of them."""
    if summary.billed is None:
        return []
    worst = summary.worst_day
    detail = ""
    if worst and len(summary.billed.days) > 1:
        year = f" {worst.day.year}" if records[0].day.year != records[-1].day.year else ""
        detail = f"Furthest from the oracle: {wording.day_list([worst.day])}{year}"
    days = Stat("Days billed", f"{len(summary.billed.days):,} of {len(records):,}", detail)
    by_origin = summarise_by_origin(records)
    revenue = origin_stats(summary, by_origin) if len(by_origin) > 1 else money_stats(summary)
    return [*revenue, days]


def _nothing_settled(records: Sequence[DayRecord], summary: Summary) -> Message:
    """Explain why no day is settled, and which command would help."""
    title, name = "No day is settled", records[0].plant.name
    if summary.unsettled_days:
        text = "A nominated day is settled once it is over and its PV measurements are in."
        return Message(title, text, f"capfirm ingest {name} FILE")
    idle = [record.day for record in records if record.state == "none"]
    if not idle:
        return Message(title, "None of these days has a binding nomination.")
    text = "The plant is not in service on these days. To simulate past days:"
    return Message(title, text, f"capfirm backfill {name} --from {idle[0]} --to {idle[-1]}")
