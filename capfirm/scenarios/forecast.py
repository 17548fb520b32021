"""Scenarios from a forecast of irradiance or of power."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from capfirm.inputs.forecasts.variables import GHI, POWER, TEMPERATURE, quantile_percent
from capfirm.plant.days import ONE_DAY
from capfirm.pv.sun import modelled_pv_kw
from capfirm.scenarios import copula, hindsight, history, level
from capfirm.scenarios.copula import Predictor
from capfirm.scenarios.daily_data import WEEK_DAYS, DailyData, has_values
from capfirm.scenarios.known_forecasts import power_names

LEAST_DAYS = 10  # with both a forecast and measurements
_RANK_WEIGHT = 0.5  # in the pool with the model of levels, under a usual forecast
_MODEL_SIGMA = 0.25  # the paper's σ for errors as large as those of a day-ahead forecast
_MODEL_PRIOR_DAYS = 2.0  # the weight of the array model against the measured days
_MOST_BRIGHT_DAYS = 4.0  # a forecast that stands for this many has changed its scale
_REFILLS = 5  # rounds of giving back what the ceiling cut; more would square off the day
_TIMING_HOURS = 1.0  # a forecast does not know to the minute when a cloud comes


def signals(daily: DailyData, row: int = -1) -> list[str]:
    """Name the forecast variables to plan a day from, best first.

    They are the vendor's most central power, the irradiance and the vendor's lowest quantile, as
    far as they cover the day.
    """
    middle_first = power_names(daily.forecasts)
    lowest_first = sorted(set(middle_first) - {POWER}, key=lambda name: quantile_percent(name) or 0)

    def first_covering(names: list[str]) -> list[str]:
        for name in names:
            if name in daily.forecasts and has_values(daily.forecast_clearness(name))[row]:
                return [name]
        return []

    chosen = [first_covering(names) for names in (middle_first, [GHI], lowest_first)]
    return list(dict.fromkeys(name for names in chosen for name in names))


def paired(daily: DailyData, name: str) -> np.ndarray:
    """Mark the days on which this variable's forecast can be compared with measurements."""
    return daily.measured & has_values(daily.forecast_clearness(name))


def rescaled_days(daily: DailyData, name: str) -> np.ndarray:
    """Mark the past days whose forecasts were on a far smaller scale than a later one.

    At the gain that the plant showed in the week around such a day, the later forecast would
    stand for several times what the plant can make.
    """
    is_paired = paired(daily, name)
    if not is_paired.any():
        return is_paired
    foretold = daily.forecast_clearness(name) @ daily.shares
    measured = (daily.pv_clearness @ daily.shares)[is_paired]
    gains = pd.Series(measured / np.maximum(foretold[is_paired], 1e-6), np.flatnonzero(is_paired))
    steady_gains = gains.rolling(WEEK_DAYS, center=True, min_periods=4).median()
    # A day that is not measured yet is taken to be like the one before it.
    daily_gains = steady_gains.reindex(range(len(foretold))).ffill().to_numpy()
    brightest_since = np.fmax.accumulate(foretold[::-1])[::-1]
    is_beyond = daily_gains * brightest_since > _MOST_BRIGHT_DAYS * max(measured.max(), 1.0)
    return np.asarray(is_beyond & ~np.isnan(foretold) & (daily.age_days > 0))


def without_days(daily: DailyData, name: str, rows: np.ndarray) -> DailyData:
    """Forget a variable's forecasts of these days."""
    values = daily.forecasts | {name: np.where(rows[:, None], np.nan, daily.forecasts[name])}
    return replace(daily, known=replace(daily.known, values=values))


def lead_days(daily: DailyData, name: str) -> np.ndarray:
    """Return how long before each day's start its forecast was issued, as a mean over its light."""
    starts_s = pd.DatetimeIndex(daily.sky.index).as_unit("s").asi8.reshape(daily.pv_kw.shape)
    lead_s = starts_s[:, :1] - daily.known.issued_s[name]
    return daily.over_daylight(lead_s) @ daily.shares / ONE_DAY.total_seconds()


def from_learnt_response(daily: DailyData, names: list[str]) -> np.ndarray:
    """Draw scenarios in kW from how the plant followed these forecasts on past days.

    The day's energy is a pool of two models, which err in different ways: one reads the first
    forecast's level, and the other every forecast's rank. The latter also gives the days' shapes.
    """
    shapes = _by_rank(daily, names)
    shapes = shapes[np.argsort(shapes @ daily.shares, kind="stable")]
    by_rank = shapes @ daily.shares
    by_level = level.fit(daily, names[0], paired(daily, names[0]))
    rank_weight = _RANK_WEIGHT * by_level.familiarity  # a rank cannot tell dull from very dark
    sizes = np.array([len(by_level.clearness), len(by_rank)])
    weights = np.repeat(np.array([1 - rank_weight, rank_weight]) / sizes, sizes)
    sample = np.concatenate([by_level.clearness, by_level.dimming * by_rank])
    pooled = copula.weighted_quantiles(sample, weights, copula.strata(len(shapes)))
    factors = pooled / np.maximum(by_rank, 1e-9)
    return _under_ceiling(daily.as_kw(shapes * factors[:, None]), history.ceiling_kw(daily))


def _under_ceiling(wanted_kw: np.ndarray, ceiling_kw: float) -> np.ndarray:
    """Cut each scenario at the ceiling, and raise its other periods by what was cut.

    The energy was learnt from days that the inverter had clipped, so it must not be cut again.
    """
    wanted_sums = wanted_kw.sum(axis=1, keepdims=True)
    pv_kw = np.minimum(wanted_kw, ceiling_kw)
    for _ in range(_REFILLS):
        sums = np.maximum(pv_kw.sum(axis=1, keepdims=True), 1e-9)
        pv_kw = np.minimum(pv_kw * (wanted_sums / sums), ceiling_kw)
    return pv_kw


def _by_rank(daily: DailyData, names: list[str]) -> np.ndarray:
    """Draw days of clearness from past days, shifted by the forecasts' ranks among earlier ones."""
    weights = copula.day_weights(daily.age_days)
    blur_periods = _TIMING_HOURS / daily.plant.contract.period_hours
    predictors = [history.last_hours(daily, usual_slope=0.1)]
    for name in names:
        clearness = daily.forecast_clearness(name)
        whole_day = (clearness @ daily.shares)[:, None]
        by_period = gaussian_filter1d(clearness, blur_periods, axis=1, mode="nearest")
        for values in (whole_day, by_period):
            predictors.append(Predictor(copula.normal_scores(values, weights), 0.3 / len(names)))
    # With the measured last hours, this tells how wrong the forecast is just now.
    foretold = daily.day_before(daily.forecasts[names[0]], daily.reference(names[0]))
    predictors.append(Predictor(copula.standard_scores(foretold, weights), -0.05))
    predictors.append(Predictor(copula.standard_scores(daily.warmth_c, weights), 0.0))
    fitted = np.any([paired(daily, name) for name in names], axis=0)
    return history.from_past_days(daily, predictors, fitted)


def from_array_model(daily: DailyData, name: str, random: np.random.Generator) -> np.ndarray:
    """Draw the paper's errors around a modelled power, scaled to what little was measured."""
    model_kw = daily.forecasts[name]
    if name == GHI:
        air_c = daily.forecasts.get(TEMPERATURE, np.full(model_kw.shape, np.nan))
        model_kw = modelled_pv_kw(daily.plant, daily.sky, model_kw.ravel(), air_c.ravel())
    model = daily.over_daylight(model_kw.reshape(daily.pv_kw.shape) / daily.reference_kw)
    model_days, measured_days = model @ daily.shares, daily.pv_clearness @ daily.shares
    both, prior = paired(daily, name), _MODEL_PRIOR_DAYS * 0.6  # days of a usual clearness
    usual_gain = _size_ratio(daily) if name == GHI else 1.0
    gain = (measured_days[both].sum() + prior * usual_gain) / (model_days[both].sum() + prior)
    centre_kw = daily.as_kw(gain * model[-1])
    pv_kw = hindsight.around(daily.plant, daily.day, centre_kw, _MODEL_SIGMA, random)
    return np.minimum(pv_kw, max(daily.plant.pv_capacity_kwp, centre_kw.max()))


def _size_ratio(daily: DailyData) -> float:
    """Estimate the plant's real size over its nameplate, if its brightest days can tell."""
    if daily.measured.sum() < LEAST_DAYS:
        return 1.0
    return float(np.quantile(daily.pv_clearness[daily.measured] @ daily.shares, 0.95))
