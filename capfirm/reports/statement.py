"""The statement of a run of days, as a document and as CSV."""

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
    """Writes STEM.html, which ends with any further `tables`, and STEM.csv. Returns the first."""
    document = statement(records)
    document = replace(document, blocks=[*document.blocks, *tables])
    return write_report(document, {stem: statement_rows(records)}, folder, stem)


def statement(
    records: Sequence[DayRecord], day_url: Callable[[date], str] | None = None
) -> Document:
    if not records:
        raise InputError("A statement needs at least one day; give a range of days.")
    plant, summary = records[-1].plant, summarise(records)
    lines = _lines(records, summary, day_url)
    blocks: list[Block] = []
    if summary.billed and summary.shortfall:
        blocks += [
            _chart(lines, summary.billed_basis),
            waterfall(summary.shortfall, summary),
            money_table(summary),
            _table(lines, _line("Total", "", None, records, summary), summary.billed_basis),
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
    waiting = {marks.UNMETERED: summary.outstanding_days, marks.UNSETTLED: summary.unsettled_days}
    return marks.notices(records) + [
        marks.notice(mark, [record for record in records if record.day in days], len(records))
        for mark, days in waiting.items()
        if days
    ]


def statement_rows(records: Sequence[DayRecord]) -> Table:
    """One row a day. The amounts without a basis in their name are the billed ones."""
    summary = summarise(records)
    names = ["plant", "day", "state", "marks", "billed_basis", *_AMOUNTS, "max_revenue_eur"]
    names += [f"{basis}_{name}" for basis in BASIS_NAMES for name in ("export_kwh", *_AMOUNTS)]
    rows = []
    for record in records:
        own = {basis: _line("", "", None, [record], summary, basis) for basis in BASIS_NAMES}
        billed = own[summary.billed_basis]
        row: list[Cell] = [record.plant.name, str(record.day), record.state, billed.marks]
        row += [summary.billed_basis, *_amounts(billed.money)]
        row.append(record.settlement.max_revenue_eur if record.settlement else None)
        for line in own.values():
            row += [line.export_kwh, *_amounts(line.money)]
        rows.append([*row, "; ".join(map(str, record.plan.fallbacks if record.plan else ()))])
    return Table("Days", [Column(name) for name in [*names, "fallbacks"]], rows)


def _amounts(money: Money | None) -> list[Decimal | None]:
    return [getattr(money, name) if money else None for name in _AMOUNTS]


def _stats(records: Sequence[DayRecord], summary: Summary) -> list[Stat]:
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
    """A run of lines on which nothing happened becomes one."""
    idle = {(marks.STATES["none"],), (marks.STATES["pending"],)}
    joined = []
    for own_marks, run in groupby(lines, lambda line: line.marks):
        first, *others = run
        if others and own_marks in idle:
            joined.append(replace(first, label=f"{first.label} to {others[-1].label}"))
        else:
            joined += [first, *others]
    return joined


def _label(line: _Line) -> Cell:
    return Link(line.label, line.url) if line.url else line.label


def _chart(lines: Sequence[_Line], basis: Basis) -> Chart:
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
    series = [
        Series("Oracle's net revenue", "dash", "oracle", [line.oracle_net_eur for line in lines]),
        Series("Missed", "cross", "bad", at_zero(marks.MISSED)),
        Series("Fallback", "flag", "pv", at_zero(marks.FALLBACK)),
        Series("Penalties", "stem", "loss", penalties),
        Series(f"Net revenue, {BASIS_NAMES[basis].lower()}", "bar", "ideal", net_eur(False)),
        Series("Net revenue, provisional", "bar", "faint", net_eur(True)),
    ]
    return Chart("Revenue against the oracle", "€", axis, series, decimals=2)


def _table(lines: Sequence[_Line], total: _Line, basis: Basis) -> Table:
    shared = set.intersection(*(set(line.marks) for line in lines))

    def cells(line: _Line) -> list[Cell]:
        own = () if line is total else tuple(mark for mark in line.marks if mark not in shared)
        return [_label(line), own, line.export_kwh, *_amounts(line.money), line.oracle_net_eur]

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
    *rows, last = ([row[at] for at in kept] for row in map(cells, [*_joined(lines), total]))
    note = f"Basis: {BASIS_NAMES[basis].lower()}."
    if shared:
        note += f" Every line: {', '.join(mark.label for mark in total.marks if mark in shared)}."
    return Table("Line by line", [columns[at] for at in kept], rows, note, total=last)
