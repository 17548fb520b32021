"""Explains the first demo's share of the oracle, from its own figures."""

from collections.abc import Sequence

from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.wording import counted, day_list, euros, number
from capfirm.settlement.record import DayRecord
from capfirm.settlement.summary import BasisTotal, summarise

_SNOW_BELOW_SHARE = 0.1  # of the PV that the scenarios expected


def share_tables(records: Sequence[DayRecord]) -> list[Table]:
    """Build the table that sets the snow days beside the others, or none if there is just one kind.

    Only the demo's month is known to owe its dark days to snow.
    """
    snow_days = [record for record in records if _is_dark(record)]
    other_days = [record for record in records if not _is_dark(record)]
    whole, snow, others = (summarise(days).billed for days in (records, snow_days, other_days))
    if not (whole and snow and others and _lost_eur(whole) > 0):
        return []
    parts = {"Snow days": snow, "Other days": others, "All days": whole}
    *rows, total = (_row(label, part) for label, part in parts.items())
    titles = {"Days": 0, "Net, €": 2, "Oracle, €": 2, "Lost, €": 2, "Of the oracle, %": 1}
    columns = [Column(""), *(Column(title, decimals) for title, decimals in titles.items())]
    note = (
        f"On its snow days ({day_list(snow.days)}) the array made under {_SNOW_BELOW_SHARE:.0%} of "
        f"the PV that was expected. They bring {_lost_eur(snow) / _lost_eur(whole):.0%} of the "
        f"loss, with {euros(snow.money.penalty_eur)} in penalties."
    )
    methods = [record.scenarios.method for record in records if record.scenarios]
    if "forecast" not in methods:
        note += (
            f" The demo has no weather forecast: it planned "
            f"{counted(methods.count('history'), 'day')} from its history alone, which gives no "
            "warning of snow or cloud. The oracle knows each day's PV beforehand."
        )
    title = f"Why {number(whole.oracle_percent, 1, '%')} of the oracle"
    return [Table(title, columns, rows, note, total)]


def _is_dark(record: DayRecord) -> bool:
    if not (record.scenarios and record.settlement):
        return False
    expected_kw = record.scenarios.probabilities @ record.scenarios.pv_kw
    return bool(record.settlement.evaluation.pv_kw.sum() < _SNOW_BELOW_SHARE * expected_kw.sum())


def _lost_eur(total: BasisTotal) -> float:
    return float(total.oracle_net_eur - total.money.net_eur)


def _row(label: str, total: BasisTotal) -> list[Cell]:
    amounts: list[Cell] = [total.money.net_eur, total.oracle_net_eur, _lost_eur(total)]
    share = total.oracle_percent if total.money.net_eur >= 0 else None  # -1,300% tells nothing
    return [label, len(total.days), *amounts, share]
