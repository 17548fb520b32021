"""Instants as seconds since 1970, the form in which long series are quickest to handle."""

import numpy as np
import pandas as pd

DAY_S, HOUR_S = 86400, 3600


def as_index(utc_s: np.ndarray) -> pd.DatetimeIndex:
    """Convert seconds since 1970 to UTC instants, rounded to the millisecond."""
    milliseconds = np.round(utc_s * 1000).astype("datetime64[ms]")
    return pd.DatetimeIndex(milliseconds, name="time").tz_localize("UTC").as_unit("ns")


def as_seconds(index: pd.DatetimeIndex) -> np.ndarray:
    """Convert instants to seconds since 1970. Times with no zone are counted as UTC."""
    naive = index.tz_convert(None) if index.tz else index
    return (naive.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")
