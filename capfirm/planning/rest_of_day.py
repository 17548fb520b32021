"""The conditions under which a day that has begun is planned again."""

from dataclasses import replace
from itertools import accumulate
from typing import TypeVar

import numpy as np

from capfirm.errors import InputError
from capfirm.plant.bounds import Bounds, moved_kw
from capfirm.plant.conditions import DayConditions

Value = TypeVar("Value")


def rest_of_day(
    conditions: DayConditions,
    first_period: int,
    standing_kwh: np.ndarray,
    soc_kwh: float,
    present_period: int | None = None,
) -> DayConditions:
    """Hold the nominations before `first_period`, and start `present_period` on a given charge.

    Nothing flows before the present period and nothing is paid, so a plan's objective is that of
    the periods to come. Left out, the present period is the first open one.
    """
    battery = conditions.battery
    held = holding(conditions, first_period, standing_kwh)
    ended = first_period if present_period is None else min(present_period, first_period)
    if not battery.min_soc_kwh <= soc_kwh <= battery.capacity_kwh:
        raise InputError(
            f"The battery cannot hold {soc_kwh:g} kWh; give a charge from "
            f"{battery.min_soc_kwh:g} to {battery.capacity_kwh:g} kWh."
        )
    return replace(
        held,
        export_cap_kw=_begun_with(0.0, ended, conditions.export_cap_kw),
        pv_share=_begun_with(0.0, ended, conditions.pv_share),
        battery_share=_begun_with(0.0, ended, conditions.battery_share),
        penalised=_begun_with(False, ended, conditions.penalised),
        opening_soc_kwh=float(soc_kwh),
    )


def holding(
    conditions: DayConditions, first_period: int, standing_kwh: np.ndarray
) -> DayConditions:
    """Fix the periods before `first_period` at their standing nominations.

    The next period must ramp from the last of them. A bound that the ramps cannot reach from
    there gives way, just far enough for a nomination that heads for it at the full ramp.
    """
    count, minutes = conditions.period_count, conditions.plant.contract.period_minutes
    if not 0 <= first_period < count or len(standing_kwh) != count:
        raise InputError(
            f"{conditions.day} has {count} periods; give a nomination for each, and a first "
            f"open period from 0 to {count - 1}."
        )
    if not first_period:
        return conditions
    held_kw = tuple(float(kwh) / conditions.period_hours for kwh in standing_kwh[:first_period])
    least_kw = held_kw[-1:] + conditions.least_nomination_kw[first_period:]
    most_kw = held_kw[-1:] + conditions.most_nomination_kw[first_period:]
    stated = Bounds.of(least_kw, most_kw, conditions.ramp_kw[first_period - 1 :], minutes)
    seam, reach = stated.most[0], list(accumulate(stated.ramp[1:], initial=0))
    least = [min(bound, seam + steps) for bound, steps in zip(stated.least, reach, strict=True)]
    most = [max(bound, seam - steps) for bound, steps in zip(stated.most, reach, strict=True)]
    return replace(
        conditions,
        least_nomination_kw=held_kw + moved_kw(least_kw, stated.least, least, minutes)[1:],
        most_nomination_kw=held_kw + moved_kw(most_kw, stated.most, most, minutes)[1:],
        ramp_kw=_begun_with(max(held_kw) + 1, first_period, conditions.ramp_kw),
    )


def _begun_with(value: Value, count: int, values: tuple[Value, ...]) -> tuple[Value, ...]:
    """Replace the first `count` values."""
    return (value,) * count + values[count:]
