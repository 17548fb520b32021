"""Local delivery days, their UTC periods, and the times at which things are due."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import TYPE_CHECKING

from capfirm.errors import InputError
from capfirm.plant.contract import PeriodTerms
from capfirm.plant.settings import Plant

if TYPE_CHECKING:
    import pandas as pd

ONE_DAY = timedelta(days=1)
EARLIEST_DAY, LATEST_DAY = date(1980, 1, 1), date(2199, 12, 31)

Clock = Callable[[], datetime]
"""Returns the present instant. Jobs take one, so that nothing reads the wall clock unasked."""


def wall_clock() -> datetime:
    return datetime.now(UTC)


def parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{text!r} is not a date; write it as YYYY-MM-DD.") from None
    if not EARLIEST_DAY <= day <= LATEST_DAY:
        raise InputError(f"{day} is out of range; give a day from {EARLIEST_DAY} to {LATEST_DAY}.")
    return day


def parse_instant(text: str) -> datetime:
    with suppress(ValueError):
        if (instant := datetime.fromisoformat(text.strip())).tzinfo:
            return instant.astimezone(UTC)
    raise InputError(
        f"{text!r} is not a time with an offset; write it like 2026-06-01T12:00+02:00."
    )


def parse_month(text: str) -> tuple[date, date]:
    """The first and last day of a month written as YYYY-MM."""
    try:
        return month_of(parse_day(f"{text.strip()}-01"))
    except InputError:
        raise InputError(f"{text!r} is not a month; write it as YYYY-MM.") from None


def month_of(day: date) -> tuple[date, date]:
    """The first and last day of this day's month."""
    first = day.replace(day=1)
    return first, (first + timedelta(days=31)).replace(day=1) - ONE_DAY


def days_between(first: date, last: date) -> list[date]:
    """Both ends included."""
    if last < first:
        raise InputError(f"The range ends on {last}, before it starts on {first}; swap the dates.")
    return [first + ONE_DAY * offset for offset in range((last - first).days + 1)]


def unbroken_runs(days: Iterable[date]) -> list[list[date]]:
    """Ordered days, grouped wherever one follows another."""
    runs: list[list[date]] = []
    for day in days:
        if runs and day - runs[-1][-1] == ONE_DAY:
            runs[-1].append(day)
        else:
            runs.append([day])
    return runs


def local_day(plant: Plant, instant: datetime) -> date:
    return instant.astimezone(plant.zone).date()


def day_start(plant: Plant, day: date) -> datetime:
    return datetime.combine(day, time(0), plant.zone).astimezone(UTC)


def deadline(plant: Plant, day: date) -> datetime:
    """When the nomination for this delivery day becomes final."""
    return datetime.combine(day - ONE_DAY, plant.contract.deadline, plant.zone).astimezone(UTC)


def planning_time(plant: Plant, day: date) -> datetime:
    """When the scheduled run plans this delivery day."""
    return deadline(plant, day) - timedelta(minutes=plant.schedule.nominate_lead_minutes)


def watchdog_time(plant: Plant, day: date) -> datetime:
    """When the watchdog steps in if this delivery day has no nomination."""
    return deadline(plant, day) - timedelta(minutes=plant.schedule.watchdog_lead_minutes)


def next_open_day(plant: Plant, now: datetime) -> date:
    """The first delivery day whose deadline has not passed."""
    tomorrow = local_day(plant, now) + ONE_DAY
    return tomorrow if now <= deadline(plant, tomorrow) else tomorrow + ONE_DAY


def periods(plant: Plant, first: date, last: date | None = None) -> "pd.DatetimeIndex":
    """The UTC starts of the periods of one local day, or of the days from first to last."""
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
    """The contract's terms for each period of the day."""
    starts = periods(plant, day).tz_convert(plant.zone)
    return [plant.contract.terms_at(wall_time) for wall_time in starts.time]
