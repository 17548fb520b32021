"""How a job reads a plant's measurements and forecasts: afresh, or once for many days."""

from datetime import date, datetime, timedelta
from typing import NamedTuple

import pandas as pd

from capfirm.plant.days import ONE_DAY, day_start
from capfirm.plant.settings import Plant
from capfirm.plant.sources import Quantity
from capfirm.store.batches import count_input_changes
from capfirm.store.connection import Database
from capfirm.store.forecasts import load_forecasts
from capfirm.store.measurements import load_measurements


class InputReader:
    """Asks the database each time. With `up_to_batch`, it leaves later batches out."""

    def __init__(self, up_to_batch: int | None = None) -> None:
        self._up_to_batch = up_to_batch

    def refresh(self, db: Database, plant_name: str) -> None:
        """Make sure that the next reads show all that has been committed by now."""

    def measurements(
        self, db: Database, plant: Plant, quantity: Quantity, first: date, last: date
    ) -> pd.DataFrame:
        return load_measurements(db, plant, quantity, first, last, self._up_to_batch)

    def forecasts(
        self, db: Database, plant: Plant, first: date, day: date, planned_at: datetime
    ) -> pd.DataFrame | None:
        return load_forecasts(db, plant, first, day, planned_at, self._up_to_batch)


class _Loaded(NamedTuple):
    first: date
    last: date
    rows: pd.DataFrame | None


class KeepingReader(InputReader):
    """Gives the same rows for one plant, but keeps them for the days that follow, to `last_day`."""

    def __init__(self, last_day: date) -> None:
        super().__init__()
        self._last_day = last_day
        self._change_count: int | None = None
        self._measurements: dict[Quantity, _Loaded] = {}
        self._forecasts: dict[tuple[timedelta, timedelta], _Loaded] = {}

    def refresh(self, db: Database, plant_name: str) -> None:
        change_count = count_input_changes(db, plant_name)
        if change_count != self._change_count:
            self._change_count = change_count
            self._measurements.clear()
            self._forecasts.clear()

    def measurements(
        self, db: Database, plant: Plant, quantity: Quantity, first: date, last: date
    ) -> pd.DataFrame:
        kept = self._measurements.get(quantity)
        if kept is None or first < kept.first or kept.last < last:
            until = max(last, self._last_day)
            kept = _Loaded(first, until, super().measurements(db, plant, quantity, first, until))
            self._measurements[quantity] = kept
        assert kept.rows is not None
        bounds = [day_start(plant, first), day_start(plant, last + ONE_DAY)]
        start, stop = kept.rows.index.searchsorted(bounds)
        return kept.rows.iloc[start:stop]

    def forecasts(
        self, db: Database, plant: Plant, first: date, day: date, planned_at: datetime
    ) -> pd.DataFrame | None:
        # Plans that lie whole multiples of 24 hours apart choose the same issue of a past period.
        start = day_start(plant, day)
        timing = timedelta(seconds=start.timestamp()) % ONE_DAY, start - planned_at
        kept = self._forecasts.get(timing)
        if kept is None or not kept.first <= first <= kept.last <= day:
            kept = _Loaded(first, first, None)
        rows = super().forecasts(db, plant, kept.last, day, planned_at)
        if kept.rows is not None:
            times = kept.rows["time"]
            still_holds = (day_start(plant, first) <= times) & (times < day_start(plant, kept.last))
            rows = _joined(kept.rows[still_holds], rows)
        self._forecasts[timing] = _Loaded(first, day, rows)
        return rows


def _joined(earlier: pd.DataFrame, later: pd.DataFrame | None) -> pd.DataFrame | None:
    """Join the forecasts of two ranges into what one query over both would give."""
    rows = pd.concat([earlier, later]).dropna(axis="columns", how="all")
    if rows.empty:
        return None
    keys = ["issued_at", "time"]
    return rows[[*keys, *rows.columns.difference(keys)]].sort_values(keys, ignore_index=True)
