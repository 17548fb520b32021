"""Turns a solver's exports into a dispatch that keeps every limit exactly."""

import numpy as np

from capfirm.planning.plan import NOMINATION_DECIMALS, Dispatch
from capfirm.planning.problem import Problem

# Where an excess is unpaid, exports stay this far inside the band, so that neither floating
# point nor rounding for storage can put them outside.
EDGE_MARGIN_KWH = 10.0**-NOMINATION_DECIMALS


def deliver(problem: Problem, nominations_kwh: np.ndarray, wanted_kwh: np.ndarray) -> Dispatch:
    """Dispatch each scenario (rows) to export what is wanted, or as much as it can.

    The battery discharges only what PV lacks, and stores a surplus as early as it can, up to
    what it will later give back. So no period both charges and discharges.
    """
    battery, pv = problem.battery, problem.pv_kwh
    most = np.minimum(problem.export_cap_kwh, pv + problem.discharge_limit_kwh)
    paid_kwh = nominations_kwh + problem.band_kwh - EDGE_MARGIN_KWH
    most = np.where(problem.excess_forbidden, np.minimum(most, paid_kwh), most)
    wanted = np.maximum(np.minimum(wanted_kwh, most), 0)
    lacking = np.clip(wanted - pv, 0, problem.discharge_limit_kwh)
    soc = _state_of_charge(problem, surplus=np.maximum(pv - wanted, 0), lacking=lacking)
    stored = np.diff(soc, prepend=problem.opening_soc_kwh)
    charge = np.clip(
        stored / battery.charge_efficiency, 0, np.minimum(pv, problem.charge_limit_kwh)
    )
    discharge = np.clip(-stored * battery.discharge_efficiency, 0, lacking)
    export = np.minimum(wanted, pv + discharge - charge)
    production = np.clip(export + charge - discharge, 0, pv)
    return Dispatch(production, charge, discharge, export, soc)


def _state_of_charge(problem: Problem, surplus: np.ndarray, lacking: np.ndarray) -> np.ndarray:
    """Follow the surplus and the lack, between the levels from which the day can end right."""
    battery = problem.battery

    def storable(energy: np.ndarray) -> np.ndarray:
        return battery.charge_efficiency * np.minimum(energy, problem.charge_limit_kwh)

    drawn = lacking / battery.discharge_efficiency
    start, least_end = problem.opening_soc_kwh, problem.closing_soc_kwh[:, None]
    # A day that opens with more than its exports draw keeps the rest.
    end = np.maximum(least_end, start - drawn.sum(axis=1, keepdims=True))
    lowest = np.maximum(least_end - _total_after(storable(problem.pv_kwh)), battery.min_soc_kwh)
    highest = np.minimum(end + _total_after(drawn), battery.capacity_kwh)
    change = storable(surplus) - drawn
    soc, level = np.empty_like(change), np.full(len(change), float(start))
    for period in range(soc.shape[1]):
        level = np.maximum(level + change[:, period], lowest[:, period])
        soc[:, period] = level = np.minimum(level, highest[:, period])
    return soc


def _total_after(values: np.ndarray) -> np.ndarray:
    """Sum, for each period, the values of the later periods."""
    totals = np.zeros_like(values)
    totals[:, :-1] = np.cumsum(values[:, :0:-1], axis=1)[:, ::-1]
    return totals
