"""Picks for each period the newest forecast that was issued in time and can be believed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.inputs.forecasts.variables import GHI, POWER, TEMPERATURE, quantile_percent
from capfirm.plant.settings import Plant
from capfirm.scenarios.forecast_checks import ClearSky, Fault, describe, faults

ISSUE_SLACK = timedelta(hours=3)  # for daylight saving time and late runs
_DAY_S = 86400


class SetAside(NamedTuple):
    """An issue whose forecast of the delivery day cannot be believed."""

    variable: str
    issued_at: datetime
    problem: str


@dataclass(frozen=True, eq=False)
class KnownForecasts:
    """Each variable's values as a row per day, the delivery day last. NaN is unknown."""

    values: dict[str, np.ndarray] = field(default_factory=dict)
    issued_s: dict[str, np.ndarray] = field(default_factory=dict)  # each value's, since 1970
    set_aside: tuple[SetAside, ...] = ()  # the newest first


@dataclass(eq=False)
class _Candidates:
    """The rows of a forecast that were issued in time, the oldest issue first."""

    shape: tuple[int, int]
    positions: np.ndarray  # in the days' rows, laid end to end
    issued_s: np.ndarray
    columns: dict[str, np.ndarray]

    @property
    def days(self) -> np.ndarray:
        return self.positions // self.shape[1]

    def newest(self, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lay out a column's newest value for each period, and when that was issued."""
        rows = np.flatnonzero(~np.isnan(column))
        winners = np.full(self.shape, -1)
        np.maximum.at(winners.ravel(), self.positions[rows], rows)
        is_known = winners >= 0
        issued_s = np.where(is_known, self.issued_s[winners], np.nan)
        return np.where(is_known, column[winners], np.nan), issued_s

    def first_given(self, names: Sequence[str]) -> np.ndarray:
        """Return for each row the value of the first of these variables that it has."""
        column = np.full(len(self.positions), np.nan)
        for name in names:
            column = np.where(np.isnan(column), self.columns[name], column)
        return column

    def drop(self, names: Iterable[str], rows: np.ndarray) -> None:
        for name in set(names) & set(self.columns):
            self.columns[name] = np.where(rows, np.nan, self.columns[name])


def power_names(names: Iterable[str]) -> list[str]:
    """List the variables of power among these, the most central first."""
    percents = {name: 50 if name == POWER else quantile_percent(name) for name in sorted(names)}
    distances = {name: abs(percent - 50) for name, percent in percents.items() if percent}
    return sorted(distances, key=distances.__getitem__)


def known_forecasts(
    plant: Plant,
    forecasts: pd.DataFrame,
    starts: pd.DatetimeIndex,
    planned_at: datetime,
    clear: dict[str, ClearSky],
) -> KnownForecasts:
    """Lay out the forecasts of the days' periods `starts`, less those that fail the checks.

    `clear` holds the clear sky of irradiance and of power. A faulty past day is left out. On the
    delivery day a faulty issue gives way to the one before it.
    """
    if forecasts.empty:
        return KnownForecasts()
    candidates = _issued_in_time(forecasts, starts, planned_at, clear[GHI].values.shape)
    # The variables of one source stand or fall together, by the most central of them.
    set_aside = _screen(plant, candidates, power_names(candidates.columns), clear[POWER])
    if GHI in candidates.columns:
        set_aside += _screen(plant, candidates, [GHI], clear[GHI], companions=[TEMPERATURE])
    newest = {
        name: candidates.newest(column)
        for name, column in candidates.columns.items()
        if not np.isnan(column).all()
    }
    return KnownForecasts(
        {name: values for name, (values, _) in newest.items()},
        {name: issued_s for name, (_, issued_s) in newest.items()},
        tuple(sorted(set_aside, key=lambda each: each.issued_at, reverse=True)),
    )


def _issued_in_time(
    forecasts: pd.DataFrame, starts: pd.DatetimeIndex, planned_at: datetime, shape: tuple[int, int]
) -> _Candidates:
    """Keep the rows that were known at the planning time.

    A past day gets what had been issued about as long before it as the plan is before the
    delivery day, so that the errors learnt are those of this lead time.
    """
    positions = starts.get_indexer(pd.DatetimeIndex(forecasts["time"]))
    issued_s = pd.DatetimeIndex(forecasts["issued_at"]).as_unit("us").asi8 / 1e6
    age_s = (shape[0] - 1 - positions // shape[1]) * _DAY_S
    latest_s = planned_at.timestamp() - np.maximum(age_s - ISSUE_SLACK.total_seconds(), 0)
    rows = np.flatnonzero((positions >= 0) & (issued_s <= latest_s))
    rows = rows[np.argsort(issued_s[rows], kind="stable")]
    names = sorted(set(forecasts.columns) - {"issued_at", "time"})
    columns = {name: forecasts[name].to_numpy(dtype=float)[rows] for name in names}
    columns = {name: column for name, column in columns.items() if not np.isnan(column).all()}
    return _Candidates(shape, positions[rows], issued_s[rows], columns)


def _screen(
    plant: Plant,
    candidates: _Candidates,
    names: Sequence[str],
    clear: ClearSky,
    companions: Sequence[str] = (),
) -> list[SetAside]:
    """Drop the faulty values of these variables, and list the delivery day's faulty issues."""
    if not names:
        return []
    column = candidates.first_given(names)
    is_given, is_delivery_day = ~np.isnan(column), candidates.days == candidates.shape[0] - 1
    is_faulty_day = faults(candidates.newest(column)[0], clear) != Fault.NONE
    dropped = ~is_delivery_day & is_faulty_day[candidates.days]
    set_aside = []
    while True:
        values, issued_s = candidates.newest(np.where(is_delivery_day & ~dropped, column, np.nan))
        blamed_s, problem = _blame(values[-1], issued_s[-1], clear.last_day())
        if not len(blamed_s):
            break
        rows = is_given & is_delivery_day & np.isin(candidates.issued_s, blamed_s)
        name = next(name for name in names if not np.isnan(candidates.columns[name][rows]).all())
        issued_at = datetime.fromtimestamp(blamed_s.max(), plant.zone)
        set_aside.append(SetAside(name, issued_at, problem))
        dropped |= rows
    candidates.drop([*names, *companions], dropped)
    return set_aside


def _blame(values: np.ndarray, issued_s: np.ndarray, clear: ClearSky) -> tuple[np.ndarray, str]:
    """Find the faulty issues in one day's newest values, if any, and describe their fault.

    Each issue is judged alone, so that a faulty one cannot hide in a good one. If only the
    whole day is faulty, all of its issues are to blame.
    """
    issues_s = np.unique(issued_s[~np.isnan(issued_s)])
    for suspects_s in [*issues_s[::-1, None], issues_s]:
        theirs = np.where(np.isin(issued_s, suspects_s), values, np.nan)
        if fault := Fault(faults(theirs[None], clear)[0]):
            return suspects_s, describe(fault, theirs, clear)
    return np.empty(0), ""
