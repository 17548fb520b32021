"""A setting over time, for data that spans dated changes."""

from collections.abc import Callable

import numpy as np

from capfirm.plant.days import day_start
from capfirm.plant.settings import Plant


def setting_at(plant: Plant, read: Callable[[Plant], float], utc_s: np.ndarray) -> np.ndarray:
    """Return what `read` finds in the settings that hold at each instant, given in seconds."""
    values = np.full(len(utc_s), read(plant))
    for day in (change.first_day for change in plant.changes):
        values[utc_s >= day_start(plant, day).timestamp()] = read(plant.on(day))
    return values


def capacity_kwp_at(plant: Plant, utc_s: np.ndarray) -> np.ndarray:
    return setting_at(plant, lambda settings: settings.pv_capacity_kwp, utc_s)
