"""The conditions, data and settings that a day is planned from, and their digest."""

import hashlib
from datetime import date, datetime

import numpy as np
import pandas as pd

from capfirm.digests import digest_of
from capfirm.jobs.context import JobContext
from capfirm.parsing.seconds import as_seconds
from capfirm.plant.conditions import DayConditions, conditions_of
from capfirm.plant.days import ONE_DAY
from capfirm.plant.events import Event, known_at
from capfirm.plant.settings import Plant
from capfirm.scenarios.draw import LOOKBACK
from capfirm.scenarios.plant_data import PlantData
from capfirm.store import plans
from capfirm.store.batches import last_batch_at
from capfirm.store.connection import Database
from capfirm.store.events import all_events
from capfirm.store.input_reader import InputReader

FORM_VERSION = 1


def planning_events(context: JobContext, day: date) -> list[Event]:
    """Return the events in force or, once the day is closed, those known at its planning time."""
    events, deadlines = all_events(context.db, context.plant.name), context.deadlines()
    if context.clock() <= deadlines.of(day):
        return [event for event in events if not event.cancelled_at]
    return known_at(events, deadlines.planning_time(day))


def planning_conditions(context: JobContext, day: date) -> DayConditions:
    """Return the conditions that a plan for the day must be made for."""
    return conditions_of(context.plant, day, planning_events(context, day))


def load_data(
    db: Database,
    plant: Plant,
    day: date,
    planned_at: datetime,
    inputs: InputReader,
    first: date | None = None,
) -> PlantData:
    """Load what the plant's scenario method may read at this planning time, and no more."""
    first, method = first or day - LOOKBACK - ONE_DAY, plant.scenarios.method
    inputs.refresh(db, plant.name)
    pv = inputs.measurements(db, plant, "pv", first, day)
    if method != "ideal":
        pv = pv.loc[: planned_at - plant.contract.period_length]
    if method in ("history", "ideal"):
        return PlantData(pv)
    return PlantData(pv, inputs.forecasts(db, plant, first, day, planned_at))


def scenario_settings(plant: Plant) -> dict[str, object]:
    """Return the settings that bear on scenarios, whichever method a run asks for."""
    return {
        "timezone": plant.timezone,
        "period_minutes": plant.contract.period_minutes,
        "place": [plant.latitude, plant.longitude],
        "array": plant.array and [plant.array.tilt_deg, plant.array.azimuth_deg],
        "pv_capacity_kwp": plant.pv_capacity_kwp,
        "count": plant.scenarios.count,
    }


def inputs_digest(plant: Plant, data: PlantData) -> str:
    """Return a digest that is equal whenever the scenarios have the same inputs."""
    method = plant.scenarios.method
    return digest_of(
        {
            "version": FORM_VERSION,
            **scenario_settings(plant),
            "method": method,
            "sigma": plant.scenarios.sigma if method == "ideal" else None,
            "pv": measured_digest(data.pv),
            "forecasts": None if data.forecasts is None else _forecasts_digest(data.forecasts),
        }
    )


def stored_inputs_digest(db: Database, scenario_key: int, day: date, used_at: datetime) -> str:
    """Return the digest of stored scenarios. For 0.1.0's, work it out from the data of the time."""
    origin = plans.scenario_origin(db, scenario_key)
    if origin.inputs_digest:
        return origin.inputs_digest
    last_batch = last_batch_at(db, origin.plant.name, used_at)
    data = load_data(db, origin.plant, day, origin.planned_at, InputReader(last_batch))
    return inputs_digest(origin.plant, data)


def measured_digest(periods: pd.DataFrame) -> str:
    """Return a digest of the periods that have a value. A blank says no more than no row."""
    columns = {name: periods[name].to_numpy(dtype=float) for name in periods.columns}
    has_value = ~np.isnan(list(columns.values())).any(axis=0)
    columns["start_s"] = as_seconds(periods.index)
    return _numbers_digest({name: column[has_value] for name, column in columns.items()})


def _forecasts_digest(forecasts: pd.DataFrame) -> str:
    in_microseconds = {
        name: pd.DatetimeIndex(forecasts[name]).as_unit("us").asi8 for name in ("issued_at", "time")
    }
    variables = forecasts.columns.difference(list(in_microseconds))
    columns = {name: forecasts[name].fillna(-1e300).to_numpy() for name in variables}
    return _numbers_digest(columns | in_microseconds)


def _numbers_digest(columns: dict[str, np.ndarray]) -> str:
    """Hash the names and numbers themselves, in a form that no library's version can change."""
    names = sorted(columns)
    numbers = np.stack([columns[name] for name in names], axis=1, dtype="<f8") + 0.0  # -0 is 0
    return hashlib.sha256(" ".join(names).encode() + numbers.tobytes(order="C")).hexdigest()
