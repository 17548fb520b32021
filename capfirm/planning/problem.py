"""One day's planning problem, in kWh and EUR per period, as both solvers receive it."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import assert_never

import numpy as np
from numpy.typing import ArrayLike

from capfirm.errors import InputError
from capfirm.plant.conditions import DayConditions
from capfirm.plant.contract import CrePenalty, LinearPenalty, QuadraticPenalty
from capfirm.plant.settings import Battery

# Tie-breaks, as shares of the price. They choose among optima and are no part of J.
DARK_NOMINATION_TIE = 1e-5
DISCHARGE_TIE = 2e-6
DARK_SHARE = 1e-4  # of the array's peak power


@dataclass(frozen=True, eq=False)
class PenaltyCurve:
    """What x kWh beyond one edge of the band cost in each period: slope * x + curvature * x^2."""

    slope: np.ndarray
    curvature: np.ndarray

    def cost_eur(self, beyond_kwh: np.ndarray) -> np.ndarray:
        """Price the energy beyond the band's edge. A negative amount costs nothing."""
        beyond_kwh = np.maximum(beyond_kwh, 0)
        return (self.slope + self.curvature * beyond_kwh) * beyond_kwh


@dataclass(frozen=True, eq=False)
class Problem:
    """One day's PV, prices and limits.

    Arrays are per period; `pv_kwh` has a row for each distinct, possible scenario.
    """

    pv_kwh: np.ndarray
    probabilities: np.ndarray
    price_eur_per_kwh: np.ndarray
    least_kwh: np.ndarray
    most_kwh: np.ndarray
    ramp_kwh: np.ndarray  # limits the step into each period; the first is unused
    band_kwh: float
    export_cap_kwh: np.ndarray
    charge_limit_kwh: np.ndarray
    discharge_limit_kwh: np.ndarray
    penalised: np.ndarray  # where it is False, the penalties are 0 and no excess is forbidden
    shortfall: PenaltyCurve
    excess: PenaltyCurve | None  # None: excess is forbidden in penalised periods
    battery: Battery  # its powers are in the limits above
    opening_soc_kwh: float
    hours: float
    capacity_kwh: float  # a period at the array's peak power
    nominated: bool = False  # the nominations are given: least_kwh equals most_kwh

    @property
    def closing_soc_kwh(self) -> np.ndarray:
        """The least charge that each scenario may end on.

        That is the battery's initial charge, or as near to it as the scenario's PV allows.
        """
        chargeable_kwh = np.minimum(self.pv_kwh, self.charge_limit_kwh).sum(axis=1)
        reachable_kwh = self.opening_soc_kwh + self.battery.charge_efficiency * chargeable_kwh
        return np.minimum(self.battery.initial_soc_kwh, reachable_kwh)

    @property
    def closed_periods(self) -> int:
        """The number of leading periods in which nothing can be chosen, earned or lost.

        The day's last period is never counted.
        """
        idle = (self.export_cap_kwh == 0) & (self.charge_limit_kwh == 0) & ~self.penalised
        closed = idle & (self.least_kwh == self.most_kwh)
        return int(np.logical_and.accumulate(closed[:-1]).sum())

    @property
    def excess_forbidden(self) -> np.ndarray:
        """For each period, whether its export must not pass the top of the band."""
        return self.penalised & (self.excess is None)

    @property
    def dark(self) -> np.ndarray:
        """For each period, whether no scenario has more PV than a meter's noise."""
        return self.pv_kwh.max(axis=0) <= DARK_SHARE * self.capacity_kwh

    @cached_property
    def unit_kwh(self) -> float:
        """The size of this day's energies. Solvers scale by it, and tolerances refer to it."""
        return float(max(self.pv_kwh.max(), self.least_kwh.max(), 0.01 * self.capacity_kwh))

    @cached_property
    def unit_eur_per_kwh(self) -> float:
        """The size of this day's prices, which is the penalty's if energy is unpaid."""
        penalty = self.shortfall.curvature.max() * self.unit_kwh
        return float(self.price_eur_per_kwh.max() or penalty or 1.0)

    @property
    def nomination_tie_eur_per_kwh(self) -> np.ndarray:
        """A tiny charge on nominations in the dark, so that they are no higher than pays."""
        return DARK_NOMINATION_TIE * self.unit_eur_per_kwh * (self.dark & self.penalised)

    @property
    def discharge_tie_eur_per_kwh(self) -> float:
        """A tiny charge on discharge, so that the battery does not cycle for nothing.

        It is 0 with several scenarios, whose dispatch is never reported.
        """
        return DISCHARGE_TIE * self.unit_eur_per_kwh if len(self.pv_kwh) == 1 else 0.0

    def from_period(self, first: int) -> "Problem":
        """Leave out the periods before `first`. The opening charge stays as it is."""

        def rest(curve: PenaltyCurve) -> PenaltyCurve:
            return PenaltyCurve(curve.slope[first:], curve.curvature[first:])

        return replace(
            self,
            pv_kwh=self.pv_kwh[:, first:],
            price_eur_per_kwh=self.price_eur_per_kwh[first:],
            least_kwh=self.least_kwh[first:],
            most_kwh=self.most_kwh[first:],
            ramp_kwh=self.ramp_kwh[first:],
            export_cap_kwh=self.export_cap_kwh[first:],
            charge_limit_kwh=self.charge_limit_kwh[first:],
            discharge_limit_kwh=self.discharge_limit_kwh[first:],
            penalised=self.penalised[first:],
            shortfall=rest(self.shortfall),
            excess=self.excess and rest(self.excess),
        )

    def with_nominations(self, nominations_kwh: ArrayLike) -> "Problem":
        """Fix the nominations, so that only the dispatch is left to choose."""
        given = np.asarray(nominations_kwh, dtype=float)
        if given.shape != self.least_kwh.shape or not np.all(np.isfinite(given) & (given >= 0)):
            raise InputError(
                f"The nomination cannot be dispatched; give {len(self.least_kwh)} values of "
                "0 kWh or more, one for each period of the day."
            )
        no_ramp_limit = np.full(len(given), given.max() + self.unit_kwh)
        return replace(
            self, least_kwh=given, most_kwh=given, ramp_kwh=no_ramp_limit, nominated=True
        )

    def objective_eur(
        self, nominations_kwh: np.ndarray, export_kwh: np.ndarray, discharge_kwh: np.ndarray
    ) -> float:
        """Return the paper's J, with wear: minus the expected net revenue."""
        cost = self.battery.wear_eur_per_kwh * discharge_kwh - self.price_eur_per_kwh * export_kwh
        cost += self.shortfall.cost_eur(nominations_kwh - self.band_kwh - export_kwh)
        if self.excess:
            cost += self.excess.cost_eur(export_kwh - nominations_kwh - self.band_kwh)
        return self.expected_total(cost)

    def tie_break_eur(self, nominations_kwh: np.ndarray, discharge_kwh: np.ndarray) -> float:
        """Return the small cost that the solvers add to J to choose among equal optima."""
        return self.expected_total(
            self.nomination_tie_eur_per_kwh * nominations_kwh
            + self.discharge_tie_eur_per_kwh * discharge_kwh
        )

    def expected_total(self, per_scenario_and_period: np.ndarray) -> float:
        """Sum over the periods, and average over the scenarios by their probabilities."""
        return float(np.sum(self.probabilities * per_scenario_and_period.sum(axis=1)))

    def gap_scale_eur(self, objective_eur: float) -> float:
        """Return the amount that a gap is relative to: |J|, unless that is too near zero."""
        return max(abs(objective_eur), 0.1 * self.unit_kwh * self.unit_eur_per_kwh)


@dataclass(frozen=True, eq=False)
class Answer:
    """What a solver claims, before it is checked."""

    nominations_kwh: np.ndarray
    export_kwh: np.ndarray  # per scenario and period
    lower_bound_eur: float  # on J plus the tie-breaks
    out_of_time: bool = False


def build_problem(
    conditions: DayConditions,
    pv_kw: ArrayLike,
    probabilities: ArrayLike | None = None,
    *,
    measured: bool = False,
) -> Problem:
    """Build the day's problem from the PV power per scenario (rows) and period.

    Scenarios are scaled by the share of the array in service. PV that is `measured` is not,
    because it already shows any outage.
    """
    hours, battery = conditions.period_hours, conditions.battery
    scenarios_kw = _checked_scenarios(pv_kw, conditions.period_count, conditions.day)
    if not measured:
        scenarios_kw = scenarios_kw * conditions.pv_share
    weights = _checked_probabilities(probabilities, len(scenarios_kw))
    distinct_kw, weights = _merged(scenarios_kw[weights > 0], weights[weights > 0])
    price = np.array(conditions.price_eur_per_kwh, dtype=float)
    export_cap_kw = np.array(conditions.export_cap_kw, dtype=float)
    battery_share = np.array(conditions.battery_share, dtype=float)
    charge_kw = battery.charge_kw * battery_share
    shortfall, excess = _penalty_curves(conditions, price)
    return Problem(
        # PV beyond what grid and battery can take changes nothing, but would spoil the scaling.
        pv_kwh=np.minimum(distinct_kw, export_cap_kw + charge_kw) * hours,
        probabilities=weights,
        price_eur_per_kwh=price,
        least_kwh=np.array(conditions.least_nomination_kw) * hours,
        most_kwh=np.array(conditions.most_nomination_kw) * hours,
        ramp_kwh=np.array(conditions.ramp_kw) * hours,
        band_kwh=conditions.deadband_kw * hours,
        export_cap_kwh=export_cap_kw * hours,
        charge_limit_kwh=charge_kw * hours,
        discharge_limit_kwh=battery.discharge_kw * battery_share * hours,
        penalised=np.array(conditions.penalised, dtype=bool),
        shortfall=shortfall,
        excess=excess,
        battery=battery,
        opening_soc_kwh=conditions.opening_soc_kwh,
        hours=hours,
        capacity_kwh=conditions.pv_capacity_kwp * hours,
    )


def _merged(scenarios_kw: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort the scenarios, and merge identical ones. `np.unique` takes ten times as long."""
    order = np.lexsort(scenarios_kw.T[::-1])
    in_order = scenarios_kw[order]
    is_new = np.append(True, (in_order[1:] != in_order[:-1]).any(axis=1))
    return in_order[is_new], np.bincount(is_new.cumsum() - 1, weights[order])


def _penalty_curves(
    conditions: DayConditions, price: np.ndarray
) -> tuple[PenaltyCurve, PenaltyCurve | None]:
    """Express the penalty as a curve for shortfall and one for excess (None if forbidden)."""
    none, hours = np.zeros_like(price), conditions.period_hours
    applies = np.array(conditions.penalised, dtype=float)
    match penalty := conditions.penalty:
        case QuadraticPenalty():
            curve = PenaltyCurve(none, applies * penalty.eur_per_kwh2)
            return curve, curve
        case LinearPenalty():
            curve = PenaltyCurve(applies * penalty.price_factor * price, none)
            return curve, curve
        case CrePenalty():
            # An excess is wholly unpaid and PV can always be curtailed, so no optimum has one.
            curvature = applies * price / (conditions.pv_capacity_kwp * hours)
            band_kwh = conditions.deadband_kw * hours
            return PenaltyCurve(curvature * penalty.band_factor * band_kwh, curvature), None
        case _:
            assert_never(penalty)


def _checked_scenarios(pv_kw: ArrayLike, periods: int, day: date) -> np.ndarray:
    """Return the PV as one row per scenario, or raise InputError."""
    scenarios_kw = np.atleast_2d(np.asarray(pv_kw, dtype=float))
    if scenarios_kw.shape[1:] != (periods,) or not len(scenarios_kw):
        raise InputError(
            f"The PV values have the shape {np.shape(pv_kw)}, but {day} has {periods} periods; "
            "give one row for each scenario and one column for each period."
        )
    wrong = np.argwhere(~(np.isfinite(scenarios_kw) & (scenarios_kw >= 0)))
    if len(wrong):
        scenario, period = wrong[0]
        raise InputError(
            f"Scenario {scenario + 1} has {scenarios_kw[scenario, period]:g} kW in period "
            f"{period + 1} of {day}; give a power of 0 kW or more in every period."
        )
    return scenarios_kw


def _checked_probabilities(probabilities: ArrayLike | None, count: int) -> np.ndarray:
    """Return probabilities that sum to 1, equal if none are given, or raise InputError."""
    if probabilities is None:
        return np.full(count, 1 / count)
    given = np.asarray(probabilities, dtype=float)
    if given.shape != (count,) or not (np.all(given >= 0) and abs(given.sum() - 1) < 1e-6):
        raise InputError(
            f"The probabilities do not fit; give one for each of the {count} scenarios, "
            "none below 0, that add up to 1."
        )
    return given / given.sum()
