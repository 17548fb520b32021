"""How often `fast` falls back on real days, and whether it is right when it does not.

    python benchmarks/reliability.py DATA [--every N] [--check-every N] [--evening-peak]

DATA holds a folder for each plant, with plant.toml, pv.csv and perhaps forecast.csv. Each day, or
each Nth, is planned as in operation, on 100 scenarios. A sample of those days is also solved by
Clarabel, and planned by the ladder's last resort.
"""

import argparse
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

from contracts import with_evening_peak
from solvers import plain_formulation, solve_with_clarabel

from capfirm.cli.backtest import load_data
from capfirm.planning.ladder import plan_day
from capfirm.planning.plan import Plan
from capfirm.planning.problem import build_problem
from capfirm.planning.solve import DayProblem, attempt
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import days_between, local_day, planning_time
from capfirm.plant.file import load_plant
from capfirm.plant.settings import Plant
from capfirm.scenarios.draw import draw_scenarios
from capfirm.scenarios.plant_data import PlantData
from capfirm.studies.parallel import parallel_map


@dataclass(frozen=True)
class Day:
    plan: Plan
    fell_back: bool
    error: float | None = None  # of the plan's J, relative to Clarabel's
    last_resort_eur: float | None = None


def measure_day(plant: Plant, data: PlantData, to_check: list[date], day: date) -> Day:
    """Plans one day, and compares one of `to_check` with Clarabel and the last resort."""
    scenarios = draw_scenarios(plant, day, data, planning_time(plant, day))
    conditions = conditions_of(plant, day)
    plan = plan_day(conditions, replace(scenarios, fallbacks=()), isolated=False)
    result = Day(plan, fell_back=bool(plan.fallbacks))
    if day not in to_check or result.fell_back:
        return result
    problem = build_problem(conditions, scenarios.pv_kw, scenarios.probabilities)
    optimum_eur = solve_with_clarabel(plain_formulation(problem))
    cautious = problem.with_nominations(plan_day(conditions, scenarios, 0).nominations_kwh)
    last_resort = attempt(DayProblem(conditions, cautious), "fast", plant.solver.time_limit_s).plan
    error = abs(plan.objective_eur - optimum_eur) / problem.gap_scale_eur(optimum_eur)
    return replace(result, error=error, last_resort_eur=last_resort.objective_eur)


def measure_plant(folder: Path, arguments: argparse.Namespace) -> None:
    """Plans every day of one plant, and prints its row of the table."""
    plant = load_plant(folder / "plant.toml").with_settings(
        scenarios={"count": 100}, solver={"name": "fast"}
    )
    plant = with_evening_peak(plant) if arguments.evening_peak else plant
    forecast = folder / "forecast.csv"
    data = load_data(plant, folder / "pv.csv", forecast if forecast.exists() else None, {})
    days = days_between(local_day(plant, data.pv.index[0]), local_day(plant, data.pv.index[-1]))
    days = days[:: arguments.every]
    to_check = days[arguments.check_every // 2 :: arguments.check_every]
    one_day = partial(measure_day, plant, data, to_check)
    results = list(parallel_map(one_day, days, arguments.workers))
    plans = [each.plan for each in results if not each.fell_back]
    checked = [each for each in results if each.error is not None]
    check_cells = "0 | | "
    if checked:
        last_resort_eur = sum(each.last_resort_eur for each in checked)
        share = last_resort_eur / sum(each.plan.objective_eur for each in checked)
        check_cells = f"{len(checked)} | {max(each.error for each in checked):.0e} | {share:.0%}"
    print(
        f"| {plant.name} | {len(days)} | {len(days) - len(plans)} "
        f"| {max(plan.relative_gap for plan in plans):.0e} | {check_cells} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="plan each Nth day")
    parser.add_argument(
        "--check-every", type=int, default=40, metavar="N", help="check each Nth day planned"
    )
    parser.add_argument("--evening-peak", action="store_true", help="use the island contract")
    parser.add_argument("--workers", type=int, help="default: all cores")
    arguments = parser.parse_args()
    folders = sorted(path.parent for path in arguments.data.glob("*/plant.toml"))
    if not folders:
        parser.error(f"{arguments.data} holds no folder with a plant.toml")
    print(
        "| Plant | Days | Fell back | Worst proven gap | Days checked "
        "| Worst J against Clarabel's | Last resort's share of the expected revenue |"
    )
    print("|---" + "|---:" * 6 + "|")
    for folder in folders:
        measure_plant(folder, arguments)


if __name__ == "__main__":
    main()
