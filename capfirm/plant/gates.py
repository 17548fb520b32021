"""The gates of a delivery day: the instants by which its later periods may be nominated anew."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from capfirm.plant.contract import Gate
from capfirm.plant.days import ONE_DAY, day_start, instant_of
from capfirm.plant.deadlines import WRITTEN_AHEAD
from capfirm.plant.settings import Plant

_MINUTE = timedelta(minutes=1)


class DayGate(NamedTuple):
    """A revision is due by `due_at`, and may change the periods that start from `open_from` on."""

    due_at: datetime
    open_from: datetime

    def planning_time(self, plant: Plant) -> datetime:
        """Return the instant at which the scheduled run plans this gate."""
        return self.due_at - timedelta(minutes=plant.schedule.gate_lead_minutes)

    def watchdog_time(self, plant: Plant) -> datetime:
        """Return the instant at which the watchdog steps in if this gate has no revision."""
        return self.due_at - timedelta(minutes=plant.schedule.gate_lead_minutes / 2)

    def label(self, plant: Plant) -> str:
        due, first = (instant.astimezone(plant.zone) for instant in self)
        return f"gate at {due:%H:%M}, for {first:%H:%M} on"


class GateRule(NamedTuple):
    """From `first_day` on, a day's gates lie this long after its date begins in UTC."""

    first_day: date
    due: list[timedelta]
    open_from: list[timedelta]

    @classmethod
    def of(cls, day: date, gates: Sequence[DayGate]) -> Self:
        midnight = datetime.combine(day, time(0), UTC)
        due = [gate.due_at - midnight for gate in gates]
        return cls(day, due, [gate.open_from - midnight for gate in gates])


@dataclass(frozen=True)
class GateCalendar:
    """The gates that a plant's settings give for any day."""

    zone: ZoneInfo
    dated_gates: tuple[tuple[date, tuple[Gate, ...]], ...]  # each from its day on, in order

    @classmethod
    def of(cls, plant: Plant) -> Self:
        changed = [change.first_day for change in plant.changes if "gates" in change.contract]
        dated = [(day, plant.on(day).contract.gates) for day in changed]
        return cls(plant.zone, ((date.min, plant.contract.gates), *dated))

    @property
    def has_gates(self) -> bool:
        return any(gates for _, gates in self.dated_gates)

    def on(self, day: date) -> list[DayGate]:
        """List a day's gates. Of two that a clock change brings together, the first stays."""
        _, gates = self.dated_gates[bisect_right(self.dated_gates, day, key=lambda e: e[0]) - 1]
        last_due, end = (instant_of(each, time(0), self.zone) for each in (day, day + ONE_DAY))
        found = []
        for gate in gates:
            due_at, open_from = (self._when_reached(day, at) for at in (gate.at, gate.start))
            if last_due < due_at and open_from < end:
                found.append(DayGate(due_at, open_from))
                last_due = due_at
        return found

    def first_after(self, instant: datetime) -> DayGate | None:
        """Return the first gate that is due after this instant, if there ever is one."""
        today = instant.astimezone(self.zone).date()
        starts = [today, *(day for day, _ in self.dated_gates if day > today)]
        days = sorted(start + offset * ONE_DAY for start in starts for offset in range(3))
        return next((gate for day in days for gate in self.on(day) if gate.due_at > instant), None)

    def rules_from(self, first_day: date) -> list[GateRule]:
        """List the rules from this day until ten years later."""
        rules: list[GateRule] = []
        for day in (first_day + ONE_DAY * offset for offset in range(WRITTEN_AHEAD.days)):
            rule = GateRule.of(day, self.on(day))
            if not rules or rule[1:] != rules[-1][1:]:
                rules.append(rule)
        return rules

    def _when_reached(self, day: date, wall_time: time) -> datetime:
        """Return the first instant at which the day's clock shows this time, or jumps past it."""
        wanted, instant = datetime.combine(day, wall_time), instant_of(day, wall_time, self.zone)
        while (instant - _MINUTE).astimezone(self.zone).replace(tzinfo=None) >= wanted:
            instant -= _MINUTE
        return instant


def gates_of(plant: Plant, day: date) -> list[DayGate]:
    """List the gates that the settings give for a delivery day, in order."""
    return GateCalendar.of(plant).on(day)


def recorded_gates(rules: Sequence[GateRule], day: date) -> list[DayGate]:
    """List the gates that stored rules give for a delivery day, in order."""
    begun = bisect_right(rules, day, key=lambda rule: rule.first_day)
    if not begun:
        return []
    rule, midnight = rules[begun - 1], datetime.combine(day, time(0), UTC)
    pairs = zip(rule.due, rule.open_from, strict=True)
    return [DayGate(midnight + due, midnight + open_from) for due, open_from in pairs]


def gates_after_edit(
    before: Sequence[DayGate], wanted: Sequence[DayGate], now: datetime
) -> list[DayGate]:
    """Keep the gates that have passed, and add those wanted that are ahead and reopen nothing."""
    passed = [gate for gate in before if gate.due_at < now]
    return passed + [
        gate
        for gate in wanted
        if now <= gate.due_at and all(each.open_from < gate.open_from for each in passed)
    ]


def period_at(plant: Plant, day: date, instant: datetime) -> int:
    """Count the periods of the day that have ended by this instant."""
    return max((instant - day_start(plant, day)) // plant.contract.period_length, 0)


def first_period_from(plant: Plant, day: date, instant: datetime) -> int:
    """Return the number of the day's first period that starts at this instant or later."""
    return max(-((day_start(plant, day) - instant) // plant.contract.period_length), 0)
