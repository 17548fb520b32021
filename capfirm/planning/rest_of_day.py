"""The conditions under which a day that has begun is planned again."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from capfirm.errors import InputError
from capfirm.plant.conditions import DayConditions

Value = TypeVar("Value")


def rest_of_day(
    conditions: DayConditions, first_period: int, standing_kwh: np.ndarray, soc_kwh: float
) -> DayConditions:
    """Close the periods before `first_period`, and open that one on the charge `soc_kwh`.

    A closed period keeps its standing nomination, from which the next must ramp. Nothing flows in
    it and it costs nothing, so a plan's objective is that of the open periods.
    """
    battery, count = conditions.battery, conditions.period_count
    if not 0 <= first_period < count or len(standing_kwh) != count:
        raise InputError(
            f"{conditions.day} has {count} periods; give a nomination for each, and a first "
            f"open period from 0 to {count - 1}."
        )
    if not battery.min_soc_kwh <= soc_kwh <= battery.capacity_kwh:
        raise InputError(
            f"The battery cannot hold {soc_kwh:g} kWh; give a charge from "
            f"{battery.min_soc_kwh:g} to {battery.capacity_kwh:g} kWh."
        )

    def closed(values: tuple[Value, ...], value: Value) -> tuple[Value, ...]:
        return (value,) * first_period + values[first_period:]

    held_kw = tuple(float(kwh) / conditions.period_hours for kwh in standing_kwh[:first_period])
    any_step_kw = max(held_kw, default=0.0) + 1
    return replace(
        conditions,
        least_nomination_kw=held_kw + conditions.least_nomination_kw[first_period:],
        most_nomination_kw=held_kw + conditions.most_nomination_kw[first_period:],
        ramp_kw=closed(conditions.ramp_kw, any_step_kw),
        export_cap_kw=closed(conditions.export_cap_kw, 0.0),
        pv_share=closed(conditions.pv_share, 0.0),
        battery_share=closed(conditions.battery_share, 0.0),
        penalised=closed(conditions.penalised, False),
        opening_soc_kwh=float(soc_kwh),
    )
