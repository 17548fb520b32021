"""The distribution of the day's clearness, from the level of its forecast.

The model starts from the belief that the plant makes what the forecast says, in proportion. A
ridge regression learns the plant's departures from that, and the errors are wider where the
forecast says that they will be. All of it is in shares of a bright day, so no unit matters.

The slopes and spreads below were fitted to four plants; docs/figures.md says how.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from capfirm.scenarios.copula import day_weights, strata, weighted_quantiles
from capfirm.scenarios.daily_data import DailyData

_BRIGHT_QUANTILE = 0.8  # of past forecasts, which counts as a brightness of 1
_DULL_QUANTILE = 0.2  # of past forecasts; below it, few past days are alike
_MOST_BRIGHTNESS = 1.15  # a brighter forecast promises no more output
_STORM_BRIGHTNESS = 0.3  # a darker day is taken as this one, dimmed, so its errors shrink with it
_STORM_DIFFUSE_LIGHT = 0.04  # in brightness; keeps a dimmed day from going wholly dark
_DIFFUSE_LIGHT = 0.075  # weather models overdo the darkest days by about this much brightness
_GAIN_DAYS = 5.0  # the time constant with which the plant's output on a bright day drifts
_SPELL_DAYS = 3.0  # the time constant of a spell of haze, or of snow on the modules
_UNMEASURED_DAYS = 2  # at the planning time, the delivery day and the day before it
_SNOW_BELOW_C = 2.0
_SNOW_BELOW_BRIGHTNESS = 0.65
_SLOPE_PRIOR_DAYS = 10.0  # the weight of the usual slopes against the plant's own days
_SIZE_PRIOR_DAYS = 12.0  # likewise, of the errors' usual size
_SHAPE_PRIOR_DAYS = 30.0  # and of their usual distribution
_USUAL_ERROR = 0.124  # the deviation of a usual day's error, on the scale of `_squeezed`
_LEVELS = strata(200)


class Outlook(NamedTuple):
    """What the level of the delivery day's forecast says."""

    clearness: np.ndarray  # equally likely values for the whole day
    dimming: float  # for a model that knows only the past: below 1 under a forecast darker than any
    familiarity: float  # 1 for a usual forecast, and towards 0 for one far darker than most


@dataclass(frozen=True, eq=False)
class _Days:
    """What was known of each day at its planning time. The delivery day is the last."""

    brightness: np.ndarray  # of the day's forecast
    last_brightness: np.ndarray  # of the forecast of the last measured hours
    last_error: np.ndarray  # in those hours
    spell: np.ndarray  # the mean error of the last few days
    warmth_c: np.ndarray
    may_snow: np.ndarray


def fit(daily: DailyData, name: str, paired: np.ndarray) -> Outlook:
    """Learn from the `paired` days how the plant follows a forecast, and apply it to the last."""
    weights = day_weights(daily.age_days)[paired]
    forecast = daily.forecast_clearness(name) @ daily.shares
    measured = daily.pv_clearness @ daily.shares
    dull, bright = weighted_quantiles(forecast[paired], weights, [_DULL_QUANTILE, _BRIGHT_QUANTILE])
    bright = max(bright, 1e-6)
    brightness = np.minimum(forecast / bright, _MOST_BRIGHTNESS)
    foretold, darkest = brightness[-1], brightness[paired].min()
    brightness[-1] = max(foretold, darkest, _STORM_BRIGHTNESS)

    believed = _believed(brightness)
    gain = _gain(measured, believed, paired)
    errors = _squeezed(measured / gain) - _squeezed(believed)
    days = _known_days(daily, name, brightness, bright, gain, errors)
    spreads = _spreads(days)
    shifts = _regress(days, errors, paired, weights / spreads[paired])
    surprises = ((errors - shifts) / spreads)[paired] / _USUAL_ERROR
    drawn = shifts[-1] + spreads[-1] * _USUAL_ERROR * _error_quantiles(surprises, weights)
    clearness = gain[-1] * _unsqueezed(_squeezed(believed[-1]) + drawn)
    return Outlook(
        np.maximum(clearness, 0.0) * _dimming(foretold, brightness[-1]),
        dimming=_dimming(foretold, darkest),
        familiarity=float(min(_believed(foretold) / _believed(dull / bright), 1.0) ** 2),
    )


def _dimming(brightness: float, modelled: float) -> float:
    """Return the factor from a day of the modelled brightness to a darker one, or else 1."""
    return min((brightness + _STORM_DIFFUSE_LIGHT) / (modelled + _STORM_DIFFUSE_LIGHT), 1.0)


def _believed(brightness: np.ndarray) -> np.ndarray:
    """Return the share of a bright day's output that a forecast stands for, taken at its word."""
    return (brightness + _DIFFUSE_LIGHT) / (1 + _DIFFUSE_LIGHT)


def _squeezed(share: np.ndarray) -> np.ndarray:
    """Map shares of a bright day to a scale on which errors are alike: half way to a logarithm."""
    return 2 * np.log1p(share)


def _unsqueezed(squeezed: np.ndarray) -> np.ndarray:
    return np.expm1(squeezed / 2)


def _faded_sum(values: np.ndarray, time_constant_days: float) -> np.ndarray:
    """Sum for each day the values that were measured by its planning time. NaN adds nothing."""
    sums = lfilter([1.0], [1.0, -np.exp(-1 / time_constant_days)], np.nan_to_num(values))
    return np.concatenate([np.zeros(_UNMEASURED_DAYS), sums[:-_UNMEASURED_DAYS]])


def _gain(measured: np.ndarray, believed: np.ndarray, paired: np.ndarray) -> np.ndarray:
    """Track the plant's clearness on a bright day, by a fading least-squares fit."""
    first_days = np.flatnonzero(paired)[:10]
    first_gain, prior_days = measured[first_days].sum() / believed[first_days].sum(), 0.3
    products = _faded_sum(believed * measured, _GAIN_DAYS) + prior_days * first_gain
    squares = _faded_sum(believed**2 * paired, _GAIN_DAYS) + prior_days
    return np.maximum(products / squares, 1e-6)


def _known_days(
    daily: DailyData,
    name: str,
    brightness: np.ndarray,
    bright: float,
    gain: np.ndarray,
    errors: np.ndarray,
) -> _Days:
    """Gather the predictors. `bright` is the forecast's clearness at a brightness of 1."""
    last_forecast = daily.day_before(daily.forecasts[name], daily.reference(name))
    last_brightness = np.minimum(last_forecast / bright, _MOST_BRIGHTNESS)
    last_share = np.clip(daily.day_before(daily.pv_kw, daily.reference_kw) / gain, 0, 1.3)
    last_error = _squeezed(last_share) - _squeezed(_believed(last_brightness))
    spell_days = _faded_sum(1.0 * ~np.isnan(errors), _SPELL_DAYS)
    coldest_c = np.fmin(daily.air_c, np.append(np.nan, daily.air_c[:-1]))
    is_overcast = np.fmin(brightness, last_brightness) < _SNOW_BELOW_BRIGHTNESS
    return _Days(
        brightness,
        last_brightness,
        last_error=np.nan_to_num(last_error) * daily.freshness,
        spell=_faded_sum(errors, _SPELL_DAYS) / (spell_days + 1),
        warmth_c=daily.warmth_c,
        may_snow=(coldest_c < _SNOW_BELOW_C) & is_overcast,
    )


def _regress(
    days: _Days, errors: np.ndarray, paired: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Estimate each day's error, by ridge regression towards the usual slopes."""
    predictors = [  # each scaled to a deviation of about 1, with its usual slope
        (np.ones(len(errors)), 0.0),
        (3 * (days.brightness - 0.8), -0.015),
        (8 * ((np.maximum(days.brightness, _STORM_BRIGHTNESS) - 0.7) ** 2 - 0.07), 0.03),
        (3 * (days.last_brightness - 0.8), 0.039),
        (3 * days.last_error, 0.102),
        (6 * days.spell, 0.075),
        (np.clip(days.warmth_c / 3, -3, 3), 0.0),
    ]
    design = np.nan_to_num(np.column_stack([values for values, _ in predictors]))
    usual = np.array([slope for _, slope in predictors])
    weighted = design[paired].T * weights
    slopes = np.linalg.solve(
        weighted @ design[paired] + _SLOPE_PRIOR_DAYS * np.eye(len(usual)),
        weighted @ errors[paired] + _SLOPE_PRIOR_DAYS * usual,
    )
    return design @ slopes


def _spreads(days: _Days) -> np.ndarray:
    """Return each day's size of error against the usual one.

    It is largest under broken cloud, after the forecast has just been wrong, and if it may snow.
    """
    by_sky = -0.48 * (days.brightness - 0.8) - 0.78 * (days.brightness - 0.6) ** 2
    return np.exp(by_sky + 0.39 * (np.abs(days.last_error) - 0.2) + 0.57 * days.may_snow)


def _error_quantiles(surprises: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Pool the plant's own standardised errors with a distribution that has a heavy dark tail."""
    sizes = np.minimum(np.abs(surprises), 4) / np.sqrt(2 / np.pi)  # 1 on average, if normal
    size = (weights @ sizes + _SIZE_PRIOR_DAYS) / (weights.sum() + _SIZE_PRIOR_DAYS)
    normal = ndtri(_LEVELS)
    skewed = normal * np.exp(0.12 * np.minimum(normal, 0) ** 2)
    usual = size * (skewed - skewed.mean())
    usual_weights = np.full(len(usual), _SHAPE_PRIOR_DAYS / len(usual))
    return weighted_quantiles(
        np.concatenate([usual, surprises]), np.concatenate([usual_weights, weights]), _LEVELS
    )
