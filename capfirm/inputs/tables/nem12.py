"""Turns a NEM12 file, Australia's format for interval meters, into one row for each interval.

A 200 record opens a channel. Each 300 record holds a day of it, and the 400 records after it
give the quality of its parts.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs.cells.local_time import winter_and_summer_offsets
from capfirm.inputs.cells.packed import pack
from capfirm.inputs.tables.delimited import RawCells
from capfirm.parsing.zones import parse_zone

MARKET_TIME = "UTC+10"

_ORIGIN = "NEM12, "
_DAY_MINUTES = 24 * 60
_FLOWS = {**dict.fromkeys("ABC", "export"), **dict.fromkeys("DEF", "import"), "N": "net"}
_NOT_MEASURED = ("N", "E")  # null, and estimated ahead of the reading
_SUBSTITUTED = ("S", "F")


class _Channel(NamedTuple):
    nmi: str
    suffix: str
    unit: str
    minutes: int

    @property
    def flow(self) -> str:
        is_active = re.fullmatch(r"(?i)[km]?wh?", self.unit)
        return _FLOWS.get(self.suffix[:1].upper(), "other") if is_active else "reactive or other"


@dataclass(frozen=True)
class _Day:
    line: int
    channel: _Channel
    day: date
    values: list[str]
    qualities: list[str]  # a letter for each value
    updated: str


def is_meter_data_file(raw: RawCells) -> bool:
    """Recognise NEM12 or NEM13 by its header, or by its records, as portals leave that out."""
    head = [row for row in raw.cells[:20] if len(row) > 8 or row[0] == "100"]
    records = [" ".join(row[:2]).upper() for row in head]
    has_channel = any(len(row) > 8 and row[0] == "200" and row[7].isalpha() for row in head)
    has_day = any(re.fullmatch(r"300 \d{8}", record) for record in records)
    return "100 NEM12" in records or "100 NEM13" in records or (has_channel and has_day)


def is_nem12(origin: str) -> bool:
    """Tell by a table's origin whether it was a NEM12 file."""
    return _ORIGIN in origin


def interval_rows(raw: RawCells, timezone: str | None) -> RawCells:
    """Lay a NEM12 file out as a table with a row for each channel and interval."""
    days = _latest(_days(raw))
    if not days:
        raise InputError("this NEM12 file has no interval data (300 records). Export it again.")
    has_several_sites = len({day.channel.nmi for day in days}) > 1
    clock = _clock(timezone)

    def rows() -> Iterator[list[str]]:
        yield [f"Start ({clock})", "End", "Channel", "NMI", "Suffix", "Value", "Unit"]
        for day in days:
            nmi, suffix, unit, minutes = day.channel
            name = f"{nmi if has_several_sites else ''} {suffix} {day.channel.flow}"
            offsets = np.arange(0, _DAY_MINUTES + 1, minutes).astype("timedelta64[m]")
            times = np.datetime_as_string(np.datetime64(day.day) + offsets).tolist()
            for number, value in enumerate(day.values):
                measured = "" if day.qualities[number] in _NOT_MEASURED else value
                yield [times[number], times[number + 1], name, nmi, suffix, measured, unit]

    lines = np.repeat([day.line for day in days], [len(day.values) for day in days])
    return replace(
        raw,
        cells=pack(rows(), len(lines)),
        lines=np.append(1, lines),
        origin=f"{_ORIGIN}{raw.origin}",
        warnings=_quality_warnings(days),
    )


def _clock(timezone: str | None) -> str:
    """Return market time, unless the clock given is that of an Australian grid outside it."""
    winter, summer = winter_and_summer_offsets(parse_zone(timezone or MARKET_TIME))
    is_local_standard = winter == summer and timedelta(hours=8) <= winter < timedelta(hours=10)
    return timezone if timezone and is_local_standard else MARKET_TIME


def _days(raw: RawCells) -> list[_Day]:
    """Read the 300 records, each with its channel and qualities."""
    days: list[_Day] = []
    channel = None
    for line, cells in zip(raw.lines, raw.cells, strict=True):
        row = [*cells, *[""] * 9]
        if row[0] == "250" or row[1].upper() == "NEM13":
            raise InputError("this is NEM13, which has no intervals. Ask for a NEM12 file.")
        try:
            if row[0] == "200":
                channel = _Channel(row[1], row[4], row[7], int(row[8]))
            elif row[0] == "300":
                days.append(_day(int(line), channel, row))
            elif row[0] == "400":
                for number in range(int(row[1]) - 1, int(row[2])):
                    days[-1].qualities[number] = row[3][:1].upper()
            elif row[0].isdigit() and row[0] not in ("100", "500", "900"):
                raise ValueError("it is of no known type")
        except (ValueError, IndexError) as error:
            raise InputError(
                f"line {line} is not a valid NEM12 record: {error}. Export the file again."
            ) from error
    return days


def _day(line: int, channel: _Channel | None, row: list[str]) -> _Day:
    """Read a 300 record, raising ValueError if it does not fit its channel."""
    if channel is None or channel.minutes <= 0 or _DAY_MINUTES % channel.minutes:
        raise ValueError("no 200 record before it gives a usable interval length")
    count = _DAY_MINUTES // channel.minutes
    values, after = row[2 : 2 + count], row[2 + count :]
    if not after or not re.fullmatch(r"(?i)[aefnsv]\d*", after[0]):
        raise ValueError(f"it should have {count} values and then their quality")
    day = datetime.strptime(f"{row[1]}Z", "%Y%m%d%z").date()
    return _Day(line, channel, day, values, [after[0][0].upper()] * count, after[3])


def _latest(days: list[_Day]) -> list[_Day]:
    """Drop each day for which the file also has a later update."""
    newest = {
        (each.channel[:2], each.day): each.updated
        for each in sorted(days, key=lambda each: each.updated)
    }
    return [each for each in days if each.updated == newest[each.channel[:2], each.day]]


def _quality_warnings(days: list[_Day]) -> tuple[str, ...]:
    """Say how many intervals of the export channels the meter did not measure."""
    found = []
    for letters, fate in (
        (_NOT_MEASURED, "null or estimated; they are taken as missing"),
        (_SUBSTITUTED, "substitutes from the meter's operator; they are read as they stand"),
    ):
        exports = (day for day in days if day.channel.flow == "export")
        if lines := [day.line for day in exports for each in day.qualities if each in letters]:
            found.append(f"{len(lines)} export intervals, from line {lines[0]} on, are {fate}.")
    return tuple(found)
