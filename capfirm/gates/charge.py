"""The battery's charge when a gate is planned."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.control.stretches import Stretch, run_stretches
from capfirm.gates.knowledge import GateInputs
from capfirm.pv.quality import assess

FRESH_FOR = timedelta(hours=1)


class Reading(NamedTuple):
    """A measured charge, and the period at whose start it held."""

    period: int
    soc_kwh: float


class Charge(NamedTuple):
    """The charge at the start of the present period, and the words that say where it is from."""

    soc_kwh: float
    origin: str


def fresh_reading(inputs: GateInputs, soc: pd.DataFrame) -> Reading | None:
    """Return the newest sound measurement of the charge, unless it is too old to go by."""
    plant, present = inputs.conditions.plant, len(inputs.pv_kw)
    starts = inputs.conditions.starts[: present + 1]
    levels_kwh = assess(plant, soc, "soc", starts)["soc_kwh"].to_numpy()
    is_fresh = (starts >= starts[-1] - FRESH_FOR) & (starts <= inputs.planned_at)
    usable = np.flatnonzero(is_fresh & ~np.isnan(levels_kwh))
    if not len(usable):
        return None
    battery = plant.battery
    soc_kwh = np.clip(levels_kwh[usable[-1]], battery.min_soc_kwh, battery.capacity_kwh)
    return Reading(int(usable[-1]), float(soc_kwh))


def present_charge(
    inputs: GateInputs, stretches: Sequence[Stretch], reading: Reading | None
) -> Charge:
    """Run the causal controller up to the present, from the reading or else from midnight.

    Where the PV is not measured, it is what the scenarios expect.
    """
    conditions, present, scenarios = inputs.conditions, len(inputs.pv_kw), inputs.scenarios
    first, soc_kwh = reading or Reading(0, conditions.opening_soc_kwh)
    origin = "simulated"
    if reading:
        at = conditions.starts[first].astimezone(conditions.plant.zone)
        origin = f"measured as {soc_kwh:.1f} kWh at {at:%H:%M}"
    if first < present:
        expected_kw = scenarios.probabilities @ scenarios.pv_kw * conditions.pv_share
        pv_kw = np.where(np.isnan(inputs.pv_kw), expected_kw[:present], inputs.pv_kw)
        soc_kwh = run_stretches(conditions, stretches, pv_kw, first, soc_kwh).soc_kwh[-1]
    return Charge(float(soc_kwh), origin)
