"""Signs that a file was misread: a wrong time zone, a wrong unit, or not PV at all."""

import numpy as np
import pandas as pd

from capfirm.inputs.files import setting
from capfirm.inputs.measurements.behaviour import LEAST_PEAK_SHARE
from capfirm.inputs.measurements.series import Target
from capfirm.parsing.seconds import DAY_S, HOUR_S, as_seconds
from capfirm.plant.days import local_day
from capfirm.plant.settings import Plant
from capfirm.pv.quality import DARK_ELEVATION_DEG, possible_range
from capfirm.pv.sun import sky

_NIGHT_ENERGY_SHARE = 0.02
_NOON_TOLERANCE_S = 40 * 60  # a horizon or rough coordinates shift daylight less than this


def doubts(values: pd.Series, target: Target, step_s: float) -> list[str]:
    """List warnings about a file's period values, in kW or (for the state of charge) kWh."""
    values = values.dropna()
    if values.empty:
        return ["No period has a value."]
    found = [_size(values, target.plant, target)] if target.plant else []
    if target.quantity == "pv":
        found.append(_night(values, target))
        if target.plant:
            found.append(_noon(values, target.plant, step_s))
    return [doubt for doubt in found if doubt]


def _size(values: pd.Series, plant: Plant, target: Target) -> str | None:
    """Return a warning if the values are far too large or too small for the plant."""
    plant = plant.on(local_day(plant, values.idxmax()))
    most = possible_range(plant, target.quantity).most
    size, unit = plant.pv_capacity_kwp, "kW"
    rating = f"a plant of {size:g} kWp"
    if target.quantity == "soc":
        size, unit = plant.battery.capacity_kwh, "kWh"
        rating = f"a battery of {size:g} kWh"
    positive = values[values > 0]
    peak = values.max()
    advice = f"Check the unit, which may be off by 1000, and set it with {setting('unit')}."
    if (positive > most).sum() > max(1, 0.05 * len(positive)):
        return f"Values reach {peak:,.6g} {unit}, too much for {rating}. {advice}"
    is_long = len(positive) * target.period_s >= 6 * HOUR_S
    if is_long and peak < size * LEAST_PEAK_SHARE:
        return f"Values reach only {peak:.3g} {unit}, very little for {rating}. {advice}"
    return None


def _night(pv_kw: pd.Series, target: Target) -> str | None:
    """Return a warning if a notable share of the energy is produced in the dark."""
    if target.plant:
        dark = sky(target.plant, pv_kw.index)["elevation_deg"].to_numpy() < DARK_ELEVATION_DEG
    else:
        dark = np.isin(pv_kw.index.tz_convert(target.zone).hour, (23, 0, 1, 2))
    produced = pv_kw.clip(lower=0)
    noise_kw = 0.002 * target.plant.pv_capacity_kwp if target.plant else 0
    share = produced[dark & (produced > noise_kw)].sum() / (produced.sum() or 1)
    if share <= _NIGHT_ENERGY_SHARE:
        return None
    return (
        f"{share:.0%} of the energy is produced at night. The column may be consumption or "
        f"include the battery; or the clock is another, to be set with {setting('timezone')}."
    )


def _noon(pv_kw: pd.Series, plant: Plant, step_s: float) -> str | None:
    """Return a warning if, in some month, production is not centred on solar noon."""
    days, late_s = _lateness_by_day(pv_kw, plant, step_s)
    day_months = days.astype("datetime64[D]").astype("datetime64[M]")
    months, counts = np.unique(day_months, return_counts=True)
    months = months[counts >= min(5, counts.max(initial=0))]
    typical_s = np.array([np.median(late_s[day_months == month]) for month in months])
    is_off = np.abs(typical_s) > _NOON_TOLERANCE_S
    if not is_off.any():
        return None
    minutes = round(np.median(typical_s[is_off]) / 60)
    when = "" if is_off.all() else f" in {', '.join(map(str, months[is_off][:12]))}"
    return (
        f"Production is centred {abs(minutes)} minutes {'after' if minutes > 0 else 'before'} "
        f"solar noon{when}. The file's clock may be offset: check {setting('timezone')}, "
        f"{setting('stamp')} and the plant's longitude."
    )


def _lateness_by_day(
    pv_kw: pd.Series, plant: Plant, step_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the whole days, counted from 1970, and how long after solar noon each is centred.

    First and last light are used rather than the peak, which moves with the array's azimuth.
    """
    period_s = plant.contract.period_hours * HOUR_S
    solar_s = as_seconds(pv_kw.index) + period_s / 2 + plant.longitude / 360 * DAY_S
    power_kw, day = pv_kw.to_numpy(), (solar_s // DAY_S).astype(int)
    _, starts, counts = np.unique(day, return_index=True, return_counts=True)
    peak_kw = np.repeat(np.maximum.reduceat(power_kw, starts), counts)
    lit = np.flatnonzero(power_kw > 0.01 * peak_kw)
    days, starts, counts = np.unique(day[lit], return_index=True, return_counts=True)
    first, last = lit[starts], lit[starts + counts - 1]
    # Only days that rise from and fall to next to nothing are whole.
    edge_kw = np.maximum(power_kw[first], power_kw[last])
    is_whole = edge_kw < (0.25 + step_s / HOUR_S / 4) * peak_kw[first]
    is_whole &= counts * period_s >= 5 * HOUR_S
    # The equation of time: how far the sun runs ahead of mean solar time on each day.
    angle = 2 * np.pi * (days % 365.2422 - 80) / 365.2422
    sun_ahead_s = 60 * (9.87 * np.sin(2 * angle) - 7.53 * np.cos(angle) - 1.5 * np.sin(angle))
    late_s = (solar_s[first] % DAY_S + solar_s[last] % DAY_S) / 2 + sun_ahead_s - DAY_S / 2
    return days[is_whole], late_s[is_whole]
