"""Reads a forecast file: a plain table, or a reply from Solcast or Open-Meteo."""

import json
import logging
import re
from dataclasses import replace
from datetime import datetime, timedelta, timezone, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from capfirm.errors import InputError
from capfirm.inputs.archives import sole_file
from capfirm.inputs.files import listing, naming, read_bytes
from capfirm.inputs.forecasts import replies
from capfirm.inputs.forecasts.periods import KEYS, onto_periods
from capfirm.inputs.forecasts.variables import (
    GHI,
    POWER,
    TEMPERATURE,
    quantile_name,
    quantile_percent,
)
from capfirm.inputs.tables.opening import read_table
from capfirm.inputs.tables.own_zone import own_zone
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.inputs.tables.workbook import is_workbook
from capfirm.parsing.encoding import decode
from capfirm.plant.settings import Plant

_HEAD_BYTES = 4096
_ISSUE_HEADING = re.compile(r"(?im)(?:^|[,;\t|])[ \"']*issued[ _]?at[ \"']*(?:[,;\t|]|$)")
_logger = logging.getLogger("capfirm")


def is_forecast(content: bytes) -> bool:
    """Tell whether a file is a forecast: JSON, or a table with a column `issued_at`."""
    try:
        content = sole_file(content)
        if is_workbook(content):
            return read_table("workbook", content).find("issued_at") is not None
    except InputError:
        return False  # the reader of measurements, which has more options, says why
    return _is_json(content) or bool(_ISSUE_HEADING.search(_head(content)))


def forecast_zone(path: str | Path, content: bytes) -> tzinfo | None:
    """Return the zone that a forecast's own times show, if they show one."""
    with naming(path):
        content = sole_file(content)
        if _is_json(content):  # Open-Meteo states its offset, and Solcast writes UTC
            offset_s = re.search(r'"utc_offset_seconds":\s*(-?[0-5]?\d{1,4})\b', _head(content))
            return timezone(timedelta(seconds=int(offset_s[1]) if offset_s else 0))
        table = read_table(path, content)
        return own_zone(replace(table, date_column=table.find("time") or table.date_column))


def read_forecast(
    path: str | Path,
    plant: Plant,
    *,
    content: bytes | None = None,
    issued_at: datetime | None = None,
) -> pd.DataFrame:
    """Read a forecast file onto the plant's market periods.

    Parameters
    ----------
    path : str or pathlib.Path
        A CSV file or workbook, or a JSON reply saved from Solcast or Open-Meteo. A table has
        the columns ``issued_at``, ``time`` and ``ghi_w_m2``, ``pv_kw`` or its quantiles.
    plant : Plant
        The plant whose periods, time zone and place apply.
    content : bytes, optional
        The file's content, if it is already read. `path` then only names it in messages.
    issued_at : datetime.datetime, optional
        The issue time, with a time zone, for a file that does not state one.

    Returns
    -------
    pandas.DataFrame
        One row for each issue and period, with ``issued_at`` and ``time`` (the period's start)
        in UTC, and those of these period means that the file has:

        - ``ghi_w_m2``: global horizontal irradiance. [W/m²]
        - ``temp_air_c``: air temperature. [°C]
        - ``pv_kw``, and quantiles such as ``pv_kw_p10``: PV power. [kW]

        An Open-Meteo reply also gives ``from_open_meteo``, which is 1.

    Raises
    ------
    InputError
        If the file cannot be read, has no issue time, holds implausible or conflicting values,
        or covers no whole period.
    """
    content = read_bytes(path) if content is None else content
    with naming(path):
        content = sole_file(content)
        if _is_json(content):
            return replies.read_reply(_parse_json(content), plant, issued_at)
        table = read_table(path, content)
        forecast = onto_periods(plant, _plain_intervals(table, plant, issued_at))
    for warning in table.warnings:
        _logger.warning("%s: %s", table.path.name, warning)
    return forecast


def _head(content: bytes) -> str:
    return decode(content[:_HEAD_BYTES]).text


def _is_json(content: bytes) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*["}]', _head(content)))


def _parse_json(content: bytes) -> object:
    try:
        return json.loads(decode(content).text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON ({error}). Save the whole reply again.") from error


def _plain_intervals(table: FileTable, plant: Plant, issued_at: datetime | None) -> pd.DataFrame:
    """Read a plain forecast table as rows of `issued_at`, `time`, `length` and variables."""
    time_column, issue_column = table.find("time"), table.find("issued_at")
    variables = _variables(table)
    if time_column is None or not set(variables) - {TEMPERATURE}:
        raise InputError(
            f"a forecast needs the columns issued_at, time and {GHI} or {POWER}, but this has "
            f"{listing([column.name for column in table.columns])}. Rename them."
        )
    issues = (
        table.instants(issue_column, plant.zone)
        if issue_column
        else replies.given_issue_time(issued_at)
    )
    runs = table.texts(issue_column)[:] if issue_column else None
    rows = pd.DataFrame(
        {"issued_at": issues, "time": table.instants(time_column, plant.zone, runs)}
        | {name: table.numbers(column) for name, column in variables.items()}
    )
    distinct_times = rows[KEYS].drop_duplicates().sort_values(KEYS)
    return rows.merge(_lengths(distinct_times, plant), on=KEYS)


def _variables(table: FileTable) -> dict[str, FileColumn]:
    """Find the table's column for each forecast variable that it has."""
    named = {name: column for name in (GHI, TEMPERATURE, POWER) if (column := table.find(name))}
    percents = {at: column for column in table.columns if (at := quantile_percent(column.key))}
    return named | {quantile_name(at): percents[at] for at in sorted(percents)}


def _lengths(rows: pd.DataFrame, plant: Plant) -> pd.DataFrame:
    """Add each row's `length`. Rows may lengthen with the lead time; a lone gap stays a gap."""
    distances = rows["time"].drop_duplicates().sort_values().diff().dropna()
    commonest = distances.mode()
    period = pd.Timedelta(minutes=plant.contract.period_minutes)
    usual = commonest.min() if len(commonest) else period
    before = rows.groupby("issued_at")["time"].diff()
    after = before.shift(-1)
    is_regular = (after == before) | (after == after.shift(-1))
    length = after.where(is_regular, np.fmin(before, after))
    return rows.assign(length=length.fillna(usual))
