"""Plants on a real database. Each action is done to capfirm, and noted in the plant's model."""

import math
import os
import random
from datetime import time, timedelta

import numpy as np
import pytest

from capfirm.errors import InadmissibleError, InputError
from capfirm.home import home, plants_folder
from capfirm.jobs import by_hand, events, nominate, renominate, settle, terms, watchdog
from capfirm.jobs.collect import collect
from capfirm.jobs.context import context_named
from capfirm.jobs.ingest import ingest_files
from capfirm.jobs.reading import HowToRead
from capfirm.jobs.withdraw import undo_withdrawal, withdraw
from capfirm.plant.events import parse_event
from tests.jobs.operating import Clock
from tests.stateful import guarantees
from tests.stateful.model import CAPACITY_KWP, Event, Model, Settings

TICK = timedelta(seconds=1)  # each action takes this long, so that no two share an instant

PLANT_FILE = """\
name = "{name}"
timezone = "{place.timezone}"
latitude = {place.latitude}
longitude = {place.longitude}
pv_capacity_kwp = {capacity_kwp}
battery = {{ capacity_kwh = 400, charge_kw = 300, discharge_kw = 300 }}
scenarios = {{ count = 3 }}
alerts = {{ email_from = "{settings.email_from}" }}

[contract]
period_minutes = {place.period_minutes}
deadline = "{settings.deadline:%H:%M}"
deadband_kw = 50
penalty = {{ kind = "quadratic", eur_per_kwh2 = 0.002 }}
{terms}
"""


class Fleet:
    """The database, the clock, and the jobs that serve every plant."""

    def __init__(self, db, now):
        self.db, self.clock, self.sites = db, Clock(now), []

    def tick(self):
        self.clock.now += TICK
        return self.clock.now

    def watch(self):
        self._start_job()
        watchdog.watch(self.clock)

    def catch_up(self):
        self._start_job()
        watchdog.catch_up(self.clock)
        for site in self.sites:
            site.model.pv.scan()

    def _start_job(self):
        now = self.tick()
        for site in self.sites:
            site.model.job_starts(now)


class Site:
    """One plant, with all that its operator, its logger and its DAGs do."""

    def __init__(self, fleet, name, place):
        self.fleet, self.name, self.model = fleet, name, Model(place, fleet.clock())
        self.plan_keys, self.evaluation_keys = [], []  # for a task that is retried much later
        fleet.sites.append(self)
        self.edit()
        self.context()

    @property
    def now(self):
        return self.fleet.clock()

    @property
    def today(self):
        return self.model.day_at(self.now)

    def context(self):
        self.model.job_starts(self.fleet.tick())
        return context_named(self.fleet.db, self.name, self.fleet.clock)

    def plant_file(self, settings: Settings):
        lines = [f"{key} = {value}" for key, value in settings.terms._asdict().items()]
        for at, start in settings.gates:
            lines += ["[[contract.gates]]", f'at = "{at:%H:%M}"', f'from = "{start:%H:%M}"']
        for day, price in settings.dated_prices:
            lines += ["[[changes]]", f"from = {day}", f"contract.price_eur_per_kwh = {price}"]
        return PLANT_FILE.format(
            name=self.name,
            place=self.model.place,
            capacity_kwp=CAPACITY_KWP,
            settings=settings,
            terms="\n".join(lines),
        )

    def edit(self, **changes):
        """Write a good plant file, with these fields of `Settings` changed."""
        settings = self.model.settings_at(self.now)._replace(**changes)
        self._write(plants_folder() / f"{self.name}.toml", self.plant_file(settings))
        self.model.edit(settings, self.now)

    def edit_terms(self, **changes):
        self.edit(terms=self.model.settings_at(self.now).terms._replace(**changes))

    def date_a_price(self, day, price):
        dated = dict(self.model.settings_at(self.now).dated_prices) | {day: price}
        self.edit(dated_prices=tuple(sorted(dated.items())))

    def reprice(self, day):
        terms.reprice(self.fleet.db, self.context().plant, [day], self.now)
        self.model.reprice(day, self.now)

    def add_event(self, kind, day, value, hours=3):
        """Enter an event that begins at 10:20, and so cuts a period."""
        context, start = self.context(), self.model.instant(day, time(10, 20))
        end, key = start + timedelta(hours=hours), "share" if kind in ("pv", "battery") else "kw"
        times = start.isoformat(), end.isoformat()
        event = parse_event(self.model.zone, kind, *times, **{key: str(value)})
        event_id = events.add_event(context, event, "operator").event.id
        if event_id not in [each.id for each in self.model.events]:
            self.model.events.append(Event(kind, start, end, value, self.now, event_id))

    def cancel_event(self, event):
        events.cancel_event(self.context(), event.id, "operator")
        event.cancelled_at = min(event.cancelled_at, self.now)

    def nominate_by_hand(self, day, power_kw):
        """Give one power for all of a day, as filed if it is closed. A filed one must be low."""
        context, count = self.context(), len(self.model.starts(day))
        given_kwh = np.full(count, power_kw * self.model.place.period_minutes / 60)
        is_closed = self.now > self.model.deadline(day)
        if is_closed or self.model.conditions(day, self.now).admit([power_kw] * count):
            by_hand.nominate_by_hand(context, day, given_kwh, "operator", filed=is_closed)
            self.model.by_hand_kw[day] = power_kw
        else:
            with pytest.raises(InadmissibleError):
                by_hand.nominate_by_hand(context, day, given_kwh, "operator")

    def release(self, day):
        """Hand an open day back, if it is nominated by hand."""
        context = self.context()
        if self.now <= self.model.deadline(day) and self.model.by_hand_kw.pop(day, None):
            by_hand.release(context, day, "operator")

    def break_plant_file(self):
        self._write(plants_folder() / f"{self.name}.toml", "[contract\n")
        self.model.edit(None, self.now)

    def pv(self, first, last=None, *, scale=1.0, blank_hours=(), until_hour=24):
        """Make the content of a PV file: the same weather each time, with these flaws."""
        content = {}
        for start in self.model.starts(first, last):
            local = start.astimezone(self.model.zone)
            if local.date() < (last or first) or local.hour < until_hour:
                is_blank = local.hour in blank_hours
                content[start] = None if is_blank else round(scale * self._true_kw(start), 1)
        return content

    def drop(self, name, content):
        """Put a file in the drop folder. With no content, it is one that cannot be read."""
        text = "The logger is being updated.\n" if content is None else self._csv(content)
        self._write(home() / "inbox" / self.name / "pv" / name, text)
        self.model.pv.drop(name, content)

    def ingest(self, name, content):
        path = self._write(home() / "by hand" / self.name / name, self._csv(content))
        ingest_files(self.context(), [path], HowToRead())
        self.model.pv.ingest(name, content)

    def withdraw(self, name, only_last=False):
        withdraw(self.context(), name, only_last=only_last)
        self.model.pv.withdraw(name, only_last)

    def undo_withdrawal(self, name):
        is_possible = self.model.pv.undo(name)
        try:
            undo_withdrawal(self.context(), name)
        except InputError:
            if is_possible:
                raise
        else:
            assert is_possible, f"The withdrawal of {name} should not have been undone."

    def collect(self):
        collect(context := self.context())
        self.model.pv.scan()
        return context

    def plan(self, day):
        """Run the nominate DAG up to its last task."""
        context = self.collect()
        self.plan_keys.append((day, nominate.solve(context, day, nominate.draw(context, day))))
        return self.plan_keys[-1]

    def publish(self, day, plan_key):
        nominate.publish_or_replan(self.context(), day, plan_key)

    def nominate(self, day):
        self.publish(*self.plan(day))

    def log_today(self):
        """Drop what the logger has of today, up to the last whole hour."""
        if hour := self.now.astimezone(self.model.zone).hour:
            self.drop(f"so-far-{self.today}.csv", self.pv(self.today, until_hour=hour))

    def renominate(self):
        """Run the renominate DAG for today's next gate, if there is one with a day to revise."""
        context = self.collect()
        day, gate = self.today, self.model.next_gate(self.today, self.now)
        binding = guarantees.bindings(self, day).get(day)
        if gate and binding and binding.kind != "backfill":
            assert renominate.next_gate(context) == (day, gate)
            renominate.renominate(context, *renominate.next_gate(context))

    def evaluate(self, day):
        """Run the settle DAG up to its last task."""
        if key := settle.evaluate(self.collect(), day):
            self.evaluation_keys.append(key)
        return key

    def account(self, evaluation_key):
        settle.account(self.context(), evaluation_key)

    def settle(self, day):
        if key := self.evaluate(day):
            self.account(key)

    def _true_kw(self, start):
        middle = start + self.model.period / 2
        solar = middle + timedelta(hours=self.model.place.longitude / 15)
        hours_from_noon = solar.hour + solar.minute / 60 - 12
        if abs(hours_from_noon) >= 4:
            return 0.0
        clearness = random.Random(f"{self.name} {solar.date()}").uniform(0.4, 0.75)
        ripple = random.Random(f"{self.name} {start}").uniform(0.9, 1.0)
        return CAPACITY_KWP * clearness * ripple * math.cos(hours_from_noon * math.pi / 8) ** 2

    def _csv(self, content):
        rows = [
            f"{start.astimezone(self.model.zone).isoformat()},{'' if value is None else value}\n"
            for start, value in content.items()
        ]
        return "".join(["time,pv_kw\n", *rows])

    def _write(self, path, text):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        written_s = self.fleet.tick().timestamp()
        os.utime(path, (written_s, written_s))
        return path
