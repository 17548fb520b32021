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
from capfirm.scenarios import copula, forecast, hindsight, history
from capfirm.scenarios.daily_data import MOST_DAYS, WEEK_DAYS, DailyData, daily_data_at
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.scenario_set import ScenarioSet

LOOKBACK = timedelta(days=MOST_DAYS + 5)
"""Data from longer before the delivery day is never used."""

_FRESH_LEAD_DAYS = 1.0  # from a forecast's issue to the start of the delivery day
_SKILL_DAYS = 4.0  # the time constant with which an older forecast loses its worth
_MOST_EXTRA_DAYS = 1.5  # of age, before the plan counts as degraded

_logger = logging.getLogger("capfirm")


class _Drawn(NamedTuple):
    """A method's scenarios, and the words that explain them."""

    pv_kw: np.ndarray
    method: Literal["forecast", "history", "clear_sky", "ideal"]
    reason: str
    fallbacks: tuple[Fallback, ...] = ()
    left_out: tuple[str, ...] = ()

    def with_note(self, note: str) -> "_Drawn":
        return self._replace(reason=f"{self.reason}; {note}")

    def with_fallback(self, fallback: Fallback) -> "_Drawn":
        return self._replace(fallbacks=(*self.fallbacks, fallback))


class _LackingError(Exception):
    """A method lacks the data that it needs. Each argument is one cause."""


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
    # A plan must survive a change of name. Only the paper's noise differs from plant to plant.
    label = f"{plant.name} {day}" if plant.scenarios.method == "ideal" else str(day)
    digest = hashlib.sha256(label.encode()).digest()
    seed = int.from_bytes(digest[:4]) >> 1  # 31 bits
    random = np.random.default_rng(seed)
    if plant.scenarios.method == "ideal":
        drawn = _with_hindsight(plant, day, data, random)
    else:
        drawn = _without_hindsight(plant, day, data, planned_at, random)
    # Rounded to the watt, so that a rerun does not differ by a rounding error.
    pv_kw, probabilities = drawn.pv_kw.round(3), np.full(len(drawn.pv_kw), 1 / len(drawn.pv_kw))
    return ScenarioSet(
        pv_kw,
        probabilities,
        drawn.method,
        drawn.reason,
        seed,
        planned_at,
        drawn.fallbacks,
        drawn.left_out,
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
            fallbacks += [Fallback(cause, otherwise) for cause in lack.args]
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
    names, refusals = forecast.signals(daily), _refusals(daily)
    if not names:
        recent_days = range(-1 - WEEK_DAYS, -1)
        is_usual = sum(bool(forecast.signals(daily, row)) for row in recent_days) > WEEK_DAYS / 2
        if refusals:
            raise _LackingError(*refusals)
        if is_usual or _forecast_is_promised(daily.plant):
            raise _LackingError(f"No forecast that covers {daily.day} was issued in time")
        return None
    daily, scale_notes = _without_rescaled_days(daily, names)
    days_of = {name: int(forecast.paired(daily, name).sum()) for name in names}
    learnable = [name for name in names if days_of[name] >= forecast.LEAST_DAYS]
    used = learnable or names[:1]
    if learnable:
        pv_kw = forecast.from_learnt_response(daily, learnable)
        notes = [
            f"the forecast of {' and '.join(learnable)}, with the plant's response and the "
            f"errors learnt from {max(days_of.values())} days"
        ]
    else:
        pv_kw = forecast.from_array_model(daily, names[0], random)
        notes = [f"the forecast of {names[0]} with modelled errors, {_as_few(days_of[names[0]])}"]
    left_out = [
        f"{name} is not used yet, {_as_few(days_of[name])}" for name in names if name not in used
    ]
    left_out += scale_notes
    notes += left_out
    if FROM_OPEN_METEO in daily.forecasts:
        notes.append("weather data by Open-Meteo.com (CC BY 4.0)")
    fallbacks = tuple(Fallback(cause, "planning from another forecast") for cause in refusals)
    drawn = _Drawn(pv_kw, "forecast", "; ".join(notes), fallbacks, tuple(left_out))
    drawn = _given_forecast_age(daily, drawn, used[0], is_learnt=bool(learnable))
    return _given_plant_state(daily, drawn)


def _without_rescaled_days(daily: DailyData, names: list[str]) -> tuple[DailyData, list[str]]:
    """Leave out the past forecasts whose scale has since been corrected, and say so."""
    notes = []
    for name in names:
        if (rows := forecast.rescaled_days(daily, name)).any():
            daily = forecast.without_days(daily, name, rows)
            notes.append(
                f"{rows.sum()} days' forecasts of {name} were on a far smaller scale, "
                "and are not learnt from"
            )
    return daily, notes


def _as_few(paired_days: int) -> str:
    """Word the cause that a forecast has too few past days to be learnt."""
    return (
        f"as {paired_days} of the {forecast.LEAST_DAYS} days needed to learn from it have a "
        "forecast and measurements"
    )


def _refusals(daily: DailyData) -> list[str]:
    """Say for each variable why its newest forecast of the day was set aside, if it was."""
    causes: dict[str, str] = {}
    for variable, issued_at, problem in daily.known.set_aside:
        what = f"The forecast of {variable} for {daily.day}, issued {issued_at:%Y-%m-%d %H:%M},"
        causes.setdefault(variable, f"{what} was set aside, as it {problem}")
    return list(causes.values())


def _given_forecast_age(daily: DailyData, drawn: _Drawn, name: str, is_learnt: bool) -> _Drawn:
    """State an old forecast's age, and trust it less than those whose errors were learnt."""
    lead_days = forecast.lead_days(daily, name)
    usual_days = np.median(lead_days[forecast.paired(daily, name)]) if is_learnt else 0.0
    extra_days = lead_days[-1] - max(usual_days, _FRESH_LEAD_DAYS)
    age = f"issued {lead_days[-1]:.1f} days before the day began"
    if lead_days[-1] > _FRESH_LEAD_DAYS:
        drawn = drawn.with_note(f"the forecast was {age}")
    distrust = 1 - np.exp(-max(extra_days, 0) / _SKILL_DAYS)
    rows = copula.evenly_spaced(round(distrust * len(drawn.pv_kw)), len(drawn.pv_kw))
    if not len(rows):
        return drawn
    has_history = daily.measured.sum() >= history.LEAST_DAYS
    without = history.from_history if has_history else history.from_clear_sky
    drawn.pv_kw[rows] = without(daily)[rows]
    action = f"{len(rows)} of the {len(drawn.pv_kw)} scenarios ignore it"
    if extra_days > _MOST_EXTRA_DAYS:
        drawn = drawn.with_fallback(Fallback(f"The newest forecast was {age}", action))
    return drawn.with_note(action)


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
    if chance := history.chance_to_stay_down(daily):
        count = len(drawn.pv_kw)
        rows = copula.evenly_spaced(round(chance * count), count)
        drawn.pv_kw[rows] = 0.0
        drawn = drawn.with_note(
            "the plant was last seen making nothing, "
            f"and stays so in {len(rows)} of the {count} scenarios"
        )
    if (age_days := int(daily.age_days[daily.measured].min())) > WEEK_DAYS:
        cause = f"No usable day of PV since {daily.day - age_days * days.ONE_DAY}"
        drawn = drawn.with_fallback(Fallback(cause, "planning from older days"))
    return drawn
