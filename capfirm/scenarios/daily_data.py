"""The measurements and forecasts at hand at the planning time, laid out as one row per day."""

from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import cached_property

import numpy as np
import pandas as pd

from capfirm.inputs.forecasts.variables import GHI, POWER, TEMPERATURE
from capfirm.plant import days
from capfirm.plant.settings import Plant
from capfirm.pv.quality import DARK_ELEVATION_DEG, assess
from capfirm.pv.sun import SYSTEM_EFFICIENCY, sky
from capfirm.scenarios.forecast_checks import ClearSky
from capfirm.scenarios.known_forecasts import KnownForecasts, known_forecasts
from capfirm.scenarios.plant_data import PlantData

MOST_DAYS = 395  # reaches the month around this day a year ago
LEAST_COVERED_SHARE = 0.8  # of a day's clear-sky energy; smaller gaps are bridged
WEEK_DAYS = 7  # always laid out, even with no measurements
_OUTAGE_SHARE = 1 / 3  # of a day's clear-sky energy, during which the plant made nothing
_TWILIGHT_SHARE = 0.02  # of a full sun; keeps clearness finite at dawn and dusk
_FULL_SUN_W_M2 = 1000.0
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
    known: KnownForecasts = field(default_factory=KnownForecasts)

    @property
    def forecasts(self) -> dict[str, np.ndarray]:
        """Returns the believable values of each forecast variable."""
        return self.known.values

    def with_forecasts(self, forecasts: pd.DataFrame | None, planned_at: datetime) -> "DailyData":
        """Add the forecasts that had been issued by the planning time and pass the checks."""
        if forecasts is None:
            return self
        light, sunlit = self.light, self.sunlit
        clear = {
            GHI: ClearSky(self.reference_w_m2, _FULL_SUN_W_M2, light, sunlit),
            POWER: ClearSky(self.reference_kw, self.plant.pv_capacity_kwp, light, sunlit),
        }
        starts = pd.DatetimeIndex(self.sky.index)
        known = known_forecasts(self.plant, forecasts, starts, planned_at, clear)
        return replace(self, known=known)

    def sky_rows(self, column: str) -> np.ndarray:
        """Return one column of the sky as a row per day."""
        return self.sky[column].to_numpy().reshape(self.pv_kw.shape)

    @property
    def age_days(self) -> np.ndarray:
        """Returns how many days each row lies before the delivery day."""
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
        return self.sky_rows("clear_ghi_w_m2") + _TWILIGHT_SHARE * _FULL_SUN_W_M2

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

    def reference(self, variable: str) -> np.ndarray:
        """Return a forecast variable's value at a clearness of 1."""
        return self.reference_w_m2 if variable == GHI else self.reference_kw

    def forecast_clearness(self, variable: str) -> np.ndarray:
        """Return a forecast of irradiance or power as clearness over each day's light."""
        if variable not in self._forecast_clearness:
            values = self.forecasts[variable] / self.reference(variable)
            self._forecast_clearness[variable] = self.over_daylight(values)
        return self._forecast_clearness[variable]

    @cached_property
    def _forecast_clearness(self) -> dict[str, np.ndarray]:
        """Caches `forecast_clearness` by variable, as few of a vendor's quantiles are read."""
        return {}

    @cached_property
    def air_c(self) -> np.ndarray:
        """Returns each day's forecast air temperature, as a mean over its light."""
        if TEMPERATURE not in self.forecasts:
            return np.full(len(self.pv_kw), np.nan)
        return self.over_daylight(self.forecasts[TEMPERATURE]).mean(axis=1)

    @property
    def warmth_c(self) -> np.ndarray:
        """Returns how much warmer than lately each day is forecast to be."""
        return self.air_c - pd.Series(self.air_c).ewm(halflife=7).mean().to_numpy()

    def over_daylight(self, values: np.ndarray) -> np.ndarray:
        """Stretch each row's light periods onto those of the delivery day.

        A row comes back whole, with small gaps bridged, or wholly NaN.
        """
        stretched = np.take_along_axis(values, self._stretched_columns, axis=1)
        places = np.arange(stretched.shape[1])
        gaps = np.isnan(stretched)
        usable = (~gaps @ self.shares >= LEAST_COVERED_SHARE) & self.light.any(axis=1)
        for row in np.flatnonzero(usable & gaps.any(axis=1)):
            # The zeros of the twilight say nothing of a gap in sunlight, so that is bridged first.
            for part in (self.sunlit[-1, self.light[-1]], np.ones(len(places), dtype=bool)):
                known = part & ~np.isnan(stretched[row])
                if known.any():
                    stretched[row, part] = np.interp(
                        places[part], places[known], stretched[row, known]
                    )
        return np.where(usable[:, None], stretched, np.nan)

    @cached_property
    def _stretched_columns(self) -> np.ndarray:
        """Returns each row's periods that stand for the delivery day's light ones."""
        counts = self.light.sum(axis=1, keepdims=True)
        fractions = (np.arange(counts[-1, 0]) + 0.5) / counts[-1]
        light_first = np.argsort(~self.light, axis=1, kind="stable")
        return np.take_along_axis(light_first, (fractions * counts).astype(int), axis=1)

    @cached_property
    def lead_periods(self) -> int:
        """Counts the periods from the newest measurement in sunlight to the delivery day.

        With no such measurement it returns 0. There are then no last hours for it to place.
        """
        measured_in_sun = (self.sunlit & ~np.isnan(self.pv_kw))[:-1].ravel()  # before the day
        if not measured_in_sun.any():
            return 0
        newest = int(np.flatnonzero(measured_in_sun)[-1])
        return len(measured_in_sun) - 1 - newest

    @property
    def lead_hours(self) -> float:
        return self.lead_periods * self.plant.contract.period_hours

    @property
    def freshness(self) -> float:
        """Returns how much the last measured hours still say: 1 at the usual lead, then less."""
        return float(np.exp(-max(self.lead_hours - 10, 0) / 36))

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
    daily = DailyData(plant, day, sky(plant, starts), pv_kw.reshape(shape))
    return daily.with_forecasts(data.forecasts, planned_at)
