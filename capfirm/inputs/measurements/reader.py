"""Reads PV, metered exports or state of charge from a file, onto market periods."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo
from pathlib import Path

import pandas as pd

from capfirm.errors import InputError
from capfirm.inputs.cells import words
from capfirm.inputs.cells.local_time import winter_and_summer_offsets
from capfirm.inputs.files import listing, naming, setting
from capfirm.inputs.measurements.column_choice import candidate_sums, rows_named_as_columns
from capfirm.inputs.measurements.day_rows import one_row_per_time
from capfirm.inputs.measurements.evidence import Evidence
from capfirm.inputs.measurements.plain import is_plain, quantity_of
from capfirm.inputs.measurements.plausibility import doubts
from capfirm.inputs.measurements.resample import add_up
from capfirm.inputs.measurements.selection import filter_rows, split_series
from capfirm.inputs.measurements.series import MeasuredSeries, Target, read_series
from capfirm.inputs.measurements.timeline import Stamping, find_timeline
from capfirm.inputs.tables.nem12 import MARKET_TIME, is_nem12
from capfirm.inputs.tables.opening import read_table
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.parsing.zones import parse_zone
from capfirm.plant.settings import Plant
from capfirm.plant.sources import VALUE_COLUMN, Quantity, ReadOptions

_MOST_ALTERNATIVES = 4  # power, energy per row, a daily counter and a lifetime one
_AGREEMENT = 0.05
_LOOKS_LIKE = (
    ("consumption", words.CONSUMPTION),
    ("export to the grid", words.EXPORT),
    ("PV production", words.PRODUCTION),
)


@dataclass(frozen=True)
class HowRead:
    """How a file was interpreted, as `capfirm inspect` shows it."""

    format: str
    rows: int
    time_column: str
    timezone: str
    stamp: str
    stamp_reason: str
    step_seconds: float
    columns: tuple[str, ...]
    series: tuple[str, ...]
    unit: str
    values: str
    sign: str


@dataclass(frozen=True, eq=False)
class Reading:
    """A file's values as it gives them; `quality.assess` judges them.

    periods: by UTC period start, the quantity's VALUE_COLUMN and `filled` (only partly
    measured). A period with blank or conflicting rows is NaN; one with no row is absent.
    energy_kwh: what the rows hold in each period, with nothing filled in.
    """

    quantity: Quantity
    periods: pd.DataFrame
    energy_kwh: pd.Series
    warnings: tuple[str, ...]
    how: HowRead


@dataclass(frozen=True, eq=False)
class _Sum:
    """One way to read the file: these columns of these series, added up."""

    columns: list[FileColumn]
    names: list[str]
    parts: list[MeasuredSeries]
    time_heading: str
    zone_name: str
    stamping: Stamping
    rows: int
    warnings: list[str]

    @property
    def energy_kwh(self) -> float:
        return sum(part.periods["energy_kwh"].sum() for part in self.parts)


def read_measurements(
    path: str | Path,
    plant: Plant,
    quantity: Quantity | None = "pv",
    options: ReadOptions | None = None,
    *,
    content: bytes | None = None,
) -> Reading:
    """Read a meter's or logger's export onto the plant's market periods.

    Parameters
    ----------
    path : str or pathlib.Path
        A CSV or NEM12 file or a workbook, or a zip or gzip archive of one.
    plant : Plant
        The plant whose periods, time zone and size apply.
    quantity : {"pv", "export", "soc"} or None, default "pv"
        What to read: PV power, metered exports or the battery's state of charge. With None, a
        plain column name such as ``export_kw`` tells it, and failing that it is PV.
    options : ReadOptions, optional
        How to read what the file leaves open. The default is the plant's options for the quantity.
    content : bytes, optional
        The file's content, if it is already read. `path` then only gives the file's name.

    Returns
    -------
    Reading
        A result with these attributes:

        - ``quantity``: the quantity that was read.
        - ``periods``: a DataFrame by UTC period start. It holds the mean power [kW] or the state
          of charge at the start [kWh], and ``filled``, true if only partly measured. A period
          with blank or conflicting rows is NaN, and one with no row is absent.
        - ``energy_kwh``: the energy that the rows hold in each period, with no gap filled. [kWh]
        - ``warnings``: what was assumed, skipped or found doubtful.
        - ``how``: the columns, unit, time zone and stamps with which the file was read.

    Raises
    ------
    InputError
        If the file cannot be read, or can be read in several ways. The message names the fix.
    """
    quantity, table = open_table(
        path, content, quantity, lambda kind: options or plant.source(kind)
    )
    return read_periods(table, target_of(plant, quantity))


def target_of(plant: Plant, quantity: Quantity) -> Target:
    return Target(quantity, plant.zone, plant.contract.period_minutes * 60, plant)


def open_table(
    path: str | Path,
    content: bytes | None,
    quantity: Quantity | None,
    options_for: Callable[[Quantity], ReadOptions],
) -> tuple[Quantity, FileTable]:
    """Read a file's table with its quantity's options. Without one, the headings tell it."""
    table = read_table(path, content, options_for(quantity or "pv"))
    quantity = quantity or quantity_of(table)
    options = options_for(quantity)
    if (options.sheet, options.timezone) != (table.options.sheet, table.options.timezone):
        return quantity, read_table(path, content, options)
    return quantity, replace(table, options=options)


def read_periods(table: FileTable, target: Target) -> Reading:
    """Choose the table's columns and series, and add them up onto the target's periods."""
    with naming(table.path):
        if table.find("issued_at"):
            raise InputError("this is a forecast, not a measurement: it has `issued_at`.")
        table = one_row_per_time(table, _clock(table, target))
        table = filter_rows(rows_named_as_columns(table))
        chosen = _choose(Evidence(table, target.quantity, target.plant), target)
    parts = [part.periods for part in chosen.parts]
    summed, incomplete = add_up(parts, may_sleep=target.quantity == "pv")
    if summed.empty:
        raise InputError(f"{table.path.name}: the rows span no period. Export a longer time.")
    periods = summed[["value", "filled"]].rename(columns={"value": VALUE_COLUMN[target.quantity]})
    how = _describe(table, chosen)
    warnings = [
        *chosen.warnings,
        *_assumptions(table, chosen, target),
        *_misnomers(table, chosen, target.quantity),
    ]
    if incomplete:
        warnings.append(f"{incomplete} periods are missing, as one of the parts added up is.")
    warnings += doubts(summed["value"], target, how.step_seconds)
    return Reading(target.quantity, periods, summed["energy_kwh"], tuple(warnings), how)


def _clock(table: FileTable, target: Target) -> tzinfo:
    """Return the zone of the times for which the file states none."""
    return parse_zone(table.options.timezone) if table.options.timezone else target.zone


def _choose(evidence: Evidence, target: Target) -> _Sum:
    """Read the only candidate, or the best of several that give one energy in different forms."""
    table, candidates = evidence.table, candidate_sums(evidence)
    every_column = [column for columns in candidates for column in columns]
    kinds = [columns[0].unit and columns[0].unit.kind for columns in candidates]
    if len(candidates) == 1:
        return _read_sum(table, candidates[0], target)
    if len(candidates) > _MOST_ALTERNATIVES or None in kinds or kinds.count("power") > 1:
        raise evidence.question(every_column)
    try:
        sums = [_read_sum(table, columns, target) for columns in candidates]
    except InputError as error:
        raise InputError(f"{evidence.question(every_column)} Besides, {error}") from error
    forms = {(each.parts[0].form, each.parts[0].starts_high) for each in sums}
    totals = [each.energy_kwh for each in sums]
    totals_disagree = min(totals) < (1 - _AGREEMENT) * max(totals)
    if len(forms) < len(sums) or totals_disagree:
        raise evidence.question(every_column)
    # A counter loses no energy between rows, and needs no guess at what its stamps mean.
    return min(sums, key=lambda each: (each.parts[0].form != "counter", each.parts[0].starts_high))


def _read_sum(table: FileTable, columns: list[FileColumn], target: Target) -> _Sum:
    """Read these columns in each of the table's series, as the parts of one sum."""
    table = replace(table, warnings=list(table.warnings))
    tables = split_series(table, columns, target.quantity)
    parts = []
    for rows in tables.values():
        timeline = find_timeline(rows, _clock(table, target), is_plain=is_plain(table))
        parts += [part for c in columns if (part := read_series(rows, c, timeline, target))]
    if not parts:
        raise InputError(
            f"there is no value in {listing([column.title for column in columns])}. Export the "
            f"data again, or choose another column with {setting('columns', 'NAME')}."
        )
    if len(parts) > 1 and any(part.unit == "%" for part in parts):
        raise InputError(
            f"percentages cannot be added up. Choose one series with {setting('columns', 'NAME')} "
            f"or {setting('where', 'COLUMN=VALUE')}."
        )
    count = sum(len(rows.cells) for rows in tables.values())
    times = (timeline.heading, timeline.zone_name, timeline.stamping)
    return _Sum(columns, list(filter(None, tables)), parts, *times, count, table.warnings)


def _describe(table: FileTable, chosen: _Sum) -> HowRead:
    """Record how the chosen columns were interpreted."""
    first, stamping = chosen.parts[0], chosen.stamping
    at_instants = first.form in ("counter", "level")
    return HowRead(
        format=table.origin,
        rows=chosen.rows,
        time_column=chosen.time_heading,
        timezone=chosen.zone_name,
        stamp="instant" if at_instants else stamping.side,
        stamp_reason=f"a {first.form} is read at an instant" if at_instants else stamping.reason,
        step_seconds=min(first.step_s, 86400.0),
        columns=tuple(column.title for column in chosen.columns),
        series=tuple(chosen.names),
        unit=", ".join(dict.fromkeys(part.unit for part in chosen.parts)),
        values=", ".join(dict.fromkeys(part.form for part in chosen.parts)),
        sign="negative" if any(part.negated for part in chosen.parts) else "positive",
    )


def _assumptions(table: FileTable, chosen: _Sum, target: Target) -> list[str]:
    """List warnings about what the reader assumed."""
    found, stamping = [], chosen.stamping
    at_instants = all(part.form in ("counter", "level") for part in chosen.parts)
    if at_instants and table.options.stamp == "start":
        found.append("Counters and levels are read at their times, so `stamp` is not used.")
    if stamping.assumed and not at_instants:
        found.append(
            f"The file does not say whether a time starts or ends its row; it is taken as the "
            f"{stamping.side}. Settle it with {setting('stamp', 'start', 'end')}."
        )
    if len(chosen.parts) > 1 and not (table.options.columns or table.options.where):
        found.append(f"The file holds {len(chosen.parts)} devices, which are added up.")
    is_in_the_market = winter_and_summer_offsets(target.zone)[0] > timedelta(hours=9)
    if is_nem12(table.origin) and MARKET_TIME in chosen.time_heading and not is_in_the_market:
        found.append(
            f"NEM12 is read in market time, {MARKET_TIME}. For a meter in Western Australia, "
            f"give {setting('timezone', 'UTC+8')}."
        )
    return found


def _misnomers(table: FileTable, chosen: _Sum, quantity: Quantity) -> list[str]:
    """List warnings about headings and notes that speak of something else, one for each kind."""
    labels_by_doubt: dict[str, list[str]] = {}
    for label in [*(f"Column {column.title!r}" for column in chosen.columns), *chosen.names]:
        remoteness = words.remoteness(label, quantity)
        if remoteness == words.BEFORE_INVERTER:
            doubt = "DC power, which is more than the plant can export"
        elif remoteness > words.BEFORE_INVERTER or words.IRRADIANCE.found_in(label):
            meant = (name for name, its in _LOOKS_LIKE if its.found_in(label))
            doubt = f"{next(meant, 'something else')}, but is read as {quantity}"
        elif words.MODELLED.found_in(label):
            doubt = "modelled power, but is read as measured"
        else:
            continue
        labels_by_doubt.setdefault(doubt, []).append(label)
    found = [
        f"{first}{f', like {len(others)} more,' if others else ''} looks like {doubt}."
        for doubt, (first, *others) in labels_by_doubt.items()
    ]
    notes = " ".join(cell for row in table.notes for cell in row)
    is_unnamed = all(words.remoteness(c.title, quantity) == words.NEUTRAL for c in chosen.columns)
    if is_unnamed and words.CONSUMPTION.found_in(notes) and not words.PRODUCTION.found_in(notes):
        found.append(f"The file's notes speak of consumption, but it is read as {quantity}.")
    return found
