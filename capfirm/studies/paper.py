"""The experiments of Dumas et al. (2020), on any plant.

D* is the oracle. S is the stochastic planner on the paper's hindsight scenarios, whose error
has innovations of deviation sigma. Both are evaluated with the ideal controller.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from capfirm.planning.problem import build_problem
from capfirm.planning.solvers.model import build_model
from capfirm.plant.days import periods
from capfirm.plant.settings import Plant
from capfirm.scenarios.plant_data import PlantData
from capfirm.studies.simulations import (
    Progress,
    Runs,
    Setting,
    reference_capacity_kwh,
    run_settings,
    with_battery,
)
from capfirm.studies.sizing import PAPER_CAPEX_EUR_PER_KWH, PAPER_YEARS, SizingStudy, sizing_of

SIGMAS = (0.035, 0.07, 0.105, 0.14)
COUNTS = (5, 10, 50, 100)
_BATTERY_MULTIPLES = (0, 0.25, 0.5, 1, 2)


@dataclass(frozen=True)
class Study:
    plant: Plant
    sigmas: Sequence[float]
    counts: Sequence[int]
    runs: Runs
    batteries: SizingStudy  # under D*
    problem_sizes: dict[int, tuple[int, int]]  # variables and constraints, by scenario count


def oracle(plant: Plant) -> Setting:
    return Setting(plant, "oracle")


def stochastic(plant: Plant, sigma: float, count: int) -> Setting:
    scenarios = {"method": "ideal", "sigma": sigma, "count": count}
    return Setting(plant.with_settings(scenarios=scenarios), "stochastic")


def run_study(
    plant: Plant,
    data: PlantData,
    days: Sequence[date],
    *,
    sigmas: Sequence[float] = SIGMAS,
    counts: Sequence[int] = COUNTS,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Study:
    """D* and S on the plant's battery, then on five batteries with the most scenarios."""
    sizes_kwh = [reference_capacity_kwh(plant) * each for each in _BATTERY_MULTIPLES]
    batteries = {size: oracle(with_battery(plant, size)) for size in sizes_kwh}
    settings = [oracle(plant), *batteries.values()]
    for sigma in sigmas:
        settings += [stochastic(plant, sigma, count) for count in counts]
        settings += [stochastic(case.plant, sigma, max(counts)) for case in batteries.values()]
    runs = run_settings(settings, data, days, workers, progress)
    return Study(
        plant,
        sigmas,
        counts,
        runs,
        sizing_of(plant, batteries, runs, PAPER_CAPEX_EUR_PER_KWH, PAPER_YEARS),
        {count: _problem_size(plant, runs.days[0], count) for count in (1, *counts)},
    )


def _problem_size(plant: Plant, day: date, count: int) -> tuple[int, int]:
    # Any values will do, as long as the scenarios differ: equal ones would be merged.
    pv_kw = np.outer(np.linspace(1, 2, count), np.ones(len(periods(plant, day))))
    model = build_model(build_problem(plant, day, pv_kw))
    return model.nvariables(), model.nconstraints()
