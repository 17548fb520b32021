"""How well scenarios foretold what was measured."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np

from capfirm.plant import days
from capfirm.plant.settings import Plant
from capfirm.pv.quality import LEAST_DAILY_KWH_PER_KWP
from capfirm.pv.sun import sky
from capfirm.scenarios.scenario_set import ScenarioSet

Outcome = tuple[date, ScenarioSet, np.ndarray]
"""A day, its scenarios and its measured PV in kW, which is NaN in gaps."""


@dataclass(frozen=True)
class Scores:
    """Over the measured periods in which the sun is up.

    The ratios to the measured energy are None if there is too little of it to divide by.
    """

    periods: int
    bias: float | None  # mean scenario energy / measured energy - 1
    crps_kw: float  # the mean continuous ranked probability score; lower is better
    coverage: float  # share of the periods within P10 to P90, ends included; 0.8 is calibrated
    energy_error: float | None  # the days' absolute errors of mean energy / measured energy


def score(plant: Plant, outcomes: Iterable[Outcome]) -> Scores | None:
    """Score the days' scenarios. Returns None if no daylight was measured."""
    columns, errors_kw = [np.empty((3, 0))], []
    for day, scenarios, measured_kw in outcomes:
        sun_up = sky(plant, days.periods(plant, day))["elevation_deg"].to_numpy() > 0
        scored = sun_up & ~np.isnan(measured_kw)
        pv_kw, truth_kw = scenarios.pv_kw[:, scored], measured_kw[scored]
        weights = scenarios.probabilities
        low_kw, high_kw = (quantile(pv_kw, weights, level) for level in (0.1, 0.9))
        covered = (low_kw <= truth_kw) & (truth_kw <= high_kw)
        columns.append(np.stack([truth_kw, _crps(pv_kw, weights, truth_kw), covered]))
        errors_kw.append((weights @ pv_kw - truth_kw).sum())
    truth_kw, crps_kw, covered = np.hstack(columns)
    if not len(truth_kw):
        return None
    least_kwh = LEAST_DAILY_KWH_PER_KWP * plant.pv_capacity_kwp * len(errors_kw)
    bias = energy_error = None
    if truth_kw.sum() * plant.contract.period_hours > least_kwh:
        bias = float(np.sum(errors_kw) / truth_kw.sum())
        energy_error = float(np.abs(errors_kw).sum() / truth_kw.sum())
    return Scores(len(truth_kw), bias, float(crps_kw.mean()), float(covered.mean()), energy_error)


def quantile(pv_kw: np.ndarray, probabilities: np.ndarray, level: float) -> np.ndarray:
    """Return each period's least value at or below which `level` of the probability lies."""
    ordered_kw, weights = _in_order(pv_kw, probabilities)
    rank = np.argmax(weights.cumsum(axis=0) >= level - 1e-9, axis=0)
    return ordered_kw[rank, np.arange(pv_kw.shape[1])]


def _crps(pv_kw: np.ndarray, probabilities: np.ndarray, truth_kw: np.ndarray) -> np.ndarray:
    """Compute E|X - y| - E|X - X'| / 2 per period, for scenarios X, X' and the truth y.

    Sorting spares the sum over all pairs.
    """
    ordered_kw, weights = _in_order(pv_kw, probabilities)
    half_spread_kw = (weights * ordered_kw * (2 * weights.cumsum(axis=0) - weights - 1)).sum(axis=0)
    return probabilities @ np.abs(pv_kw - truth_kw) - half_spread_kw


def _in_order(pv_kw: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort each period's values, and return them with their probabilities."""
    order = np.argsort(pv_kw, axis=0)
    return np.take_along_axis(pv_kw, order, axis=0), probabilities[order]
