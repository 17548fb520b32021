"""Dates and times as they are written, before any time zone is applied."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from capfirm.errors import InputError
from capfirm.inputs.cells.numbers import parse_numbers
from capfirm.inputs.cells.packed import Texts
from capfirm.inputs.cells.shapes import by_shape, characters, digits_at, shape_of
from capfirm.inputs.cells.words import key_of
from capfirm.inputs.files import setting
from capfirm.parsing.seconds import DAY_S, HOUR_S
from capfirm.plant.days import EARLIEST_DAY, LATEST_DAY
from capfirm.plant.sources import DateOrder

_EXCEL_DAY_OF_1970 = 25569
_FIRST_DAY, _LAST_DAY = (np.datetime64(day).astype(int) for day in (EARLIEST_DAY, LATEST_DAY))

_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckut]t", "nov", "de[cz]|dic"),
)
_ZONE_HOURS = {  # only abbreviations with one meaning; the others leave the time local
    **dict.fromkeys(["Z", "UTC", "GMT", "WET"], 0),
    **{"WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9},
    **{"AEST": 10, "AEDT": 11, "EDT": -4, "EST": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}

# Patterns on shapes, where every digit is 0. Their groups are y, m and d for a date; a, b and c
# for a date whose order is open; H, M, S and F (fraction) for a time; OH and OM for its offset.
_NAME = r"(?P<name>[^\W\d]{3,10})\.?"
_DATES = (
    r"(?P<y>0000)(?:[-/.年]|\. )(?P<m>00?)(?:[-/.月]|\. )(?P<d>00?)[.日]?",
    r"(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)(?P=mark) ?(?P<c>0000|00)\.?",
    r"(?P<y>0000)(?P<m>00)(?P<d>00)",
    rf"(?P<d>00?)(?:st|nd|rd|th|er)?[-/. ]*{_NAME}[-/, ]*(?P<y>0000|00)",
    rf"{_NAME}[-/ ](?P<d>00?)(?:st|nd|rd|th)?[-/, ]+(?P<y>0000|00)",
    rf"(?P<y>0000)[-/ ]{_NAME}[-/ ](?P<d>00?)",
)
_TIME_OF_DAY = (
    r"(?P<H>00?)(?:{0}(?P<M>00)(?:{0}(?P<S>00)(?:[.,](?P<F>0+))?)?|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?| ?uhr| ?h)?"
)
_ZONE = (
    r"(?: ?\(?(?P<zone>[a-z]{1,5})\)?)??(?: ?(?P<sign>[-+])(?P<OH>00?)(?::?(?P<OM>00))?)?"
    r"(?P<range>(?: - | ?[–~] ?| to | bis )0[0:./ apm-]+)?(?: ?[(\[][^()\[\]]+[)\]]| utc)?"
)
_WEEKDAY = (
    r"'?(?:(?!sum|from)(?:m[oiae]|t[uh]|w[eo]|fr|s[aou]|d[io]|lu|j[eu]|v[eri]|z[ao]|gi)\w*\.?,? )??"
)
_DATE_TO_TIME = r"(?:T|_|,? +(?:- |at )?|[:-]|(?<=0{8}))"
_PATTERNS = [
    *(
        f"{_WEEKDAY}{date}(?:{_DATE_TO_TIME}{_TIME_OF_DAY.format('[:.h]?')}{_ZONE})?"
        for date in _DATES
    ),
    _TIME_OF_DAY.format("[:h]") + _ZONE,
    *(f"{_TIME_OF_DAY.format(':')},? {date}" for date in _DATES[:2]),
]

Kind = Literal["date", "time_of_day", "count"]


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column's dates and times as written. NaN marks a part that is absent or wrong."""

    day: np.ndarray  # days since 1970
    second: np.ndarray  # since that day's midnight; 86400 for 24:00
    offset_s: np.ndarray  # east of UTC
    ranges: bool = False  # cells such as "10:00 - 10:15", of which this is the start
    swapped: bool = False  # some days and months had changed places

    @property
    def wall_s(self) -> np.ndarray:
        """Return wall times in seconds since 1970. A date with no time counts as midnight."""
        return self.day * DAY_S + np.nan_to_num(self.second)


class _CountedTimes(NamedTuple):
    day: np.ndarray
    second: np.ndarray
    offset_s: float


class _Merit(NamedTuple):
    """How well a date order fits. Earlier fields outrank later ones."""

    valid_dates: int
    consecutive_days: int
    is_customary: bool


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind | None:
    """Classify a cell as a date (with a time or not), a time of day or a count of time."""
    shape = shape_of(cell)
    if re.fullmatch(r"(0{5}|0{8,10}|0{12,14}|0{16}|0{19})([.,]0+)?", shape):
        day = parse_stamps(np.array([cell], dtype=object)).day[0]
        return "count" if np.isfinite(day) else None
    match = _match(shape)
    if match is None:
        return None
    has_year = {"y", "c"} & match.groupdict().keys()
    return "date" if has_year else "time_of_day"


def parse_stamps(cells: Texts, order: DateOrder | None = None) -> Stamps:
    """Read cells as dates, times of day and UTC offsets.

    Raises InputError if the dates can be read in two orders and `order` is not given.
    """
    day, second, offset_s = (np.full(len(cells), np.nan) for _ in range(3))
    fields = np.full((3, len(cells)), -1, dtype=np.int16)  # of dates whose order is still open
    marks, ranges, swapped = set(), False, False
    for shape, rows, texts in by_shape(cells):
        if re.fullmatch(r"(0{5}|0{9,10}|0{13}|0{16}|0{19})([.,]0+)?", shape):
            day[rows], second[rows], offset_s[rows] = _counted(texts, shape)
        elif match := _match(shape):
            matrix = characters(texts)
            part = {name: digits_at(matrix, match.span(name)) for name in _numeric_parts(match)}
            if "y" in part:
                month = part["m"] if "m" in part else np.full(len(rows), _month(match["name"]))
                day[rows] = _days(part["y"], month, part["d"])
            elif "c" in part:
                fields[:, rows] = part["a"], part["b"], part["c"]
                marks.add(match["mark"])
            if "H" in part:
                second[rows], offset_s[rows] = _seconds(match, part), _offset(match, part)
                impossible = rows[np.isnan(second[rows])]
                day[impossible] = np.nan
                fields[:, impossible] = -1
                ranges |= bool(match.groupdict().get("range"))
    open_rows = fields[0] >= 0
    if open_rows.any():
        fields = fields[:, open_rows]
        changes = np.append(True, (fields[:, 1:] != fields[:, :-1]).any(axis=0))
        dates = fields[:, changes].astype(float)  # once for each run of rows
        order = order or _infer_order(dates, marks, cells[open_rows.argmax()])
        run_lengths = np.diff(np.flatnonzero(changes), append=len(changes))
        day[open_rows] = np.repeat(_days_in_order(dates, order), run_lengths)
        swapped = _swap_back(day, ~open_rows & np.isfinite(day))
    if len(np.unique(offset_s[offset_s < 0])) > 4:  # 10:00-10:15 is a range, not an offset
        offset_s[:], ranges = np.nan, True
    return Stamps(day, second, offset_s, ranges, swapped)


@lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    """Match a shape against the patterns of dates and times, and return the first that fits."""
    if "0" in shape and len(shape) < 90:
        for pattern in _PATTERNS:
            match = re.fullmatch(pattern, shape, re.IGNORECASE)
            if match and np.isfinite(_month(match.groupdict().get("name") or "jan")):
                return match
    return None


def _numeric_parts(match: re.Match[str]) -> list[str]:
    return [name for name, text in match.groupdict().items() if text and not text.strip("0")]


def _month(name: str) -> float:
    """Return the number of the month with this name, or NaN if there is none."""
    found = (n for n, pattern in enumerate(_MONTHS, 1) if re.match(pattern, key_of(name)))
    return next(found, np.nan)


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Convert dates to days since 1970, with NaN for an impossible or out-of-range date."""
    year = np.where(year < 100, year + np.where(year < 80, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype(int).astype("datetime64[M]")
    first = months.astype("datetime64[D]").astype(int)
    following = (months + np.timedelta64(1, "M")).astype("datetime64[D]").astype(int)
    days = first + day - 1
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (days < following)
    return _in_range(np.where(valid, days, np.nan))


def _in_range(days: np.ndarray) -> np.ndarray:
    return np.where((days >= _FIRST_DAY) & (days <= _LAST_DAY), days, np.nan)


def _days_in_order(fields: np.ndarray, order: DateOrder) -> np.ndarray:
    return _days(*(fields[order.index(letter)] for letter in "ymd"))


def _infer_order(fields: np.ndarray, marks: set[str], example: str) -> DateOrder:
    """Choose the order that gives the most valid dates, then the most consecutive days."""
    dates = np.unique(fields, axis=1)
    orders: list[DateOrder] = ["dmy", "mdy", "ymd"]
    readings = {order: _days_in_order(dates, order) for order in orders}

    def merit(order: DateOrder) -> _Merit:
        days = readings[order]
        customary = {"dmy": True, "mdy": marks != {"."}, "ymd": marks == {"-"}}[order]
        return _Merit(int(np.isfinite(days).sum()), _consecutive(days), customary)

    best_merit = max(map(merit, orders))
    best, *rivals = (order for order in orders if merit(order) == best_merit)
    if any(not np.array_equal(readings[best], readings[r], equal_nan=True) for r in rivals):
        raise InputError(
            f"dates such as {example!r} can be read with the day or the month first. "
            f"For measurements give {setting('date_order', best, *rivals)}; in any other file "
            "write them like 2024-06-01."
        )
    return best


def _swap_back(day: np.ndarray, converted: np.ndarray) -> bool:
    """Swap day and month back, in place, where a spreadsheet misread them; say if it did.

    A spreadsheet of another country converts dates up to the 12th, and leaves the rest as text.
    """
    dates = pd.DatetimeIndex(day[converted].astype("datetime64[D]"))
    if not len(dates) or dates.day.max() > 12:
        return False
    mended = day.copy()
    mended[converted] = _days(*(part.to_numpy() for part in (dates.year, dates.day, dates.month)))
    if _consecutive(mended) <= _consecutive(day):
        return False
    day[:] = mended
    return True


def _consecutive(days: np.ndarray) -> int:
    """Count the distinct days whose next day is present too."""
    return int((np.diff(np.unique(days)) == 1).sum())


def _seconds(match: re.Match[str], part: dict[str, np.ndarray]) -> np.ndarray:
    """Convert times of day to seconds since midnight, with NaN for an impossible time."""
    hour, minute, second = part["H"], part.get("M", 0), part.get("S", 0)
    if match["half"]:
        afternoon = 12 * (match["half"].lower() == "p")
        hour = np.where(hour <= 12, hour % 12 + afternoon, hour)
    total = hour * HOUR_S + minute * 60 + second
    if "F" in part:
        total = total + part["F"] / 10 ** len(match["F"])
    return np.where((minute < 60) & (second <= 60) & (total <= DAY_S), total, np.nan)


def _offset(match: re.Match[str], part: dict[str, np.ndarray]) -> np.ndarray | float:
    """Return the stated UTC offset in seconds, or NaN if none is stated."""
    if "OH" in part:
        sign = -1 if match["sign"] == "-" else 1
        return sign * (part["OH"] * HOUR_S + part.get("OM", 0) * 60)
    abbreviation = (match.groupdict().get("zone") or "").upper()
    return _ZONE_HOURS.get(abbreviation, np.nan) * HOUR_S


def _counted(cells: np.ndarray, shape: str) -> _CountedTimes:
    """Read numbers as Excel's days since 1900, which are local, or as Unix times in UTC."""
    values = parse_numbers(cells, None).values
    whole, _, decimals = shape.replace(",", ".").partition(".")
    if len(whole) == 5:
        seconds, offset = (values - _EXCEL_DAY_OF_1970) * DAY_S, np.nan
        # Few decimals blur the time, but 0.25 is no less exact than 0.2500.
        blur_s = DAY_S / 10 ** max(len(decimals), 4) / 2
        minutes = np.round(seconds / 60) * 60
        seconds = np.where(np.abs(seconds - minutes) <= blur_s, minutes, np.round(seconds))
    else:
        seconds, offset = values / 10 ** max(len(whole) - 10, 0), 0.0
        if shape == "0" * 10:  # 2024060112 is an hour of 2024 rather than a second of 2034
            days = _days(values // 10**6, values // 10**4 % 100, values // 100 % 100)
            if np.isfinite(days).all() and (values % 100 <= 24).all():
                return _CountedTimes(days, values % 100 * HOUR_S, np.nan)
    return _CountedTimes(_in_range(seconds // DAY_S), seconds % DAY_S, offset)
