"""Local delivery days, their UTC periods, and the times at which things are due."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple
from zoneinfo import ZoneInfo

from capfirm.errors import InputError
from capfirm.plant.contract import PeriodTerms
from capfirm.plant.section import END_OF_DAY
from capfirm.plant.settings import Plant

if TYPE_CHECKING:
    import pandas as pd

ONE_DAY = timedelta(days=1)
EARLIEST_DAY, LATEST_DAY = date(1980, 1, 1), date(2199, 12, 31)

Clock = Callable[[], datetime]
"""Returns the present instant. Jobs take one, so that nothing reads the wall clock unasked."""


class DayRange(NamedTuple):
    """Consecutive days, with both ends included."""

    first: date
    last: date


def wall_clock() -> datetime:
    """Return the present instant, in UTC."""
    return datetime.now(UTC)


def parse_day(text: str) -> date:
    """Read a day written as YYYY-MM-DD."""
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{text!r} is not a date; write it as YYYY-MM-DD.") from None
    if not EARLIEST_DAY <= day <= LATEST_DAY:
        raise InputError(f"{day} is out of range; give a day from {EARLIEST_DAY} to {LATEST_DAY}.")
    return day


def parse_instant(text: str) -> datetime:
    """Read an ISO 8601 time that has an offset, and return it in UTC."""
    with suppress(ValueError):
        instant = datetime.fromisoformat(text.strip())
        if instant.tzinfo:
            return instant.astimezone(UTC)
    raise InputError(
        f"{text!r} is not a time with an offset; write it like 2026-06-01T12:00+02:00."
    )


def parse_month(text: str) -> DayRange:
    """Return the first and last day of a month written as YYYY-MM."""
    try:
        return month_of(parse_day(f"{text.strip()}-01"))
    except InputError:
        raise InputError(f"{text!r} is not a month; write it as YYYY-MM.") from None


def month_of(day: date) -> DayRange:
    """Return the first and last day of this day's month."""
    first = day.replace(day=1)
    first_of_next_month = (first + timedelta(days=31)).replace(day=1)
    return DayRange(first, first_of_next_month - ONE_DAY)


def days_between(first: date, last: date) -> list[date]:
    """List the days from `first` to `last`, both included.

    Parameters
    ----------
    first : datetime.date
        The first day.
    last : datetime.date
        The last day.

    Returns
    -------
    list of datetime.date
        The days, in order.

    Raises
    ------
    CapfirmError
        If `last` is before `first`.
    """
    if last < first:
        raise InputError(f"The range ends on {last}, before it starts on {first}; swap the dates.")
    day_count = (last - first).days + 1
    return [first + ONE_DAY * offset for offset in range(day_count)]


def months_until(first: date, last: date, today: date) -> list[DayRange]:
    """Cut a range into calendar months. Raise InputError if it reaches beyond today."""
    days = days_between(first, last)
    if last > today:
        raise InputError(
            f"{last} is still to come; end the range on {today} or before. "
            "`capfirm nominate` plans a coming day."
        )
    months = [list(month) for _, month in groupby(days, lambda day: (day.year, day.month))]
    return [DayRange(month[0], month[-1]) for month in months]


def consecutive_days(days: Iterable[date]) -> list[list[date]]:
    """Split sorted days into groups of consecutive days."""
    groups: list[list[date]] = []
    for day in days:
        follows_previous = bool(groups) and day - groups[-1][-1] == ONE_DAY
        if follows_previous:
            groups[-1].append(day)
        else:
            groups.append([day])
    return groups


def show_days(days: Iterable[date]) -> str:
    """Write sorted days for a message, with consecutive ones as `first to last`."""
    groups = consecutive_days(days)
    return ", ".join(str(g[0]) if len(g) == 1 else f"{g[0]} to {g[-1]}" for g in groups)


def local_day(plant: Plant, instant: datetime) -> date:
    """Return the date at the plant at this instant."""
    return instant.astimezone(plant.zone).date()


def day_start(plant: Plant, day: date) -> datetime:
    """Return the UTC instant at which this local day begins."""
    return datetime.combine(day, time(0), plant.zone).astimezone(UTC)


def deadline(plant: Plant, day: date) -> datetime:
    """Return the UTC instant at which this delivery day's nomination becomes final."""
    return instant_of(day - ONE_DAY, plant.contract.deadline, plant.zone)


def settling_time(plant: Plant, day: date) -> datetime:
    """Return the UTC instant at which the scheduled run settles this delivery day."""
    return instant_of(day + ONE_DAY, plant.schedule.settle_at, plant.zone)


def instant_of(day: date, due: time, zone: ZoneInfo) -> datetime:
    """Return the UTC instant of a local time of day, which may be the day's end."""
    if due == END_OF_DAY:
        day, due = day + ONE_DAY, time(0)
    return datetime.combine(day, due, zone).astimezone(UTC)


def planning_time(plant: Plant, day: date) -> datetime:
    """Return the instant at which the scheduled run plans a delivery day.

    This is ``schedule.nominate_lead_minutes`` before the contract's deadline, which falls on
    the day before delivery.

    Parameters
    ----------
    plant : Plant
        The plant, which gives the time zone, the deadline and the lead.
    day : datetime.date
        The delivery day, in the plant's time zone.

    Returns
    -------
    datetime.datetime
        The planning time, in UTC.
    """
    return deadline(plant, day) - timedelta(minutes=plant.schedule.nominate_lead_minutes)


def periods(plant: Plant, first: date, last: date | None = None) -> "pd.DatetimeIndex":
    """Return the starts of the market periods of one delivery day, or of several.

    A day on which the clocks change has more or fewer periods than the others.

    Parameters
    ----------
    plant : Plant
        The plant, which gives the time zone and the length of a period.
    first : datetime.date
        The first delivery day, in the plant's time zone.
    last : datetime.date, optional
        The last delivery day, which is included. By default it is `first`.

    Returns
    -------
    pandas.DatetimeIndex
        The start of each period, in UTC. The index is named ``time``.

    Raises
    ------
    CapfirmError
        If a clock change leaves the days without a whole number of periods.
    """
    import pandas as pd  # Airflow parses this module with every DAG file

    start, end = day_start(plant, first), day_start(plant, (last or first) + ONE_DAY)
    length = plant.contract.period_length
    if (end - start) % length:
        raise InputError(
            f"The clock change in {plant.timezone} around {first} is not a whole number of "
            "periods; use a shorter period_minutes."
        )
    return pd.date_range(start, end, freq=length, inclusive="left", name="time", unit="ns")


def day_terms(plant: Plant, day: date) -> list[PeriodTerms]:
    """Return the contract's terms for each period of the day."""
    starts = periods(plant, day).tz_convert(plant.zone)
    return [plant.contract.terms_at(wall_time) for wall_time in starts.time]
