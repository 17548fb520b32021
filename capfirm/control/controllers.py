"""Real-time controllers: each knows only the past and the present period's PV."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from capfirm.control.operation import Operation
from capfirm.control.storage_value import StorageValue, remember
from capfirm.planning.plan import Dispatch
from capfirm.plant.conditions import DayConditions
from capfirm.scenarios.scenario_set import ScenarioSet

_TRIALS = np.linspace(0, 1, 257)  # spread over what the battery can do in a period
_TIE_EUR_PER_KWH = 1e-7  # among choices that are worth the same, the one nearest greedy wins


class _Choices(NamedTuple):
    """The range within which the state of charge can change in one period."""

    least_kwh: float
    most_kwh: float


class Controller:
    """Chooses what to store in each period from `first_period` on, under one nomination.

    With scenarios it is the causal controller, and without them the greedy one.
    """

    def __init__(
        self,
        conditions: DayConditions,
        nominations_kwh: np.ndarray,
        scenarios: ScenarioSet | None,
        first_period: int = 0,
    ) -> None:
        self.first_period, battery = first_period, conditions.battery
        self.operation = operation = Operation.of(conditions, nominations_kwh)
        self.most_export_kwh = operation.best_export_kwh if scenarios else operation.top_kwh
        self._value = None
        if scenarios and battery.capacity_kwh > battery.min_soc_kwh:
            in_service = replace(scenarios, pv_kw=scenarios.pv_kw * conditions.pv_share)
            self._value = StorageValue(operation, in_service, first_period)

    def stored_kwh(self, period: int, pv_kwh: float, soc_kwh: float, recent: np.ndarray) -> float:
        """Choose the period's change in charge. `recent` is the fading mean of the PV so far.

        The causal controller weighs the period's pay against what stored energy is worth later.
        """
        operation, value = self.operation, self._value
        least, most = _choices_kwh(operation, period, pv_kwh, soc_kwh)
        if value is None:
            least = max(least, operation.battery.initial_soc_kwh - soc_kwh)
            wanted = operation.stored_for(pv_kwh - operation.top_kwh[period])
            return min(max(wanted, least), most)
        if least == most:
            return least
        # The best choice is often where the pay or the value bends, so those are tried exactly.
        edges_kwh = (operation.top_kwh, operation.bottom_kwh, operation.best_export_kwh)
        bends = [operation.stored_for(pv_kwh - edge[period]) for edge in edges_kwh]
        spread = least + (most - least) * _TRIALS
        trials = np.concatenate([bends, [0.0], value.levels_kwh - soc_kwh, spread])
        trials = np.minimum(np.maximum(trials, least), most)
        worth_eur = (
            operation.net_eur(period, np.array([pv_kwh]), trials)[0]
            + np.interp(soc_kwh + trials, value.levels_kwh, value.after_eur(period, recent))
            - _TIE_EUR_PER_KWH * np.abs(trials - bends[0])
        )
        return float(trials[worth_eur.argmax()])


def run_controllers(
    controllers: Sequence[Controller],
    pv_kw: np.ndarray,
    first_period: int = 0,
    soc_kwh: float | None = None,
) -> Dispatch:
    """Step from `first_period` to the end of `pv_kw`, which begins at midnight.

    Each controller acts until the next one's first period, and sees a period's PV only when its
    turn comes. Left out, `soc_kwh` is the charge that the day opens on.
    """
    operation = controllers[0].operation
    battery, pv_kwh = operation.battery, pv_kw * operation.hours
    soc, recent = operation.opening_soc_kwh if soc_kwh is None else soc_kwh, np.zeros(1)
    stored_kwh, levels_kwh, most_export_kwh = np.empty((3, len(pv_kwh) - first_period))
    for period, pv in enumerate(pv_kwh.tolist()):
        recent = remember(recent, pv, operation.hours)
        if (step := period - first_period) >= 0:
            acting = next(each for each in reversed(controllers) if each.first_period <= period)
            stored_kwh[step] = stored = acting.stored_kwh(period, pv, soc, recent)
            soc = min(max(soc + stored, battery.min_soc_kwh), battery.capacity_kwh)
            levels_kwh[step], most_export_kwh[step] = soc, acting.most_export_kwh[period]
    return operation.dispatch(pv_kwh[first_period:], stored_kwh, levels_kwh, most_export_kwh)


def run_greedy(
    conditions: DayConditions, nominations_kwh: np.ndarray, pv_kw: np.ndarray
) -> Dispatch:
    """Export as near the top of the band as PV and battery allow, and store the rest.

    It cannot tell whether the sun will refill the battery, so it keeps the closing charge.
    """
    return run_controllers([Controller(conditions, nominations_kwh, None)], pv_kw)


def run_causal(
    conditions: DayConditions,
    nominations_kwh: np.ndarray,
    pv_kw: np.ndarray,
    scenarios: ScenarioSet,
) -> Dispatch:
    """Run the causal controller through a day that has one nomination."""
    return run_controllers([Controller(conditions, nominations_kwh, scenarios)], pv_kw)


def _choices_kwh(operation: Operation, period: int, pv_kwh: float, soc_kwh: float) -> _Choices:
    """Return the least and the most that can be stored.

    Nothing is discharged only to be curtailed.
    """
    battery = operation.battery
    useful_kwh = min(0.0, operation.stored_for(pv_kwh - operation.best_export_kwh[period]))
    return _Choices(
        least_kwh=max(battery.min_soc_kwh - soc_kwh, -operation.most_drawn_kwh[period], useful_kwh),
        most_kwh=min(
            battery.capacity_kwh - soc_kwh, float(operation.most_stored_kwh(period, pv_kwh))
        ),
    )
