"""How a file is read and what each of its days holds, with a plant or without one."""

import re
from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any, cast
from zoneinfo import ZoneInfo

import pandas as pd

from capfirm.errors import InputError
from capfirm.inputs.files import read_bytes
from capfirm.inputs.forecasts.files import forecast_zone, is_forecast, read_forecast
from capfirm.inputs.forecasts.variables import GHI, POWER
from capfirm.inputs.measurements.reader import Reading, open_table, read_periods
from capfirm.inputs.measurements.series import Target
from capfirm.inputs.tables.own_zone import own_zone
from capfirm.parsing.zones import parse_zone
from capfirm.plant.days import local_day, periods
from capfirm.plant.settings import Plant
from capfirm.plant.sources import Quantity, ReadOptions
from capfirm.pv.quality import assess

_PERIOD_MINUTES = 15  # without a plant


def inspect_file(
    path: Path,
    plant: Plant | None,
    kind: str | None,
    overrides: Mapping[str, object],
    now: datetime,
) -> dict[str, Any]:
    """Report how a file is read and what each day holds, in a form that JSON can store.

    Days are the plant's, or else those of the `timezone` override, or else the file's own.
    """
    zone = parse_zone(str(overrides["timezone"])) if "timezone" in overrides else None
    zone = plant.zone if plant else zone
    content = read_bytes(path)
    if kind == "forecast" or (kind is None and is_forecast(content)):
        unused = sorted(set(overrides) - (set() if plant else {"timezone"}))
        plant = plant or _any_plant(zone or UTC, content)
        zone, notes = (zone, []) if zone else _zone_shown(forecast_zone(path, content))
        notes += [f"`{key}` does not apply to a forecast." for key in unused]
        return _forecast(path, content, plant, zone, now) | {"warnings": notes}

    def options(quantity: Any) -> ReadOptions:
        return (plant.source(quantity) if plant else ReadOptions()).overridden(overrides)

    quantity, table = open_table(path, content, cast("Quantity | None", kind), options)
    zone, notes = (zone, []) if zone else _zone_shown(own_zone(table))
    minutes = plant.contract.period_minutes if plant else _PERIOD_MINUTES
    reading = read_periods(table, Target(quantity, zone, minutes * 60, plant))
    return {
        "kind": quantity,
        **asdict(reading.how),
        **_span(reading.periods.index, zone),
        "periods": _period_counts(reading, plant),
        "daily_unit": "kWh",
        "daily_kwh": _by_day(reading.energy_kwh, zone),
        "warnings": [*reading.warnings, *notes],
    }


def _zone_shown(zone: tzinfo | None) -> tuple[tzinfo, list[str]]:
    """Return the zone that a file shows and any warning about it, or refuse a file with none."""
    if zone is None:
        raise InputError("Days need a time zone. Give --timezone, like Europe/Paris, or --plant.")
    if zone.utcoffset(None) == timedelta():
        return zone, ["The days are those of UTC. For local days, give --timezone or --plant."]
    return zone, []


def _forecast(
    path: Path, content: bytes, plant: Plant, zone: tzinfo, now: datetime
) -> dict[str, Any]:
    """Summarise a forecast file, taking the newest issue for each period."""
    rows = read_forecast(path, plant, content=content, issued_at=now)
    name, unit, factor = (POWER, "kWh", 1.0) if POWER in rows else (GHI, "kWh/m2", 1e-3)
    newest = rows.sort_values("issued_at").groupby("time").last()
    energy = newest.get(name, pd.Series(index=newest.index[:0], dtype=float)) * factor
    return {
        "kind": "forecast",
        "columns": [column for column in newest.columns if column != "issued_at"],
        "issues": int(rows["issued_at"].nunique()),
        **_span(newest.index, zone),
        "daily_unit": unit,
        "daily_kwh": _by_day(energy * plant.contract.period_hours, zone),
    }


def _any_plant(zone: tzinfo, content: bytes) -> Plant:
    """Make a stand-in plant to read a forecast for. Daily totals do not depend on it."""
    place = {"latitude": 0.0, "longitude": 0.0}
    for key, most in (("latitude", 90), ("longitude", 180)):
        if found := re.search(rb'"%b":\s*(-?\d+\.?\d*)' % key.encode(), content[:4096]):
            place[key] = max(-most, min(float(found[1]), most))
    contract = dict.fromkeys(["price_eur_per_kwh", "ramp_kw_per_period", "deadband_kw"], 0)
    return Plant.model_validate(
        {
            "name": "any",
            "timezone": _iana_name(zone),
            "pv_capacity_kwp": 1e7,
            "battery": {"capacity_kwh": 0, "charge_kw": 0, "discharge_kw": 0},
            "contract": {**contract, "export_limit_kw": 1, "penalty": {"kind": "cre"}},
            **place,
        }
    )


def _iana_name(zone: tzinfo) -> str:
    """Return the IANA name of a zone, or of a fixed offset of whole hours."""
    if isinstance(zone, ZoneInfo):
        return zone.key
    hours = (zone.utcoffset(None) or timedelta()) / timedelta(hours=1)
    if hours % 1:
        raise InputError("For a forecast, give --timezone as a name, like Asia/Kolkata.")
    return f"Etc/GMT{-int(hours):+}"


def _span(starts: pd.DatetimeIndex, zone: tzinfo) -> dict[str, str]:
    first, last = (starts[end].tz_convert(zone).isoformat() for end in (0, -1))
    return {"first_period": first, "last_period": last}


def _period_counts(reading: Reading, plant: Plant | None) -> dict[str, int]:
    """Count periods by quality: over the plant's whole days, or else as the file has them."""
    frame = reading.periods
    if plant:
        starts = periods(plant, *(local_day(plant, frame.index[end]) for end in (0, -1)))
        counts = assess(plant, frame, reading.quantity, starts)["quality"].value_counts()
        return {quality: int(count) for quality, count in counts.items()}
    missing, filled = int(frame.iloc[:, 0].isna().sum()), int(frame["filled"].sum())
    return {"measured": len(frame) - missing - filled, "filled": filled, "missing": missing}


def _by_day(energy_kwh: pd.Series, zone: tzinfo) -> dict[str, float]:
    """Sum the energy of each local day."""
    measured_kwh = energy_kwh.dropna()
    days = measured_kwh.groupby(
        measured_kwh.index.tz_convert(zone).tz_localize(None).normalize()
    ).sum()
    return {f"{day:%Y-%m-%d}": round(float(kwh), 6) + 0.0 for day, kwh in days.items()}
