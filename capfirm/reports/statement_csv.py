"""A statement as CSV, with a row for each day."""

from collections.abc import Sequence

import numpy as np

from capfirm.reports.changes import change_cells
from capfirm.reports.events import event_cells
from capfirm.reports.parts import origin_of
from capfirm.reports.statement_lines import AMOUNTS, amounts, line_of
from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.wording import BASIS_NAMES
from capfirm.settlement.record import DayRecord
from capfirm.settlement.results import Basis
from capfirm.settlement.summary import Summary, summarise


def statement_rows(records: Sequence[DayRecord]) -> Table:
    """Build the CSV table of one or more days. Amounts that name no basis are the billed ones."""
    summary = summarise(records)
    rows = [_cells(record, summary) for record in records]
    return Table("Days", [Column(name) for name in rows[0]], [list(row.values()) for row in rows])


def _cells(record: DayRecord, summary: Summary) -> dict[str, Cell]:
    """Return a day's cells by column. Users rely on their order, so new columns go last."""
    billed = line_of([record], summary)
    billed_basis = billed.basis if billed.money else summary.billed_basis
    cells: dict[str, Cell] = {
        "plant": record.plant.name,
        "day": str(record.day),
        "state": record.state,
        "marks": billed.marks,
        "billed_basis": None if billed_basis == "mixed" else billed_basis,
        **dict(zip(AMOUNTS, amounts(billed.money), strict=True)),
        "max_revenue_eur": record.settlement.max_revenue_eur if record.settlement else None,
    }
    for basis in BASIS_NAMES:
        cells |= _basis_cells(record, basis)
    return cells | {
        "fallbacks": "; ".join(map(str, record.plan.fallbacks if record.plan else ())),
        "origin": origin_of(record),
        **change_cells(record),
        "unsettled_because": record.unsettled_because,
        "outdated_because": record.outdated_because,
        **event_cells(record),
    }


def _basis_cells(record: DayRecord, basis: Basis) -> dict[str, Cell]:
    """Return a day's export and money on one basis, which are blank if it lacks that basis."""
    names = [f"{basis}_{name}" for name in ("export_kwh", *AMOUNTS)]
    settlement = record.settlement
    if settlement is None or record.state == "missed" or basis not in settlement.accounts:
        return dict.fromkeys(names)
    export_kwh = float(np.nansum(settlement.evaluation.runs[basis].export_kwh))
    values: list[Cell] = [export_kwh, *amounts(settlement.accounts[basis].total)]
    return dict(zip(names, values, strict=True))
