"""What stored energy is worth for the rest of the day, given how the day has gone.

A backward dynamic programme runs over the day-ahead scenarios. Its state is the charge and
the recent PV. From one period to the next, a scenario may continue as any scenario whose
recent PV is like its own, so that no scenario knows its own future. The real day is matched
to the scenarios in the same way.

Values are concave in the charge, so each is held as its slopes between even levels, in falling
order. The best split of energy between now and later is then a merge of two lists of slopes.
"""

import math

import numpy as np

from capfirm.control.operation import Operation
from capfirm.scenarios.scenario_set import ScenarioSet

CELLS = 64  # between the levels that divide the battery's usable range
MOST_SCENARIOS = 100  # the cost grows with the square of their number
MEMORY_HOURS = 1.0  # over which recent PV is averaged
LIKENESS = 0.3  # the width within which recent PV is alike, in deviations among the scenarios


class StorageValue:
    """The worth of each level of charge after each period, learnt from the scenarios."""

    def __init__(self, operation: Operation, scenarios: ScenarioSet) -> None:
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
        pv_kwh = pv_kw.T * operation.hours
        self._recent = np.zeros_like(pv_kwh)
        for period, period_kwh in enumerate(pv_kwh):
            self._recent[period] = self.remember(self._recent[period - 1], period_kwh)
        self._width = LIKENESS * self._recent.std(axis=1) + 1e-6 * self._cell_kwh
        self._slopes = self._solve_backwards(pv_kwh)

    def remember(self, recent: np.ndarray, pv_kwh: np.ndarray | float) -> np.ndarray:
        """Update the fading average of recent PV with one more period."""
        kept = math.exp(-self._operation.hours / MEMORY_HOURS)
        return kept * recent + (1 - kept) * pv_kwh

    def after_eur(self, period: int, recent: np.ndarray) -> np.ndarray:
        """Return the worth of each of `levels_kwh` at the end of the period, up to a constant."""
        slopes = self._alike(period, recent)[0] @ self._slopes[period]
        return np.concatenate([[0.0], slopes.cumsum() * self._cell_kwh])

    def _cells_in(self, energy_kwh: float) -> int:
        return math.ceil(energy_kwh / self._cell_kwh - 1e-9)

    def _alike(self, period: int, recent: np.ndarray) -> np.ndarray:
        """Return, for each given recent PV (rows), the chance that it goes on as each scenario."""
        distance = np.square((recent[:, None] - self._recent[period]) / self._width[period])
        # Counted from the nearest, so that a day unlike all scenarios still finds some.
        distance = np.minimum(distance - distance.min(axis=1, keepdims=True), 60)
        weights = np.exp(-0.5 * distance) * self._probabilities
        return weights / weights.sum(axis=1, keepdims=True)

    def _solve_backwards(self, pv_kwh: np.ndarray) -> np.ndarray:
        """Compute what a stored kWh earns in later periods, by period, scenario and cell."""
        operation = self._operation
        storable_kwh = [operation.most_stored_kwh(*each) for each in enumerate(pv_kwh)]
        chargeable = self._whole_cells(np.array(storable_kwh))
        drawable = self._whole_cells(operation.most_drawn_kwh)
        slopes = np.zeros((*pv_kwh.shape, self._cells))
        slopes[-1, :, : self._cells_below] = self._dearest_kwh_eur()
        for period in range(len(pv_kwh) - 1, 0, -1):
            later = self._alike(period, self._recent[period]) @ slopes[period]
            most = chargeable[period].max()
            moves = np.arange(-drawable[period], most + 1)
            net_eur = operation.net_eur(period, pv_kwh[period, :, None], moves * self._cell_kwh)
            now = (net_eur[:, :-1] - net_eur[:, 1:]) / self._cell_kwh
            now[moves[1:] > chargeable[period, :, None]] = np.inf
            rising = np.sort(np.concatenate([later, now], axis=1), axis=1)
            slopes[period - 1] = rising[:, ::-1][:, most : most + self._cells]
        return slopes

    def _whole_cells(self, limits_kwh: np.ndarray) -> np.ndarray:
        """Convert limits per period to cells.

        Remainders carry over, so a weak sun still charges.
        """
        so_far = np.rint(np.minimum(limits_kwh / self._cell_kwh, self._cells).cumsum(axis=0))
        return np.diff(so_far, axis=0, prepend=0).astype(int)

    def _dearest_kwh_eur(self) -> float:
        """Return a bound on what a kWh can earn today, so borrowing past midnight never pays."""
        operation = self._operation
        penalty = operation.slope + 2 * operation.curvature * np.maximum(operation.bottom_kwh, 0)
        dearest_eur = 1.01 * float((operation.price_eur_per_kwh + penalty).max())
        if operation.opening_soc_kwh < operation.battery.initial_soc_kwh:
            # What the day opens short of must be charged, so its losses must pay too.
            return dearest_eur / operation.battery.charge_efficiency
        return dearest_eur


def _thinned(scenarios: ScenarioSet) -> tuple[np.ndarray, np.ndarray]:
    """Return the PV and probabilities of at most MOST_SCENARIOS scenarios.

    They are spread evenly through the distribution of the day's energy.
    """
    order = np.argsort(scenarios.pv_kw.sum(axis=1), kind="stable")
    order = order[scenarios.probabilities[order] > 0]
    if len(order) <= MOST_SCENARIOS:
        return scenarios.pv_kw[order], scenarios.probabilities[order]
    levels = (np.arange(MOST_SCENARIOS) + 0.5) / MOST_SCENARIOS
    chosen = order[np.searchsorted(scenarios.probabilities[order].cumsum(), levels)]
    return scenarios.pv_kw[chosen], np.full(MOST_SCENARIOS, 1 / MOST_SCENARIOS)
