"""What a backtest found beyond the statement: the scenarios' skill, and planners compared."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import date

import numpy as np

from capfirm.plant.settings import Plant
from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.wording import NO_RATIO, with_ratio_note
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.scenarios.scores import Scores, score
from capfirm.settlement.indicators import least_energy_kwh
from capfirm.settlement.record import DayRecord
from capfirm.settlement.summary import BasisTotal, Summary, WorstDay


def collect_and_score(
    plant: Plant, days: Iterable[DayRecord]
) -> tuple[list[DayRecord], Scores | None]:
    """Score the scenarios against the settled days' PV, except estimates and days held down.

    Each day is scored as it comes, and kept without the rows of its scenarios, which would be
    most of a long backtest's memory.
    """
    records: list[DayRecord] = []
    measured_kwh = least_kwh = 0.0

    def outcomes() -> Iterator[tuple[date, ScenarioSet, np.ndarray]]:
        nonlocal measured_kwh, least_kwh
        for record in days:
            records.append(_without_scenario_rows(record))
            shows_weather = all(event.kind == "battery" for event in record.events)
            if record.scenarios and record.settlement and shows_weather:
                evaluation = record.settlement.evaluation
                measured = np.isin(evaluation.pv_quality, ("measured", "night"))
                measured_kw = np.where(measured, evaluation.pv_kw, np.nan)
                measured_kwh += float(np.nansum(measured_kw)) * record.plant.contract.period_hours
                least_kwh += least_energy_kwh(record.plant)
                yield record.day, record.scenarios, measured_kw

    scores = score(plant, outcomes())
    if scores and measured_kwh <= least_kwh:
        scores = replace(scores, bias=None)  # the bias is a ratio to the measured energy
    return records, scores


def _without_scenario_rows(record: DayRecord) -> DayRecord:
    if record.scenarios is None or record.events:  # the energy lost is estimated from them
        return record
    no_rows = record.scenarios.pv_kw[:0].copy()
    scenarios = replace(record.scenarios, pv_kw=no_rows, probabilities=np.empty(0))
    return replace(record, scenarios=scenarios)


def result_tables(
    records: Sequence[DayRecord], planners: Mapping[str, Summary], scores: Scores | None
) -> list[Table]:
    """Build the tables that follow the statement. `planners` must hold "stochastic"."""
    tables = []
    if scores:
        tables.append(_skill_table(records, scores))
    if len(planners) > 1 and planners["stochastic"].billed:
        tables.append(_planner_table(planners))
    return tables


def results_as_json(
    records: Sequence[DayRecord], planners: Mapping[str, Summary], scores: Scores | None
) -> dict[str, object]:
    """Return all that the summary shows. Dates and decimals are left for the encoder."""
    summary = planners["stochastic"]
    day_lists = ("provisional_days", "unsettled_days", "degraded_days", "hindsight_days")
    totals = [total for each in planners.values() for total in each.totals.values()]
    lacks_bias = scores is not None and scores.bias is None
    lacks_a_ratio = lacks_bias or any(total.lacks_a_ratio for total in totals)
    return {
        "plant": records[0].plant.name,
        "from": records[0].day,
        "to": records[-1].day,
        "days": len(records),
        "settled_days": len(summary.settled_days),
        **{name: getattr(summary, name) for name in day_lists},
        "bases": {basis: _total_as_json(total) for basis, total in summary.totals.items()},
        "shortfall": summary.shortfall and asdict(summary.shortfall),
        "worst_day": summary.worst_day and asdict(summary.worst_day),
        "pv": summary.pv and asdict(summary.pv),
        "scenarios": {
            "methods": _days_by_method(records),
            "bias_percent": _percent(scores.bias) if scores else None,
            "crps_kw": scores.crps_kw if scores else None,
            "p10_p90_coverage_percent": _percent(scores.coverage) if scores else None,
        },
        "mean_solve_seconds": summary.mean_solve_seconds,
        "planners": {
            name: {**_total_as_json(each.billed), "worst_day": asdict(each.worst_day)}
            for name, each in planners.items()
            if each.billed and each.worst_day
        },
        "no_ratio_because": NO_RATIO if lacks_a_ratio else None,
    }


def _total_as_json(total: BasisTotal) -> dict[str, object]:
    return {
        **asdict(total.money),
        "net_eur": total.money.net_eur,
        "oracle_percent": total.oracle_percent,
        "max_revenue_percent": total.max_revenue_percent,
        **asdict(total.energy),
    }


def _days_by_method(records: Sequence[DayRecord]) -> dict[str, int]:
    """Count the days of each scenario method, the commonest first."""
    methods = Counter(str(record.scenarios.method) for record in records if record.scenarios)
    return dict(methods.most_common())


def _percent(share: float | None) -> float | None:
    return None if share is None else 100 * share


def _skill_table(records: Sequence[DayRecord], scores: Scores) -> Table:
    """Build the table of the scenarios' bias, CRPS and coverage."""
    rows: list[list[Cell]] = [
        ["Bias of the mean energy, %", _percent(scores.bias)],
        ["CRPS, kW", scores.crps_kw],
        ["Within P10 to P90, % (80 is calibrated)", _percent(scores.coverage)],
    ]
    methods = ", ".join(f"{name} {days}" for name, days in _days_by_method(records).items())
    note = f"Over {scores.periods:,} measured daylight periods. Days by method: {methods}."
    if scores.bias is None:
        note += f" {NO_RATIO}"
    return Table("Skill of the scenarios", [Column(""), Column("", 1)], rows, note)


def _planner_table(planners: Mapping[str, Summary]) -> Table:
    """Build the table that compares each planner with the oracle."""

    def row(name: str, total: BasisTotal, worst: WorstDay | None) -> list[Cell]:
        amounts = [total.money.penalty_eur, total.money.net_eur, total.oracle_percent]
        worst_gap_eur = worst.net_eur - worst.oracle_net_eur if worst else None
        return [name, *amounts, worst_gap_eur]

    rows = [row("Oracle", planners["stochastic"].totals["oracle"], None)]
    for name, summary in planners.items():
        if name != "oracle":
            label = "Stochastic" if name == "stochastic" else f"Deterministic, {name}"
            rows.append(row(label, summary.totals["ideal"], summary.worst_day))
    titles = {"Penalty, €": 2, "Net, €": 2, "Share, %": 1, "Worst day, €": 2}
    columns = [Column("Planner"), *(Column(title, decimals) for title, decimals in titles.items())]
    note = "Under the ideal controller. The share and the worst day are against the oracle."
    note = with_ratio_note(note, planners["stochastic"].totals.values())
    return Table("Planners compared", columns, rows, note)
