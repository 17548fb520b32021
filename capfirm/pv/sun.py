"""The sun over a plant, period by period."""

from functools import lru_cache

import numpy as np
import pandas as pd
import pvlib

from capfirm.plant.settings import Array, Plant

SYSTEM_EFFICIENCY = 0.86  # from rated DC power to AC, as in PVWatts' default losses
# Samples this far apart fall on the middle of every period, in every time zone.
_SAMPLE_SPACING = pd.Timedelta(minutes=7.5)


def array_of(plant: Plant) -> Array:
    """Return the plant's array, or else one that faces the equator at a usual tilt."""
    return plant.array or Array(
        tilt_deg=min(abs(plant.latitude), 30.0), azimuth_deg=180 if plant.latitude >= 0 else 0
    )


def sky(plant: Plant, starts: pd.DatetimeIndex) -> pd.DataFrame:
    """Compute the sun's position and the clear-sky output at the middle of each period.

    Columns: elevation_deg, azimuth_deg, clear_ghi_w_m2, clear_pv_kw. Whole years are
    computed once and kept, so a period's values never depend on what else was asked for.
    """
    middles = starts.tz_convert("UTC") + pd.Timedelta(minutes=plant.contract.period_minutes / 2)
    table = np.empty((len(starts), 4))
    years = middles.year.to_numpy()
    for year in pd.unique(years):
        rows = years == year
        samples = (middles[rows] - pd.Timestamp(year, 1, 1, tz="UTC")) / _SAMPLE_SPACING
        whole_year = _year_of_sky(plant.latitude, plant.longitude, array_of(plant), int(year))
        table[rows] = whole_year[np.rint(samples).astype(int)]
    table[:, 3] *= plant.pv_capacity_kwp
    columns = ["elevation_deg", "azimuth_deg", "clear_ghi_w_m2", "clear_pv_kw"]
    return pd.DataFrame(table, index=starts, columns=columns)


def modelled_pv_kw(
    plant: Plant, sun: pd.DataFrame, ghi_w_m2: np.ndarray, temp_air_c: np.ndarray
) -> np.ndarray:
    """Model the array's power in this weather, for the periods of `sun`, a table from `sky`.

    Erbs splits the light, Faiman gives the cells' temperature and PVWatts the power. An
    unknown air temperature counts as 15 °C.
    """
    zenith = 90 - sun["elevation_deg"].to_numpy()
    light = pvlib.irradiance.erbs(ghi_w_m2, zenith, sun.index.day_of_year.to_numpy())
    in_plane = _in_plane_w_m2(
        array_of(plant), zenith, sun["azimuth_deg"].to_numpy(), {**light, "ghi": ghi_w_m2}
    )
    cell_c = pvlib.temperature.faiman(in_plane, np.nan_to_num(temp_air_c, nan=15.0))
    dc_kw = pvlib.pvsystem.pvwatts_dc(in_plane, cell_c, plant.pv_capacity_kwp, -0.004)
    return np.clip(dc_kw * SYSTEM_EFFICIENCY, 0.0, plant.pv_capacity_kwp)


def _in_plane_w_m2(
    array: Array, zenith_deg: np.ndarray, azimuth_deg: np.ndarray, light: dict[str, np.ndarray]
) -> np.ndarray:
    """Compute the irradiance on the plane of the array."""
    return pvlib.irradiance.get_total_irradiance(
        array.tilt_deg,
        array.azimuth_deg,
        zenith_deg,
        azimuth_deg,
        light["dni"],
        light["ghi"],
        light["dhi"],
    )["poa_global"]


@lru_cache(maxsize=32)
def _year_of_sky(latitude: float, longitude: float, array: Array, year: int) -> np.ndarray:
    """Compute the columns of `sky` for 1 kWp, every 7.5 minutes of a year."""
    times = pd.date_range(f"{year}-01-01", f"{year + 1}-01-01", freq=_SAMPLE_SPACING, tz="UTC")
    sun = pvlib.solarposition.ephemeris(times, latitude, longitude)
    elevation, azimuth = sun["apparent_elevation"].to_numpy(), sun["azimuth"].to_numpy()
    clear = pvlib.clearsky.simplified_solis(
        elevation, dni_extra=pvlib.irradiance.get_extra_radiation(times).to_numpy()
    )
    in_plane = _in_plane_w_m2(array, 90 - elevation, azimuth, clear)
    kw_per_kwp = np.minimum(in_plane / 1000 * SYSTEM_EFFICIENCY, 1.0)
    light = np.where(elevation > 0, [clear["ghi"], kw_per_kwp], 0.0)
    return np.column_stack([elevation, azimuth, *light])
