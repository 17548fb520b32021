"""Which delivery day a daily job runs for, and when."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from capfirm.plant.days import ONE_DAY
from capfirm.plant.settings import Plant

_FIRST_RUN_GRACE = timedelta(minutes=10)


class Turn(NamedTuple):
    day: date
    start: datetime


@dataclass(frozen=True)
class Daily:
    """A day's run is due `lead_minutes` before `wall_time`, `days_after` that day."""

    timezone: str
    wall_time: str
    days_after: int
    lead_minutes: int = 0

    @classmethod
    def nominating(cls, plant: Plant) -> Self:
        deadline = f"{plant.contract.deadline:%H:%M}"
        return cls(plant.timezone, deadline, -1, plant.schedule.nominate_lead_minutes)

    @classmethod
    def settling(cls, plant: Plant) -> Self:
        return cls(plant.timezone, f"{plant.schedule.settle_at:%H:%M}", 1)

    def __str__(self) -> str:
        start = datetime.combine(date(2000, 1, 1), time.fromisoformat(self.wall_time))
        return f"{start - timedelta(minutes=self.lead_minutes):%H:%M} {self.timezone}"

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def due_at(self, day: date) -> datetime:
        wall_time = time.fromisoformat(self.wall_time)
        local = datetime.combine(day + ONE_DAY * self.days_after, wall_time, self.zone)
        return local.astimezone(UTC) - timedelta(minutes=self.lead_minutes)

    def todays_day(self, now: datetime) -> date:
        """The delivery day that today's run is for."""
        return now.astimezone(self.zone).date() - ONE_DAY * self.days_after

    def next_turn(self, last: Turn | None, now: datetime) -> Turn:
        """The newest run that is due and has not been made, else the next to come."""
        day = self.todays_day(now) + ONE_DAY
        while self.due_at(day) > now:
            day -= ONE_DAY
        if last is None:
            # A new plant starts at once only if that can still be of use.
            useful_for = max(timedelta(minutes=self.lead_minutes), _FIRST_RUN_GRACE)
            if now > self.due_at(day) + useful_for:
                day += ONE_DAY
        else:
            # A backfill that came before its day was due does not replace the scheduled run.
            came_early = last.start < self.due_at(last.day)
            day = max(day, last.day if came_early else last.day + ONE_DAY)
        return Turn(day, self.due_at(day))

    def days_meant(self, earliest: datetime, latest: datetime) -> tuple[date, date]:
        """The first and last day of a backfill's range."""
        if latest.microsecond != 999_000:
            return earliest.date(), latest.date()
        # Airflow's UI sends 00:00 to 23:59:59.999 in the browser's zone, converted to UTC.
        # Noon there is on the same date here.
        first, last = earliest + ONE_DAY / 2, latest - ONE_DAY / 2
        return first.astimezone(self.zone).date(), last.astimezone(self.zone).date()

    def backfill_turns(self, first: date, last: date, now: datetime) -> list[Turn]:
        """Both ends included. Days still to come are left to their scheduled runs."""
        count = (min(last, self.todays_day(now)) - first).days + 1
        days = (first + ONE_DAY * offset for offset in range(count))
        return [Turn(day, min(self.due_at(day), now)) for day in days]
