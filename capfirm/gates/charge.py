"""The battery's charge when a gate is planned."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.control.stretches import Stretch, run_stretches
from capfirm.gates.knowledge import GateInputs
from capfirm.pv.quality import possible_range

FRESH_FOR = timedelta(hours=1)


class Reading(NamedTuple):
    """A charge as the meter gave it, and the period at whose start it held."""

    period: int
    soc_kwh: float


class Charge(NamedTuple):
    """The charge at the start of the present period, and the words that say where it is from."""

    soc_kwh: float
    origin: str


def charge_reading(inputs: GateInputs, soc: pd.DataFrame) -> Reading | None:
    """Return the day's newest usable reading of the charge, or else its newest of any kind."""
    starts = inputs.conditions.starts[: len(inputs.pv_kw) + 1]
    levels_kwh = soc["soc_kwh"].reindex(starts[starts <= inputs.planned_at]).to_numpy(dtype=float)
    newest_first = [
        Reading(int(period), float(levels_kwh[period]))
        for period in np.flatnonzero(~np.isnan(levels_kwh))[::-1]
    ]
    usable = [reading for reading in newest_first if not _flaw(inputs, reading)]
    return next(iter(usable or newest_first), None)


def present_charge(
    inputs: GateInputs, stretches: Sequence[Stretch], reading: Reading | None
) -> Charge:
    """Run the causal controller up to the present, from a usable reading or else from midnight.

    Where the PV is not measured, it is what the scenarios expect.
    """
    conditions, present, scenarios = inputs.conditions, len(inputs.pv_kw), inputs.scenarios
    first, soc_kwh, origin = 0, conditions.opening_soc_kwh, "simulated"
    if reading:
        at = conditions.starts[reading.period].astimezone(conditions.plant.zone)
        shown = f"{reading.soc_kwh:.1f} kWh at {at:%H:%M}"
        if flaw := _flaw(inputs, reading):
            origin = f"simulated, as the reading of {shown} is {flaw}"
        else:
            battery, first, origin = conditions.battery, reading.period, f"measured as {shown}"
            soc_kwh = min(max(reading.soc_kwh, battery.min_soc_kwh), battery.capacity_kwh)
    if first < present:
        expected_kw = scenarios.probabilities @ scenarios.pv_kw * conditions.pv_share
        pv_kw = np.where(np.isnan(inputs.pv_kw), expected_kw[:present], inputs.pv_kw)
        soc_kwh = run_stretches(conditions, stretches, pv_kw, first, soc_kwh).soc_kwh[-1]
    return Charge(float(soc_kwh), origin)


def _flaw(inputs: GateInputs, reading: Reading) -> str | None:
    """Say why a plan cannot start from this reading, or return None if it can."""
    plant = inputs.conditions.plant
    least_kwh, most_kwh = possible_range(plant, "soc")
    if not least_kwh <= reading.soc_kwh <= most_kwh:
        return "impossible for this battery"
    age = (len(inputs.pv_kw) - reading.period) * plant.contract.period_length
    return "too old" if age > FRESH_FOR else None
