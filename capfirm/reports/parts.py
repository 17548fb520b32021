"""The parts of a billed total that must not be taken for each other.

A day is metered or simulated. It was also nominated live, backfilled, or backfilled in hindsight.
"""

from collections.abc import Mapping, Sequence
from typing import Literal

from capfirm.reports.html import Stat
from capfirm.reports.money import billed_detail
from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.wording import BILLED_AS, euros, with_ratio_note
from capfirm.settlement.record import DayRecord
from capfirm.settlement.summary import BasisTotal, Summary, summarise

Origin = Literal["live", "backfill", "hindsight"]

_ORIGIN_NAMES: dict[Origin, str] = {
    "live": "Live days",
    "backfill": "Backfills",
    "hindsight": "Hindsight backfills",
}


def origin_of(record: DayRecord) -> Origin | None:
    """Say how a day's binding nomination came about, or None if it has none."""
    if record.plan is None:
        return None
    if record.scenarios and record.scenarios.hindsight:
        return "hindsight"
    return "backfill" if record.state == "backfill" else "live"


def summarise_by_origin(records: Sequence[DayRecord]) -> dict[Origin, Summary]:
    """Add up the days of each origin that has a settled day."""
    summaries = {
        origin: summarise([record for record in records if origin_of(record) == origin])
        for origin in _ORIGIN_NAMES
    }
    return {origin: summary for origin, summary in summaries.items() if summary.billed}


def origin_stats(summary: Summary, by_origin: Mapping[Origin, Summary]) -> list[Stat]:
    """List the net revenue of each origin, the live days' first, and then their total."""

    def stat(label: str, days: Summary, warning: str = "") -> Stat:
        net_eur = days.billed.money.net_eur if days.billed else None
        return Stat(label, euros(net_eur), warning + billed_detail(days, count_days=True))

    stats = [
        stat("Net revenue, live days", days)
        if origin == "live"
        else stat(_ORIGIN_NAMES[origin], days, "Not earned. ")
        for origin, days in by_origin.items()
    ]
    return [*stats, stat("Total with backfills", summary)]


def parts_tables(summary: Summary, by_origin: Mapping[Origin, Summary]) -> list[Table]:
    """Build the tables that split the billed total by basis and by origin, if days differ."""
    if summary.billed is None:
        return []
    tables = []
    if len(summary.billed_parts) > 1:
        parts = {
            BILLED_AS[basis].capitalize(): part for basis, part in summary.billed_parts.items()
        }
        note = "Simulated days have no metered exports, and are billed on the ideal controller."
        tables.append(_table("Metered and simulated days", summary.billed, parts, note))
    if len(by_origin) > 1:
        parts = {_ORIGIN_NAMES[key]: days.billed for key, days in by_origin.items() if days.billed}
        note = "Only live days were nominated before their deadline."
        tables.append(_table("Live days and backfills", summary.billed, parts, note))
    return tables


def _table(title: str, whole: BasisTotal, parts: Mapping[str, BasisTotal], note: str) -> Table:
    """Build a table of a total with its parts under it."""
    columns = [Column(""), Column("Days", 0), Column("Net, €", 2), Column("Of the oracle, %", 1)]
    totals = {"All billed days": whole, **parts}
    rows: list[list[Cell]] = [
        [label, len(total.days), total.money.net_eur, total.oracle_percent]
        for label, total in totals.items()
    ]
    note = with_ratio_note(note, totals.values())
    return Table(title, columns, rows, note, strong_rows=[0], half_width=True)
