"""Draws a day's scenarios by the best method that the data known at the time allows."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from capfirm.fallback import Fallback
from capfirm.inputs.forecasts.variables import FROM_OPEN_METEO
from capfirm.plant import days
from capfirm.plant.settings import Plant
from capfirm.scenarios import forecast, hindsight, history
from capfirm.scenarios.daily_data import MOST_DAYS, WEEK_DAYS, DailyData, daily_data_at
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.scenario_set import ScenarioSet

LOOKBACK = timedelta(days=MOST_DAYS + 5)
"""Data from longer before the delivery day is never used."""

_logger = logging.getLogger("capfirm")


class _Drawn(NamedTuple):
    """A method's scenarios, and the words that explain them."""

    pv_kw: np.ndarray
    method: Literal["forecast", "history", "clear_sky", "ideal"]
    reason: str
    fallbacks: tuple[Fallback, ...] = ()


class _LackingError(Exception):
    """A method lacks the data that it needs."""


def draw_scenarios(plant: Plant, day: date, data: PlantData, planned_at: datetime) -> ScenarioSet:
    """Draw equally likely PV scenarios for a delivery day.

    A method that lacks data falls back, from the forecast to history to the clear sky. Only the
    method "ideal", which adds the noise of [1]_ to the day's own PV, looks past `planned_at`.

    Parameters
    ----------
    plant : Plant
        The plant, with its battery, contract and settings.
    day : datetime.date
        The delivery day, in the plant's time zone.
    data : PlantData
        The plant's measured PV and its forecasts.
    planned_at : datetime.datetime
        The planning time, with a time zone. Later measurements and forecasts are ignored.

    Returns
    -------
    ScenarioSet
        ``pv_kw`` by scenario (rows) and period [kW], the ``probabilities``, the ``method`` used,
        its ``reason`` and any ``fallbacks``. The same inputs give the same scenarios.

    Raises
    ------
    InputError
        If the method is "ideal" and too little of the day is measured.

    References
    ----------
    .. [1] J. Dumas, B. Cornélusse, A. Giannitrapani, S. Paoletti and A. Vicino, "Stochastic and
       deterministic formulations for capacity firming nominations", 2020.
    """
    digest = hashlib.sha256(f"{plant.name} {day}".encode()).digest()
    seed = int.from_bytes(digest[:4]) >> 1  # 31 bits
    random = np.random.default_rng(seed)
    if plant.scenarios.method == "ideal":
        drawn = _with_hindsight(plant, day, data, random)
    else:
        drawn = _without_hindsight(plant, day, data, planned_at, random)
    # Rounded to the watt, so that a rerun does not differ by a rounding error.
    pv_kw, probabilities = drawn.pv_kw.round(3), np.full(len(drawn.pv_kw), 1 / len(drawn.pv_kw))
    return ScenarioSet(
        pv_kw, probabilities, drawn.method, drawn.reason, seed, planned_at, drawn.fallbacks
    )


def _with_hindsight(
    plant: Plant, day: date, data: PlantData, random: np.random.Generator
) -> _Drawn:
    """Draw the paper's noise around the day's own measured PV."""
    measured_kw, bridged_periods = hindsight.measured_day(plant, day, data.pv)
    sigma = plant.scenarios.sigma
    reason = f"hindsight: the day's measured PV with errors of σ = {sigma:g}"
    reason += f"; {bridged_periods} unmeasured periods were estimated" if bridged_periods else ""
    return _Drawn(hindsight.around(plant, day, measured_kw, sigma, random), "ideal", reason)


def _without_hindsight(
    plant: Plant, day: date, data: PlantData, planned_at: datetime, random: np.random.Generator
) -> _Drawn:
    """Try the forecast, then history, then the clear sky.

    Each method gets only the data that it needs.
    """
    sky_only = daily_data_at(plant, day, PlantData(pd.DataFrame({"pv_kw": []})), planned_at)
    if not sky_only.light[-1].any():
        dark_kw = np.zeros((plant.scenarios.count, len(days.periods(plant, day))))
        return _Drawn(dark_kw, "clear_sky", "the sun does not rise")

    def by_forecast() -> _Drawn | None:
        if plant.scenarios.method == "history":
            return None
        if data.forecasts is None and not _forecast_is_promised(plant):
            return None
        return _by_forecast(daily_data_at(plant, day, data, planned_at), random)

    def by_history() -> _Drawn:
        return _by_history(daily_data_at(plant, day, replace(data, forecasts=None), planned_at))

    ladder: list[tuple[str, Callable[[], _Drawn | None], str]] = [
        ("forecast", by_forecast, "planning without a forecast"),
        ("history", by_history, "planning cautiously from the clear sky"),
    ]
    fallbacks: list[Fallback] = []
    for name, method, otherwise in ladder:
        try:
            if drawn := method():
                if not np.isfinite(drawn.pv_kw).all():
                    raise ArithmeticError("a scenario is not a number")
                return drawn._replace(fallbacks=(*fallbacks, *drawn.fallbacks))
        except _LackingError as lack:
            fallbacks.append(Fallback(str(lack), otherwise))
        except Exception as error:  # whatever broke, the day still needs a plan
            _logger.debug("The %s method failed", name, exc_info=True)
            fallbacks.append(Fallback(f"The {name} method failed ({error!r})", otherwise))
    reason = "a cautious guess from the clear sky, with no history or forecast"
    return _Drawn(history.from_clear_sky(sky_only), "clear_sky", reason, tuple(fallbacks))


def _forecast_is_promised(plant: Plant) -> bool:
    """Tell whether the plant file asks for a forecast, so that its absence is a fallback."""
    return plant.scenarios.method == "forecast" or plant.forecast.open_meteo is not None


def _by_forecast(daily: DailyData, random: np.random.Generator) -> _Drawn | None:
    """Draw from the forecast, or return None if there is none and none was expected."""
    names = forecast.signals(daily)
    if not names:
        recent_days = range(-1 - WEEK_DAYS, -1)
        is_usual = sum(bool(forecast.signals(daily, row)) for row in recent_days) > WEEK_DAYS / 2
        if is_usual or _forecast_is_promised(daily.plant):
            raise _LackingError(f"No forecast that covers {daily.day} was issued in time")
        return None
    days_of = {name: int(forecast.paired(daily, name).sum()) for name in names}
    if learnable := [name for name in names if days_of[name] >= forecast.LEAST_DAYS]:
        pv_kw = forecast.from_learnt_response(daily, learnable)
        reason = (
            f"the forecast of {' and '.join(learnable)}, with the plant's response and the "
            f"errors learnt from {max(days_of.values())} days"
        )
    else:
        pv_kw = forecast.from_array_model(daily, names[0], random)
        reason = (
            f"the forecast of {names[0]} with modelled errors, as {days_of[names[0]]} of the "
            f"{forecast.LEAST_DAYS} days needed to learn them have a forecast and measurements"
        )
    if FROM_OPEN_METEO in daily.forecasts:
        reason += "; weather data by Open-Meteo.com (CC BY 4.0)"
    return _given_plant_state(daily, _Drawn(pv_kw, "forecast", reason))


def _by_history(daily: DailyData) -> _Drawn:
    """Draw from the measured days, or raise _LackingError if they are too few."""
    measured_days = int(daily.measured.sum())
    if measured_days < history.LEAST_DAYS:
        raise _LackingError(
            f"Too little PV history (usable days: {measured_days}, needed: {history.LEAST_DAYS})"
        )
    why = "as asked" if daily.plant.scenarios.method == "history" else "as no forecast is at hand"
    reason = f"{measured_days} measured days, {why}"
    return _given_plant_state(daily, _Drawn(history.from_history(daily), "history", reason))


def _given_plant_state(daily: DailyData, drawn: _Drawn) -> _Drawn:
    """Allow for a plant that is down just now, and report measurements that have stopped."""
    if not daily.measured.any():
        return drawn
    if history.is_down(daily):
        drawn.pv_kw[1::2] = 0.0
        note = "the plant was last seen making nothing, and stays so in half of the scenarios"
        drawn = drawn._replace(reason=f"{drawn.reason}; {note}")
    if (age_days := int(daily.age_days[daily.measured].min())) > WEEK_DAYS:
        cause = f"No usable day of PV since {daily.day - age_days * days.ONE_DAY}"
        drawn = drawn._replace(fallbacks=(Fallback(cause, "planning from older days"),))
    return drawn
