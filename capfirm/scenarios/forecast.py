"""Scenarios from a forecast of irradiance or of power."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from capfirm.inputs.forecasts.variables import GHI, POWER, TEMPERATURE, quantile_percent
from capfirm.pv.sun import modelled_pv_kw
from capfirm.scenarios import copula, hindsight, history
from capfirm.scenarios.copula import Predictor
from capfirm.scenarios.daily_data import Known, is_known

LEAST_DAYS = 10  # with both a forecast and measurements
_MODEL_SIGMA = 0.25  # the paper's σ for errors as large as those of a day-ahead forecast
_MODEL_PRIOR_DAYS = 2.0
_TIMING_HOURS = 1.0  # a forecast does not know to the minute when a cloud comes


def signals(known: Known, row: int = -1) -> list[str]:
    """Those of the variables that tell of the sky which cover a day, best first."""
    percents = {name: at for name in known.forecasts if (at := quantile_percent(name))}
    lowest_first = sorted(percents, key=percents.__getitem__)
    middle_first = sorted(lowest_first, key=lambda name: abs(percents[name] - 50))

    def first_covering(names: list[str]) -> list[str]:
        given = (name for name in names if name in known.forecasts)
        return next(([name] for name in given if is_known(_clearness(known, name))[row]), [])

    chosen = [first_covering(names) for names in ([POWER, *middle_first], [GHI], lowest_first)]
    return list(dict.fromkeys(name for names in chosen for name in names))


def paired(known: Known, name: str) -> np.ndarray:
    """The days on which this variable's forecast can be compared with measurements."""
    return known.measured & is_known(_clearness(known, name))


def from_learnt_response(known: Known, names: list[str]) -> np.ndarray:
    """Only the forecasts' ranks are used, so their bias and scale do not matter."""
    weights = copula.day_weights(known.age_days)
    blur_periods = _TIMING_HOURS / known.plant.contract.period_hours
    predictors = [history.last_hours(known, usual_slope=0.1)]
    for name in names:
        clearness = _clearness(known, name)
        whole_day = (clearness @ known.shares)[:, None]
        by_period = gaussian_filter1d(clearness, blur_periods, axis=1, mode="nearest")
        for values in (whole_day, by_period):
            predictors.append(Predictor(copula.normal_scores(values, weights), 0.3 / len(names)))
    # With the measured last hours, this tells how wrong the forecast is just now.
    foretold = known.day_before(known.forecasts[names[0]], _reference(known, names[0]))
    predictors.append(Predictor(copula.standard_scores(foretold, weights), -0.05))
    if TEMPERATURE in known.forecasts:
        air_c = pd.Series(known.over_daylight(known.forecasts[TEMPERATURE]).mean(axis=1))
        warmth_c = (air_c - air_c.ewm(halflife=7).mean()).to_numpy()
        predictors.append(Predictor(copula.standard_scores(warmth_c, weights), 0.0))
    fitted = np.any([paired(known, name) for name in names], axis=0)
    return history.from_past_days(known, predictors, fitted)


def from_array_model(known: Known, name: str, random: np.random.Generator) -> np.ndarray:
    """The paper's errors around a modelled power, scaled to what little was measured."""
    model_kw = known.forecasts[name]
    if name == GHI:
        air_c = known.forecasts.get(TEMPERATURE, np.full(model_kw.shape, np.nan))
        model_kw = modelled_pv_kw(known.plant, known.sky, model_kw.ravel(), air_c.ravel())
    model = known.over_daylight(model_kw.reshape(known.pv_kw.shape) / known.reference_kw)
    model_days, measured_days = model @ known.shares, known.pv_clearness @ known.shares
    both, prior = paired(known, name), _MODEL_PRIOR_DAYS * 0.6  # days of a usual clearness
    usual_gain = _size_ratio(known) if name == GHI else 1.0
    gain = (measured_days[both].sum() + prior * usual_gain) / (model_days[both].sum() + prior)
    centre_kw = known.as_kw(gain * model[-1])
    pv_kw = hindsight.around(known.plant, known.day, centre_kw, _MODEL_SIGMA, random)
    return np.minimum(pv_kw, max(known.plant.pv_capacity_kwp, centre_kw.max()))


def _size_ratio(known: Known) -> float:
    """The plant's real size over its nameplate, if its brightest days can tell."""
    if known.measured.sum() < LEAST_DAYS:
        return 1.0
    return float(np.quantile(known.pv_clearness[known.measured] @ known.shares, 0.95))


def _reference(known: Known, name: str) -> np.ndarray:
    return known.reference_w_m2 if name == GHI else known.reference_kw


def _clearness(known: Known, name: str) -> np.ndarray:
    return known.over_daylight(known.forecasts[name] / _reference(known, name))
