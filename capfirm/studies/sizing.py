"""What a battery adds to the net revenue over its life, and the size that pays best."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from capfirm.errors import InputError
from capfirm.plant.settings import Plant
from capfirm.scenarios.plant_data import PlantData
from capfirm.studies.backtest import check_planner
from capfirm.studies.simulations import (
    Progress,
    Simulations,
    Variant,
    reference_capacity_kwh,
    simulate_variants,
    with_battery,
)

DAYS_PER_YEAR = 365.25
PAPER_CAPEX_EUR_PER_KWH, PAPER_YEARS = 100.0, 15.0

_MULTIPLES = (0.25, 0.5, 1, 2, 3, 4, 6, 8)
_FITTED_SIZES = 3


class _Parabola(NamedTuple):
    """The coefficients of gain = slope * size + curvature * size^2."""

    slope: float  # €/kWh
    curvature: float  # €/kWh²


@dataclass(frozen=True)
class Sizing:
    """The gain of each battery size: its net revenue over `years`, less that of no battery.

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
        """Scale each size's net revenue over `days` days up to its gain over `years`."""
        sizes_kwh = sorted(net_eur)
        gains_eur = np.array([net_eur[size] - net_eur[0] for size in sizes_kwh])
        scale_to_life = years * DAYS_PER_YEAR / days
        return cls(np.array(sizes_kwh), gains_eur * scale_to_life, capex_eur_per_kwh, years)

    @property
    def profits_eur(self) -> np.ndarray:
        """Each size's gain less its CAPEX."""
        return self.gains_eur - self.capex_eur_per_kwh * self.sizes_kwh

    @property
    def best_kwh(self) -> float:
        """The simulated size with the largest profit."""
        return float(self.sizes_kwh[self.profits_eur.argmax()])

    @property
    def fitted_up_to_kwh(self) -> float:
        """The largest size that the parabola is fitted to."""
        return float(self.sizes_kwh[_FITTED_SIZES - 1])

    @property
    def break_even_eur_per_kwh(self) -> float:
        """The parabola's slope at zero: at a higher price no battery pays."""
        return self._fit_parabola().slope

    @property
    def parabola_best_kwh(self) -> float | None:
        """The size where the slope falls to the price, or None if there is none."""
        slope, curvature = self._fit_parabola()
        if curvature >= 0:
            return 0.0 if curvature == 0 and slope <= self.capex_eur_per_kwh else None
        return max(0.0, (self.capex_eur_per_kwh - slope) / (2 * curvature))

    def parabola_eur(self, sizes_kwh: np.ndarray) -> np.ndarray:
        """Return the gain that the parabola gives for each size."""
        slope, curvature = self._fit_parabola()
        return slope * sizes_kwh + curvature * sizes_kwh**2

    def _fit_parabola(self) -> _Parabola:
        """Fit the parabola through the origin and the two smallest batteries."""
        # Through the origin, the gain per kWh is a straight line in the size.
        small, large = self.sizes_kwh[1:_FITTED_SIZES]
        small_rate, large_rate = self.gains_eur[1:_FITTED_SIZES] / (small, large)
        curvature = (large_rate - small_rate) / (large - small)
        slope = small_rate - curvature * small
        return _Parabola(float(slope), float(curvature))


@dataclass(frozen=True)
class SizingStudy:
    """The simulations of each battery size, and the sizing that follows from them."""

    plant: Plant
    settings: dict[float, Variant]  # by capacity in kWh, ascending from 0
    runs: Simulations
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
    """Find the battery size that pays best, by simulating the days with each size and with none.

    Parameters
    ----------
    plant : Plant
        The plant, with its contract and its battery.
    data : PlantData
        The measured PV [kW], and any forecasts.
    days : sequence of datetime.date
        The local delivery days. Those that are not wholly measured are left out.
    sizes_kwh : sequence of float, optional
        The capacities to simulate, at least two of them above 0. By default, eight from a
        quarter to 8 times the plant's own, or times 0.5 kWh per kWp if it has no battery. [kWh]
    capex_eur_per_kwh : float, default 100
        The battery's price. [EUR/kWh]
    years : float, default 15
        The battery's life. [years]
    planner : str, default "oracle"
        "oracle", or any other planner of `backtest`.
    workers : int, optional
        The number of processes. By default, one for each usable core.
    progress : callable, optional
        Is called as ``progress(records, total)`` with the simulated days and their number, and
        must yield each record in turn.

    Returns
    -------
    SizingStudy
        Its ``sizing`` has ``best_kwh`` [kWh], ``parabola_best_kwh`` [kWh, or None] and
        ``break_even_eur_per_kwh`` [EUR/kWh].

    Raises
    ------
    InputError
        If a size, the price, the life, the planner or `workers` cannot be used, or no day is
        wholly measured.
    CapfirmError
        If a worker process is killed.

    Notes
    -----
    A size's gain is its net revenue under the ideal controller less that of no battery, times
    ``years * 365.25 / days simulated``. Nothing is discounted. After [1]_, the parabola
    ``gain = slope * size + curvature * size**2`` is fitted to the three smallest sizes, 0 included.
    The break-even price is ``slope``, and the best size is ``(capex - slope) / (2 * curvature)``,
    or 0 if that is negative.

    References
    ----------
    .. [1] J. Dumas, B. Cornélusse, A. Giannitrapani, S. Paoletti and A. Vicino, "Stochastic and
       deterministic formulations for capacity firming nominations", 2020.
    """
    sizes_kwh = list(sizes_kwh) or [reference_capacity_kwh(plant) * each for each in _MULTIPLES]
    _check(sizes_kwh, capex_eur_per_kwh, years)
    check_planner(planner)
    settings = {
        size: Variant(with_battery(plant, size), planner) for size in sorted({0.0, *sizes_kwh})
    }
    simulations = simulate_variants(settings.values(), data, days, workers, progress)
    return sizing_of(plant, settings, simulations, capex_eur_per_kwh, years)


def sizing_of(
    plant: Plant,
    settings: dict[float, Variant],
    simulations: Simulations,
    capex_eur_per_kwh: float,
    years: float,
) -> SizingStudy:
    """Work out the sizing from simulations that are already done."""
    net_eur = {
        size: float(simulations.total(each).money.net_eur) for size, each in settings.items()
    }
    sizing = Sizing.of(net_eur, len(simulations.days), capex_eur_per_kwh, years)
    return SizingStudy(plant, settings, simulations, sizing)


def _check(sizes_kwh: Sequence[float], capex_eur_per_kwh: float, years: float) -> None:
    """Raise an InputError for a price, a life or sizes that cannot be used."""
    if not 0 <= capex_eur_per_kwh < math.inf:
        raise InputError(f"A CAPEX of {capex_eur_per_kwh:g} is no price; give €/kWh, 0 or more.")
    if not 0 < years < math.inf:
        raise InputError(f"A battery cannot last {years:g} years; give a number above 0.")
    if wrong := [size for size in sizes_kwh if not 0 <= size < math.inf]:
        raise InputError(f"{wrong[0]:g} is not a battery size; give kWh, 0 or more.")
    if len({0, *sizes_kwh}) < _FITTED_SIZES:
        raise InputError("The parabola needs two different sizes above 0; give more sizes.")
