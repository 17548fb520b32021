"""The deadlines that hold for a registered plant, which an edit of its file cannot move back."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from capfirm.plant.days import ONE_DAY, deadline, local_day
from capfirm.plant.settings import Plant

WRITTEN_AHEAD = timedelta(days=3660)


class DeadlineRule(NamedTuple):
    """From `first_day` on, a day is due `lead` before its date begins in UTC."""

    first_day: date
    lead: timedelta


@dataclass(frozen=True)
class Deadlines:
    """Each day's deadline as it was recorded. Days before the first rule follow the settings."""

    plant: Plant
    rules: tuple[DeadlineRule, ...] = ()  # in order

    def of(self, day: date) -> datetime:
        """Return the instant at which this day's nomination becomes final."""
        rules_begun = bisect_right(self.rules, day, key=lambda rule: rule.first_day)
        if not rules_begun:
            return deadline(self.plant, day)
        return _utc_midnight(day) - self.rules[rules_begun - 1].lead

    def planning_time(self, day: date) -> datetime:
        """Return the instant at which the scheduled run plans this day."""
        return self.of(day) - timedelta(minutes=self.plant.schedule.nominate_lead_minutes)

    def watchdog_time(self, day: date) -> datetime:
        """Return the instant at which the watchdog steps in if this day has no nomination."""
        return self.of(day) - timedelta(minutes=self.plant.schedule.watchdog_lead_minutes)

    def next_open_day(self, now: datetime) -> date:
        """Return the first delivery day whose deadline has not passed."""
        day = local_day(self.plant, now) + ONE_DAY
        while self.of(day) < now:
            day += ONE_DAY
        return day


def rules_from(plant: Plant, first_day: date, now: datetime) -> list[DeadlineRule]:
    """List the rules that the settings give, from this day until ten years from now."""
    rules: list[DeadlineRule] = []
    day, last_day = first_day, now.date() + WRITTEN_AHEAD
    while day <= last_day:
        lead = _utc_midnight(day) - deadline(plant, day)
        if not rules or lead != rules[-1].lead:
            rules.append(DeadlineRule(day, lead))
        day += ONE_DAY
    return rules


def _utc_midnight(day: date) -> datetime:
    return datetime.combine(day, time(0), UTC)
