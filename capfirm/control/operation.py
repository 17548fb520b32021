"""What a real-time controller can do in each period of a nominated day, and what it earns.

A controller makes one choice a period: `stored_kwh`, the change in the state of charge.
The export and the curtailment follow from it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from capfirm.compiled import Matrix, Vector, kernel
from capfirm.planning.plan import Dispatch
from capfirm.planning.problem import Problem, build_problem
from capfirm.plant.conditions import DayConditions
from capfirm.plant.settings import Battery

Energy = float | np.ndarray


@dataclass(frozen=True, eq=False)
class Operation:
    """A nominated day's band, prices and penalty, per period.

    A deviation d from the band costs slope * d + curvature * d^2.
    """

    battery: Battery
    opening_soc_kwh: float
    hours: float
    charge_limit_kwh: np.ndarray
    discharge_limit_kwh: np.ndarray
    price_eur_per_kwh: np.ndarray
    bottom_kwh: np.ndarray  # of the band
    top_kwh: np.ndarray  # of the band; the cap on exports if that is lower or no penalty applies
    best_export_kwh: np.ndarray  # beyond it, one more kWh costs more than it pays
    slope: np.ndarray
    curvature: np.ndarray

    @classmethod
    def of(cls, conditions: DayConditions, nominations_kwh: np.ndarray) -> Self:
        """Build the operation of a day from its nominations and its conditions."""
        problem = build_problem(conditions, np.zeros(len(nominations_kwh)))
        band_top_kwh = np.where(problem.penalised, nominations_kwh + problem.band_kwh, np.inf)
        top_kwh = np.minimum(band_top_kwh, problem.export_cap_kwh)
        best_kwh = np.minimum(top_kwh + _paying_excess_kwh(problem), problem.export_cap_kwh)
        return cls(
            problem.battery,
            problem.opening_soc_kwh,
            problem.hours,
            problem.charge_limit_kwh,
            problem.discharge_limit_kwh,
            problem.price_eur_per_kwh,
            bottom_kwh=nominations_kwh - problem.band_kwh,
            top_kwh=top_kwh,
            best_export_kwh=best_kwh,
            # Every kind of penalty that allows an excess charges it like a shortfall.
            slope=problem.shortfall.slope,
            curvature=problem.shortfall.curvature,
        )

    def stored_for(self, surplus_kwh: float) -> float:
        """Return the change in charge that takes up a surplus of PV, or covers a negative one."""
        if surplus_kwh > 0:
            return surplus_kwh * self.battery.charge_efficiency
        return surplus_kwh / self.battery.discharge_efficiency

    def most_stored_kwh(self, period: int, pv_kwh: Energy) -> Energy:
        """Return the most that the charge can rise in a period, from the PV alone."""
        return np.minimum(pv_kwh, self.charge_limit_kwh[period]) * self.battery.charge_efficiency

    @cached_property
    def most_drawn_kwh(self) -> np.ndarray:
        """Returns the most that the charge can fall in each period."""
        return self.discharge_limit_kwh / self.battery.discharge_efficiency

    def flows_kwh(self, stored_kwh: Energy) -> tuple[Energy, Energy]:
        """Return the charge and the discharge, at the battery's terminals."""
        return (
            np.maximum(stored_kwh, 0) / self.battery.charge_efficiency,
            np.maximum(-stored_kwh, 0) * self.battery.discharge_efficiency,
        )

    def net_eur(self, period: int, pv_kwh: np.ndarray, stored_kwh: np.ndarray) -> np.ndarray:
        """Return a period's pay less penalty and wear, for each PV (rows) and each energy stored.

        It is concave in `stored_kwh`.
        """
        return _net_eur(
            pv_kwh,
            stored_kwh,
            self.battery.charge_efficiency,
            self.battery.discharge_efficiency,
            self.battery.wear_eur_per_kwh,
            self.price_eur_per_kwh[period],
            self.bottom_kwh[period],
            self.top_kwh[period],
            self.best_export_kwh[period],
            self.slope[period],
            self.curvature[period],
        )

    def dispatch(
        self,
        pv_kwh: np.ndarray,
        stored_kwh: np.ndarray,
        soc_kwh: np.ndarray,
        most_export_kwh: np.ndarray,
    ) -> Dispatch:
        """Work out the flows that follow from some periods' PV and the energy stored in them."""
        charge, discharge = map(np.asarray, self.flows_kwh(stored_kwh))
        export = np.clip(pv_kwh + discharge - charge, 0, most_export_kwh)
        production = np.clip(export + charge - discharge, 0, pv_kwh)
        return Dispatch(production, charge, discharge, export, soc_kwh)


@kernel
def _net_eur(
    pv_kwh: Vector,
    stored_kwh: Vector,
    charge_efficiency: float,
    discharge_efficiency: float,
    wear_eur_per_kwh: float,
    price_eur_per_kwh: float,
    bottom_kwh: float,
    top_kwh: float,
    best_export_kwh: float,
    slope: float,
    curvature: float,
) -> Matrix:
    net_eur = np.empty((len(pv_kwh), len(stored_kwh)))
    for row in range(len(pv_kwh)):
        for column in range(len(stored_kwh)):
            charge = max(stored_kwh[column], 0.0) / charge_efficiency
            discharge = max(-stored_kwh[column], 0.0) * discharge_efficiency
            export = min(pv_kwh[row] + (discharge - charge), best_export_kwh)
            # Under a low cap the top lies below the bottom, from which a shortfall still counts.
            deviation = max(bottom_kwh - export, export - top_kwh, 0.0)
            penalty = (slope + curvature * deviation) * deviation
            wear = wear_eur_per_kwh * discharge
            net_eur[row, column] = price_eur_per_kwh * export - penalty - wear
    return net_eur


def _paying_excess_kwh(problem: Problem) -> Energy:
    """Return how far above the band the price still outweighs the penalty on the next kWh."""
    if problem.excess is None:
        return 0.0
    margin = np.maximum(problem.price_eur_per_kwh - problem.excess.slope, 0)
    return margin / np.maximum(2 * problem.excess.curvature, 1e-30)
