"""The statement of a range of days, as a document and as CSV."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from itertools import groupby
from pathlib import Path

import numpy as np

from capfirm.errors import InputError
from capfirm.reports import marks, wording
from capfirm.reports.charts import Axis, Chart, Series
from capfirm.reports.html import Block, Document, Message, Stat, write_report
from capfirm.reports.marks import Mark, Notice
from capfirm.reports.money import energy_table, money_stats, money_table, waterfall
from capfirm.reports.tables import Cell, Column, Link, Table
from capfirm.reports.wording import BASIS_NAMES
from capfirm.settlement.accounting import add_money
from capfirm.settlement.record import DayRecord
from capfirm.settlement.results import Basis, Money
from capfirm.settlement.summary import Summary, summarise

_MOST_DAILY_LINES = 93  # a longer statement is shown by month
_AMOUNTS = ("gross_eur", "penalty_eur", "wear_eur", "net_eur")


@dataclass(frozen=True)
class _Line:
    """A day or a month on the billed basis. Its figures are None until a day is billed."""

    label: str
    tick: str
    url: str | None
    marks: tuple[Mark, ...]
    export_kwh: float | None = None
    money: Money | None = None
    oracle_net_eur: Decimal | None = None


def write_statement(
    records: Sequence[DayRecord],
    folder: Path,
    *,
    stem: str = "statement",
    tables: Sequence[Table] = (),
) -> Path:
    """Writes the statement of some days as STEM.html, and a row for each day as STEM.csv.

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
    """Builds the statement of the days. `day_url` gives the address that each day links to."""
    if not records:
        raise InputError("A statement needs at least one day; give a range of days.")
    plant, summary = records[-1].plant, summarise(records)
    lines = _lines(records, summary, day_url)
    blocks: list[Block] = []
    if summary.billed and summary.shortfall:
        total = _line("Total", "", None, records, summary)
        blocks += [
            _chart(lines, summary.billed_basis),
            waterfall(summary.shortfall, summary),
            money_table(summary),
            _table(lines, total, summary.billed_basis),
            replace(energy_table(summary), half_width=False),
        ]
    else:
        blocks.append(_nothing_settled(records, summary))
        if any(record.state not in ("none", "pending") for record in records):
            rows = [[_label(line), line.marks] for line in _joined(lines)]
            blocks.append(Table("Days", [Column("Day"), Column("State")], rows))
    return Document(
        title=f"{plant.name}: {wording.span(records[0].day, records[-1].day)}",
        subtitle=f"Statement · {wording.plant_line(plant)}",
        marks=marks.marks_of(*records),
        stats=_stats(records, summary),
        notices=statement_notices(records, summary),
        blocks=blocks,
        credits=marks.credits([plant], records),
    )


def statement_notices(records: Sequence[DayRecord], summary: Summary) -> list[Notice]:
    """Lists the days' notices, and the days that still wait for measurements."""
    waiting = {marks.UNMETERED: summary.outstanding_days, marks.UNSETTLED: summary.unsettled_days}
    return marks.notices(records) + [
        marks.notice(mark, [record for record in records if record.day in days], len(records))
        for mark, days in waiting.items()
        if days
    ]


def statement_rows(records: Sequence[DayRecord]) -> Table:
    """Builds the CSV table, a row a day. Amounts that name no basis are the billed ones."""
    summary = summarise(records)
    names = ["plant", "day", "state", "marks", "billed_basis", *_AMOUNTS, "max_revenue_eur"]
    names += [f"{basis}_{name}" for basis in BASIS_NAMES for name in ("export_kwh", *_AMOUNTS)]
    rows = []
    for record in records:
        by_basis = {basis: _line("", "", None, [record], summary, basis) for basis in BASIS_NAMES}
        billed = by_basis[summary.billed_basis]
        row: list[Cell] = [record.plant.name, str(record.day), record.state, billed.marks]
        row += [summary.billed_basis, *_amounts(billed.money)]
        row.append(record.settlement.max_revenue_eur if record.settlement else None)
        for line in by_basis.values():
            row += [line.export_kwh, *_amounts(line.money)]
        fallbacks = record.plan.fallbacks if record.plan else ()
        row.append("; ".join(map(str, fallbacks)))
        rows.append(row)
    return Table("Days", [Column(name) for name in [*names, "fallbacks"]], rows)


def _amounts(money: Money | None) -> list[Decimal | None]:
    return [getattr(money, name) if money else None for name in _AMOUNTS]


def _stats(records: Sequence[DayRecord], summary: Summary) -> list[Stat]:
    """Lists the headline figures, with the count of billed days and the worst of them."""
    if summary.billed is None:
        return []
    worst = summary.worst_day
    detail = ""
    if worst and len(summary.billed.days) > 1:
        year = f" {worst.day.year}" if records[0].day.year != records[-1].day.year else ""
        detail = f"Furthest from the oracle: {wording.day_list([worst.day])}{year}"
    days = Stat("Days billed", f"{len(summary.billed.days):,} of {len(records):,}", detail)
    return [*money_stats(summary), days]


def _nothing_settled(records: Sequence[DayRecord], summary: Summary) -> Message:
    """Explains why no day is settled, and which command would help."""
    title, name = "No day is settled", records[0].plant.name
    if summary.unsettled_days:
        text = "A nominated day is settled once it is over and its PV measurements are in."
        return Message(title, text, f"capfirm ingest {name} FILE")
    idle = [record.day for record in records if record.state == "none"]
    if not idle:
        return Message(title, "None of these days has a binding nomination.")
    text = "The plant is not in service on these days. To simulate past days:"
    return Message(title, text, f"capfirm backfill {name} --from {idle[0]} --to {idle[-1]}")


def _lines(
    records: Sequence[DayRecord], summary: Summary, day_url: Callable[[date], str] | None
) -> list[_Line]:
    """Makes a line for each day, or for each month if the statement is long."""
    if len(records) > _MOST_DAILY_LINES:
        months = groupby(records, lambda record: f"{record.day:%b %Y}")
        return [_line(month, month, None, list(days), summary) for month, days in months]
    one_month = records[0].day.month == records[-1].day.month
    return [
        _line(
            wording.short_day(record.day).replace(" ", "\N{NO-BREAK SPACE}"),
            str(record.day.day) if one_month else wording.day_list([record.day]),
            day_url(record.day) if day_url else None,
            [record],
            summary,
        )
        for record in records
    ]


def _line(
    label: str,
    tick: str,
    url: str | None,
    records: Sequence[DayRecord],
    summary: Summary,
    basis: Basis | None = None,
) -> _Line:
    """Adds up the days on one basis, the billed one by default. Missed days add nothing."""
    basis = basis or summary.billed_basis
    line = _Line(label, tick, url, _marks(records, summary.billed_basis))
    days = [
        record.settlement
        for record in records
        if record.settlement and record.state != "missed" and basis in record.settlement.accounts
    ]
    if not days:
        return line
    return replace(
        line,
        export_kwh=sum(float(np.nansum(day.evaluation.runs[basis].export_kwh)) for day in days),
        money=add_money(day.accounts[basis].total for day in days),
        oracle_net_eur=add_money(day.accounts["oracle"].total for day in days).net_eur,
    )


def _marks(records: Sequence[DayRecord], billed_basis: Basis) -> tuple[Mark, ...]:
    """Collects the days' marks, with those that say why a day is not billed."""
    found = list(marks.marks_of(*records))
    for record in records:
        if record.state in ("none", "pending"):
            found.append(marks.STATES[record.state])
        elif record.settlement is None and record.state != "missed":
            found.append(marks.UNSETTLED)
        elif record.settlement and billed_basis not in record.settlement.accounts:
            found.append(marks.UNMETERED)
    return tuple(dict.fromkeys(found))


def _joined(lines: Sequence[_Line]) -> list[_Line]:
    """Merges neighbouring lines that are pending, or not nominated, into one."""
    idle = {(marks.STATES["none"],), (marks.STATES["pending"],)}
    joined = []
    for own_marks, alike in groupby(lines, lambda line: line.marks):
        first, *others = alike
        if others and own_marks in idle:
            joined.append(replace(first, label=f"{first.label} to {others[-1].label}"))
        else:
            joined += [first, *others]
    return joined


def _label(line: _Line) -> Cell:
    return Link(line.label, line.url) if line.url else line.label


def _chart(lines: Sequence[_Line], basis: Basis) -> Chart:
    """Charts each line's net revenue and penalties against the oracle's net revenue."""

    def net_eur(provisional: bool) -> list[Decimal | None]:
        return [
            line.money.net_eur
            if line.money and (marks.PROVISIONAL in line.marks) == provisional
            else None
            for line in lines
        ]

    def at_zero(mark: Mark) -> list[float | None]:
        return [0 if mark in line.marks else None for line in lines]

    axis = Axis(
        points=range(len(lines)),
        names=[" · ".join([line.label, *(mark.label for mark in line.marks)]) for line in lines],
        ticks={at: line.tick for at, line in enumerate(lines)},
        urls=[line.url for line in lines if line.url],
    )
    penalties = [-line.money.penalty_eur if line.money else None for line in lines]
    settled_eur, provisional_eur = net_eur(provisional=False), net_eur(provisional=True)
    series = [
        Series("Oracle's net revenue", "dash", "oracle", [line.oracle_net_eur for line in lines]),
        Series("Missed", "cross", "bad", at_zero(marks.MISSED)),
        Series("Fallback", "flag", "pv", at_zero(marks.FALLBACK)),
        Series("Penalties", "stem", "loss", penalties),
        Series(f"Net revenue, {BASIS_NAMES[basis].lower()}", "bar", "ideal", settled_eur),
        Series("Net revenue, provisional", "bar", "faint", provisional_eur),
    ]
    return Chart("Revenue against the oracle", "€", axis, series, decimals=2)


def _table(lines: Sequence[_Line], total: _Line, basis: Basis) -> Table:
    """Builds the table of lines. Marks that every line shares go into its note."""
    shared = set.intersection(*(set(line.marks) for line in lines))
    columns = [
        Column(""),
        Column(""),
        Column("Exported, kWh", 0, minor=True),
        Column("Gross, €", 2, minor=True),
        Column("Penalty, €", 2, minor=True),
        Column("Wear, €", 2, minor=True),
        Column("Net, €", 2),
        Column("Oracle, €", 2),
    ]
    has_wear = total.money and total.money.wear_eur
    kept = [at for at, column in enumerate(columns) if has_wear or column.title != "Wear, €"]

    def row(line: _Line) -> list[Cell]:
        own_marks = () if line is total else tuple(m for m in line.marks if m not in shared)
        cells: list[Cell] = [_label(line), own_marks, line.export_kwh]
        cells += [*_amounts(line.money), line.oracle_net_eur]
        return [cells[at] for at in kept]

    rows = [row(line) for line in _joined(lines)]
    note = f"Basis: {BASIS_NAMES[basis].lower()}."
    if shared:
        shared_labels = [mark.label for mark in total.marks if mark in shared]
        note += f" Every line: {', '.join(shared_labels)}."
    return Table("Line by line", [columns[at] for at in kept], rows, note, total=row(total))
