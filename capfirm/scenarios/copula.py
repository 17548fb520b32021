"""Draws days of clearness from past days, shifted by what is known of the coming one.

Each period keeps the distribution that it had in the past, and whole past days supply the
correlation between periods. Between the two, values are normal scores, in which a linear
shift narrows the spread near a clear or an overcast sky and widens it in between.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

_PRIOR_DAYS = 30.0  # the weight of a predictor's usual slope against the plant's own days
_DRIFT_DAYS = 10.0  # the time constant of the mean of recent errors
_DRIFT_PRIOR_DAYS = 3.0
_SURPRISE_SHARE = 0.1  # of the scenarios, which ignore the predictors; the others shift the more
_SMOOTHING = 0.7  # how far the errors of whole days are pulled to a normal distribution
_SCATTER = 0.01  # of the clearness; even clear days differ from the past ones


@dataclass(frozen=True, eq=False)
class Predictor:
    """Standard scores per day (rows) and period (columns, or one for the whole day)."""

    scores: np.ndarray  # NaN where unknown
    usual_slope: float


def day_weights(age_days: np.ndarray) -> np.ndarray:
    """Weigh days by age: recent ones most, this season a year ago half, the rest a little."""
    distance_days = np.minimum(age_days, np.abs(age_days - 365) + 30)
    return np.exp(-distance_days / 40) + 0.02


def normal_scores(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each column's weighted ranks as standard normal values. A row with NaN stays NaN."""
    rows = ~np.isnan(values).any(axis=1)
    scores = np.full(values.shape, np.nan)
    for column, sample in enumerate(values[rows].T):
        _, ranks = np.unique(sample.round(9), return_inverse=True)  # rounding errors are ties
        scores[rows, column] = ndtri(_levels(np.bincount(ranks, weights[rows])))[ranks]
    return scores


def standard_scores(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Scale one value per day to a column with a weighted mean of 0 and a deviation of 1."""
    rows = ~np.isnan(values)
    if not rows.any():
        return values[:, None]
    centred = values - np.average(values[rows], weights=weights[rows])
    deviation = np.sqrt(np.average(centred[rows] ** 2, weights=weights[rows]) + 1e-4)
    return np.clip(centred / deviation, -3, 3)[:, None]


def strata(count: int) -> np.ndarray:
    """Return the middles of equally likely slices of a distribution."""
    return (np.arange(count) + 0.5) / count


def evenly_spaced(count: int, out_of: int) -> np.ndarray:
    """Pick `count` of the first `out_of` positions, so that they stand for all of them."""
    return (strata(count) * out_of).astype(int)


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, levels: ArrayLike) -> np.ndarray:
    """Return the quantiles of a weighted sample, none of them outside its range."""
    order = np.argsort(values, kind="stable")
    return np.interp(np.asarray(levels), _levels(weights[order]), values[order])


def draw(
    clearness: np.ndarray,
    shares: np.ndarray,
    predictors: Sequence[Predictor],
    fitted: np.ndarray,
    count: int,
) -> np.ndarray:
    """Draw `count` equally likely versions of the last row of `clearness` (rows are days).

    `shares` weigh the periods; `fitted` marks the days on which to fit the predictors.
    """
    age_days = np.arange(len(clearness))[::-1]
    weights = day_weights(age_days)
    measured = ~np.isnan(clearness).any(axis=1)
    scores = normal_scores(clearness, weights)
    expected = _regress(scores, predictors, np.outer(weights * fitted, shares))
    errors = (scores - expected)[fitted]
    recency = np.exp(-age_days[fitted] / _DRIFT_DAYS)
    drift = recency @ errors @ shares / (recency.sum() + _DRIFT_PRIOR_DAYS)

    surprises = int(_SURPRISE_SHARE * count)
    others = count - surprises
    # A bright spell lifts the middle and the top, but makes a dark day no rarer.
    drifting = np.minimum(2 * strata(others), 1)[:, None] ** 2
    shift = (expected[-1] + drift * drifting / drifting.mean()) * count / others
    foreseen = shift + _smoothed_days(errors, shares, weights[fitted], others)
    unforeseen = _spread_of_days(scores[measured], shares, weights[measured], surprises)
    drawn = np.vstack([foreseen, unforeseen])
    drawn = drawn[np.argsort(drawn @ shares, kind="stable")]
    scatter = 1 + _SCATTER * ndtri(strata(count))[:, None]
    return scatter * _quantiles(clearness[measured], weights[measured], ndtr(drawn))


def _regress(
    scores: np.ndarray, predictors: Sequence[Predictor], weights: np.ndarray
) -> np.ndarray:
    """Estimate the scores' expectation, by ridge regression towards the usual slopes."""
    columns = [np.ones(scores.shape)]
    columns += [np.broadcast_to(np.nan_to_num(each.scores), scores.shape) for each in predictors]
    design = np.stack(columns, axis=-1).reshape(scores.size, -1)
    usual = np.array([0.0, *(each.usual_slope for each in predictors)])
    weighted = design.T * weights.ravel()
    slopes = np.linalg.solve(
        weighted @ design + _PRIOR_DAYS * np.eye(len(usual)),
        weighted @ np.nan_to_num(scores).ravel() + _PRIOR_DAYS * usual,
    )
    return (design @ slopes).reshape(scores.shape)


def _spread_of_days(
    rows: np.ndarray, shares: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """Pick one row from each equally likely slice, from the lowest daily mean to the highest."""
    order = np.argsort(rows @ shares, kind="stable")
    ranks = np.searchsorted(weights[order].cumsum(), strata(count) * weights.sum())
    return rows[order[ranks]]


def _smoothed_days(
    errors: np.ndarray, shares: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """Pick rows as `_spread_of_days` does, and pull their means to a normal distribution.

    The tail then does not hang on the few worst days.
    """
    chosen = _spread_of_days(errors, shares, weights, count)
    mean = np.average(errors @ shares, weights=weights)
    deviation = np.sqrt(np.average((errors @ shares - mean) ** 2, weights=weights))
    normal = mean + deviation * ndtri(strata(count))
    return chosen + _SMOOTHING * (normal - chosen @ shares)[:, None]


def _quantiles(sample: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return each column's weighted quantiles at these levels.

    The tail runs on to half of the darkest value seen.
    """
    values = np.empty(levels.shape)
    for column, order in enumerate(np.argsort(sample, axis=0, kind="stable").T):
        ordered = sample[order, column]
        values[:, column] = np.interp(
            levels[:, column],
            np.append(0.0, _levels(weights[order])),
            np.append(ordered[0] / 2, ordered),
        )
    return values


def _levels(weights: np.ndarray) -> np.ndarray:
    """Return the cumulative probability at the middle of each weight."""
    return (weights.cumsum() - weights / 2) / weights.sum()
