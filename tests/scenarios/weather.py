"""Made-up weather with a known law, and the plant data that follows from it."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr

from capfirm.plant import days
from capfirm.pv.sun import sky
from capfirm.scenarios.draw import draw_scenarios
from capfirm.scenarios.plant_data import PlantData

DAY = date(2023, 5, 20)


def made_up(plant, last=DAY, count=60):
    """PV and a day-ahead forecast for `count` days up to and including `last`.

    Cloudiness persists from day to day; the forecast is too bright, and partly wrong.
    """
    random = np.random.default_rng(1)
    first = last - timedelta(days=count - 1)
    starts = days.periods(plant, first, last)
    local_days = starts.tz_convert(plant.zone).date
    index = np.array([(day - first).days for day in local_days])
    weather = lfilter([0.92], [1, -0.4], random.normal(size=count))
    foreseen = 0.9 * weather + 0.44 * random.normal(size=count)
    clouds = lfilter([0.2], [1, -0.9], random.normal(size=len(starts)))
    clear = sky(plant, starts)
    pv_kw = clear["clear_pv_kw"] * (0.15 + 0.8 * ndtr(weather[index] + clouds + 0.3))
    issues = {day: days.planning_time(plant, day) for day in set(local_days)}
    forecasts = pd.DataFrame(
        {
            "issued_at": [issues[day] for day in local_days],
            "time": starts,
            "ghi_w_m2": clear["clear_ghi_w_m2"].to_numpy() * (0.4 + 0.6 * ndtr(foreseen[index])),
            "temp_air_c": 15 + 3 * random.normal(size=count)[index],
        }
    )
    return PlantData(pd.DataFrame({"pv_kw": pv_kw, "filled": False}), forecasts)


def draw(plant, data, day=DAY, **settings):
    plant = plant.with_settings(scenarios=settings)
    return draw_scenarios(plant, day, data, days.planning_time(plant, day))


def on_days(plant, times, oldest, newest, day=DAY):
    """Marks the times on the days from `oldest` to `newest` days before `day`."""
    span = days.periods(plant, day - timedelta(days=oldest), day - timedelta(days=newest))
    return pd.DatetimeIndex(times).isin(span)


def with_pv(data, rows, value):
    return PlantData(data.pv.assign(pv_kw=data.pv["pv_kw"].mask(rows, value)), data.forecasts)


def energy(scenarios):
    """Each scenario's sum of kW."""
    return scenarios.pv_kw.sum(axis=1)
