"""Scenarios with no forecast: from the plant's past, or from the clear sky alone."""

from collections.abc import Sequence

import numpy as np

from capfirm.scenarios import copula
from capfirm.scenarios.copula import Predictor
from capfirm.scenarios.daily_data import DailyData

LEAST_DAYS = 3
_UNSEEN_DAYS = 0.5  # dull days added to the history, which if short may well hold none
_DULL_SHARE = 0.7  # of a usual day's power, at most
_DOWN_SHARE = 0.02  # of the usual output
# The chance that a plant stays down, by the hours of sunlight for which it has been down. A storm's
# darkness is shorter than either, and one dark morning is mostly over by the next.
_CHANCE_TO_STAY_DOWN = {5.0: 1 / 6, 15.0: 1 / 2}
_HEADROOM = 1.05  # over the most that was ever measured, so that clipping is followed


def from_history(daily: DailyData) -> np.ndarray:
    """Draw scenarios in kW from the measured days and the last hours before the plan."""
    predictors = [last_hours(daily, usual_slope=0.3)]
    clearness = from_past_days(daily, predictors, daily.measured)
    return np.minimum(daily.as_kw(clearness), ceiling_kw(daily))


def from_clear_sky(daily: DailyData) -> np.ndarray:
    """Draw cautious scenarios in kW: every clearness from 5% to 90% is equally likely."""
    clearness = 0.05 + 0.85 * copula.strata(daily.plant.scenarios.count)
    clear_kw = daily.sky_rows("clear_pv_kw")[-1, daily.light[-1]]
    return daily.on_periods(np.outer(clearness, clear_kw))


def chance_to_stay_down(daily: DailyData) -> float:
    """Estimate the chance of a day without output, if the plant last made next to nothing.

    That is snow or an outage that nobody reported: the periods of a known one have no value.
    """
    if daily.lead_hours > 48:
        return 0.0
    usual = np.median(daily.pv_clearness[daily.measured] @ daily.shares)
    seen = daily.sunlit & ~np.isnan(daily.pv_kw)
    made_kw, usual_kw = daily.pv_kw[seen], usual * daily.reference_kw[seen]
    chance = 0.0
    for hours, chance_if_down in _CHANCE_TO_STAY_DOWN.items():
        last = slice(-round(hours / daily.plant.contract.period_hours), None)
        if made_kw[last].sum() >= _DOWN_SHARE * usual_kw[last].sum():
            break
        chance = chance_if_down
    return chance


def last_hours(daily: DailyData, usual_slope: float) -> Predictor:
    """Build a predictor from the clearness just before the plan.

    Its slope fades as the time from the last measurement to the delivery day grows.
    """
    clearness = daily.day_before(daily.pv_kw, daily.reference_kw)
    scores = copula.standard_scores(clearness, copula.day_weights(daily.age_days))
    return Predictor(scores, usual_slope * daily.freshness)


def from_past_days(
    daily: DailyData, predictors: Sequence[Predictor], fitted: np.ndarray
) -> np.ndarray:
    """Draw days of clearness, from the measured days and predictors fitted on the `fitted` ones."""
    count = daily.plant.scenarios.count
    clearness = copula.draw(daily.pv_clearness, daily.shares, predictors, fitted, count)
    dimmed = int(count * _UNSEEN_DAYS / (daily.measured.sum() + _UNSEEN_DAYS))
    rows = copula.evenly_spaced(dimmed, count)
    clearness[rows] *= _DULL_SHARE * copula.strata(dimmed)[::-1, None]
    return clearness


def ceiling_kw(daily: DailyData) -> float:
    """Return the most power that a scenario may have: a little above the most ever measured."""
    return float(_HEADROOM * np.nanmax(daily.pv_kw))
