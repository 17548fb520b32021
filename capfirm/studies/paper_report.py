"""A study as a document, with the paper's figures, and as CSV."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from capfirm.plant.days import periods
from capfirm.reports import marks, wording
from capfirm.reports.charts import Axis, Chart, Series, Values
from capfirm.reports.html import Document, Facts, Heading, Stat, write_report
from capfirm.reports.marks import Notice
from capfirm.reports.tables import Column, Table
from capfirm.reports.wording import euros, number
from capfirm.studies import paper_tables, sizing_report
from capfirm.studies.paper import Study, oracle, stochastic
from capfirm.studies.simulations import Variant

_SOURCE = (
    "Experiments after Dumas, Cornélusse, Giannitrapani, Paoletti and Vicino, Stochastic and "
    "deterministic formulations for capacity firming nominations (2020)."
)
_HINDSIGHT = (
    "D* knows each day's PV, S draws its scenarios around it, and both are run by the ideal "
    "controller. A real plan earns less; capfirm backtest shows how much."
)
_TITLES = {
    "production_percent": ("Production ratio", "%"),
    "export_percent": ("Export ratio", "%"),
    "gross_eur": ("Gross revenue", "€"),
    "net_eur": ("Net revenue", "€"),
    "oracle_percent": ("Net revenue, as a share of D*", "%"),
}
_BY_SIGMA = ("production_percent", "export_percent", "gross_eur", "net_eur")
_BY_BATTERY = ("gross_eur", "net_eur", "production_percent", "oracle_percent")
_MOST_DAYS_BY_PERIOD = 45  # more are drawn by the day


def write_study(study: Study, folder: Path) -> Path:
    """Write a study as study.html, with its tables beside it as CSV files.

    Parameters
    ----------
    study : Study
        The result of `run_study`.
    folder : pathlib.Path
        Where the files go. It is created if need be, and files of the same names are replaced.

    Returns
    -------
    pathlib.Path
        The path of study.html. The CSV files are named pv, dataset, parameters, times, planners,
        batteries and sizing.

    Raises
    ------
    InputError
        If the folder or a file cannot be written.
    """
    pv_kw = _pv_kw(study)
    pv_rows = [[start.isoformat(), kw] for start, kw in pv_kw.dropna().items()]
    parameters = list(paper_tables.parameters(study).items())
    tables = {
        "pv": Table("PV", [Column("time"), Column("pv_kw")], pv_rows),
        "dataset": paper_tables.dataset_table(study),
        "parameters": Table("Parameters", [Column("setting"), Column("value")], parameters),
        "times": paper_tables.times_table(study),
        "planners": paper_tables.planners_table(study),
        "batteries": paper_tables.batteries_table(study),
        "sizing": sizing_report.sizing_table(study.batteries),
    }
    return write_report(study_document(study), tables, folder, "study")


def study_document(study: Study) -> Document:
    """Build the study's report: data set, scenarios, batteries, sizing and set-up."""
    plant, days, batteries = study.plant, study.runs.days, study.batteries
    return Document(
        title=f"{plant.name}: the paper's study",
        subtitle=f"{wording.span(days[0], days[-1])} · {wording.plant_line(plant)}",
        stats=_stats(study),
        notices=[
            Notice(marks.HINDSIGHT, _HINDSIGHT),
            *study.runs.notices,
            *sizing_report.sizing_notices(batteries),
        ],
        blocks=[
            _pv_chart(study),
            paper_tables.dataset_table(study),
            Heading(
                "Scenarios",
                "The stochastic planner S beside the oracle D*, as the forecast error σ and the "
                "number of scenarios |Ω| grow.",
            ),
            *(_by_sigma(study, key) for key in _BY_SIGMA),
            paper_tables.planners_table(study),
            Heading(
                "Batteries",
                f"Five sizes; S has {max(study.counts)} scenarios. Where the lines lie on top of "
                "one another, the last chart tells them apart.",
            ),
            *(_by_battery(study, key) for key in _BY_BATTERY),
            paper_tables.batteries_table(study),
            Heading("Sizing", "What each battery adds under D*, against what it costs."),
            *sizing_report.sizing_charts(batteries.sizing),
            sizing_report.sizing_table(batteries),
            Heading("Set-up"),
            Facts("Parameters", paper_tables.parameters(study)),
            paper_tables.times_table(study),
        ],
        credits=[_SOURCE, *marks.credits([plant])],
    )


def _stats(study: Study) -> list[Stat]:
    """List the headline figures: D*, S at the least and the greatest sigma, and the sizing."""
    best, count = study.runs.total(oracle(study.plant)), max(study.counts)
    of_maximum = f"of {euros(best.max_revenue_eur, 0)} at most"
    stats = [Stat("Net revenue of D*", euros(best.money.net_eur, 0), of_maximum)]
    for sigma in sorted({min(study.sigmas), max(study.sigmas)}):
        share = study.runs.total(stochastic(study.plant, sigma, count)).oracle_percent
        detail = f"of D*, with {count} scenarios"
        if share is None:
            detail = "D* earns too little to compare with"
        stats.append(Stat(f"S at {_sigma(sigma)}", number(share, 2, "%"), detail))
    best_size, _, *parabola = sizing_report.sizing_stats(study.batteries.sizing)
    return [*stats, best_size, *parabola]


def _pv_kw(study: Study) -> pd.Series:
    """Return the measured PV in plant time, with gaps for the days left out."""
    plant, days = study.plant, study.runs.days
    pv_kw = pd.concat(
        pd.Series(record.settlement.evaluation.pv_kw, periods(plant, record.day))
        for record in study.runs.records[oracle(plant)]
        if record.settlement
    )
    return pv_kw.reindex(periods(plant, days[0], days[-1])).tz_convert(plant.zone)


def _pv_chart(study: Study) -> Chart:
    """Chart the measured PV by period, or by day if the study is long."""
    pv_kw, days = _pv_kw(study), study.runs.days
    if (days[-1] - days[0]).days < _MOST_DAYS_BY_PERIOD:
        starts = pv_kw.index
        day_starts = starts[~pd.Index(starts.date).duplicated()]
        ticks = {starts.get_loc(start): wording.day_list([start.date()]) for start in day_starts}
        axis = Axis(range(len(starts)), [f"{at.day} {at:%b %H:%M}" for at in starts], ticks)
        return Chart("PV production", "kW", axis, [Series("Measured PV", "area", "pv", pv_kw)])
    daily_kwh = pv_kw.groupby(pv_kw.index.date).sum(min_count=1) * study.plant.contract.period_hours
    ticks = {at: f"{day:%b %Y}" for at, day in enumerate(daily_kwh.index) if day.day == 1}
    axis = Axis(range(len(daily_kwh)), [wording.long_day(day) for day in daily_kwh.index], ticks)
    return Chart(
        "PV production", "kWh", axis, [Series("Energy of the day", "bar", "pv", daily_kwh)]
    )


def _by_sigma(study: Study, key: str) -> Chart:
    """Chart an indicator against the forecast error, with a line for each scenario count."""
    plant, sigmas = study.plant, study.sigmas
    lines = {
        f"|Ω| = {count}": [stochastic(plant, sigma, count) for sigma in sigmas]
        for count in study.counts
    }
    axis = Axis.of_labels([f"{100 * sigma:g}%" for sigma in sigmas], "Forecast error σ")
    return _beside_oracle(study, key, axis, [oracle(plant)] * len(sigmas), lines)


def _by_battery(study: Study, key: str) -> Chart:
    """Chart an indicator against the battery's size, with a line for each sigma."""
    cases, count = study.batteries.settings, max(study.counts)
    lines = {
        _sigma(sigma): [stochastic(case.plant, sigma, count) for case in cases.values()]
        for sigma in study.sigmas
    }
    axis = Axis(
        list(cases), [f"{size:,.10g} kWh" for size in cases], {}, 0, "Battery capacity, kWh"
    )
    return _beside_oracle(study, key, axis, list(cases.values()), lines)


def _beside_oracle(
    study: Study, key: str, axis: Axis, oracles: list[Variant], lines: dict[str, list[Variant]]
) -> Chart:
    """Chart an indicator for each list of variants in `lines`, and for the oracle."""
    column, read = paper_tables.INDICATORS[key]

    def values(variants: Iterable[Variant]) -> Values:
        return [read(study.runs.total(variant)) for variant in variants]

    series = [Series("D*", "line", "oracle", values(oracles), dashed=True)] + [
        Series(label, "dots", f"shade-{at % 4 + 1}", values(variants))
        for at, (label, variants) in enumerate(lines.items())
    ]
    title, unit = _TITLES[key]
    decimals = column.decimals or 0
    return Chart(title, unit, axis, series, decimals=decimals, from_zero=False, half_width=True)


def _sigma(sigma: float) -> str:
    return f"σ = {100 * sigma:g}%"
