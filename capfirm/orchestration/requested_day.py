"""Which delivery day a run asks for, in any of the ways that Airflow has to say it."""

from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta

from capfirm.errors import InputError
from capfirm.plant.days import parse_day
from capfirm.plant.settings import Plant

_JUST_NOW = timedelta(minutes=5)


def logical_day(plant: Plant, logical_date: datetime | None, run_after: datetime) -> str | None:
    """Read a run's logical date as a day. Some clients send the present time, which names none."""
    if logical_date is None:
        return None
    for zone in (UTC, plant.zone):
        there = logical_date.astimezone(zone)
        if there.time() == time(0):
            return str(there.date())
    if abs(logical_date - run_after) > _JUST_NOW:
        raise InputError(
            f"The logical date {logical_date.isoformat()} is not a day. Leave it empty, and give "
            "the parameter delivery_day."
        )
    return None


def requested_day(named: Mapping[str, str | None]) -> date | None:
    """Return the day that these sources name, if any does. Raise InputError if they differ."""
    asked = {source: parse_day(text) for source, text in named.items() if text}
    if len(set(asked.values())) > 1:
        said = " and ".join(f"{day} by {source}" for source, day in asked.items())
        raise InputError(f"This run is for {said}. Name the day in one way only.")
    return next(iter(asked.values()), None)
