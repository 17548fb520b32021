"""What stored energy is worth for the rest of the day, given how the day has gone.

A backward dynamic programme runs over the scenarios. Its state is the charge and
the recent PV. From one period to the next, a scenario may continue as any scenario whose
recent PV is like its own, so that no scenario knows its own future. The real day is matched
to the scenarios in the same way.

Values are concave in the charge, so each is held as its slopes between even levels, in falling
order. The best split of energy between now and later is then a merge of two lists of slopes.
"""

import math

import numpy as np

from capfirm.compiled import Counts, Matrix, Vector, kernel
from capfirm.control.operation import Operation
from capfirm.scenarios.scenario_set import ScenarioSet

CELLS = 64  # between the levels that divide the battery's usable range
MOST_SCENARIOS = 100  # the cost grows with the square of their number
MEMORY_HOURS = 1.0  # over which recent PV is averaged
LIKENESS = 0.3  # the width within which recent PV is alike, in deviations among the scenarios


def remember(recent: np.ndarray, pv_kwh: np.ndarray | float, period_hours: float) -> np.ndarray:
    """Update the fading average of recent PV with one more period."""
    kept = math.exp(-period_hours / MEMORY_HOURS)
    return kept * recent + (1 - kept) * pv_kwh


class StorageValue:
    """The worth of each level of charge after each period from `first_period` on."""

    def __init__(self, operation: Operation, scenarios: ScenarioSet, first_period: int = 0) -> None:
        battery = operation.battery
        self._operation = operation
        self._cell_kwh = (battery.capacity_kwh - battery.min_soc_kwh) / CELLS
        # The closing charge is one of the levels, because the value at midnight bends there.
        self._cells_below = self._cells_in(battery.initial_soc_kwh - battery.min_soc_kwh)
        self._cells = self._cells_below + self._cells_in(
            battery.capacity_kwh - battery.initial_soc_kwh
        )
        cells_from_closing = np.arange(self._cells + 1) - self._cells_below
        self.levels_kwh = battery.initial_soc_kwh + self._cell_kwh * cells_from_closing

        pv_kw, self._probabilities = _thinned(scenarios)
        pv_kwh = np.ascontiguousarray(pv_kw.T * operation.hours, dtype=float)
        self._recent = np.zeros_like(pv_kwh)
        for period, period_kwh in enumerate(pv_kwh):
            self._recent[period] = remember(self._recent[period - 1], period_kwh, operation.hours)
        self._width = LIKENESS * self._recent.std(axis=1) + 1e-6 * self._cell_kwh
        self._slopes = self._solve_backwards(pv_kwh, first_period)

    def after_eur(self, period: int, recent: np.ndarray) -> np.ndarray:
        """Return the worth of each of `levels_kwh` at the end of the period, up to a constant."""
        slopes = self._alike(period, recent)[0] @ self._slopes[period]
        return np.concatenate([[0.0], slopes.cumsum() * self._cell_kwh])

    def _cells_in(self, energy_kwh: float) -> int:
        return math.ceil(energy_kwh / self._cell_kwh - 1e-9)

    def _alike(self, period: int, recent: np.ndarray) -> np.ndarray:
        """Return, for each given recent PV (rows), the chance that it goes on as each scenario."""
        return _chances(recent, self._recent[period], self._width[period], self._probabilities)

    def _solve_backwards(self, pv_kwh: np.ndarray, first_period: int) -> np.ndarray:
        """Compute what a stored kWh earns in later periods, by period, scenario and cell."""
        operation = self._operation
        storable_kwh = [operation.most_stored_kwh(*each) for each in enumerate(pv_kwh)]
        chargeable = self._whole_cells(np.array(storable_kwh))
        drawable = self._whole_cells(operation.most_drawn_kwh)
        slopes = np.zeros((*pv_kwh.shape, self._cells))
        slopes[-1, :, : self._cells_below] = self._dearest_kwh_eur()
        # Before the scenarios first differ, and after they last do, one stands for all.
        differ = np.ptp(pv_kwh, axis=1) > 0
        apart = np.logical_or.accumulate(differ) & np.logical_or.accumulate(differ[::-1])[::-1]
        for period in range(len(pv_kwh) - 1, first_period, -1):
            rows = slice(None if apart[period] else 1)
            later = self._alike(period, self._recent[period, rows]) @ slopes[period]
            moves_kwh = self._cell_kwh * np.arange(-drawable[period], chargeable[period].max() + 1)
            net_eur = operation.net_eur(period, pv_kwh[period, rows], moves_kwh)
            slopes[period - 1] = _merged(
                later, net_eur / self._cell_kwh, drawable[period], chargeable[period]
            )
        return slopes

    def _whole_cells(self, limits_kwh: np.ndarray) -> np.ndarray:
        """Convert limits per period to cells.

        Remainders carry over, so a weak sun still charges.
        """
        so_far = np.rint(np.minimum(limits_kwh / self._cell_kwh, self._cells).cumsum(axis=0))
        return np.diff(so_far, axis=0, prepend=0).astype(np.int64)

    def _dearest_kwh_eur(self) -> float:
        """Return a bound on what a kWh can earn today, so borrowing past midnight never pays."""
        operation = self._operation
        penalty = operation.slope + 2 * operation.curvature * np.maximum(operation.bottom_kwh, 0)
        dearest_eur = 1.01 * float((operation.price_eur_per_kwh + penalty).max())
        if operation.opening_soc_kwh < operation.battery.initial_soc_kwh:
            # What the day opens short of must be charged, so its losses must pay too.
            return dearest_eur / operation.battery.charge_efficiency
        return dearest_eur


@kernel
def _chances(recent: Vector, of_scenarios: Vector, width: float, probabilities: Vector) -> Matrix:
    """Weigh the scenarios by a bell curve around each recent PV. Each row adds up to 1."""
    chances = np.empty((len(recent), len(of_scenarios)))
    for row in range(len(recent)):
        nearest, total = np.inf, 0.0
        for column in range(len(of_scenarios)):
            chances[row, column] = distance = ((recent[row] - of_scenarios[column]) / width) ** 2
            nearest = min(nearest, distance)
        for column in range(len(of_scenarios)):
            # Counted from the nearest, so that a day unlike all scenarios still finds some.
            distance = min(chances[row, column] - nearest, 60.0)
            chances[row, column] = weight = math.exp(-0.5 * distance) * probabilities[column]
            total += weight
        for column in range(len(of_scenarios)):
            chances[row, column] /= total
    return chances


@kernel
def _merged(later: Matrix, net: Matrix, drawable: int, chargeable: Counts) -> Matrix:
    """Return each scenario's slopes before a period, from those after it and the period's own.

    `net` is what the period earns, per kWh of a cell, for each move from `-drawable` cells up.
    Each cell goes to the better of its two uses. The first ones can come from the period's PV.
    """
    slopes = np.empty_like(later)
    scenarios, cells = later.shape
    for row in range(scenarios):
        kept, move = 0, drawable + chargeable[row]
        for cell in range(-chargeable[row], cells):
            if_kept = later[row, kept] if kept < cells else -np.inf
            if_used = net[row, move - 1] - net[row, move] if move > 0 else -np.inf
            if if_used > if_kept:
                move -= 1
            else:
                kept += 1
            if cell >= 0:
                slopes[row, cell] = max(if_used, if_kept)
    return slopes


def _thinned(scenarios: ScenarioSet) -> tuple[np.ndarray, np.ndarray]:
    """Return the PV and probabilities of at most MOST_SCENARIOS scenarios.

    They are spread evenly through the distribution of the day's energy.
    """
    order = np.argsort(scenarios.pv_kw.sum(axis=1), kind="stable")
    order = order[scenarios.probabilities[order] > 0]
    if len(order) <= MOST_SCENARIOS:
        return scenarios.pv_kw[order], scenarios.probabilities[order].astype(float)
    levels = (np.arange(MOST_SCENARIOS) + 0.5) / MOST_SCENARIOS
    chosen = order[np.searchsorted(scenarios.probabilities[order].cumsum(), levels)]
    return scenarios.pv_kw[chosen], np.full(MOST_SCENARIOS, 1 / MOST_SCENARIOS)
