"""Which delivery day a daily job runs for, and when."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from capfirm.plant.days import ONE_DAY, DayRange, instant_of
from capfirm.plant.section import parse_due_time, show_time
from capfirm.plant.settings import Plant

_FIRST_RUN_GRACE = timedelta(minutes=10)


class Turn(NamedTuple):
    """One run of a daily job: the delivery day that it is for, and when it starts."""

    day: date
    start: datetime


@dataclass(frozen=True)
class Daily:
    """The schedule of a job that runs once for each delivery day.

    The run is due `lead_minutes` before the local `wall_time`, on the date that is `days_after`
    the delivery day. Airflow stores these fields by name, so they must not be renamed.
    """

    timezone: str
    wall_time: str
    days_after: int
    lead_minutes: int = 0

    @classmethod
    def nominating(cls, plant: Plant) -> Self:
        """Return the schedule that nominates each day at its planning time."""
        deadline = show_time(plant.contract.deadline)
        lead_minutes = plant.schedule.nominate_lead_minutes
        return cls(plant.timezone, deadline, days_after=-1, lead_minutes=lead_minutes)

    @classmethod
    def settling(cls, plant: Plant) -> Self:
        """Return the schedule that settles each day on the day after."""
        return cls(plant.timezone, show_time(plant.schedule.settle_at), days_after=1)

    def __str__(self) -> str:
        start = instant_of(date(2000, 1, 1), parse_due_time(self.wall_time), ZoneInfo("UTC"))
        return f"{start - timedelta(minutes=self.lead_minutes):%H:%M} {self.timezone}"

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def due_at(self, day: date) -> datetime:
        """Return the UTC instant at which this delivery day's run is due."""
        date_of_run = day + ONE_DAY * self.days_after
        due = instant_of(date_of_run, parse_due_time(self.wall_time), self.zone)
        return due - timedelta(minutes=self.lead_minutes)

    def todays_day(self, now: datetime) -> date:
        """Return the delivery day that today's run is for."""
        return now.astimezone(self.zone).date() - ONE_DAY * self.days_after

    def next_turn(self, last: Turn | None, now: datetime) -> Turn:
        """Return the newest run that is due and has not been made, or else the next to come."""
        day = self.todays_day(now) + ONE_DAY
        while self.due_at(day) > now:
            day -= ONE_DAY
        if last and last.start >= self.due_at(last.day):
            day = max(day, last.day + ONE_DAY)
        else:
            # A new plant starts at once only if that can still be of use.
            if not self._is_of_use(day, now):
                day += ONE_DAY
            # A backfill that came before its day was due does not replace the scheduled run.
            day = max(day, last.day) if last else day
        return Turn(day, self.due_at(day))

    def _is_of_use(self, day: date, now: datetime) -> bool:
        useful_for = max(timedelta(minutes=self.lead_minutes), _FIRST_RUN_GRACE)
        return now <= self.due_at(day) + useful_for

    def days_meant(self, earliest: datetime, latest: datetime) -> DayRange:
        """Turn the two instants that Airflow gives for a backfill into delivery days."""
        comes_from_ui = latest.microsecond == 999_000
        if not comes_from_ui:
            return DayRange(earliest.date(), latest.date())
        # Airflow's UI sends 00:00 to 23:59:59.999 in the browser's zone, converted to UTC.
        # Noon there is on the same date here.
        first_noon = (earliest + ONE_DAY / 2).astimezone(self.zone)
        last_noon = (latest - ONE_DAY / 2).astimezone(self.zone)
        return DayRange(first_noon.date(), last_noon.date())

    def backfill_turns(self, first: date, last: date, now: datetime) -> list[Turn]:
        """List a backfill's runs, from `first` to `last` included.

        Days beyond today's run are left to the schedule.
        """
        last_to_run = min(last, self.todays_day(now))
        day_count = (last_to_run - first).days + 1
        days = (first + ONE_DAY * offset for offset in range(day_count))
        return [Turn(day, min(self._backfill_start(day, now), now)) for day in days]

    def _backfill_start(self, day: date, now: datetime) -> datetime:
        """Start a past day's run early, by which `next_turn` knows that it was not scheduled."""
        return self.due_at(day) - timedelta(seconds=0 if self._is_of_use(day, now) else 1)
