"""Scenarios with no forecast: from the plant's past, or from the clear sky alone."""

from collections.abc import Sequence

import numpy as np

from capfirm.scenarios import copula
from capfirm.scenarios.copula import Predictor
from capfirm.scenarios.daily_data import Known

LEAST_DAYS = 3
_UNSEEN_DAYS = 0.5  # dull days added to the history, which if short may well hold none
_DULL_SHARE = 0.7  # of a usual day's power, at most
_DOWN_HOURS = 5.0  # of sunlight; a storm's darkness is shorter
_HEADROOM = 1.05  # over the most that was ever measured, so that clipping is followed


def from_history(known: Known) -> np.ndarray:
    return from_past_days(known, [last_hours(known, usual_slope=0.3)], known.measured)


def from_clear_sky(known: Known) -> np.ndarray:
    """Cautious, not unbiased: every clearness from 5% to 90% is taken to be equally likely."""
    clearness = 0.05 + 0.85 * copula.strata(known.plant.scenarios.count)
    return known.on_periods(np.outer(clearness, known.sky_rows("clear_pv_kw")[-1, known.light[-1]]))


def is_down(known: Known) -> bool:
    """Whether the plant made next to nothing in its last hours: an outage, or snow."""
    usual = np.median(known.pv_clearness[known.measured] @ known.shares)
    seen = known.sunlit & ~np.isnan(known.pv_kw)
    last = slice(-round(_DOWN_HOURS / known.plant.contract.period_hours), None)
    made_kw, usual_kw = known.pv_kw[seen][last].sum(), usual * known.reference_kw[seen][last].sum()
    return bool(made_kw < 0.02 * usual_kw and known.lead_hours <= 48)


def last_hours(known: Known, usual_slope: float) -> Predictor:
    """The clearness just before the plan. It says less, the longer before the day that is."""
    clearness = known.day_before(known.pv_kw, known.reference_kw)
    scores = copula.standard_scores(clearness, copula.day_weights(known.age_days))
    return Predictor(scores, usual_slope * np.exp(-max(known.lead_hours - 10, 0) / 36))


def from_past_days(known: Known, predictors: Sequence[Predictor], fitted: np.ndarray) -> np.ndarray:
    """Scenarios in kW, from the measured days and predictors fitted on the `fitted` ones."""
    count = known.plant.scenarios.count
    clearness = copula.draw(known.pv_clearness, known.shares, predictors, fitted, count)
    dimmed = int(count * _UNSEEN_DAYS / (known.measured.sum() + _UNSEEN_DAYS))
    rows = (copula.strata(dimmed) * count).astype(int)
    clearness[rows] *= _DULL_SHARE * copula.strata(dimmed)[::-1, None]
    return np.minimum(known.as_kw(clearness), _HEADROOM * np.nanmax(known.pv_kw))
