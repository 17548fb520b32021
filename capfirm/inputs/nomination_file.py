"""A nomination in the form that `capfirm export` writes, also after a spreadsheet saved it."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import get_args

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs.cells.stamps import parse_stamps
from capfirm.inputs.files import naming
from capfirm.inputs.scenario_file import check_whole_day
from capfirm.inputs.tables.opening import read_table
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.plant.settings import Plant
from capfirm.plant.sources import DateOrder, ReadOptions

_EXPORTED_DECIMALS = 6
_AGREEING_DECIMALS = 2  # either column may have been rounded to this many, whatever the other has


def read_nomination(path: Path, plant: Plant, day: date) -> np.ndarray:
    """Return the energy of each of the day's periods, in kWh, from either column or both."""
    table, hours = read_table(path), plant.contract.period_hours
    with naming(path):
        table = _with_date_order_of(day, table)
        times = table.instants(table.date_column, plant.zone)
        check_whole_day(plant, day, times, "the nomination")
        energy, power = _filled_column(table, "energy_kwh"), _filled_column(table, "power_kw")
        if energy and power:
            energy_kwh = _from_both(table, _numbers(table, energy), _numbers(table, power), hours)
        elif energy:
            energy_kwh = _numbers(table, energy)
        elif power:
            energy_kwh = _numbers(table, power) * hours
        else:
            raise InputError("it has no values under energy_kwh or power_kw. See `capfirm export`.")
    return energy_kwh[times.argsort()]


def _with_date_order_of(day: date, table: FileTable) -> FileTable:
    """Read dates such as 03/06/2024 in the order that gives this day, if there is one."""
    day_number = np.datetime64(day).astype(int)
    for order in get_args(DateOrder):
        if day_number in parse_stamps(table.texts(table.date_column), order).day:
            return replace(table, options=ReadOptions(date_order=order))
    return table


def _filled_column(table: FileTable, name: str) -> FileColumn | None:
    """Find a column, unless its cells were cleared."""
    column = table.find(name)
    return column if column and any(table.texts(column)) else None


def _numbers(table: FileTable, column: FileColumn) -> np.ndarray:
    numbers = table.numbers(column)
    for row in np.flatnonzero(~np.isfinite(numbers)):
        raise InputError(
            f"{table.texts(column)[row]!r} in column {column.name!r} on line {table.lines[row]} "
            "is not a number. Give one for every period."
        )
    return numbers


def _from_both(
    table: FileTable, energy_kwh: np.ndarray, power_kw: np.ndarray, hours: float
) -> np.ndarray:
    """Return the energy by the column that rounding has spared the more.

    A file in which only one column was edited is refused, as either could be meant.
    """
    energy_decimals, power_decimals = _decimals(energy_kwh), _decimals(power_kw)
    last_digit = 10.0 ** -min(max(energy_decimals, power_decimals), _AGREEING_DECIMALS)
    rounding_kw = (last_digit / hours + last_digit) / 2
    for row in np.flatnonzero(np.abs(energy_kwh / hours - power_kw) > 0.999 * rounding_kw):
        raise InputError(
            f"on line {table.lines[row]}, energy_kwh comes to {energy_kwh[row] / hours:.10g} kW "
            f"but power_kw is {power_kw[row]:.10g}. Delete the column that you did not edit, or "
            "make them agree."
        )
    is_power_finer = energy_decimals < _EXPORTED_DECIMALS and energy_decimals <= power_decimals
    return power_kw * hours if is_power_finer else energy_kwh


def _decimals(values: np.ndarray) -> int:
    """Count the decimals that these values use, up to those of an export."""
    for decimals in range(_EXPORTED_DECIMALS):
        if np.array_equal(values, values.round(decimals)):
            return decimals
    return _EXPORTED_DECIMALS
