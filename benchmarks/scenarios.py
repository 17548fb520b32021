"""What the scenarios earn and how well they are calibrated, beside two baselines.

    python benchmarks/scenarios.py [DATA] [--every N] [--evening-peak]

DATA holds a folder for each plant, with plant.toml, pv.csv and perhaps forecast.csv or
power_forecast.csv. The demo plant is always included. Each wholly measured day after a
plant's first 32 is planned at the usual time and run by the ideal controller.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from contracts import with_evening_peak

from capfirm.demo import demo_data, demo_plant
from capfirm.inputs.forecasts.files import read_forecast
from capfirm.inputs.measurements.reader import read_measurements
from capfirm.planning.problem import build_problem
from capfirm.planning.solve import solve_dispatch, solve_nomination, solve_oracle
from capfirm.plant import days
from capfirm.plant.conditions import conditions_of
from capfirm.plant.file import load_plant
from capfirm.plant.settings import Plant
from capfirm.pv.quality import assess
from capfirm.scenarios.daily_data import daily_data_at
from capfirm.scenarios.draw import draw_scenarios
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.scenarios.scores import quantile, score
from capfirm.studies.parallel import parallel_map

WARM_UP_DAYS = 32
BASELINE_DAYS = 30
FORECAST_FILES = {"forecast.csv": "ghi_w_m2", "power_forecast.csv": "pv_kw"}

Inputs = dict[str | None, PlantData]  # by the forecast's variable; None has no forecast


class Outcome(NamedTuple):
    day: date
    scenarios: ScenarioSet
    measured_kw: np.ndarray
    net_eur: float
    oracle_eur: float
    draw_s: float


def baseline_kw(plant: Plant, day: date, data: PlantData, variable: str | None) -> np.ndarray:
    """Returns the last 30 whole days, or a gain on the forecast plus those days' residuals."""
    daily = daily_data_at(plant, day, data, days.planning_time(plant, day))
    forecast = np.zeros(daily.pv_kw.shape)
    if variable:
        forecast = np.where(daily.light, daily.forecasts[variable], 0.0)
        forecast[np.isnan(forecast) & (daily.pv_kw == 0)] = 0.0  # a daytime-only forecast
    whole = np.flatnonzero(~np.isnan(daily.pv_kw + forecast).any(axis=1))[-BASELINE_DAYS:]
    past_kw, past = daily.pv_kw[whole], forecast[whole]
    gain = (past_kw * past).sum(axis=0) / np.maximum((past**2).sum(axis=0), 1e-9)
    pv_kw = np.clip(past_kw + gain * (np.nan_to_num(forecast[-1]) - past), 0, 1.05 * past_kw.max())
    return pv_kw[:, np.arange(len(days.periods(plant, day))) % pv_kw.shape[1]]


def run_day(plant: Plant, inputs: Inputs, day: date) -> dict[tuple[str | None, str], Outcome]:
    """Returns each planner's outcome; none if the day is not wholly measured."""
    measured_kw = assess(plant, inputs[None].pv, "pv", days.periods(plant, day))["pv_kw"].to_numpy()
    if np.isnan(measured_kw).any():
        return {}
    oracle_eur = -solve_oracle(plant, day, measured_kw)[0].objective_eur
    problem, outcomes = build_problem(conditions_of(plant, day), measured_kw), {}
    for variable, data in inputs.items():
        started = time.process_time()
        drawn = draw_scenarios(plant, day, data, days.planning_time(plant, day))
        draw_s = time.process_time() - started
        if variable and drawn.method != "forecast":
            continue
        pv_kw = baseline_kw(plant, day, data, variable)
        baseline = replace(drawn, pv_kw=pv_kw, probabilities=np.full(len(pv_kw), 1 / len(pv_kw)))
        for planner, scenarios, seconds in (("baseline", baseline, 0), ("capfirm", drawn, draw_s)):
            nominated = solve_nomination(plant, day, scenarios.pv_kw).nominations_kwh
            ran, _ = solve_dispatch(conditions_of(plant, day), nominated, measured_kw)
            cost_eur = problem.objective_eur(
                nominated, ran.export_kwh[None], ran.discharge_kwh[None]
            )
            outcome = Outcome(day, scenarios, measured_kw, -cost_eur, oracle_eur, seconds)
            outcomes[variable, planner] = outcome
    return outcomes


def plants(folder: Path | None) -> Iterator[tuple[Plant, Inputs]]:
    """Yields each plant of the folder with its data, and then the demo plant."""
    for plant_file in sorted(folder.glob("*/plant.toml")) if folder else ():
        plant = load_plant(plant_file)
        pv = read_measurements(plant_file.with_name("pv.csv"), plant).periods
        inputs: Inputs = {None: PlantData(pv)}
        for name, variable in FORECAST_FILES.items():
            if plant_file.with_name(name).exists():
                inputs[variable] = PlantData(pv, read_forecast(plant_file.with_name(name), plant))
        yield plant, inputs
    yield demo_plant(), {None: demo_data()}


def is_below_first_percentile(outcome: Outcome) -> bool:
    """Tells whether the day's energy fell below the 1% quantile of the scenarios' energies."""
    energies = outcome.scenarios.pv_kw.sum(axis=1, keepdims=True)
    return outcome.measured_kw.sum() < quantile(energies, outcome.scenarios.probabilities, 0.01)[0]


def days_set_aside(plant: Plant, data: PlantData, chosen: list[date]) -> int:
    """Counts the days on which a forecast failed the checks. The table leaves them out."""
    known = (
        daily_data_at(plant, day, data, days.planning_time(plant, day)).known for day in chosen
    )
    return sum(bool(each.set_aside) for each in known)


def cells(plant: Plant, outcomes: list[Outcome]) -> list[str]:
    """Formats one planner's outcomes as the cells of a table row."""
    share = sum(each.net_eur for each in outcomes) / sum(each.oracle_eur for each in outcomes)
    scores = score(plant, [(each.day, each.scenarios, each.measured_kw) for each in outcomes])
    slowest_s = max(each.draw_s for each in outcomes)
    return [
        str(len(outcomes)),
        f"{share:.2%}",
        f"{scores.bias:+.1%}",
        f"{scores.coverage:.1%}",
        f"{scores.crps_kw / plant.pv_capacity_kwp:.2%}",
        f"{np.mean([is_below_first_percentile(each) for each in outcomes]):.1%}",
        f"{np.mean([each.draw_s for each in outcomes]):.3f}, {slowest_s:.3f}" if slowest_s else "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take only every Nth day")
    parser.add_argument("--evening-peak", action="store_true", help="use the island contract")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    print(
        "| Plant | Forecast | Scenarios | Days | Share of the oracle | Bias | P10-P90 coverage "
        "| CRPS / kWp | Below P1 | Draw, CPU s: mean, most |"
    )
    print("|---|---|---|--:|--:|--:|--:|--:|--:|--:|")
    set_aside = []
    for plant, inputs in plants(arguments.data):
        plant = with_evening_peak(plant) if arguments.evening_peak else plant
        span = [days.local_day(plant, time) for time in inputs[None].pv.index[[0, -1]]]
        chosen = days.days_between(*span)[WARM_UP_DAYS :: arguments.every]
        rows = defaultdict(list)
        for outcomes in parallel_map(partial(run_day, plant, inputs), chosen, arguments.workers):
            for row, outcome in outcomes.items():
                rows[row].append(outcome)
        for (variable, planner), outcomes in rows.items():
            row = [plant.name, variable or "none", planner, *cells(plant, outcomes)]
            print(f"| {' | '.join(row)} |", flush=True)
        for variable in filter(None, inputs):
            count = days_set_aside(plant, inputs[variable], chosen)
            set_aside.append(f"{plant.name}, {variable}: {count} of {len(chosen)}")
    print(f"\nDays with a forecast set aside: {'; '.join(set_aside) or 'there is no forecast'}.")


if __name__ == "__main__":
    main()
