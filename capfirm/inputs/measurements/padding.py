"""Leaves out the periods that a file lists but that cannot have been measured yet."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

_LOGGER_LAG = timedelta(hours=1)  # how far a logger's rows may trail the writing of its file


class MeasuredRows(NamedTuple):
    periods: pd.DataFrame
    warnings: tuple[str, ...]
    complete_at: datetime | None  # when the periods left out as not yet ended will have


def measured_rows(
    periods: pd.DataFrame, length: timedelta, written_at: datetime, now: datetime
) -> MeasuredRows:
    """Drop the zeros that pad a file to the end of its day, and the periods still to end."""
    warnings = []
    values = periods.drop(columns="filled").iloc[:, 0]
    padding = _padding(values, written_at)
    if padding.any():
        warnings.append(
            f"{padding.sum()} periods of zeros run on past the time at which the file was "
            "written. They are taken as padding and left out."
        )
        # The period in which the file was written may hold some of the padding too.
        was_under_way = periods.index + length > written_at
        periods = periods.assign(filled=periods["filled"] | (was_under_way & values.notna()))
        periods, values = periods[~padding], values[~padding]
    ended = periods.index + length <= now
    awaited = periods.index[~ended & values.notna()]
    if awaited.empty:
        return MeasuredRows(periods[ended], tuple(warnings), None)
    warnings.append(f"{len(awaited)} periods have not ended yet and were left out.")
    return MeasuredRows(periods[ended], tuple(warnings), awaited[-1].to_pydatetime() + length)


def _padding(values: pd.Series, written_at: datetime) -> np.ndarray:
    """Mark the closing zeros, if they fill whole periods after the file was written."""
    later_values = values[values.index >= written_at].dropna()
    # Other values after that time show that the file's time cannot be trusted.
    if later_values.empty or later_values.any():
        return np.zeros(len(values), dtype=bool)
    is_empty = values.fillna(0).to_numpy() == 0
    empty_to_the_end = np.logical_and.accumulate(is_empty[::-1])[::-1]
    return np.asarray(empty_to_the_end & (values.index >= written_at - _LOGGER_LAG))
