"""The blocks that say what some days earned: a day, a month or a backtest."""

from collections.abc import Callable, Sequence

from capfirm.reports.html import Bar, Stat, Waterfall
from capfirm.reports.marks import Mark
from capfirm.reports.tables import Column, Table
from capfirm.reports.wording import (
    BASIS_NAMES,
    BILLED_AS,
    basis_name,
    counted,
    energy,
    euros,
    number,
    with_ratio_note,
)
from capfirm.settlement.results import Basis
from capfirm.settlement.summary import BasisTotal, Shortfall, Summary

_MEANINGS: dict[Basis, str] = {
    "oracle": "The oracle nominates knowing the day's PV.",
    "ideal": "The ideal controller follows the real nomination, knowing the day's PV.",
    "causal": "The causal controller knows only the past.",
    "metered": "Metered is what the plant really exported.",
}

_Line = Callable[[BasisTotal], str]


def money_stats(summary: Summary, marks: Sequence[Mark] = ()) -> list[Stat]:
    """List the headline figures on the billed basis, or none if no day is billed."""
    billed = summary.billed
    if billed is None:
        return []
    money, oracle = billed.money, euros(billed.oracle_net_eur)
    share_detail = f"of {oracle}"
    if billed.oracle_percent is None:
        share_detail = f"The oracle's {oracle} is too little to compare with"
    return [
        Stat("Net revenue", euros(money.net_eur), billed_detail(summary), marks),
        Stat("Share of the oracle", number(billed.oracle_percent, 1, "%"), share_detail),
        Stat("Penalties", euros(money.penalty_eur), f"on {euros(money.gross_eur)} gross"),
        Stat(
            "Exported",
            energy(1000 * billed.energy.export_mwh),
            f"{energy(1000 * billed.energy.nomination_mwh)} nominated",
        ),
    ]


def billed_detail(summary: Summary, count_days: bool = False) -> str:
    """Name the billed basis. A mixed one is given as its metered and its simulated part."""
    if summary.billed_basis == "mixed":
        return ", ".join(
            f"{euros(part.money.net_eur)} {BILLED_AS[basis]} ({counted(len(part.days), 'day')})"
            for basis, part in summary.billed_parts.items()
        )
    name = basis_name(summary.billed_basis)
    return f"{name}, {counted(len(summary.settled_days), 'day')}" if count_days else name


def money_table(summary: Summary) -> Table:
    """Build the table of revenue and penalties, with a column for each basis."""
    lines: dict[str, _Line] = {
        "Days": lambda total: number(len(total.days)),
        "Gross revenue": lambda total: euros(total.money.gross_eur),
        "Penalties": lambda total: euros(-total.money.penalty_eur),
        "Battery wear": lambda total: euros(-total.money.wear_eur),
        "Net revenue": lambda total: euros(total.money.net_eur),
        "Share of the oracle": lambda total: number(total.oracle_percent, 1, "%"),
        "Gross, of the maximum": lambda total: number(total.max_revenue_percent, 1, "%"),
    }
    if not any(total.money.wear_eur for total in summary.totals.values()):
        del lines["Battery wear"]
    if len(summary.settled_days) == 1:
        del lines["Days"]
    note = " ".join(_MEANINGS[basis] for basis in summary.totals)
    if summary.hindsight_days and "causal" in summary.totals:
        note += " On hindsight days the causal controller's scenarios know the day too."
    if summary.billed_basis == "mixed":
        note += " Each day is billed on its own basis, so no column is the billed total."
    return _by_basis("Revenue on each basis", summary, lines, note)


def energy_table(summary: Summary) -> Table:
    """Build the table of energy indicators, with a column for each basis."""
    lines: dict[str, _Line] = {
        "Nominated, MWh": lambda total: number(total.energy.nomination_mwh, 2),
        "Exported, MWh": lambda total: number(total.energy.export_mwh, 2),
        "Exported, of nominated": lambda total: number(total.energy.export_percent, 1, "%"),
        "PV used, of available": lambda total: number(total.energy.production_percent, 1, "%"),
        "Stored, of PV used": lambda total: number(total.energy.charge_percent, 1, "%"),
        "Days with a full battery": lambda total: number(total.energy.full_battery_percent, 1, "%"),
    }
    return _by_basis("Energy on each basis", summary, lines)


def _by_basis(title: str, summary: Summary, lines: dict[str, _Line], note: str = "") -> Table:
    """Build a table with a row for each of `lines` and a column for each basis."""
    names = [
        BASIS_NAMES[basis] + (" (billed)" if basis == summary.billed_basis else "")
        for basis in summary.totals
    ]
    return Table(
        title,
        [Column(""), *(Column(name, decimals=2) for name in names)],
        [[label, *map(line, summary.totals.values())] for label, line in lines.items()],
        with_ratio_note(note, summary.totals.values()),
        strong_rows=[at for at, label in enumerate(lines) if label == "Net revenue"],
        half_width=True,
    )


def waterfall(shortfall: Shortfall, summary: Summary) -> Waterfall:
    """Build the waterfall from the maximum revenue down to the billed net revenue."""
    maximum = shortfall.max_revenue_eur
    oracle = maximum - shortfall.contract_eur
    ideal = oracle - shortfall.forecast_eur
    bars = [
        Bar("Maximum revenue", "all the PV, sold at the best prices", None, maximum),
        Bar("Contract and battery", "ramps, caps, storage size", maximum, oracle),
        Bar(BASIS_NAMES["oracle"], "", None, oracle),
        Bar("Forecast", "nominating before the PV is known", oracle, ideal),
        Bar(BASIS_NAMES["ideal"], "", None, ideal),
    ]
    if shortfall.basis != "ideal":
        bars += [
            Bar("Control", "running the battery in real time", ideal, shortfall.net_eur),
            Bar(basis_name(shortfall.basis), "", None, shortfall.net_eur),
        ]
    days = len(summary.settled_days)
    note = f"Over the {counted(days, 'billed day')}." if days > 1 else ""
    return Waterfall("Where the money went", bars, basis_name(summary.billed_basis), note)
