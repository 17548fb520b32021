"""A statement's days, or its months, as a chart and as a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from itertools import groupby

import numpy as np

from capfirm.reports import marks, wording
from capfirm.reports.charts import Axis, Chart, Series
from capfirm.reports.marks import Mark
from capfirm.reports.tables import Cell, Column, Link, Table
from capfirm.reports.wording import basis_name
from capfirm.settlement.accounting import add_money
from capfirm.settlement.record import DayRecord
from capfirm.settlement.results import Money
from capfirm.settlement.summary import Summary, TotalBasis, billed_basis_of

_MOST_DAILY_LINES = 93  # a longer statement is shown by month
_COLOURS: dict[TotalBasis, str] = {"metered": "metered", "ideal": "ideal", "mixed": "causal"}
AMOUNTS = ("gross_eur", "penalty_eur", "wear_eur", "net_eur")


@dataclass(frozen=True)
class Line:
    """A day or a month as it is billed. Its figures are None until a day is billed."""

    label: str
    tick: str
    url: str | None
    marks: tuple[Mark, ...]
    basis: TotalBasis = "ideal"
    export_kwh: float | None = None
    money: Money | None = None
    oracle_net_eur: Decimal | None = None


def lines_of(
    records: Sequence[DayRecord], summary: Summary, day_url: Callable[[date], str] | None
) -> list[Line]:
    """Make a line for each day, or for each month if the statement is long."""
    if len(records) > _MOST_DAILY_LINES:
        months = groupby(records, lambda record: f"{record.day:%b %Y}")
        return [line_of(list(days), summary, month, month) for month, days in months]
    one_month = records[0].day.month == records[-1].day.month
    return [
        line_of(
            [record],
            summary,
            wording.short_day(record.day).replace(" ", "\N{NO-BREAK SPACE}"),
            str(record.day.day) if one_month else wording.day_list([record.day]),
            day_url(record.day) if day_url else None,
        )
        for record in records
    ]


def line_of(
    records: Sequence[DayRecord],
    summary: Summary,
    label: str = "",
    tick: str = "",
    url: str | None = None,
) -> Line:
    """Add up some of the summary's days, each on its billed basis. Missed days add nothing."""
    line = Line(label, tick, url, _marks(records, summary))
    days = [each.settlement for each in records if each.settlement and each.state != "missed"]
    if not days:
        return line
    runs = [day.evaluation.runs[day.billed_basis] for day in days]
    return replace(
        line,
        basis=billed_basis_of(days),
        export_kwh=sum(float(np.nansum(run.export_kwh)) for run in runs),
        money=add_money(day.accounts[day.billed_basis].total for day in days),
        oracle_net_eur=add_money(day.accounts["oracle"].total for day in days).net_eur,
    )


def amounts(money: Money | None) -> list[Decimal | None]:
    """List the amounts in the order of `AMOUNTS`."""
    return [getattr(money, name) if money else None for name in AMOUNTS]


def _marks(records: Sequence[DayRecord], summary: Summary) -> tuple[Mark, ...]:
    """Collect the days' marks, with those that say why a day is not billed, or not metered."""
    found = list(marks.marks_of(*records))
    for record in records:
        if record.state in ("none", "pending"):
            found.append(marks.STATES[record.state])
        elif record.settlement is None and record.state != "missed":
            found.append(marks.UNSETTLED)
        elif record.day in summary.outstanding_days:
            found.append(marks.UNMETERED)
    return tuple(dict.fromkeys(found))


def _joined(lines: Sequence[Line]) -> list[Line]:
    """Merge neighbouring lines that are pending, or not nominated, into one."""
    idle = {(marks.STATES["none"],), (marks.STATES["pending"],)}
    joined = []
    for own_marks, alike in groupby(lines, lambda line: line.marks):
        first, *others = alike
        if others and own_marks in idle:
            joined.append(replace(first, label=f"{first.label} to {others[-1].label}"))
        else:
            joined += [first, *others]
    return joined


def _label(line: Line) -> Cell:
    return Link(line.label, line.url) if line.url else line.label


def states_table(lines: Sequence[Line]) -> Table:
    """Build the table of lines for a statement in which nothing is settled."""
    rows = [[_label(line), line.marks] for line in _joined(lines)]
    return Table("Days", [Column("Day"), Column("State")], rows)


def lines_chart(lines: Sequence[Line], billed_basis: TotalBasis) -> Chart:
    """Chart each line's net revenue and penalties against the oracle's net revenue."""

    def net_eur(is_shown: Callable[[Line], bool]) -> list[Decimal | None]:
        return [line.money.net_eur if line.money and is_shown(line) else None for line in lines]

    def final_bars(basis: TotalBasis) -> Series:
        values = net_eur(lambda line: line.basis == basis and marks.PROVISIONAL not in line.marks)
        colour = _COLOURS[basis] if billed_basis == "mixed" else "ideal"
        return Series(f"Net revenue, {basis_name(basis).lower()}", "bar", colour, values)

    def at_zero(mark: Mark) -> list[float | None]:
        return [0 if mark in line.marks else None for line in lines]

    axis = Axis(
        points=range(len(lines)),
        names=[" · ".join([line.label, *(mark.label for mark in line.marks)]) for line in lines],
        ticks={at: line.tick for at, line in enumerate(lines)},
        urls=[line.url for line in lines if line.url],
    )
    penalties = [-line.money.penalty_eur if line.money else None for line in lines]
    provisional_eur = net_eur(lambda line: marks.PROVISIONAL in line.marks)
    bases = dict.fromkeys(line.basis for line in lines if line.money)
    series = [
        Series("Oracle's net revenue", "dash", "oracle", [line.oracle_net_eur for line in lines]),
        Series("Missed", "cross", "bad", at_zero(marks.MISSED)),
        Series("Fallback", "flag", "pv", at_zero(marks.FALLBACK)),
        Series("Penalties", "stem", "loss", penalties),
        *map(final_bars, bases),
        Series("Net revenue, provisional", "bar", "faint", provisional_eur),
    ]
    return Chart("Revenue against the oracle", "€", axis, series, decimals=2)


def lines_table(lines: Sequence[Line], total: Line) -> Table:
    """Build the table of lines. Marks that every line shares go into its note."""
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

    def row(line: Line) -> list[Cell]:
        own_marks = () if line is total else tuple(m for m in line.marks if m not in shared)
        cells: list[Cell] = [_label(line), own_marks, line.export_kwh]
        cells += [*amounts(line.money), line.oracle_net_eur]
        return [cells[at] for at in kept]

    rows = [row(line) for line in _joined(lines)]
    note = f"Basis: {basis_name(total.basis).lower()}."
    if shared:
        shared_labels = [mark.label for mark in total.marks if mark in shared]
        note += f" Every line: {', '.join(shared_labels)}."
    return Table("Line by line", [columns[at] for at in kept], rows, note, total=row(total))
