"""The experiments of Dumas et al. (2020), on any plant.

D* is the oracle. S is the stochastic planner on the paper's hindsight scenarios, whose error
has innovations of deviation sigma. Both are evaluated with the ideal controller.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from capfirm.planning.problem import build_problem
from capfirm.planning.solvers.model import build_model
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import periods
from capfirm.plant.settings import Plant
from capfirm.scenarios.plant_data import PlantData
from capfirm.studies.simulations import (
    Progress,
    Simulations,
    Variant,
    reference_capacity_kwh,
    simulate_variants,
    with_battery,
)
from capfirm.studies.sizing import PAPER_CAPEX_EUR_PER_KWH, PAPER_YEARS, SizingStudy, sizing_of

SIGMAS = (0.035, 0.07, 0.105, 0.14)
COUNTS = (5, 10, 50, 100)
_BATTERY_MULTIPLES = (0, 0.25, 0.5, 1, 2)


class ProblemSize(NamedTuple):
    """The size of one day's optimisation model."""

    variables: int
    constraints: int


@dataclass(frozen=True)
class Study:
    """The results of the paper's experiments on one plant."""

    plant: Plant
    sigmas: Sequence[float]
    counts: Sequence[int]
    runs: Simulations
    batteries: SizingStudy  # under D*
    problem_sizes: dict[int, ProblemSize]  # by scenario count


def oracle(plant: Plant) -> Variant:
    """Return the variant of the paper's D*."""
    return Variant(plant, "oracle")


def stochastic(plant: Plant, sigma: float, count: int) -> Variant:
    """Return the variant of the paper's S, with `count` scenarios of deviation `sigma`."""
    scenarios = {"method": "ideal", "sigma": sigma, "count": count}
    return Variant(plant.with_settings(scenarios=scenarios), "stochastic")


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
    """Repeat the experiments of [1]_ on a plant's measured days.

    The oracle D* and the stochastic planner S are simulated on the plant's battery, at each sigma
    and scenario count. Both are then simulated on five batteries, S with the largest count.

    Parameters
    ----------
    plant : Plant
        The plant, with its contract and its battery.
    data : PlantData
        The measured PV [kW], and any forecasts.
    days : sequence of datetime.date
        The local delivery days. Those that are not wholly measured are left out.
    sigmas : sequence of float, default (0.035, 0.07, 0.105, 0.14)
        The standard deviations of the innovations of the scenarios' relative error. [unitless]
    counts : sequence of int, default (5, 10, 50, 100)
        The numbers of scenarios for each day.
    workers : int, optional
        The number of processes. By default, one for each usable core.
    progress : callable, optional
        Is called as ``progress(records, total)`` with the simulated days and their number, and
        must yield each record in turn.

    Returns
    -------
    Study
        ``runs`` holds each variant's days and totals, ``batteries`` the sizing under D*, and
        ``problem_sizes`` the model's variables and constraints by scenario count.

    Raises
    ------
    InputError
        If no day is wholly measured, or `workers` is below 1.
    CapfirmError
        If a worker process is killed.

    References
    ----------
    .. [1] J. Dumas, B. Cornélusse, A. Giannitrapani, S. Paoletti and A. Vicino, "Stochastic and
       deterministic formulations for capacity firming nominations", 2020.
    """
    sizes_kwh = [reference_capacity_kwh(plant) * each for each in _BATTERY_MULTIPLES]
    batteries = {size: oracle(with_battery(plant, size)) for size in sizes_kwh}
    variants = [oracle(plant), *batteries.values()]
    for sigma in sigmas:
        variants += [stochastic(plant, sigma, count) for count in counts]
        variants += [stochastic(case.plant, sigma, max(counts)) for case in batteries.values()]
    simulations = simulate_variants(variants, data, days, workers, progress)
    return Study(
        plant,
        sigmas,
        counts,
        simulations,
        sizing_of(plant, batteries, simulations, PAPER_CAPEX_EUR_PER_KWH, PAPER_YEARS),
        _problem_sizes(plant, simulations.days[0], (1, *counts)),
    )


def _problem_sizes(plant: Plant, day: date, counts: Sequence[int]) -> dict[int, ProblemSize]:
    """Work out the model's size for each count. Every scenario adds as much as the second."""
    one, two = (np.array(_problem_size(plant, day, count)) for count in (1, 2))
    return {count: ProblemSize(*(one + (count - 1) * (two - one)).tolist()) for count in counts}


def _problem_size(plant: Plant, day: date, count: int) -> ProblemSize:
    """Count the variables and constraints of a day's model with `count` scenarios."""
    # Any values will do, as long as the scenarios differ: equal ones would be merged.
    pv_kw = np.outer(np.linspace(1, 2, count), np.ones(len(periods(plant, day))))
    model = build_model(build_problem(conditions_of(plant, day), pv_kw))
    return ProblemSize(model.nvariables(), model.nconstraints())
