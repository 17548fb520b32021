"""What a battery adds to the net revenue over its life, and the size that pays best."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from capfirm.errors import InputError
from capfirm.plant.settings import Plant
from capfirm.scenarios.plant_data import PlantData
from capfirm.studies.backtest import check_planner
from capfirm.studies.simulations import (
    Progress,
    Runs,
    Setting,
    reference_capacity_kwh,
    run_settings,
    with_battery,
)

DAYS_PER_YEAR = 365.25
PAPER_CAPEX_EUR_PER_KWH, PAPER_YEARS = 100.0, 15.0

_MULTIPLES = (0.25, 0.5, 1, 2, 3, 4, 6, 8)
_FITTED_SIZES = 3


@dataclass(frozen=True)
class Sizing:
    """`gains_eur` is each size's net revenue over `years`, less that of no battery.

    Sizes ascend from 0. The paper's parabola goes through the three smallest:
    gain = slope * size + curvature * size^2.
    """

    sizes_kwh: np.ndarray
    gains_eur: np.ndarray
    capex_eur_per_kwh: float
    years: float

    @classmethod
    def of(
        cls, net_eur: Mapping[float, float], days: int, capex_eur_per_kwh: float, years: float
    ) -> "Sizing":
        """From each size's net revenue over some days."""
        sizes_kwh = sorted(net_eur)
        gains_eur = np.array([net_eur[size] - net_eur[0] for size in sizes_kwh])
        lives = years * DAYS_PER_YEAR / days
        return cls(np.array(sizes_kwh), gains_eur * lives, capex_eur_per_kwh, years)

    @property
    def profits_eur(self) -> np.ndarray:
        return self.gains_eur - self.capex_eur_per_kwh * self.sizes_kwh

    @property
    def best_kwh(self) -> float:
        """The best of the sizes that were simulated."""
        return float(self.sizes_kwh[self.profits_eur.argmax()])

    @property
    def fitted_up_to_kwh(self) -> float:
        return float(self.sizes_kwh[_FITTED_SIZES - 1])

    @property
    def break_even_eur_per_kwh(self) -> float:
        """The parabola's slope at zero: at a higher price no battery pays."""
        return self._slope_and_curvature()[0]

    @property
    def parabola_best_kwh(self) -> float | None:
        """Where the parabola's slope falls to the price. None if it does not bend down."""
        slope, curvature = self._slope_and_curvature()
        if curvature >= 0:
            return 0.0 if curvature == 0 and slope <= self.capex_eur_per_kwh else None
        return max(0.0, (self.capex_eur_per_kwh - slope) / (2 * curvature))

    def parabola_eur(self, sizes_kwh: np.ndarray) -> np.ndarray:
        slope, curvature = self._slope_and_curvature()
        return slope * sizes_kwh + curvature * sizes_kwh**2

    def _slope_and_curvature(self) -> tuple[float, float]:
        # Through the origin, the gain per kWh is a straight line in the size.
        small, large = self.sizes_kwh[1:_FITTED_SIZES]
        small_rate, large_rate = self.gains_eur[1:_FITTED_SIZES] / (small, large)
        curvature = (large_rate - small_rate) / (large - small)
        return float(small_rate - curvature * small), float(curvature)


@dataclass(frozen=True)
class SizingStudy:
    plant: Plant
    settings: dict[float, Setting]  # by capacity in kWh, ascending from 0
    runs: Runs
    sizing: Sizing


def size_battery(
    plant: Plant,
    data: PlantData,
    days: Sequence[date],
    *,
    sizes_kwh: Sequence[float] = (),
    capex_eur_per_kwh: float = PAPER_CAPEX_EUR_PER_KWH,
    years: float = PAPER_YEARS,
    planner: str = "oracle",
    workers: int | None = None,
    progress: Progress | None = None,
) -> SizingStudy:
    """Simulates the days with each size and with no battery. `planner` is as in a backtest."""
    sizes_kwh = sizes_kwh or [reference_capacity_kwh(plant) * each for each in _MULTIPLES]
    _check(sizes_kwh, capex_eur_per_kwh, years)
    check_planner(planner)
    settings = {
        size: Setting(with_battery(plant, size), planner) for size in sorted({0.0, *sizes_kwh})
    }
    runs = run_settings(settings.values(), data, days, workers, progress)
    return sizing_of(plant, settings, runs, capex_eur_per_kwh, years)


def sizing_of(
    plant: Plant, settings: dict[float, Setting], runs: Runs, capex_eur_per_kwh: float, years: float
) -> SizingStudy:
    net_eur = {size: float(runs.total(each).money.net_eur) for size, each in settings.items()}
    sizing = Sizing.of(net_eur, len(runs.days), capex_eur_per_kwh, years)
    return SizingStudy(plant, settings, runs, sizing)


def _check(sizes_kwh: Sequence[float], capex_eur_per_kwh: float, years: float) -> None:
    if not 0 <= capex_eur_per_kwh < math.inf:
        raise InputError(f"A CAPEX of {capex_eur_per_kwh:g} is no price; give €/kWh, 0 or more.")
    if not 0 < years < math.inf:
        raise InputError(f"A battery cannot last {years:g} years; give a number above 0.")
    if wrong := [size for size in sizes_kwh if not 0 <= size < math.inf]:
        raise InputError(f"{wrong[0]:g} is not a battery size; give kWh, 0 or more.")
    if len({0, *sizes_kwh}) < _FITTED_SIZES:
        raise InputError("The parabola needs two different sizes above 0; give more sizes.")
