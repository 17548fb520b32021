"""What the scenarios earn, how well they are calibrated, and what the forecast checks catch.

    python benchmarks/scenarios.py DATA --release TREE [--only PART] [--every N]

DATA holds a folder for each plant, with plant.toml, pv.csv and perhaps forecast.csv or
power_forecast.csv. The demo plant is always included. TREE holds the source of 0.1.0.
docs/figures.md explains each table. Draws and revenues are kept in the folder --cache, so a rerun
plans only the days whose scenarios changed. Delete that folder after a change to the planner.
"""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from contracts import with_evening_peak
from scenario_runs import Case, Constants, Draw, Runner

from capfirm.demo import demo_data, demo_plant
from capfirm.inputs.forecasts.files import read_forecast
from capfirm.inputs.forecasts.variables import GHI, POWER
from capfirm.inputs.measurements.reader import read_measurements
from capfirm.planning.problem import build_problem
from capfirm.planning.rounding import round_nominations
from capfirm.planning.solve import solve_nomination
from capfirm.plant import days
from capfirm.plant.conditions import conditions_of
from capfirm.plant.file import load_plant
from capfirm.plant.settings import Plant
from capfirm.scenarios.daily_data import daily_data_at
from capfirm.scenarios.draw import draw_scenarios
from capfirm.scenarios.forecast import signals
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.scenarios.scores import quantile, score

WARM_UP_DAYS = 32
FORECAST_FILES = {"forecast.csv": GHI, "power_forecast.csv": POWER}
SHIFTS_H = (1, 2, 3, 6)
SUMMER_MONTHS = (6, 7, 8)
CUT_EVERY = 5  # of the summer days, one in so many has its forecast cut
CHOOSE_EVERY = 6  # settings are compared on one day in so many
SETTINGS: dict[str, Constants] = {
    "as released": {},
    "weight of ranks 0.25": {"forecast._RANK_WEIGHT": 0.25},
    "weight of ranks 0.75": {"forecast._RANK_WEIGHT": 0.75},
    "bright day over 2.5 days": {"level._GAIN_DAYS": 2.5},
    "bright day over 10 days": {"level._GAIN_DAYS": 10.0},
}

Inputs = dict[str | None, PlantData]  # by the forecast's variable; None has no forecast


def plants(folder: Path | None) -> Iterator[tuple[Plant, Inputs]]:
    """Yield each plant of the folder with its data, and then the demo plant."""
    for plant_file in sorted(folder.glob("*/plant.toml")) if folder else ():
        plant = load_plant(plant_file)
        pv = read_measurements(plant_file.with_name("pv.csv"), plant).periods
        inputs: Inputs = {None: PlantData(pv)}
        for name, variable in FORECAST_FILES.items():
            if plant_file.with_name(name).exists():
                inputs[variable] = PlantData(pv, read_forecast(plant_file.with_name(name), plant))
        yield plant, inputs
    yield demo_plant(), {None: demo_data()}


def all_days(plant: Plant, data: PlantData) -> list[date]:
    return days.days_between(*(days.local_day(plant, time) for time in data.pv.index[[0, -1]]))


def read_cases(folder: Path, every: int) -> list[Case]:
    """List each plant with each of its forecasts, and then each plant with none."""
    cases = [
        Case(plant, variable, data, all_days(plant, data)[WARM_UP_DAYS::every])
        for plant, inputs in plants(folder)
        for variable, data in inputs.items()
    ]
    return sorted(cases, key=lambda case: case.variable is None)


def judged_draws(runner: Runner, case: Case) -> dict[date, Draw]:
    """Draw the wholly measured days. A forecast is judged on the days on which it is used."""
    draws = runner.present(case, case.measured_kw)
    return {
        day: draw
        for day, draw in draws.items()
        if not case.variable or draw.scenarios.method == "forecast"
    }


def as_kw(draws: dict[date, Draw]) -> dict[date, np.ndarray]:
    return {day: draw.scenarios.pv_kw for day, draw in draws.items()}


def label(case: Case) -> list[str]:
    return [case.plant.name, case.variable or "none"]


def print_head(labels: Sequence[str], figures: Sequence[str]) -> None:
    print(f"\n| {' | '.join([*labels, *figures])} |")
    print("|" + "---|" * len(labels) + "--:|" * len(figures))


def print_row(*cells: object) -> None:
    texts = [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells]
    print(f"| {' | '.join(texts)} |", flush=True)


def print_earnings(runner: Runner, cases: list[Case], release: Path) -> None:
    """Print each method's share of the oracle under both contracts."""
    titles = ["Paper: baseline", "0.1.0", "Now", "Evening peak: baseline", "0.1.0", "Now"]
    print_head(["Plant", "Forecast"], ["Days", *titles])
    for has_forecast in (True, False):
        rows = []
        for case in (each for each in cases if bool(each.variable) == has_forecast):
            now = as_kw(judged_draws(runner, case))
            methods = (runner.baseline(case, now), runner.release(case, now, release), now)
            contracts = (case.plant, with_evening_peak(case.plant))
            rows.append([runner.share(plant, case, kw) for plant in contracts for kw in methods])
            print_row(*label(case), len(now), *rows[-1])
        if rows:
            print_row("Their mean", "", "", *np.mean(rows, axis=0))


def print_scores(runner: Runner, cases: list[Case]) -> None:
    """Print the present scenarios' calibration, and what a draw costs."""
    titles = ["Bias", "P10-P90 coverage", "CRPS / kWp", "Below P1", "Draw, CPU ms: mean, P99"]
    print_head(["Plant", "Forecast"], titles)
    for case in cases:
        draws = judged_draws(runner, case)
        outcomes = [(day, draw.scenarios, case.measured_kw[day]) for day, draw in draws.items()]
        scores = score(case.plant, outcomes)
        draws_ms = [1000 * draw.cpu_s for draw in draws.values()]
        print_row(
            *label(case),
            f"{scores.bias:+.1%}",
            f"{scores.coverage:.1%}",
            f"{scores.crps_kw / case.plant.pv_capacity_kwp:.2%}",
            f"{np.mean([is_below_first_percentile(*each[1:]) for each in outcomes]):.1%}",
            f"{np.mean(draws_ms):.0f}, {np.quantile(draws_ms, 0.99):.0f}",
        )


def is_below_first_percentile(scenarios: ScenarioSet, measured_kw: np.ndarray) -> bool:
    """Tell whether the day's energy fell below the 1% quantile of the scenarios' energies."""
    energies = scenarios.pv_kw.sum(axis=1, keepdims=True)
    return measured_kw.sum() < quantile(energies, scenarios.probabilities, 0.01)[0]


def print_checks(cases: list[Case]) -> None:
    """Print how often the checks set aside the real forecasts, and the same with a wrong clock."""
    titles = ["Days", "Set aside as they are", *(f"{hours} h early, late" for hours in SHIFTS_H)]
    print_head(["Plant", "Forecast"], titles)
    shifts_h = [0, *(sign * hours for hours in SHIFTS_H for sign in (-1, 1))]
    for case in cases:
        verdicts = (
            set_aside_by_shift(case, day, shifts_h) for day in all_days(case.plant, case.data)
        )
        rows = np.array([verdict for verdict in verdicts if verdict])
        pairs = 100 * rows[:, 1:].mean(axis=0).reshape(-1, 2)
        rates = [f"{early:.0f}%, {late:.0f}%" for early, late in pairs]
        print_row(*label(case), len(rows), rows[:, 0].sum(), *rates)


def set_aside_by_shift(case: Case, day: date, shifts_h: Iterable[int]) -> list[bool]:
    """Tell for each shift whether the day's forecast is set aside. Empty if the day has none."""
    plant, forecasts = case.plant, case.data.forecasts
    planned_at = days.planning_time(plant, day)
    near = forecasts[(forecasts["time"] - days.day_start(plant, day)).abs() < 2 * days.ONE_DAY]
    sky_only = daily_data_at(plant, day, PlantData(case.data.pv.iloc[:0]), planned_at)
    real = sky_only.with_forecasts(near, planned_at)
    if not signals(real) and not real.known.set_aside:
        return []
    shifted = (near.assign(time=near["time"] + pd.Timedelta(hours=hours)) for hours in shifts_h)
    return [bool(sky_only.with_forecasts(each, planned_at).known.set_aside) for each in shifted]


def print_cuts(cases: list[Case]) -> None:
    """Print what is nominated on summer days whose forecast is cut to a tenth or a thousandth."""
    counts = ["Days", "Thousandth: set aside", "Tenth: set aside"]
    energies = ["Its scenarios", "Nominated: paper", "Evening peak", "Of which forced"]
    print_head(["Plant", "Forecast"], [*counts, *energies])
    for case in cases:
        plant, hours = case.plant, case.plant.contract.period_hours
        summer = [day for day in case.measured_kw if day.month in SUMMER_MONTHS]
        chosen = [day for day in summer[::CUT_EVERY] if set_aside_by_shift(case, day, [0])]
        if not chosen:
            continue
        usual_kwh = hours * np.mean([case.measured_kw[day].sum() for day in summer])
        faint = [draw_with_cut(case, day, 1e-3) for day in chosen]
        dark = {day: draw_with_cut(case, day, 0.1) for day in chosen}
        believed = {day: each.pv_kw for day, each in dark.items() if not is_set_aside(each)}
        island = with_evening_peak(plant)
        energies_kwh = [
            [
                hours * pv_kw.sum(axis=1).mean(),
                solve_nomination(plant, day, pv_kw).nominations_kwh.sum(),
                solve_nomination(island, day, pv_kw).nominations_kwh.sum(),
                least_nomination_kwh(island, day),
            ]
            for day, pv_kw in believed.items()
        ]
        print_row(
            *label(case),
            len(chosen),
            sum(map(is_set_aside, faint)),
            len(dark) - len(believed),
            *(mean_and_most(column / usual_kwh) for column in np.transpose(energies_kwh)),
        )


def draw_with_cut(case: Case, day: date, factor: float) -> ScenarioSet:
    """Draw a day whose forecast of irradiance or power, with any quantiles, is scaled."""
    forecasts = case.data.forecasts.copy()
    rows = forecasts["time"].isin(days.periods(case.plant, day))
    forecasts.loc[rows, [name for name in forecasts if name.startswith((GHI, POWER))]] *= factor
    data = replace(case.data, forecasts=forecasts)
    return draw_scenarios(case.plant, day, data, days.planning_time(case.plant, day))


def is_set_aside(scenarios: ScenarioSet) -> bool:
    """Tell whether the day was planned from history, and flagged for a faulty forecast."""
    causes = [fallback.cause for fallback in scenarios.fallbacks]
    return scenarios.method == "history" and any("was set aside" in cause for cause in causes)


def least_nomination_kwh(plant: Plant, day: date) -> float:
    """Return the energy that the contract's least nomination and its ramps force."""
    nothing = np.zeros(len(days.periods(plant, day)))
    return round_nominations(build_problem(conditions_of(plant, day), nothing), nothing).sum()


def mean_and_most(shares: np.ndarray) -> str:
    return f"{shares.mean():.0%}, {shares.max():.0%}"


def print_left_out(runner: Runner, cases: list[Case]) -> None:
    """Choose among `SETTINGS` on the other plants, and print what that earns on the last one."""

    def share(case: Case, setting: str) -> float:
        draws = dict(list(judged_draws(runner, case).items())[::CHOOSE_EVERY])
        if SETTINGS[setting]:
            draws = runner.present(case, draws, SETTINGS[setting])
        return runner.share(case.plant, case, as_kw(draws))

    print_head(["Setting"], [case.plant.name for case in cases])
    shares = {}
    for setting in SETTINGS:
        shares[setting] = [share(case, setting) for case in cases]
        print_row(setting, *shares[setting])
    print_head(["Left out", "Chosen on the others"], ["With that setting", "As released"])
    rows = []
    for index, case in enumerate(cases):
        on_others = {setting: np.delete(each, index).mean() for setting, each in shares.items()}
        best = max(on_others, key=on_others.__getitem__)
        rows.append([shares[best][index], shares["as released"][index]])
        print_row(case.plant.name, best, *rows[-1])
    print_row("Their mean", "", *np.mean(rows, axis=0))


def main() -> None:
    parts = ["earnings", "scores", "checks", "cuts", "left-out"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--release", type=Path, metavar="TREE", help="the source of 0.1.0")
    parser.add_argument("--only", action="append", choices=parts, help="can be repeated")
    parser.add_argument("--every", type=int, default=1, help="take only every Nth day")
    parser.add_argument("--cache", type=Path, default=Path("build/scenarios"))
    parser.add_argument("--workers", type=int, default=1, help="more pay only on a first run")
    arguments = parser.parse_args()
    wanted = arguments.only or parts
    if "earnings" in wanted and not (
        arguments.release and (arguments.release / "capfirm").is_dir()
    ):
        parser.error("the earnings need --release, a folder that holds the source of 0.1.0")
    if not any(arguments.data.glob("*/plant.toml")):
        parser.error(f"{arguments.data} holds no folder with a plant.toml")
    runner = Runner(joblib.Memory(arguments.cache, verbose=0, compress=1), arguments.workers)
    cases = read_cases(arguments.data, arguments.every)
    with_forecast = [case for case in cases if case.variable]
    with_irradiance = [case for case in cases if case.variable == GHI]
    if "earnings" in wanted:
        print_earnings(runner, cases, arguments.release)
    if "scores" in wanted:
        print_scores(runner, cases)
    if "checks" in wanted:
        print_checks(with_forecast)
    if "cuts" in wanted:
        print_cuts(with_forecast)
    if "left-out" in wanted:
        if len(with_irradiance) < 2:
            parser.error("to leave a plant out, DATA needs two or more with a forecast.csv")
        print_left_out(runner, with_irradiance)


if __name__ == "__main__":
    main()
