"""What should hold for one plant, worked out from what its operator did. It imports no capfirm."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from itertools import count, pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

DAY = timedelta(days=1)
PLANNING_LEAD, WATCHDOG_LEAD = timedelta(minutes=120), timedelta(minutes=30)
GATE_LEAD = timedelta(minutes=15)
CAPACITY_KWP = 1000
# The first two fall into hours that clock changes skip or repeat.
GATES = ((time(1, 40), time(2)), (time(2, 20), time(4)), (time(10), time(12)))
NEVER = datetime.max.replace(tzinfo=UTC)


class Place(NamedTuple):
    timezone: str
    latitude: float
    longitude: float
    period_minutes: int = 60


class Terms(NamedTuple):
    """The keys of `[contract]` that are edited and that bear on a plan."""

    price_eur_per_kwh: float = 0.1
    export_limit_kw: float = 900
    ramp_kw_per_period: float = 200


class Settings(NamedTuple):
    terms: Terms = Terms()
    deadline: time = time(16)
    email_from: str = "plant@example.org"
    dated_prices: tuple[tuple[date, float], ...] = ()  # each from its day on, in order
    gates: tuple[tuple[time, time], ...] = ()  # when each is due, and from when it opens

    def dated_up_to(self, day):
        return [each for each in self.dated_prices if each[0] <= day]

    def terms_on(self, day):
        dated = self.dated_up_to(day)
        return self.terms._replace(price_eur_per_kwh=dated[-1][1]) if dated else self.terms


class Gate(NamedTuple):
    due_at: datetime
    open_from: datetime


@dataclass
class Event:
    kind: str
    start: datetime
    end: datetime
    value: float
    entered_at: datetime
    id: int
    cancelled_at: datetime = NEVER


class Period(NamedTuple):
    """What events can alter in a period, under the names that conditions are stored with."""

    most_nomination_kw: float
    export_cap_kw: float
    pv_share: float
    battery_share: float
    penalised: bool


class Conditions(NamedTuple):
    terms: Terms
    periods: list[Period]

    def admit_from(self, first, power_kw):
        """Say whether the periods from `first` on keep the ramp, and the bounds that it allows."""
        ramp_kw, power_kw = self.terms.ramp_kw_per_period + 1e-9, list(map(float, power_kw))
        for number in range(first, len(power_kw)):
            before, own = power_kw[number - 1 : number + 1]
            most_kw = max(self.periods[number].most_nomination_kw, before - ramp_kw + 2e-9)
            if abs(own - before) > ramp_kw or not 0 <= own <= most_kw:
                return False
        return True

    def admit(self, power_kw):
        """Say whether a day's nomination keeps to these conditions."""
        steps_kw = [abs(after - before) for before, after in pairwise(power_kw)]
        pairs = zip(power_kw, self.periods, strict=True)
        is_in_bounds = all(0 <= each <= period.most_nomination_kw for each, period in pairs)
        return is_in_bounds and max(steps_kw) <= self.terms.ramp_kw_per_period


@dataclass
class Version:
    """One content of a file. It holds the rows that arrived with it; None is a blank."""

    name: str
    rank: int
    content: dict
    rows: dict
    withdrawal: int | None = None


class Row(NamedTuple):
    value: float | None
    rank: int


class Measurements:
    """A period's value is that of the latest arrival that measured it and was not withdrawn."""

    def __init__(self):
        self.versions = []
        self.waiting = {}  # the rank and content of each dropped file that no scan has read
        self.scanned = {}
        self._numbers = count(1)

    def drop(self, name, content):
        self.waiting[name] = next(self._numbers), content

    def scan(self):
        for name, (rank, content) in self.waiting.items():
            if content is not None and content != self.scanned.get(name):
                self._add(name, rank, content, renewed=())
            self.scanned[name] = content
        self.waiting = {}

    def ingest(self, name, content):
        """Take a file by hand: its rows also arrive anew wherever another file stands above."""
        own, in_force = self._best(content, name), self._best(content)
        waiting_rank = max((rank for rank, _ in self.waiting.values()), default=0)
        renewed = {
            start
            for start, row in own.items()
            if row.rank < max(in_force[start].rank, waiting_rank)
            and (content[start] is not None or in_force[start].value is None)
        }
        self._add(name, next(self._numbers), content, renewed)

    def withdraw(self, name, only_last):
        standing, number = self._standing(name), next(self._numbers)
        for version in standing[-1:] if only_last else standing:
            version.withdrawal = number

    def undo(self, name):
        """Undo the last withdrawal and return True, unless the file has come again since."""
        own = [each for each in self.versions if each.name == name]
        last = max(each.withdrawal or 0 for each in own)
        taken = [each for each in own if each.withdrawal == last]
        if not taken or any(each.rank > taken[-1].rank for each in self._standing(name)):
            return False
        for version in taken:
            version.withdrawal = None
        return True

    def names(self):
        return sorted({each.name for each in self.versions})

    def values(self, starts):
        best = self._best(starts)
        return {start: row.value for start, row in best.items() if row.value is not None}

    def _standing(self, name=None):
        return [each for each in self.versions if not each.withdrawal and name in (None, each.name)]

    def _best(self, starts, name=None):
        best, wanted = {}, set(starts)
        for version in sorted(self._standing(name), key=lambda each: each.rank):
            for start in wanted.intersection(version.rows):
                if version.rows[start] is not None or start not in best or best[start][0] is None:
                    best[start] = Row(version.rows[start], version.rank)
        return best

    def _add(self, name, rank, content, renewed):
        """Add a version. Rows that the same file already holds keep their earlier rank."""
        own = self._best(content, name)
        rows = {
            start: value
            for start, value in content.items()
            if start not in own or value not in (None, own[start].value) or start in renewed
        }
        if rows or all(each.content != content for each in self._standing(name)):
            self.versions.append(Version(name, rank, content, rows))


@cache
def _when_shown(zone, day, wall_time):
    """Watch the clock, minute by minute, until it first shows this time or a later one."""
    instant = datetime.combine(day, time(0), zone).astimezone(UTC)
    while instant.astimezone(zone).time() < wall_time:
        instant += timedelta(minutes=1)
    return instant


class Model:
    """A plant's calendar, its settings over time, its deadlines and its measurements."""

    def __init__(self, place, now):
        self.place, self.zone, self.in_service_from = place, ZoneInfo(place.timezone), now
        self.period = timedelta(minutes=place.period_minutes)
        self.first_day = self.day_at(now) - 7 * DAY  # nothing is done to days before this
        self.pv = Measurements()
        self.events = []
        self.by_hand_kw = {}  # the power that a person last gave for a day, until it is released
        self._last_good = Settings()  # that a job has seen
        self._amendments = []  # when, the settings before and after, and any day repriced
        self._history = [(now, Settings())]
        self._deadline_rules = [(date.min, Settings().deadline)]
        self._gate_edits = []  # when, that day's gates, and the times for later days

    def edit(self, settings, now):
        """Note the file's new settings, or with None that it is broken."""
        self._history.append((now, settings or self._last_good))

    def job_starts(self, now):
        """Move the deadlines as the file asks, but reopen no day and make none missed."""
        if self.settings_at(now) != self._last_good:
            self._amendments.append((now, self._last_good, self.settings_at(now), None))
        if self.settings_at(now).gates != self._last_good.gates:
            self._move_gates(self.settings_at(now).gates, now)
        self._last_good = self.settings_at(now)
        wanted, day = self._last_good.deadline, self.next_open_day(now)
        while self.instant(day - DAY, wanted) < now:
            day += DAY
        if wanted != self._deadline_rules[-1][1]:
            self._deadline_rules.append((day, wanted))

    def _move_gates(self, times, now):
        """Keep the gates that have passed, and let no new one reopen what those closed."""
        today = self.day_at(now)
        passed = [gate for gate in self.gates(today) if gate.due_at < now]
        closed_until = max((gate.open_from for gate in passed), default=self.instant(today))
        ahead = [gate for gate in self._gates_at(today, times) if gate.due_at >= now]
        todays = passed + [gate for gate in ahead if gate.open_from > closed_until]
        self._gate_edits.append((now, todays, times))

    def gates(self, day, known_at=NEVER):
        for at, todays, times in reversed(self._gate_edits):
            if at <= known_at and self.day_at(at) <= day:
                return todays if self.day_at(at) == day else self._gates_at(day, times)
        return []

    def next_gate(self, day, now):
        return next((gate for gate in self.gates(day, now) if gate.due_at >= now), None)

    def _gates_at(self, day, times):
        return [Gate(*(_when_shown(self.zone, day, each) for each in pair)) for pair in times]

    def settings_at(self, instant):
        return next(settings for since, settings in reversed(self._history) if since <= instant)

    def reprice(self, day, now):
        self._amendments.append((now, self._last_good, self._last_good, day))

    def conditions(self, day, known_at):
        """Return the conditions of a day, as they were known at an instant."""
        return self._with_events(self.settings_at(known_at).terms_on(day), day, known_at)

    def conditions_to_plan_for(self, day, now):
        """Return the conditions for a plan made now. A closed day's knows no later event."""
        known_at = now if now <= self.deadline(day) else self.deadline(day) - PLANNING_LEAD
        return self._with_events(self.settings_at(now).terms_on(day), day, known_at)

    def conditions_at_a_replayed_gate(self, terms, day, gate_at):
        return self._with_events(terms, day, gate_at - GATE_LEAD)

    def conditions_to_settle_under(self, day, published_at, by_hand_since, now):
        """Follow the terms of a nomination through the edits that reach it, and add all events."""
        settings = self.settings_at(published_at)
        terms, is_dated = settings.terms_on(day), bool(settings.dated_up_to(day))
        for at, before, after, repriced_day in self._amendments:
            if at <= published_at:
                continue
            is_open = at <= self.deadline(day) or self.next_gate(day, at)
            if repriced_day == day or (not repriced_day and by_hand_since < at and is_open):
                terms = after.terms_on(day)
            elif before.dated_up_to(day) == after.dated_up_to(day):
                continue
            elif is_dated or after.dated_up_to(day):
                terms = terms._replace(price_eur_per_kwh=after.terms_on(day).price_eur_per_kwh)
            is_dated = bool(after.dated_up_to(day))
        return self._with_events(terms, day, now)

    def events_at(self, instant):
        return [each for each in self.events if each.entered_at <= instant < each.cancelled_at]

    def _with_events(self, terms, day, known_at):
        events, periods = self.events_at(known_at), []
        for start in self.starts(day):
            values = defaultdict(list)
            for event in events:
                if event.start < start + self.period and start < event.end:
                    values[event.kind].append(event.value)
            most_kw = min([terms.export_limit_kw, *values["limit"]])
            cap_kw = min([most_kw, *values["curtailment"]])
            shares = min([1, *values["pv"]]), min([1, *values["battery"]])
            periods.append(Period(most_kw, cap_kw, *shares, not values["curtailment"]))
        return Conditions(terms, periods)

    def kind_of_revision(self, day, published_at, is_by_hand):
        if published_at <= self.deadline(day):
            return "live"
        if is_by_hand:
            return "filed"
        return "late" if self.deadline(day) >= self.in_service_from else "backfill"

    def deadline(self, day):
        rule = next(at for first_day, at in reversed(self._deadline_rules) if first_day <= day)
        return self.instant(day - DAY, rule)

    def next_open_day(self, now):
        tomorrow = self.day_at(now) + DAY
        return tomorrow if now <= self.deadline(tomorrow) else tomorrow + DAY

    def day_at(self, instant):
        return instant.astimezone(self.zone).date()

    def instant(self, day, wall_time=time(0)):
        return datetime.combine(day, wall_time, self.zone).astimezone(UTC)

    def starts(self, first, last=None):
        """List the UTC starts of the periods of these days."""
        begin, end = self.instant(first), self.instant((last or first) + DAY)
        return [begin + number * self.period for number in range((end - begin) // self.period)]
