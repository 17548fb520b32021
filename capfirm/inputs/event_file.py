"""A CSV file of events, for the commands that work without a database."""

import csv
import io
from dataclasses import replace
from pathlib import Path

from capfirm.errors import InputError
from capfirm.inputs.files import listing, naming, read_bytes
from capfirm.parsing.encoding import decode
from capfirm.plant.events import Event, parse_event, parse_time
from capfirm.plant.settings import Plant

_NEEDED = ("kind", "from", "to")
_COLUMNS = (*_NEEDED, "share", "kw", "known_at", "reason")


def read_events(path: str | Path, plant: Plant) -> list[Event]:
    """Read outages, limits and curtailment orders from a CSV file.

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
    text = decode(read_bytes(path)).text
    heading = text.lstrip().partition("\n")[0]
    reader = csv.reader(
        io.StringIO(text), delimiter=max(",;\t", key=heading.count), skipinitialspace=True
    )
    rows = (row for row in reader if "".join(row).strip())
    with naming(path):
        try:
            names = _column_names(next(rows, []))
            return [_event(plant, names, row) for row in rows]
        except (InputError, csv.Error) as error:
            raise InputError(f"line {max(reader.line_num, 1)}: {error}") from error


def _column_names(heading: list[str]) -> list[str]:
    names = [cell.strip().lower() for cell in heading]
    named = [name for name in names if name]
    if not set(_NEEDED) <= set(named) <= set(_COLUMNS) or len(set(named)) < len(named):
        raise InputError(
            f"The columns are {listing(named) or 'missing'}. Name them kind,from,to,share,kw, and "
            "add known_at and reason if you need them."
        )
    return names


def _event(plant: Plant, names: list[str], row: list[str]) -> Event:
    if any(cell.strip() for at, cell in enumerate(row) if at >= len(names) or not names[at]):
        raise InputError("A cell is under no heading. Put quotes around text that has a comma.")
    cells = dict.fromkeys(_COLUMNS, "") | dict(zip(names, row, strict=False))
    known_at = cells.pop("known_at").strip()
    event = parse_event(plant.zone, *(cells[name] for name in _COLUMNS if name in cells))
    return replace(event, known_at=parse_time(known_at, plant.zone) if known_at else None)
