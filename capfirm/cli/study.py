"""The `study` and `size` commands."""

from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from capfirm.cli.backtest import (
    ForecastFile,
    ScenarioCount,
    Workers,
    load_data,
    with_scenario_flags,
)
from capfirm.cli.options import Method, read_plant, with_progress
from capfirm.cli.read_flags import with_read_flags
from capfirm.errors import InputError

if TYPE_CHECKING:
    from capfirm.plant.settings import Plant
    from capfirm.scenarios.plant_data import PlantData

_Plant = Annotated[
    str | None,
    typer.Argument(
        metavar="PLANT", help="A plant file or a registered plant.", show_default="the demo plant"
    ),
]
_PvFile = Annotated[
    Path | None,
    typer.Option("--pv", metavar="FILE", help="Measured PV. The demo plant needs none."),
]
_FirstDay = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="YYYY-MM-DD",
        help="First day.",
        show_default="all of the file; February 2012 for the demo",
    ),
]
_LastDay = Annotated[
    str | None, typer.Option("--to", metavar="YYYY-MM-DD", help="Last day, included.")
]
_Folder = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="DIR", help="Folder for the files.", show_default="under CAPFIRM_HOME"
    ),
]


@with_read_flags
def study(
    read_overrides: dict[str, object],
    reference: _Plant = None,
    pv: _PvFile = None,
    first: _FirstDay = None,
    last: _LastDay = None,
    out: _Folder = None,
    workers: Workers = None,
) -> None:
    """Repeat the paper's experiments: scenarios against the oracle, and five batteries."""
    from dataclasses import replace

    from capfirm.reports.terminal import print_document
    from capfirm.studies.backtest_files import staged_folder
    from capfirm.studies.paper import run_study
    from capfirm.studies.paper_report import study_document, write_study

    plant, data = _plant_and_data(reference, pv, None, read_overrides)
    days = _days(plant, data, first, last, is_demo=pv is None)
    folder = out or _default_folder(plant, "study")
    progress = partial(with_progress, description="Running the study")
    with staged_folder(folder) as scratch:
        result = run_study(plant, data, days, workers=workers, progress=progress)
        report = write_study(result, scratch)
    print_document(replace(study_document(result), blocks=[]))
    print(f"\nReport: {folder / report.name}\nIts tables are beside it, as CSV.")


@with_read_flags
def size(
    read_overrides: dict[str, object],
    reference: _Plant = None,
    pv: _PvFile = None,
    forecast: ForecastFile = None,
    first: _FirstDay = None,
    last: _LastDay = None,
    capex: Annotated[
        float, typer.Option(metavar="EUR_PER_KWH", help="The battery's price.")
    ] = 100.0,
    years: Annotated[float, typer.Option(metavar="N", help="The battery's life.")] = 15.0,
    sizes_kwh: Annotated[
        list[float] | None,
        typer.Option(
            "--size",
            metavar="KWH",
            help="A capacity to simulate. Give two or more.",
            show_default="a quarter to 8 times the plant's",
        ),
    ] = None,
    planner: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="oracle, or on scenarios: stochastic, mean, or a quantile like p30.",
        ),
    ] = "oracle",
    method: Method = None,
    scenarios: ScenarioCount = None,
    out: _Folder = None,
    workers: Workers = None,
) -> None:
    """Find the battery size that pays best, and the price at which a battery breaks even."""
    from capfirm.reports.terminal import print_document
    from capfirm.studies.backtest_files import staged_folder
    from capfirm.studies.sizing import size_battery
    from capfirm.studies.sizing_report import sizing_document, write_sizing

    if planner == "oracle" and (forecast or method or scenarios is not None):
        raise InputError("The oracle uses no forecast and no scenarios; add --planner stochastic.")
    plant, data = _plant_and_data(reference, pv, forecast, read_overrides)
    days = _days(plant, data, first, last, is_demo=pv is None)
    folder = out or _default_folder(plant, "sizing")
    with staged_folder(folder) as scratch:
        result = size_battery(
            with_scenario_flags(plant, method, scenarios, forecast),
            data,
            days,
            sizes_kwh=sizes_kwh or (),
            capex_eur_per_kwh=capex,
            years=years,
            planner=planner,
            workers=workers,
            progress=partial(with_progress, description="Simulating each size"),
        )
        report = write_sizing(result, scratch)
    print_document(sizing_document(result))
    print(f"\nReport: {folder / report.name}\nCSV:    {folder / report.with_suffix('.csv').name}")


def _plant_and_data(
    reference: str | None, pv: Path | None, forecast: Path | None, read_overrides: dict[str, object]
) -> tuple["Plant", "PlantData"]:
    """Load the plant and its data. Without a plant or a PV file, they are the demo's."""
    from capfirm import demo
    from capfirm.home import plants_folder

    if reference is None and pv:
        raise InputError("--pv needs the plant that it was measured at; give PLANT too.")
    is_registered = (plants_folder() / "demo.toml").exists()
    bundled = reference is None or (reference == "demo" and not is_registered)
    plant = demo.demo_plant() if bundled else read_plant(str(reference))
    if pv:
        return plant, load_data(plant, pv, forecast, read_overrides)
    has_demo_periods = plant.contract.period_minutes == demo.demo_plant().contract.period_minutes
    if plant.name != "demo" or not has_demo_periods or forecast or read_overrides:
        raise InputError(f"Give the measured PV of {plant.name} with --pv FILE.")
    return plant, demo.demo_data()


def _days(
    plant: "Plant", data: "PlantData", first: str | None, last: str | None, is_demo: bool
) -> list[date]:
    """Return the days asked for, or else the demo's month, or else all of the file's."""
    from capfirm import demo
    from capfirm.plant.days import days_between, local_day, parse_day

    if first is not None and last is not None:
        return days_between(parse_day(first), parse_day(last))
    if first is not None or last is not None:
        raise InputError("Give both --from and --to, or neither.")
    if is_demo:
        return days_between(demo.FIRST_DAY, demo.LAST_DAY)
    return days_between(local_day(plant, data.pv.index[0]), local_day(plant, data.pv.index[-1]))


def _default_folder(plant: "Plant", kind: str) -> Path:
    from capfirm.home import home

    return home() / "reports" / f"{plant.name}-{kind}"
