"""What a backtest found beyond the statement: the scenarios' skill, and planners compared."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import date

import numpy as np

from capfirm.fallback import Fallback
from capfirm.plant.settings import Plant
from capfirm.reports.skill import days_by_method, forecast_table, scores_as_json, skill_table
from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.wording import NO_RATIO, with_ratio_note
from capfirm.scenarios.scores import Outcome, Scores, score
from capfirm.settlement.gate_gains import gate_gains
from capfirm.settlement.record import DayRecord
from capfirm.settlement.skill import ForecastSkill, is_forecast_day, outcome_of
from capfirm.settlement.summary import BasisTotal, Summary, WorstDay

_RECENT_DAYS = 30
_MOST_CAUSES = 5
_PLANNER_LABELS = {"stochastic": "Stochastic", "history": "Stochastic, history alone"}


def collect_and_score(
    plant: Plant, days: Iterable[DayRecord]
) -> tuple[list[DayRecord], Scores | None]:
    """Score the scenarios against the settled days' PV, except estimates and days held down.

    Each day is scored as it comes, and kept without the rows of its scenarios, which would be
    most of a long backtest's memory.
    """
    records: list[DayRecord] = []

    def outcomes() -> Iterator[Outcome]:
        for record in days:
            records.append(_without_scenario_rows(record))
            if outcome := outcome_of(record):
                yield outcome

    return records, score(plant, outcomes())


class RecentForecastDays:
    """Keeps the last days of a backtest that were planned from a forecast, with their scenarios."""

    def __init__(self) -> None:
        self.records: deque[DayRecord] = deque(maxlen=_RECENT_DAYS)

    def watch(self, days: Iterable[DayRecord]) -> Iterator[DayRecord]:
        """Pass the days on unchanged."""
        for record in days:
            if is_forecast_day(record):
                self.records.append(record)
            yield record


def _without_scenario_rows(record: DayRecord) -> DayRecord:
    if record.scenarios is None or record.events:  # the energy lost is estimated from them
        return record
    no_rows = record.scenarios.pv_kw[:0].copy()
    scenarios = replace(record.scenarios, pv_kw=no_rows, probabilities=np.empty(0))
    return replace(record, scenarios=scenarios)


def result_tables(
    records: Sequence[DayRecord],
    planners: Mapping[str, Summary],
    scores: Scores | None,
    skill: ForecastSkill | None = None,
) -> list[Table]:
    """Build the tables that follow the statement. `planners` must hold "stochastic"."""
    tables = []
    if fallbacks := _fallbacks(records):
        tables.append(_causes_table("Fallbacks", fallbacks, "The statement's CSV has"))
    if left_out := _forecasts_left_out(records):
        tables.append(_causes_table("Forecasts left out", left_out, "--json lists"))
    if scores:
        tables.append(skill_table(records, scores))
    if skill:
        tables.append(forecast_table(skill))
    if len(planners) > 1 and planners["stochastic"].billed:
        tables.append(_planner_table(planners))
    return tables


def results_as_json(
    records: Sequence[DayRecord],
    planners: Mapping[str, Summary],
    scores: Scores | None,
    skill: ForecastSkill | None = None,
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
        "fallbacks": [{"day": day, **asdict(fallback)} for day, fallback in _fallbacks(records)],
        "forecasts_left_out": [
            {"day": day, "cause": cause} for day, cause in _forecasts_left_out(records)
        ],
        "bases": {basis: _total_as_json(total) for basis, total in summary.totals.items()},
        "gates": {basis: asdict(gain) for basis, gain in gate_gains(records).items()},
        "shortfall": summary.shortfall and asdict(summary.shortfall),
        "worst_day": summary.worst_day and asdict(summary.worst_day),
        "pv": summary.pv and asdict(summary.pv),
        "scenarios": {
            "methods": days_by_method(records),
            **scores_as_json(scores),
        },
        "forecast": skill
        and {
            "days": skill.days,
            "with_forecast": scores_as_json(skill.with_forecast),
            "from_history": scores_as_json(skill.from_history),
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


def _fallbacks(records: Sequence[DayRecord]) -> list[tuple[date, Fallback]]:
    return [
        (each.day, fallback) for each in records if each.plan for fallback in each.plan.fallbacks
    ]


def _forecasts_left_out(records: Sequence[DayRecord]) -> list[tuple[date, str]]:
    return [
        (each.day, cause) for each in records if each.scenarios for cause in each.scenarios.left_out
    ]


def _causes_table(title: str, causes: Sequence[tuple[date, object]], where_more: str) -> Table:
    """Build a table of the first few days' causes, with a note on where the others are."""
    rows: list[list[Cell]] = [[str(day), f"{cause}."] for day, cause in causes]
    more = len(rows) - _MOST_CAUSES
    note = f"{where_more} the other {more:,}." if more > 0 else ""
    return Table(title, [Column("Day"), Column("Why")], rows[:_MOST_CAUSES], note)


def _planner_table(planners: Mapping[str, Summary]) -> Table:
    """Build the table that compares each planner with the oracle."""

    def row(name: str, total: BasisTotal, worst: WorstDay | None) -> list[Cell]:
        amounts = [total.money.penalty_eur, total.money.net_eur, total.oracle_percent]
        worst_gap_eur = worst.net_eur - worst.oracle_net_eur if worst else None
        return [name, *amounts, worst_gap_eur]

    rows = [row("Oracle", planners["stochastic"].totals["oracle"], None)]
    for name, summary in planners.items():
        if name != "oracle":
            label = _PLANNER_LABELS.get(name, f"Deterministic, {name}")
            rows.append(row(label, summary.totals["ideal"], summary.worst_day))
    titles = {"Penalty, €": 2, "Net, €": 2, "Share, %": 1, "Worst day, €": 2}
    columns = [Column("Planner"), *(Column(title, decimals) for title, decimals in titles.items())]
    note = "Under the ideal controller. The share and the worst day are against the oracle."
    note = with_ratio_note(note, planners["stochastic"].totals.values())
    return Table("Planners compared", columns, rows, note)
