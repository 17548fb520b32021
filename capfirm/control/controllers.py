"""Real-time controllers: each knows only the past and the present period's PV."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from capfirm.control.operation import Operation
from capfirm.control.storage_value import StorageValue
from capfirm.planning.plan import Dispatch
from capfirm.plant.conditions import DayConditions
from capfirm.scenarios.scenario_set import ScenarioSet

_TRIALS = np.linspace(0, 1, 257)  # spread over what the battery can do in a period
_TIE_EUR_PER_KWH = 1e-7  # among choices that are worth the same, the one nearest greedy wins


class _Choices(NamedTuple):
    """The range within which the state of charge can change in one period."""

    least_kwh: float
    most_kwh: float


def run_greedy(
    conditions: DayConditions, nominations_kwh: np.ndarray, pv_kw: np.ndarray
) -> Dispatch:
    """Exports as near the top of the band as PV and battery allow, and stores the rest.

    It cannot tell whether the sun will refill the battery, so it keeps the closing charge.
    """
    operation = Operation.of(conditions, nominations_kwh)

    def rule(period: int, pv_kwh: float, soc_kwh: float) -> float:
        least, most = _choices_kwh(operation, period, pv_kwh, soc_kwh)
        least = max(least, conditions.battery.initial_soc_kwh - soc_kwh)
        wanted = operation.stored_for(pv_kwh - operation.top_kwh[period])
        return min(max(wanted, least), most)

    return operation.run(rule, pv_kw * operation.hours, operation.top_kwh)


def run_causal(
    conditions: DayConditions,
    nominations_kwh: np.ndarray,
    pv_kw: np.ndarray,
    scenarios: ScenarioSet,
) -> Dispatch:
    """Weigh each period's pay against what the scenarios say stored energy is worth later."""
    operation = Operation.of(conditions, nominations_kwh)
    pv_kwh = pv_kw * operation.hours
    if conditions.battery.capacity_kwh == conditions.battery.min_soc_kwh:
        return operation.run(lambda *_: 0.0, pv_kwh, operation.best_export_kwh)
    value = StorageValue(operation, replace(scenarios, pv_kw=scenarios.pv_kw * conditions.pv_share))
    recent = np.zeros(1)

    def rule(period: int, pv_kwh: float, soc_kwh: float) -> float:
        nonlocal recent
        recent = value.remember(recent, pv_kwh)
        least, most = _choices_kwh(operation, period, pv_kwh, soc_kwh)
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

    return operation.run(rule, pv_kwh, operation.best_export_kwh)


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
