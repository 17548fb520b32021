"""The `backtest` command, and the data options that the studies share with it."""

import json
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from capfirm.cli.options import (
    AsJson,
    EventFile,
    FirstDay,
    LastDay,
    Method,
    PlantArgument,
    read_plant,
    warn,
    with_progress,
)
from capfirm.cli.read_flags import with_read_flags
from capfirm.errors import InputError

if TYPE_CHECKING:
    from capfirm.plant.events import Event
    from capfirm.plant.settings import Plant, ScenarioMethod
    from capfirm.scenarios.plant_data import PlantData
    from capfirm.scenarios.scores import Scores
    from capfirm.settlement.record import DayRecord
    from capfirm.settlement.skill import ForecastSkill
    from capfirm.settlement.summary import Summary

PV_OPTION = typer.Option("--pv", metavar="FILE", help="Measured PV. Earlier rows are the history.")
PvFile = Annotated[Path, PV_OPTION]
ForecastFile = Annotated[
    Path | None, typer.Option("--forecast", metavar="FILE", help="Forecasts, with issue times.")
]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the results go.")]
ScenarioCount = Annotated[
    int | None,
    typer.Option("--scenarios", metavar="N", help="Scenarios a day, instead of the plant file's."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Processes to use. All cores by default.")
]
Compare = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PLANNER",
        help="Also plan without the forecast ('history'), or on one profile: 'mean', or a "
        "quantile such as 'p30'. Can be repeated.",
    ),
]


class _Results(NamedTuple):
    """The stochastic planner's days, each planner's summary by name, and the scenarios' skill."""

    records: list["DayRecord"]
    planners: dict[str, "Summary"]
    scores: "Scores | None"
    skill: "ForecastSkill | None"  # of the last days that were planned from a forecast


@with_read_flags
def backtest(
    plant: PlantArgument,
    *,
    pv: PvFile,
    first: FirstDay,
    last: LastDay,
    out: OutFolder,
    forecast: ForecastFile = None,
    event_file: EventFile = None,
    method: Method = None,
    scenarios: ScenarioCount = None,
    compare: Compare = None,
    workers: Workers = None,
    as_json: AsJson = False,
    read_overrides: dict[str, object],
) -> None:
    """Nominate and settle past days from files, with no database."""
    from capfirm.inputs.event_file import read_events
    from capfirm.plant.days import days_between, parse_day
    from capfirm.reports.statement import write_statement
    from capfirm.reports.terminal import print_statement, print_table
    from capfirm.studies.backtest import check_planner
    from capfirm.studies.backtest_files import staged_folder, write_periods
    from capfirm.studies.backtest_results import result_tables, results_as_json

    settings = with_scenario_flags(read_plant(plant), method, scenarios, forecast)
    days = days_between(parse_day(first), parse_day(last))
    others = [name.strip().lower() for name in compare or ()]
    for name in others:
        check_planner(name)
    events = read_events(event_file, settings) if event_file else []
    data = load_data(settings, pv, forecast, read_overrides)
    with staged_folder(out) as scratch:
        records, planners, scores, skill = _backtest_planners(
            settings, data, events, days, others, workers
        )
        tables = result_tables(records, planners, scores, skill)
        write_periods(records, scratch / "periods.csv")
        report = out / write_statement(records, scratch, tables=tables).name
    if not planners["stochastic"].settled_days:
        warn(_nothing_measured(settings, pv, data))
    if as_json:
        files = {"report": report, "periods": out / "periods.csv"}
        results = results_as_json(records, planners, scores, skill)
        print(json.dumps(results | files, indent=2, default=_encoded))
        return
    print_statement(records)
    for table in tables:
        print_table(table)
    print(f"\nPeriods: {out / 'periods.csv'}\nReport: {report}")


def with_scenario_flags(
    plant: "Plant", method: "ScenarioMethod | None", count: int | None, forecast: Path | None
) -> "Plant":
    """Return the plant with the given flags in place of its scenario settings."""
    if method == "forecast" and forecast is None:
        raise InputError("--method forecast has no forecasts to use; add --forecast FILE.")
    flags: dict[str, object] = {"method": method, "count": count}
    given = {key: value for key, value in flags.items() if value is not None}
    plant = plant.with_settings(scenarios=given)
    if forecast and plant.scenarios.method in ("history", "ideal"):
        warn(f"The method {plant.scenarios.method} does not use {forecast}; --method auto would.")
    return plant


def load_data(
    plant: "Plant", pv: Path, forecast: Path | None, read_overrides: dict[str, object]
) -> "PlantData":
    """Read the files, and print the reader's warnings."""
    from capfirm.inputs.forecasts.files import read_forecast
    from capfirm.inputs.measurements.reader import read_measurements
    from capfirm.scenarios.plant_data import PlantData

    reading = read_measurements(pv, plant, "pv", plant.pv.overridden(read_overrides))
    for warning in reading.warnings:
        warn(f"{pv}: {warning}")
    return PlantData(reading.periods, read_forecast(forecast, plant) if forecast else None)


def _backtest_planners(
    plant: "Plant",
    data: "PlantData",
    events: list["Event"],
    days: list[date],
    others: list[str],
    workers: int | None,
) -> _Results:
    """Backtest the stochastic planner, then each of the others."""
    from capfirm.settlement.skill import forecast_skill
    from capfirm.settlement.summary import summarise
    from capfirm.studies import backtest as study
    from capfirm.studies.backtest_results import RecentForecastDays, collect_and_score

    def simulate(planner: str, label: str, causal: bool) -> Iterable["DayRecord"]:
        results = study.backtest(
            plant, data, days, workers=workers, planner=planner, causal=causal, events=events
        )
        return with_progress(results, len(days), label)

    stochastic = simulate("stochastic", "Nominating and settling", causal=True)
    recent = RecentForecastDays()
    records, scores = collect_and_score(plant, recent.watch(stochastic))
    planners = {"stochastic": summarise(records)}
    for name in others:
        if name not in planners:
            compared = simulate(name, f"Comparing with {name}", causal=False)
            planners[name] = summarise(collect_and_score(plant, compared)[0])
    return _Results(records, planners, scores, forecast_skill(plant, recent.records, data, events))


def _nothing_measured(plant: "Plant", pv: Path, data: "PlantData") -> str:
    """Word the warning that no day was settled, with the days that the file covers."""
    from capfirm.plant.days import local_day

    first, last = (local_day(plant, start) for start in data.pv.index[[0, -1]])
    return (
        f"No day is measured well enough to be settled. {pv} runs from {first} to {last}; "
        "check --from and --to, and see `capfirm inspect`."
    )


def _encoded(value: object) -> float | str:
    """Encode a decimal as a JSON number, and a date or a path as text."""
    return float(value) if isinstance(value, Decimal) else str(value)
