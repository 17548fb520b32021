"""How good the scenarios have been, and how much of that is owed to the forecast."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from capfirm.reports import marks
from capfirm.reports.html import Document, Message
from capfirm.reports.tables import Cell, Column, Link, Table
from capfirm.reports.wording import NO_RATIO, counted, day_list
from capfirm.scenarios.scores import Scores, score
from capfirm.settlement.record import DayRecord
from capfirm.settlement.skill import ForecastSkill, is_forecast_day, outcome_of


def days_by_method(records: Sequence[DayRecord]) -> dict[str, int]:
    """Count the days of each scenario method, the commonest first."""
    methods = Counter(str(record.scenarios.method) for record in records if record.scenarios)
    return dict(methods.most_common())


def scores_as_json(scores: Scores | None) -> dict[str, float | None]:
    """Name each score with its unit. Without scores, each is None."""
    return {
        "bias_percent": _percent(scores.bias) if scores else None,
        "energy_error_percent": _percent(scores.energy_error) if scores else None,
        "crps_kw": scores.crps_kw if scores else None,
        "p10_p90_coverage_percent": _percent(scores.coverage) if scores else None,
    }


def skill_table(records: Sequence[DayRecord], scores: Scores) -> Table:
    """Build the table of the scenarios' scores."""
    methods = ", ".join(f"{name} {days}" for name, days in days_by_method(records).items())
    note = f"Over {scores.periods:,} measured daylight periods. Days by method: {methods}."
    note += " The CRPS is the scenarios' mean error in a period, so lower is better."
    if scores.bias is None:
        note += f" {NO_RATIO}"
    return Table("Skill of the scenarios", [Column(""), Column("", 1)], _rows(scores), note)


def month_tables(records: Sequence[DayRecord], comparison_url: str) -> list[Table]:
    """Score a month's stored scenarios, hindsight apart, and link to the forecast's worth."""
    causal = [each for each in records if each.scenarios and not each.scenarios.hindsight]
    scored = [each for each in causal if outcome_of(each)]
    scores = score(records[-1].plant, filter(None, map(outcome_of, scored)))
    if scores is None:
        return []
    table = skill_table(scored, scores)
    if any(map(is_forecast_day, scored)):
        link = Link("Compare the forecast with history alone", comparison_url)
        table = replace(table, rows=[*table.rows, [link, ""]])
    return [table]


def forecast_table(skill: ForecastSkill) -> Table:
    """Build the table that sets the forecast beside planning from history alone."""
    columns = [Column(""), Column("With the forecast", 1), Column("History alone", 1)]
    note = (
        f"Over {counted(len(skill.days), 'day')} planned from a forecast ({day_list(skill.days)})."
    )
    if (saved := skill.crps_saved) is not None:
        note += f" The forecast {'cut' if saved >= 0 else 'raised'} the CRPS by {abs(saved):.0%}."
    note += " `capfirm backtest` with `--compare history` gives its worth in money."
    if skill.with_forecast.bias is None:
        note += f" {NO_RATIO}"
    rows = _rows(skill.with_forecast, skill.from_history)
    return Table("The forecast against history alone", columns, rows, note)


def forecast_document(records: Sequence[DayRecord], skill: ForecastSkill | None) -> Document:
    """Build the page's view of what the forecast was worth on these days."""
    plant = records[-1].plant
    nothing = Message(
        "Nothing to compare", "No settled day of this month was planned from a forecast."
    )
    return Document(
        f"{plant.name}: the forecast in {records[0].day:%B %Y}",
        blocks=[forecast_table(skill) if skill else nothing],
        credits=marks.credits([plant], records),
    )


def _rows(*columns: Scores) -> list[list[Cell]]:
    """Lay out one row for each score, with a cell for each set of scores."""
    labels = {
        "bias_percent": "Bias of the mean energy, %",
        "energy_error_percent": "Mean error of a day's energy, %",
        "crps_kw": "CRPS, kW",
        "p10_p90_coverage_percent": "Within P10 to P90, % (80 is calibrated)",
    }
    values = [scores_as_json(scores) for scores in columns]
    return [[label, *(each[key] for each in values)] for key, label in labels.items()]


def _percent(share: float | None) -> float | None:
    return None if share is None else 100 * share
