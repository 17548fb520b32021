"""A file of PV scenarios: a column of times, then one of kW for each scenario."""

import logging
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.errors import InputError
from capfirm.inputs.cells.numbers import is_missing
from capfirm.inputs.files import naming
from capfirm.inputs.tables.opening import read_table
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.plant.days import local_day, periods
from capfirm.plant.settings import Plant
from capfirm.pv.quality import possible_range

_logger = logging.getLogger("capfirm")


class DayScenarios(NamedTuple):
    """A delivery day, and its PV power by scenario (rows) and period (columns)."""

    day: date
    pv_kw: np.ndarray


def read_scenarios(path: str | Path, plant: Plant) -> DayScenarios:
    """Read one delivery day's PV scenarios from a file.

    Parameters
    ----------
    path : str or pathlib.Path
        A CSV file or workbook with a column of period starts, then a column of PV power for each
        scenario. Values are in kW unless the headings name another unit of power.
    plant : Plant
        The plant whose periods and time zone apply.

    Returns
    -------
    day : datetime.date
        The delivery day, in the plant's time zone.
    pv_kw : numpy.ndarray
        PV power, with a row for each scenario and a column for each period. [kW]

    Raises
    ------
    InputError
        If the file cannot be read, does not have one row for each period of one day, or holds a
        value that is blank, unreadable or further below zero than standby draw explains.
    """
    table = read_table(path)
    with naming(path):
        times = table.instants(table.date_column, plant.zone)
        middle = times.sort_values()[len(times) // 2]
        day = local_day(plant, middle)
        check_whole_day(plant, day, times, "the scenarios")
        skipped = {*table.time_columns, table.time_of_day_column(table.date_column)}
        columns = [c for c in table.columns if c not in skipped and not _is_aside(table, c)]
        if len({column.unit.factor if column.unit else 1 for column in columns}) > 1:
            raise InputError("the headings name different units. Give every scenario in kW.")
        if not columns:
            raise InputError("there is no scenario. Add a column of kW for each, after the times.")
        pv_kw = np.array([_scenario_kw(table, column, plant) for column in columns])
        if table.warnings:  # a scenario has no use for a doubtful value
            raise InputError(table.warnings[0].replace("; taken as missing.", ". Correct it."))
    _warn_if_too_large(path, plant, pv_kw)
    return DayScenarios(day, pv_kw[:, times.argsort()])


def _warn_if_too_large(path: str | Path, plant: Plant, pv_kw: np.ndarray) -> None:
    """Log a warning if the scenarios' mean is more than the plant can make."""
    peak_kw = pv_kw.mean(axis=0).max()
    if peak_kw > possible_range(plant, "pv").most:
        _logger.warning(
            f"{path}: the scenarios reach {peak_kw:,.0f} kW on average, and the plant has "
            f"{plant.pv_capacity_kwp:,g} kWp. If they are in W, head the columns like 'a (W)'."
        )


def _is_aside(table: FileTable, column: FileColumn) -> bool:
    """Tell whether a column holds remarks, or the row numbers that pandas and R write first."""
    if not table.is_numeric(column):
        return not all(map(is_missing, table.sample(column)))
    is_unnamed_first = column.position == 0 and not column.labels
    return is_unnamed_first and bool((np.diff(table.numbers(column)) == 1).all())


def check_whole_day(plant: Plant, day: date, times: pd.DatetimeIndex, what: str) -> None:
    """Refuse times that are not exactly the starts of the day's periods."""
    starts = periods(plant, day)
    faults = {
        "comes twice": times[times.duplicated()],
        "is not the start of one of its periods": times.difference(starts),
        "has no row": starts.difference(times),
    }
    for fault, found in faults.items():
        if len(found):
            raise InputError(
                f"{what} must have one row for each of the {len(starts)} periods of "
                f"{plant.contract.period_minutes} minutes of {day} in {plant.timezone}, but "
                f"{found[0].tz_convert(plant.zone).isoformat()} {fault}."
            )


def _scenario_kw(table: FileTable, column: FileColumn, plant: Plant) -> np.ndarray:
    """Read one scenario in kW, refusing blank values and those clearly below zero."""
    unit = column.unit
    if unit and unit.kind == "energy":
        raise InputError(f"column {column.name!r} is in {unit.name}. Give power, in kW.")
    pv_kw = table.numbers(column) * (unit.factor if unit else 1)
    least_kw = possible_range(plant, "pv").least
    blank_or_negative = np.flatnonzero(~(pv_kw >= least_kw))
    if len(blank_or_negative):
        row = blank_or_negative[0]
        raise InputError(
            f"{table.texts(column)[row]!r} in column {column.name!r} on line {table.lines[row]} "
            "is not a power of zero or more. Every scenario needs one in every period."
        )
    return np.maximum(pv_kw, 0)
