"""The measurements and forecasts at hand at the planning time, laid out as one row per day."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from capfirm.plant import days
from capfirm.plant.settings import Plant
from capfirm.pv.quality import DARK_ELEVATION_DEG, assess
from capfirm.pv.sun import SYSTEM_EFFICIENCY, sky
from capfirm.scenarios.plant_data import PlantData

MOST_DAYS = 395  # reaches the month around this day a year ago
LEAST_COVERED_SHARE = 0.8  # of a day's clear-sky energy; smaller gaps are bridged
ISSUE_SLACK = timedelta(hours=3)  # for daylight saving time and late runs
WEEK_DAYS = 7  # always laid out, even with no measurements
_OUTAGE_SHARE = 1 / 3  # of a day's clear-sky energy, during which the plant made nothing
_TWILIGHT_SHARE = 0.02  # of a full sun; keeps clearness finite at dawn and dusk
_RECENT_HOURS = 6.0  # the time constant with which measurements before the plan fade


@dataclass(frozen=True, eq=False)
class DailyData:
    """The sky, the measured PV and the forecasts, as rows of 24 hours.

    The oldest row is first, and the last starts with the delivery day. NaN is unknown.

    Rows ignore daylight saving time, so a column is the same solar time in all of them.
    """

    plant: Plant
    day: date
    sky: pd.DataFrame  # of all rows, end to end
    pv_kw: np.ndarray
    forecasts: dict[str, np.ndarray]

    def sky_rows(self, column: str) -> np.ndarray:
        """Return one column of the sky as a row per day."""
        return self.sky[column].to_numpy().reshape(self.pv_kw.shape)

    @property
    def age_days(self) -> np.ndarray:
        return np.arange(len(self.pv_kw))[::-1]

    @cached_property
    def light(self) -> np.ndarray:
        """Marks the periods that are not dark, twilight included."""
        return self.sky_rows("elevation_deg") > DARK_ELEVATION_DEG

    @property
    def sunlit(self) -> np.ndarray:
        """Marks the periods in which a working plant makes something, in any weather."""
        return self.sky_rows("elevation_deg") > 5

    @cached_property
    def reference_w_m2(self) -> np.ndarray:
        """Returns the irradiance at a clearness of 1."""
        return self.sky_rows("clear_ghi_w_m2") + _TWILIGHT_SHARE * 1000

    @cached_property
    def reference_kw(self) -> np.ndarray:
        """Returns the power at a clearness of 1.

        Halfway between the array and level ground: bright days follow the array's plane,
        which may be a guess, and overcast days follow the ground.
        """
        capacity_kwp = self.plant.pv_capacity_kwp
        level_kw = self.sky_rows("clear_ghi_w_m2") / 1000 * SYSTEM_EFFICIENCY * capacity_kwp
        return (level_kw + self.sky_rows("clear_pv_kw")) / 2 + _TWILIGHT_SHARE * capacity_kwp

    @cached_property
    def shares(self) -> np.ndarray:
        """Returns each light period's share of the delivery day's reference energy."""
        reference_kw = self.reference_kw[-1, self.light[-1]]
        return reference_kw / reference_kw.sum()

    @cached_property
    def pv_clearness(self) -> np.ndarray:
        """Returns the measured clearness over each day's light; NaN on a day with an outage."""
        clear_kw = self.sky_rows("clear_pv_kw")
        is_off = self.sunlit & (self.pv_kw <= 1e-4 * self.plant.pv_capacity_kwp)
        outage = (clear_kw * is_off).sum(axis=1) > _OUTAGE_SHARE * clear_kw.sum(axis=1)
        return self.over_daylight(np.where(outage[:, None], np.nan, self.pv_kw / self.reference_kw))

    @property
    def measured(self) -> np.ndarray:
        """Marks the rows that can be learnt from."""
        return has_values(self.pv_clearness)

    def over_daylight(self, values: np.ndarray) -> np.ndarray:
        """Stretch each row's light periods onto those of the delivery day.

        A row comes back whole, with small gaps bridged, or wholly NaN.
        """
        counts = self.light.sum(axis=1, keepdims=True)
        fractions = (np.arange(counts[-1, 0]) + 0.5) / counts[-1]
        light_first = np.argsort(~self.light, axis=1, kind="stable")
        columns = np.take_along_axis(light_first, (fractions * counts).astype(int), axis=1)
        stretched = np.take_along_axis(values, columns, axis=1)
        gaps = np.isnan(stretched)
        usable = (~gaps @ self.shares >= LEAST_COVERED_SHARE) & (counts[:, 0] > 0)
        for row in np.flatnonzero(usable & gaps.any(axis=1)):
            stretched[row] = np.interp(fractions, fractions[~gaps[row]], stretched[row, ~gaps[row]])
        return np.where(usable[:, None], stretched, np.nan)

    @cached_property
    def lead_periods(self) -> int:
        """Counts the periods from the newest measurement in sunlight to the delivery day.

        With no such measurement it returns 0, the same as for one that has only just ended.
        """
        measured_in_sun = (self.sunlit & ~np.isnan(self.pv_kw))[:-1].ravel()  # before the day
        if not measured_in_sun.any():
            return 0
        newest = int(np.flatnonzero(measured_in_sun)[-1])
        return len(measured_in_sun) - 1 - newest

    @property
    def lead_hours(self) -> float:
        return self.lead_periods * self.plant.contract.period_hours

    def day_before(self, values: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Return each row's clearness in the 24 hours that end `lead_periods` before it."""
        length = values.shape[1]
        fading = np.exp(np.linspace(-24, 0, length) / _RECENT_HOURS)

        def faded_sum(series: np.ndarray) -> np.ndarray:
            delayed = np.concatenate([np.zeros(length + self.lead_periods), series.ravel()])
            return delayed[: series.size].reshape(series.shape) @ fading

        seen = self.light & ~np.isnan(values)
        possible = faded_sum(reference * seen)
        enough = possible > 0.5 * faded_sum(reference * self.light)
        return faded_sum(np.where(seen, values, 0.0)) / np.where(enough, possible, np.nan)

    def on_periods(self, light_values: np.ndarray) -> np.ndarray:
        """Spread values for the delivery day's light periods over all its periods."""
        length = self.pv_kw.shape[1]
        whole = np.zeros((*light_values.shape[:-1], length))
        whole[..., self.light[-1]] = light_values
        return whole[..., np.arange(len(days.periods(self.plant, self.day))) % length]

    def as_kw(self, clearness: np.ndarray) -> np.ndarray:
        """Convert scenarios of clearness to power in each period of the delivery day."""
        return self.on_periods(clearness * self.reference_kw[-1, self.light[-1]])


def has_values(rows: np.ndarray) -> np.ndarray:
    """Mark the rows that are not wholly NaN."""
    return np.asarray(~np.isnan(rows).all(axis=1))


def daily_data_at(plant: Plant, day: date, data: PlantData, planned_at: datetime) -> DailyData:
    """Lay out the periods that had ended, and the forecasts issued, by `planned_at`."""
    start = days.day_start(plant, day)
    length = plant.contract.period_length
    last = min(planned_at, start) - length
    pv = data.pv.dropna(subset="pv_kw")
    if len(pv):
        pv = pv[(pv.index >= start - MOST_DAYS * days.ONE_DAY) & (pv.index <= last)]
    days_of_pv = -((pv.index.min() - start) // days.ONE_DAY) if len(pv) else 0  # rounded up
    past_days = max(WEEK_DAYS, days_of_pv)
    shape = (past_days + 1, days.ONE_DAY // length)
    starts = pd.date_range(
        start - past_days * days.ONE_DAY, periods=shape[0] * shape[1], freq=length, unit="ns"
    )
    pv_kw = np.full(len(starts), np.nan)
    if len(pv):
        ended = starts <= last
        pv_kw[ended] = assess(plant, pv, "pv", starts[ended])["pv_kw"].to_numpy()
    forecasts = _newest_forecasts(data.forecasts, starts, planned_at, shape)
    return DailyData(plant, day, sky(plant, starts), pv_kw.reshape(shape), forecasts)


def _newest_forecasts(
    forecasts: pd.DataFrame | None,
    starts: pd.DatetimeIndex,
    planned_at: datetime,
    shape: tuple[int, int],
) -> dict[str, np.ndarray]:
    """Pick each variable's newest value for each period.

    A past day gets what had been issued about as long before it as the plan is before the
    delivery day, so that the errors learnt are those of this lead time.
    """
    if forecasts is None or forecasts.empty:
        return {}
    issued = forecasts[forecasts["issued_at"] <= planned_at]
    positions = starts.get_indexer(pd.DatetimeIndex(issued["time"]))
    age = pd.to_timedelta(shape[0] - 1 - positions // shape[1], unit="D")
    in_time = pd.DatetimeIndex(issued["issued_at"]) + age <= planned_at + ISSUE_SLACK
    chosen = issued.assign(time=positions)[in_time & (positions >= 0)]
    newest = chosen.sort_values("issued_at", kind="stable").drop(columns="issued_at")
    table = newest.groupby("time").last().dropna(axis=1, how="all").reindex(range(len(starts)))
    return {name: table[name].to_numpy(dtype=float).reshape(shape) for name in sorted(table)}
