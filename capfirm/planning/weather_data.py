"""A plant's data as scenarios may learn from it: the weather, and not what was done to it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from capfirm.parsing.seconds import as_seconds
from capfirm.plant.conditions import conditions_of
from capfirm.plant.dated_values import capacity_kwp_at
from capfirm.plant.events import Event
from capfirm.plant.settings import Plant
from capfirm.scenarios.known_forecasts import power_names
from capfirm.scenarios.plant_data import PlantData


def weather_data(plant: Plant, day: date, data: PlantData, events: Sequence[Event]) -> PlantData:
    """Scale the data to the delivery day's PV capacity, and leave out what events held down.

    `events` are those known at the planning time.
    """
    if plant.scenarios.method == "ideal":
        return replace(data, pv=_as_if_all_in_service(plant, day, data.pv, events))
    pv, forecasts = data.pv, data.forecasts
    if events:
        pv = pv[~held_down(plant, pd.DatetimeIndex(pv.index), events)]
    if any(change.pv_capacity_kwp for change in plant.changes):
        pv = pv.assign(pv_kw=pv["pv_kw"] * _growth(plant, day, pd.DatetimeIndex(pv.index)))
        if forecasts is not None:
            growth = _growth(plant, day, pd.DatetimeIndex(forecasts["time"]))
            forecasts = forecasts.assign(
                **{name: forecasts[name] * growth for name in power_names(forecasts.columns)}
            )
    return replace(data, pv=pv, forecasts=forecasts)


def held_down(plant: Plant, starts: pd.DatetimeIndex, events: Sequence[Event]) -> np.ndarray:
    """Mark the periods in which an event may have kept the PV below what the sun gave."""
    holding = [event for event in events if event.kind != "battery"]
    if not (holding and len(starts)):
        return np.zeros(len(starts), dtype=bool)
    starts_s = as_seconds(starts)
    ends_s = starts_s + plant.contract.period_length.total_seconds()
    # Counting is as quick for years of curtailment orders as for one.
    begun = np.searchsorted(sorted(event.start.timestamp() for event in holding), ends_s, "left")
    over = np.searchsorted(sorted(event.end.timestamp() for event in holding), starts_s, "right")
    return begun > over


def _growth(plant: Plant, day: date, starts: pd.DatetimeIndex) -> np.ndarray:
    """Return the delivery day's PV capacity over that of each period's own day."""
    return plant.on(day).pv_capacity_kwp / capacity_kwp_at(plant, as_seconds(starts))


def _as_if_all_in_service(
    plant: Plant, day: date, pv: pd.DataFrame, events: Sequence[Event]
) -> pd.DataFrame:
    """Undo the day's own outage for hindsight scenarios, which planning scales by it again."""
    if pv.empty or not any(event.kind == "pv" for event in events):
        return pv
    conditions = conditions_of(plant, day, events)
    share = pd.Series(conditions.pv_share, conditions.starts)
    pv = pv.reindex(pv.index.union(share.index[share == 0]))
    share = share.reindex(pv.index, fill_value=1.0)
    return pv.assign(pv_kw=(pv["pv_kw"] / share).where(share > 0, 0.0))
