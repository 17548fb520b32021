"""The paper's scenarios: autocorrelated relative noise around the day's measured PV."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.errors import InputError
from capfirm.plant import days
from capfirm.plant.settings import Plant
from capfirm.pv.quality import assess
from capfirm.pv.sun import sky

PERSISTENCE = 0.9  # the paper's p, from one quarter-hour to the next
_QUARTER_HOUR = timedelta(minutes=15)
_LEAST_MEASURED_SHARE = 0.8  # of the day's clear-sky energy


class MeasuredDay(NamedTuple):
    """A day's PV without gaps, and how many of its periods had to be estimated."""

    pv_kw: np.ndarray
    bridged_periods: int


def relative_errors(
    plant: Plant, day: date, sigma: float, random: np.random.Generator
) -> np.ndarray:
    """Draw the paper's ε for each scenario and period: ε[k] = p·ε[k-1] + η[k], η ~ N(0, σ²).

    k counts quarter-hours from the deadline, whatever the length of the plant's periods.
    """
    leads = ((days.periods(plant, day) - days.deadline(plant, day)) // _QUARTER_HOUR).to_numpy()
    errors = random.normal(0.0, sigma, (plant.scenarios.count, leads[-1] + 1))
    for lead in range(1, errors.shape[1]):
        errors[:, lead] += PERSISTENCE * errors[:, lead - 1]
    return errors[:, leads]


def around(
    plant: Plant, day: date, centre_kw: np.ndarray, sigma: float, random: np.random.Generator
) -> np.ndarray:
    """Draw scenarios in kW as centre·(1 + ε), clipped at zero."""
    return centre_kw * np.maximum(1 + relative_errors(plant, day, sigma, random), 0.0)


def measured_day(plant: Plant, day: date, pv: pd.DataFrame) -> MeasuredDay:
    """Return the day's measured PV, with its gaps bridged along the clear sky."""
    starts = days.periods(plant, day)
    pv_kw = assess(plant, pv[pv.index.isin(starts)], "pv", starts)["pv_kw"].to_numpy()
    clear_kw = sky(plant, starts)["clear_pv_kw"].to_numpy()
    gaps = np.isnan(pv_kw)
    if clear_kw[~gaps].sum() < _LEAST_MEASURED_SHARE * clear_kw.sum():
        raise InputError(
            f'The "ideal" method needs the measured PV of {day}, and too little of that day is '
            'measured; ingest it first, or use method = "auto".'
        )
    lit = ~gaps & (clear_kw > 0.05 * clear_kw.max())
    positions = np.arange(len(starts))
    clearness = np.interp(positions, positions[lit], pv_kw[lit] / clear_kw[lit]) if lit.any() else 0
    bridged_kw = np.where(gaps, clearness * clear_kw, pv_kw)
    return MeasuredDay(np.maximum(bridged_kw, 0.0), int(gaps.sum()))
