"""A file of events, for the commands that work without a database."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs.cells.numbers import marks_shown, parse_numbers
from capfirm.inputs.cells.stamps import parse_stamps
from capfirm.inputs.files import listing, naming, read_bytes
from capfirm.inputs.tables.delimited import RawCells, text_cells
from capfirm.inputs.tables.workbook import is_workbook, sheet_cells
from capfirm.plant.events import Event, parse_event, parse_time
from capfirm.plant.settings import Plant
from capfirm.plant.sources import DateOrder, DecimalMark

_NEEDED = ("kind", "from", "to")
_COLUMNS = (*_NEEDED, "share", "kw", "known_at", "reason")
_TIMES = ("from", "to", "known_at")
_NUMBERS = ("share", "kw")


def read_events(path: str | Path, plant: Plant) -> list[Event]:
    """Read outages, limits and curtailment orders from a CSV file, or a workbook's first sheet.

    Parameters
    ----------
    path : str or pathlib.Path
        A file with the columns ``kind``, ``from``, ``to``, ``share`` [0 to 1] and ``kw`` [kW],
        and optionally ``known_at`` and ``reason``.
    plant : Plant
        The plant, whose time zone applies to times that have no offset.

    Returns
    -------
    list of Event
        The events, in the file's order.

    Raises
    ------
    InputError
        If the file cannot be read, or a column or a value is wrong. The message names the line.
    """
    content = read_bytes(path)
    with naming(path):
        raw = _raw_cells(content)
        rows = _rows_by_line(raw)
        times = _iso_times({row[name] for row in rows.values() for name in _TIMES})
        marks = _decimal_marks([row[name] for row in rows.values() for name in _NUMBERS], raw)
        events = []
        for line, row in rows.items():
            try:
                row |= {name: times.get(row[name], row[name]) for name in _TIMES}
                row |= {name: _plain_number(row[name], marks) for name in _NUMBERS}
                events.append(_event(plant, row))
            except InputError as error:
                raise InputError(f"line {line}: {error}") from error
    return events


def _raw_cells(content: bytes) -> RawCells:
    if not is_workbook(content):
        return text_cells(content)
    for sheet in sheet_cells(content).values():
        return sheet
    raise InputError("the workbook is empty. Save it again.")


def _rows_by_line(raw: RawCells) -> dict[int, dict[str, str]]:
    """Return the cells of each filled row below the headings, by their column's name."""
    as_names = [["_".join(cell.lower().split()) for cell in row] for row in raw.cells]
    heading = next((at for at, names in enumerate(as_names) if "kind" in names), 0)
    names = as_names[heading]
    named = [name for name in names if name]
    if not set(_NEEDED) <= set(named) <= set(_COLUMNS) or len(set(named)) < len(named):
        raise InputError(
            f"line {raw.lines[heading]}: The columns are {listing(named) or 'missing'}. Name them "
            "kind,from,to,share,kw, and add known_at and reason if you need them."
        )
    rows = {}
    for line, cells in zip(raw.lines[heading + 1 :], raw.cells[heading + 1 :], strict=True):
        filled = {name: cell for name, cell in zip(names, cells, strict=True) if cell}
        if "" in filled:
            raise InputError(
                f"line {line}: A cell is under no heading. Put quotes around text that has a comma."
            )
        if filled:
            rows[int(line)] = dict.fromkeys(_COLUMNS, "") | filled
    return rows


def _iso_times(written: set[str]) -> dict[str, str]:
    """Translate the times that a spreadsheet wrote in its own way.

    Events are too sparse to show whether the day comes first, so that is never guessed.
    """
    cells = sorted(cell for cell in written if cell and not re.match(r"\d{4}-\d\d-\d\d", cell))
    if not cells:
        return {}
    day_first, month_first = _read_times(cells, "dmy"), _read_times(cells, "mdy")
    if len(day_first) != len(month_first):
        return max(day_first, month_first, key=len)
    for cell in cells:
        has_dots = re.match(r"\d+\.", cell)  # nobody who writes them puts the month first
        if day_first.get(cell) != month_first.get(cell) and not has_dots:
            raise InputError(
                f"{cell!r} can be read with the day or the month first. Write the times like "
                "2027-03-02T09:00, which a spreadsheet leaves as they are."
            )
    return day_first


def _read_times(cells: list[str], order: DateOrder) -> dict[str, str]:
    """Return in ISO 8601 each cell that is a date in this order."""
    stamps, times = parse_stamps(np.array(cells, dtype=object), order), {}
    for row in np.flatnonzero(np.isfinite(stamps.day)):
        offset_s = stamps.offset_s[row]
        zone = timezone(timedelta(seconds=offset_s)) if np.isfinite(offset_s) else None
        time = datetime.fromtimestamp(round(stamps.wall_s[row]), UTC).replace(tzinfo=zone)
        times[cells[row]] = time.isoformat().removesuffix("T00:00:00")
    return times


def _decimal_marks(numbers: list[str], raw: RawCells) -> set[DecimalMark]:
    """Return the decimal marks that the file may have been written with."""
    if raw.separator is None:  # a workbook holds the numbers themselves
        return {"point"}
    shown = marks_shown(np.array(numbers, dtype=object)) if numbers else set()
    return shown or ({"point"} if raw.separator == "," else {"point", "comma"})


def _plain_number(cell: str, marks: set[DecimalMark]) -> str:
    """Write a number with a decimal point and no grouping. Leave any other text as it is."""
    readings = [parse_numbers(np.array([cell], dtype=object), mark) for mark in marks]
    if any(reading.units or np.isnan(reading.values[0]) for reading in readings):
        return cell
    values = {float(reading.values[0]) for reading in readings}
    if len(values) > 1:
        raise InputError(f"{cell!r} could be {min(values):g} or {max(values):g}; write it so.")
    return repr(values.pop()).removesuffix(".0")


def _event(plant: Plant, cells: dict[str, str]) -> Event:
    event = parse_event(plant.zone, *(cells[name] for name in _COLUMNS if name != "known_at"))
    known_at = cells["known_at"]
    return replace(event, known_at=parse_time(known_at, plant.zone) if known_at else None)
