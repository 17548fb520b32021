"""What a settled day's events cost in energy, and spared in penalties."""

from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from capfirm.plant.conditions import DayConditions
from capfirm.settlement.accounting import account_under
from capfirm.settlement.measured import has_lowered_cap, is_at_lowered_cap
from capfirm.settlement.record import DayRecord
from capfirm.settlement.results import DaySettlement


class EventEffects(NamedTuple):
    energy_lost_kwh: float
    penalty_waived_eur: Decimal


def event_effects(record: DayRecord) -> EventEffects | None:
    """Return the effects of the events that the day was settled with, or None until it is."""
    conditions, settlement = record.conditions, record.settlement
    if conditions is None or settlement is None or record.pending_changes:
        return None
    if not record.events:
        return EventEffects(0.0, Decimal("0.00"))
    scenarios = record.scenarios
    expected_kw = scenarios.probabilities @ scenarios.pv_kw if scenarios else 0.0
    lost_kwh = _energy_lost_kwh(conditions, settlement, np.asarray(expected_kw))
    return EventEffects(lost_kwh, _penalty_waived_eur(conditions, settlement))


def _energy_lost_kwh(
    conditions: DayConditions, settlement: DaySettlement, expected_kw: np.ndarray
) -> float:
    """Add what the array did not make to what the ideal controller had to spill during events.

    Where the meter tells nothing of the sun, the mean of the day's scenarios stands in for it.
    """
    pv_kw, share = settlement.evaluation.pv_kw, np.array(conditions.pv_share)
    whole_array_kw = pv_kw / np.where(share > 0, share, 1)
    is_hidden = (share == 0) | is_at_lowered_cap(conditions, pv_kw)
    possible_kw = np.where(is_hidden, np.maximum(expected_kw, whole_array_kw), whole_array_kw)
    not_made_kwh = float((possible_kw - pv_kw).sum()) * conditions.period_hours
    return not_made_kwh + _spilt_for_events_kwh(conditions, settlement)


def _spilt_for_events_kwh(conditions: DayConditions, settlement: DaySettlement) -> float:
    """Return the spill above a cap, and what the missing part of the battery could have stored.

    The rest is the contract's doing: a tight ramp spills much on any day.
    """
    pv_kw, hours, battery = settlement.evaluation.pv_kw, conditions.period_hours, conditions.battery
    dispatch = settlement.evaluation.runs["ideal"].dispatch
    assert dispatch is not None
    spilt_kwh = np.maximum(pv_kw * hours - dispatch.production_kwh, 0)
    above_cap_kwh = np.maximum(pv_kw - conditions.export_cap_kw, 0) * hours
    for_caps_kwh = np.minimum(spilt_kwh, above_cap_kwh) * has_lowered_cap(conditions)
    missing_share = 1 - np.array(conditions.battery_share)
    storable_kwh = np.minimum(spilt_kwh - for_caps_kwh, missing_share * battery.charge_kw * hours)
    room_kwh = missing_share.max() * (battery.capacity_kwh - battery.min_soc_kwh)
    return float(for_caps_kwh.sum() + min(storable_kwh.sum(), room_kwh))


def _penalty_waived_eur(conditions: DayConditions, settlement: DaySettlement) -> Decimal:
    """Price the billed exports again, as if every period carried a penalty."""
    basis, evaluation = settlement.billed_basis, settlement.evaluation
    strict = replace(conditions, penalised=(True,) * conditions.period_count)
    billed = replace(evaluation, runs={basis: evaluation.runs[basis]}, day_ahead_runs={})
    unwaived = account_under(strict, billed)
    return unwaived.accounts[basis].total.penalty_eur - settlement.accounts[basis].total.penalty_eur
