"""Scenarios for a day that has begun: those of the day-ahead model, given the day so far.

The model draws many whole days. Each is then moved by a regression, fitted across those days, on
how far its own morning lies from the measured one, as in an ensemble Kalman filter. Days whose
morning was like the measured one then count for more, so a clear morning narrows the afternoon.
Some scenarios ignore the morning, because fog lifts and outages end.
"""

from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from capfirm.fallback import Fallback
from capfirm.plant import days
from capfirm.plant.settings import Plant
from capfirm.pv.quality import assess
from capfirm.pv.sun import sky
from capfirm.scenarios.copula import strata
from capfirm.scenarios.draw import draw_scenarios
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.scenario_set import ScenarioSet

STALE_AFTER = timedelta(hours=1)  # of sunlight since the newest measurement

_LEAST_WHOLE_DAYS = 200  # for the regression, however few scenarios are asked for
_MEMORY_HOURS = np.array([0.5, 3.0])  # the morning is summed up by a mean that fades with each
_SURPRISE_SHARE = 0.2  # of the scenarios, which ignore the morning
_RIDGE = 0.3
_SLOPE_HOURS = 0.75  # over which the slopes are smoothed
_LIKENESS = 0.8  # the width within which mornings are alike, in deviations among the drawn days
_FURTHEST = 2.0  # in the same; a stranger morning must not leave all the weight on one day
_LEAST_SEEN_SHARE = 0.01  # of the day's expected energy; the first light says little
_TWILIGHT_SHARE = 0.02  # of the capacity; keeps ratios finite at dawn and dusk
_SUNLIT_DEG = 5.0
# The share of a drawn day's own morning that is taken out of it. Days guessed from the clear sky
# never change their weather, so all of it would leave them far too sure.
_NARROWING, _NARROWING_OF_A_GUESS = 0.9, 0.5


def draw_whole_days(plant: Plant, day: date, data: PlantData, known_at: datetime) -> ScenarioSet:
    """Draw the days that `given_day_so_far` starts from. They ignore the day's own PV."""
    count = max(plant.scenarios.count, _LEAST_WHOLE_DAYS)
    settings = plant.scenarios.model_copy(update={"count": count})
    return draw_scenarios(plant.model_copy(update={"scenarios": settings}), day, data, known_at)


def pv_so_far(plant: Plant, day: date, pv: pd.DataFrame, now: datetime) -> np.ndarray:
    """Return the PV of the day's periods that have ended, in kW. NaN is not measured."""
    starts = days.periods(plant, day)
    ended = starts[starts + plant.contract.period_length <= now]
    if pv.empty:
        return np.full(len(ended), np.nan)
    return assess(plant, pv, "pv", ended)["pv_kw"].to_numpy()


def given_day_so_far(
    plant: Plant, day: date, whole_days: ScenarioSet, so_far_kw: np.ndarray
) -> ScenarioSet:
    """Make scenarios that begin as the day did. A period that is NaN says nothing."""
    ended, measured = len(so_far_kw), np.flatnonzero(~np.isnan(so_far_kw))
    seen = measured[_is_sunlit(plant, day, ended)[measured]]
    pv_kw, weights, reason = whole_days.pv_kw.copy(), whole_days.probabilities, whole_days.reason
    if pv_kw[:, seen].sum() > _LEAST_SEEN_SHARE * pv_kw.sum():
        moved_kw, likeness = _moved(plant, whole_days, seen, so_far_kw[seen])
        pv_kw = np.vstack([moved_kw, pv_kw])
        weights = np.append((1 - _SURPRISE_SHARE) * likeness, _SURPRISE_SHARE * weights)
        reason += f"; given the day's PV up to {_end_of(plant, day, seen[-1]):%H:%M}"
    pv_kw[:, measured] = so_far_kw[measured]
    count = plant.scenarios.count
    by_energy = np.argsort(pv_kw[:, ended:].sum(axis=1), kind="stable")
    chosen = by_energy[np.searchsorted(weights[by_energy].cumsum(), strata(count) * weights.sum())]
    equal = np.full(count, 1 / count)
    return replace(whole_days, pv_kw=pv_kw[chosen].round(3), probabilities=equal, reason=reason)


def staleness(plant: Plant, day: date, so_far_kw: np.ndarray) -> Fallback | None:
    """Report it if the day's measurements stopped more than an hour of sunlight ago."""
    is_sunlit = _is_sunlit(plant, day, len(so_far_kw))
    seen = np.flatnonzero(is_sunlit & ~np.isnan(so_far_kw))
    unseen_periods = int(is_sunlit[seen[-1] + 1 if len(seen) else 0 :].sum())
    if unseen_periods * plant.contract.period_length <= STALE_AFTER:
        return None
    since = f"since {_end_of(plant, day, seen[-1]):%H:%M}" if len(seen) else "today"
    cause = f"The measurements are stale, with no usable PV {since}"
    return Fallback(cause, "the hours since then count as unknown")


def _is_sunlit(plant: Plant, day: date, periods: int) -> np.ndarray:
    """Mark those of the day's first periods in which the PV shows the weather."""
    elevation_deg = sky(plant, days.periods(plant, day)[:periods])["elevation_deg"].to_numpy()
    return np.asarray(elevation_deg > _SUNLIT_DEG)


def _end_of(plant: Plant, day: date, period: int) -> datetime:
    end = days.day_start(plant, day) + (int(period) + 1) * plant.contract.period_length
    return end.astimezone(plant.zone)


def _moved(
    plant: Plant, whole_days: ScenarioSet, seen: np.ndarray, seen_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the drawn days, moved by what the periods `seen` say, and the weight of each."""
    pv_kw, hours = whole_days.pv_kw, plant.contract.period_hours
    usual_kw = pv_kw.mean(axis=0) + _TWILIGHT_SHARE * plant.pv_capacity_kwp
    # Sum up each drawn morning and the real one, in deviations among the drawn days.
    age_hours = (seen[-1] - seen) * hours
    fading = np.exp(-age_hours[:, None] / _MEMORY_HOURS)
    fading /= usual_kw[seen] @ fading
    drawn, real = pv_kw[:, seen] @ fading, seen_kw @ fading
    centre, deviation = drawn.mean(axis=0), drawn.std(axis=0) + 1e-3
    drawn, real = (drawn - centre) / deviation, (real - centre) / deviation

    # Regress each period on those sums, and move each day by its distance from the real morning.
    levels = pv_kw / usual_kw
    covariance = drawn.T @ drawn / len(drawn) + _RIDGE * np.eye(len(real))
    slopes = np.linalg.solve(covariance, drawn.T @ levels / len(drawn))
    later = slice(seen[-1] + 1, None)
    slopes[:, later] = gaussian_filter1d(slopes[:, later], _SLOPE_HOURS / hours, mode="nearest")
    narrowing = _NARROWING_OF_A_GUESS if whole_days.method == "clear_sky" else _NARROWING
    levels += (real - narrowing * drawn) @ slopes
    distances = ((drawn - np.clip(real, -_FURTHEST, _FURTHEST)) ** 2).mean(axis=1)
    weights = np.exp(-0.5 * distances / _LIKENESS**2)
    return np.clip(levels * usual_kw, 0, pv_kw.max(axis=0)), weights / weights.sum()
