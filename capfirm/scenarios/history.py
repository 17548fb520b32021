"""Scenarios with no forecast: from the plant's past, or from the clear sky alone."""

from collections.abc import Sequence

import numpy as np

from capfirm.scenarios import copula
from capfirm.scenarios.copula import Predictor
from capfirm.scenarios.daily_data import DailyData

LEAST_DAYS = 3
_UNSEEN_DAYS = 0.5  # dull days added to the history, which if short may well hold none
_DULL_SHARE = 0.7  # of a usual day's power, at most
_DOWN_HOURS = 5.0  # of sunlight; a storm's darkness is shorter
_HEADROOM = 1.05  # over the most that was ever measured, so that clipping is followed


def from_history(daily: DailyData) -> np.ndarray:
    """Draw scenarios in kW from the measured days and the last hours before the plan."""
    return from_past_days(daily, [last_hours(daily, usual_slope=0.3)], daily.measured)


def from_clear_sky(daily: DailyData) -> np.ndarray:
    """Draw cautious scenarios in kW: every clearness from 5% to 90% is equally likely."""
    clearness = 0.05 + 0.85 * copula.strata(daily.plant.scenarios.count)
    clear_kw = daily.sky_rows("clear_pv_kw")[-1, daily.light[-1]]
    return daily.on_periods(np.outer(clearness, clear_kw))


def is_down(daily: DailyData) -> bool:
    """Tell whether the plant made next to nothing in its last hours: an outage, or snow."""
    usual = np.median(daily.pv_clearness[daily.measured] @ daily.shares)
    seen = daily.sunlit & ~np.isnan(daily.pv_kw)
    last = slice(-round(_DOWN_HOURS / daily.plant.contract.period_hours), None)
    made_kw = daily.pv_kw[seen][last].sum()
    usual_kw = usual * daily.reference_kw[seen][last].sum()
    return bool(made_kw < 0.02 * usual_kw and daily.lead_hours <= 48)


def last_hours(daily: DailyData, usual_slope: float) -> Predictor:
    """Build a predictor from the clearness just before the plan.

    Its slope fades as the time from the last measurement to the delivery day grows.
    """
    clearness = daily.day_before(daily.pv_kw, daily.reference_kw)
    scores = copula.standard_scores(clearness, copula.day_weights(daily.age_days))
    return Predictor(scores, usual_slope * np.exp(-max(daily.lead_hours - 10, 0) / 36))


def from_past_days(
    daily: DailyData, predictors: Sequence[Predictor], fitted: np.ndarray
) -> np.ndarray:
    """Draw scenarios in kW, from the measured days and predictors fitted on the `fitted` ones."""
    count = daily.plant.scenarios.count
    clearness = copula.draw(daily.pv_clearness, daily.shares, predictors, fitted, count)
    dimmed = int(count * _UNSEEN_DAYS / (daily.measured.sum() + _UNSEEN_DAYS))
    rows = (copula.strata(dimmed) * count).astype(int)
    clearness[rows] *= _DULL_SHARE * copula.strata(dimmed)[::-1, None]
    return np.minimum(daily.as_kw(clearness), _HEADROOM * np.nanmax(daily.pv_kw))
