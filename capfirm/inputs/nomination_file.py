"""A nomination in the form that `capfirm export` writes, also after a spreadsheet saved it."""

from datetime import date
from pathlib import Path

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs.files import naming
from capfirm.inputs.scenario_file import check_whole_day
from capfirm.inputs.tables.opening import read_table
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.plant.settings import Plant

_SAME_WITHIN_KW = 0.03  # both columns may have been rounded to two decimals


def read_nomination(path: Path, plant: Plant, day: date) -> np.ndarray:
    """Return the energy of each of the day's periods, in kWh, from either column or both."""
    table, hours = read_table(path), plant.contract.period_hours
    with naming(path):
        times = table.instants(table.date_column, plant.zone)
        check_whole_day(plant, day, times, "the nomination")
        energy, power = table.find("energy_kwh"), table.find("power_kw")
        if energy:
            energy_kwh = _numbers(table, energy)
        elif power:
            energy_kwh = _numbers(table, power) * hours
        else:
            raise InputError("no column is named energy_kwh or power_kw. See `capfirm export`.")
        if energy and power:
            _check_agreement(table, energy_kwh / hours, _numbers(table, power))
    return energy_kwh[times.argsort()]


def _numbers(table: FileTable, column: FileColumn) -> np.ndarray:
    numbers = table.numbers(column)
    for row in np.flatnonzero(~np.isfinite(numbers)):
        raise InputError(
            f"{table.texts(column)[row]!r} in column {column.name!r} on line {table.lines[row]} "
            "is not a number. Give one for every period."
        )
    return numbers


def _check_agreement(table: FileTable, from_energy_kw: np.ndarray, power_kw: np.ndarray) -> None:
    """Refuse a file in which only one of the columns was edited, as either could be meant."""
    for row in np.flatnonzero(np.abs(from_energy_kw - power_kw) > _SAME_WITHIN_KW):
        raise InputError(
            f"on line {table.lines[row]}, energy_kwh comes to {from_energy_kw[row]:g} kW but "
            f"power_kw is {power_kw[row]:g}. Make them agree, or delete the column that is wrong."
        )
