"""One day's charts. They are drawn by period, so a day of 23 or 25 hours needs no exception."""

import numpy as np

from capfirm.planning.plan import Plan
from capfirm.plant.days import periods
from capfirm.reports.charts import Axis, Chart, Kind, Series
from capfirm.reports.events import event_spans
from capfirm.reports.gates import revisions_charts
from capfirm.reports.wording import BASIS_NAMES, counted, euros
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.scenarios.scores import quantile
from capfirm.settlement.measured import KNOWN_QUALITIES
from capfirm.settlement.record import DayRecord
from capfirm.settlement.results import Basis, DaySettlement, Evaluation

_HOURS_BETWEEN_TICKS = 3


def day_charts(record: DayRecord, plan: Plan) -> list[Chart]:
    """Build the charts that the day has data for: nomination, PV, battery and penalties."""
    axis, settlement = _time_axis(record), record.settlement
    charts = [_nomination_chart(record, plan, axis), *revisions_charts(record, axis)]
    pv = _measured(settlement.evaluation) if settlement else []
    if record.scenarios:
        charts.append(_pv_chart(record.scenarios, pv, axis))
    elif pv:
        charts.append(Chart("PV", "kW", axis, pv, "This plan used no scenarios."))
    if settlement:
        if record.plant.battery.capacity_kwh:
            charts.append(_battery_chart(record, settlement, axis))
        charts.append(_penalty_chart(settlement, axis))
    return charts


def _time_axis(record: DayRecord) -> Axis:
    """Build an axis in plant time. Period i spans i to i + 1, with its point in the middle."""
    zone, length = record.plant.zone, record.plant.contract.period_length
    starts = periods(record.plant, record.day)
    local = starts.tz_convert(zone).to_pydatetime()
    ticks: dict[float, str] = {
        at: f"{start:%H:%M}"
        for at, start in enumerate(local)
        if start.minute == 0 and start.hour % _HOURS_BETWEEN_TICKS == 0
    }
    return Axis(
        points=[at + 0.5 for at in range(len(starts))],
        names=[f"{start:%H:%M} to {start + length:%H:%M} {start:%Z}" for start in local],
        ticks=ticks | {len(starts): "24:00"},
    )


def _nomination_chart(record: DayRecord, plan: Plan, axis: Axis) -> Chart:
    """Chart the nomination with its deadband and, once settled, the exports."""
    contract, settlement = record.plant.contract, record.settlement
    nomination_kw = plan.nominations_kwh / contract.period_hours
    series = [Series("Nomination", "step", "plan", nomination_kw)]
    if settlement:
        runs = settlement.evaluation.runs
        series += [
            Series(
                f"Export, {BASIS_NAMES[basis].lower()}",
                "step",
                basis,
                runs[basis].export_kwh / contract.period_hours,
                hidden=basis != settlement.billed_basis,
            )
            for basis in _billed_first(settlement)
        ]
        oracle_kw = runs["oracle"].nomination_kwh / contract.period_hours
        series.append(Series("Oracle's nomination", "step", "oracle", oracle_kw, hidden=True))
    top_kw, bottom_kw = nomination_kw + contract.deadband_kw, nomination_kw - contract.deadband_kw
    series.append(Series("Deadband", "band", "deadband", top_kw, np.maximum(bottom_kw, 0)))
    series += [*event_spans(record), *_window_spans(record)]
    title = "Nomination and export" if settlement else "Nomination"
    note = "Exports outside the deadband are penalised."
    if any(event.kind == "curtailment" for event in record.events):
        note = "Exports outside the deadband are penalised, except under a curtailment order."
    hours = len(nomination_kw) * contract.period_hours
    if hours != 24:
        note += f" The clocks change, so this day has {hours:g} hours."
    return Chart(title, "kW", axis, series, note, decimals=1)


def _window_spans(record: DayRecord) -> list[Series]:
    """Make a series for each of the contract's windows, which shades its periods."""
    wall_times = periods(record.plant, record.day).tz_convert(record.plant.zone).time
    spans = []
    for window in record.plant.contract.windows:
        terms = []
        if window.price_eur_per_kwh is not None:
            terms.append(f"€{window.price_eur_per_kwh:g}/kWh")
        if window.min_nomination_kw:
            terms.append(f"at least {window.min_nomination_kw:,.10g} kW")
        covered = [0.0 if window.covers(each) else None for each in wall_times]
        label = f"Window: {', '.join(terms)}" if terms else "Window"
        spans.append(Series(label, "span", "window", covered))
    return spans


def _pv_chart(scenarios: ScenarioSet, measured: list[Series], axis: Axis) -> Chart:
    """Chart the spread of the day-ahead scenarios behind the measured PV, if there is any."""
    pv_kw = scenarios.pv_kw
    p10, median, p90 = (quantile(pv_kw, scenarios.probabilities, p) for p in (0.1, 0.5, 0.9))
    fan = [
        Series("Median scenario", "line", "pv", median),
        Series("P10 to P90", "band", "fan", p90, p10),
        Series("All scenarios", "band", "fan-wide", pv_kw.max(axis=0), pv_kw.min(axis=0)),
    ]
    source = {
        "forecast": "from the forecast",
        "history": "from the plant's history",
        "clear_sky": "from a clear-sky model",
        "ideal": "drawn in hindsight around the measured PV",
    }[scenarios.method]
    note = f"{counted(len(pv_kw), 'day-ahead scenario')} {source}."
    title = "PV scenarios and measurements" if measured else "PV scenarios"
    return Chart(title, "kW", axis, measured + fan, note, decimals=1)


def _measured(evaluation: Evaluation) -> list[Series]:
    """Split the day's PV into a measured and an estimated series."""
    measured = np.isin(evaluation.pv_quality, KNOWN_QUALITIES)
    return [
        Series("Measured PV", "step", "oracle", np.where(measured, evaluation.pv_kw, np.nan)),
        Series("Estimated PV", "points", "loss", np.where(measured, np.nan, evaluation.pv_kw)),
    ]


def _battery_chart(record: DayRecord, settlement: DaySettlement, axis: Axis) -> Chart:
    """Chart the state of charge, as measured and under each controller."""
    evaluation, battery = settlement.evaluation, record.plant.battery
    series = []
    if evaluation.measured_soc_kwh is not None:
        series.append(Series("Measured", "line", "metered", evaluation.measured_soc_kwh))
    for basis in _billed_first(settlement):
        if dispatch := evaluation.runs[basis].dispatch:
            # Levels are shown at each period's start, where they are also measured.
            levels_kwh = [battery.initial_soc_kwh, *dispatch.soc_kwh[:-1]]
            kind: Kind = "area" if basis == "ideal" else "line"
            series.append(Series(BASIS_NAMES[basis], kind, basis, levels_kwh))
    capacity_kwh = [battery.capacity_kwh] * len(axis.points)
    series.append(Series("Capacity", "line", "muted", capacity_kwh, dashed=True))
    note = "At the start of each period."
    return Chart("State of charge", "kWh", axis, series, note, decimals=1, half_width=True)


def _penalty_chart(settlement: DaySettlement, axis: Axis) -> Chart:
    """Chart each period's penalty on the billed basis."""
    basis = settlement.billed_basis
    account = settlement.accounts[basis]
    series = [Series(BASIS_NAMES[basis], "bar", "loss", account.penalty_eur)]
    note = f"{euros(account.total.penalty_eur)} over the day."
    return Chart("Penalties", "€", axis, series, note, decimals=2, half_width=True)


def _billed_first(settlement: DaySettlement) -> list[Basis]:
    """List the bases other than the oracle, with the billed one first."""
    bases: list[Basis] = [basis for basis in settlement.accounts if basis != "oracle"]
    return sorted(bases, key=lambda basis: basis != settlement.billed_basis)
