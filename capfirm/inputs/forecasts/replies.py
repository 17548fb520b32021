"""The JSON replies of Solcast and Open-Meteo, in capfirm's names, units and time labels."""

import logging
import math
import re
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from capfirm.errors import InputError
from capfirm.inputs.forecasts.periods import KEYS, onto_periods
from capfirm.inputs.forecasts.variables import (
    FROM_OPEN_METEO,
    GHI,
    POWER,
    TEMPERATURE,
    quantile_name,
)
from capfirm.parsing.units import parse_unit
from capfirm.plant.settings import Plant

_SOLCAST_WEATHER = {"ghi": GHI, "air_temp": TEMPERATURE}
_SOLCAST_POWER = re.compile(r"pv_(?:estimate|power_rooftop|power_advanced)(10|90)?")
_OPEN_METEO_INTERVALS = {"minutely_15": pd.Timedelta(minutes=15), "hourly": pd.Timedelta(hours=1)}
_OPEN_METEO_GHI = re.compile(r"shortwave_radiation(_instant)?(_previous_day([1-7]))?")
_PUBLICATION_DELAY = pd.Timedelta(hours=6)  # from the start of a weather model's run
_logger = logging.getLogger("capfirm")


def read_reply(reply: Any, plant: Plant, issued_at: datetime | None) -> pd.DataFrame:
    """Convert a parsed Solcast or Open-Meteo reply to a forecast on the plant's periods."""
    keys = set(reply) if isinstance(reply, dict) else set()
    if "error" in keys:
        raise InputError(f"this is an error reply ({reply.get('reason')}). Fetch it again.")
    if not keys & {"forecasts", *_OPEN_METEO_INTERVALS}:
        raise InputError(
            "this JSON is neither a Solcast forecast (`forecasts`) nor an Open-Meteo reply for "
            "one place (`hourly` or `minutely_15`). Save one of those, or a plain CSV."
        )
    provider, read = ("Solcast", _solcast) if "forecasts" in keys else ("Open-Meteo", _open_meteo)
    try:
        return read(reply, plant, issued_at)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"not laid out as {provider} replies are ({error!r:.150}). Save the reply unchanged."
        ) from error


def given_issue_time(issued_at: datetime | None) -> pd.Timestamp:
    """Return the caller's issue time in UTC, for a file that states none; refuse None."""
    if issued_at is None:
        raise InputError(
            "it does not say when it was issued, so a plan could look ahead. Store it with "
            "`capfirm ingest --issued-at TIME`, or use a CSV with a column issued_at."
        )
    return pd.Timestamp(issued_at).tz_convert("UTC")


def _solcast(reply: dict[str, Any], plant: Plant, issued_at: datetime | None) -> pd.DataFrame:
    """Read a Solcast reply, whose values are means over the `period` before `period_end`."""
    rows, variables = pd.DataFrame(reply["forecasts"]), {}
    for key in rows:
        if key in _SOLCAST_WEATHER:
            variables[_SOLCAST_WEATHER[key]] = rows[key].astype(float)
        elif power := _SOLCAST_POWER.fullmatch(key):
            name = quantile_name(int(power[1])) if power[1] else POWER
            variables[name] = rows[key].astype(float) * _kw_per_solcast_unit(plant)
    if not set(variables) - {TEMPERATURE}:
        raise InputError("its forecasts hold neither pv_estimate nor ghi. Ask Solcast for one.")
    length = pd.to_timedelta(rows["period"])
    starts = _instants(rows["period_end"]) - length
    labels = {"issued_at": given_issue_time(issued_at), "time": starts, "length": length}
    return onto_periods(plant, pd.DataFrame(labels | variables))


def _kw_per_solcast_unit(plant: Plant) -> float:
    if plant.forecast.unit is None:
        raise InputError(
            "Solcast does not state the unit of its power, which differs by product. Set "
            'unit = "kW" or "MW" under [forecast] in the plant file.'
        )
    return parse_unit(plant.forecast.unit).factor


def _open_meteo(reply: dict[str, Any], plant: Plant, issued_at: datetime | None) -> pd.DataFrame:
    """Read every weather-model run in the finest section of a reply that has irradiance."""
    _warn_if_elsewhere(reply, plant)
    for section in _OPEN_METEO_INTERVALS:
        # One variable for each run; means come after instants, and replace them.
        names = sorted(reply.get(section, {}), key=lambda name: "_instant" not in name)
        runs = {match[2]: match for match in map(_OPEN_METEO_GHI.fullmatch, names) if match}
        if issued_at is None and len(runs) > 1:
            runs.pop(None, None)  # only the previous runs can be dated
        if runs:
            frames = [_open_meteo_run(reply, section, n, plant, issued_at) for n in runs.values()]
            forecast = pd.concat(frames).sort_values(KEYS).drop_duplicates(KEYS, ignore_index=True)
            return forecast.assign(**{FROM_OPEN_METEO: 1.0})
    raise InputError("it holds no shortwave_radiation. Ask Open-Meteo for that variable.")


def _open_meteo_run(
    reply: dict[str, Any],
    section: str,
    ghi_name: re.Match[str],
    plant: Plant,
    issued_at: datetime | None,
) -> pd.DataFrame:
    """Read the newest run, or the run made a given number of days before each period."""
    is_instant, run_suffix, days_before = ghi_name.groups("")
    series, length = reply[section], _OPEN_METEO_INTERVALS[section]
    stamps = pd.Series(series["time"])
    if pd.api.types.is_numeric_dtype(stamps):
        times = pd.to_datetime(stamps, unit="s", utc=True)
    else:
        times = _instants(stamps) - pd.Timedelta(seconds=reply["utc_offset_seconds"])
    if section == "hourly":
        times = _on_whole_hours(times, reply.get("utc_offset_seconds", 0))
    issue = times.min() if days_before else given_issue_time(issued_at)

    def on_periods(name: str, values: np.ndarray, before: pd.Timedelta) -> pd.DataFrame:
        intervals = {"issued_at": issue, "time": times - before, "length": length, name: values}
        return onto_periods(plant, pd.DataFrame(intervals))

    # A mean is of the interval before its stamp; an instant stands for the interval around it.
    ghi_w_m2 = np.array(series[ghi_name[0]], dtype=float)
    forecast = on_periods(GHI, ghi_w_m2, length / 2 if is_instant else length)
    air_name = f"temperature_2m{run_suffix}"
    air = np.array(series.get(air_name, []), dtype=float)
    if np.isfinite(air).any():
        is_fahrenheit = reply.get(f"{section}_units", {}).get(air_name) == "°F"
        air_c = (air - 32) / 1.8 if is_fahrenheit else air
        forecast = forecast.merge(on_periods(TEMPERATURE, air_c, length / 2), on=KEYS, how="left")
    if days_before:
        age = pd.Timedelta(days=int(days_before)) - _PUBLICATION_DELAY
        forecast["issued_at"] = forecast["time"] - age
    return forecast


def _on_whole_hours(times: pd.Series, offset_s: int) -> pd.Series:
    """Undo Open-Meteo's labels in a zone such as UTC+5:30.

    It takes hourly values at the offset's whole hours, and labels them with the true offset.
    """
    meant = times + pd.Timedelta(seconds=math.fmod(offset_s, 3600))
    return meant if (meant.dt.minute == 0).all() else times


def _instants(texts: pd.Series) -> pd.Series:
    times = pd.to_datetime(texts, utc=True, format="ISO8601")
    if times.isna().any():
        raise ValueError("a row has no time")
    return times


def _warn_if_elsewhere(reply: dict[str, Any], plant: Plant) -> None:
    """Log a warning if the reply is for a place more than a degree from the plant."""
    latitude = float(reply.get("latitude", plant.latitude))
    longitude = float(reply.get("longitude", plant.longitude))
    east_deg = (longitude - plant.longitude + 180) % 360 - 180
    if max(abs(latitude - plant.latitude), abs(east_deg)) > 1:
        _logger.warning(
            "The Open-Meteo reply is for %s, %s, far from %s.", latitude, longitude, plant.name
        )
