"""Whatever is done to a plant, in whatever order, the guarantees hold after each step.

The random test runs with `-m system`, and STATEFUL_EXAMPLES=100 makes it long.
With `-s` it prints how much it did.
"""

import os
import re
import tempfile
import uuid
from collections import Counter
from contextlib import ExitStack, closing
from datetime import UTC, datetime, time, timedelta
from functools import partial
from unittest.mock import patch

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from capfirm.store.connection import Database
from tests.stateful import guarantees
from tests.stateful.model import DAY, GATE_LEAD, GATES, PLANNING_LEAD, WATCHDOG_LEAD, Place
from tests.stateful.sites import TICK, Fleet, Site

EXAMPLES = int(os.environ.get("STATEFUL_EXAMPLES", "5"))

STARTS = [  # each on the morning before a clock change
    (Place("Europe/Brussels", 50.6, 5.6), datetime(2021, 3, 27, 8, tzinfo=UTC)),
    (Place("America/Denver", 39.7, -105.2), datetime(2021, 11, 6, 15, tzinfo=UTC)),
    (Place("Australia/Lord_Howe", -31.5, 159.1, 30), datetime(2021, 4, 2, 22, tzinfo=UTC)),
]
EDITS_OF_TERMS = [
    {"export_limit_kw": 200},
    {"export_limit_kw": 900},
    {"ramp_kw_per_period": 40},
    {"price_eur_per_kwh": 0.1},
    {"price_eur_per_kwh": 0.25},
]
EVENTS = [("limit", 150), ("curtailment", 50), ("pv", 0.5), ("battery", 0)]
CAUSES = {"changed by an event": r"event \d", "changed by a dated change": "change from"}
FLAWS = [{}, {"scale": 0.5}, {"scale": 1.2}, {"blank_hours": (11,)}, {"until_hour": 12}]

files = st.tuples(st.integers(1, 2), st.integers(1, 2), st.sampled_from(FLAWS))
days_ahead = st.sampled_from([1, 2, 0, -1])
choices = st.integers(0, 5)  # of the files or keys so far, counted from the last


def choose(options, choice):
    return options[-1 - choice % len(options)]


class Operations(RuleBasedStateMachine):
    """To add a rule, call an action of `Site`. To add a guarantee, extend `guarantees.ALWAYS`."""

    def __init__(self, postgres, admin, template, seen):
        super().__init__()
        self.seen, self.stack, self.stored = seen, ExitStack(), set()
        name = f"test_{uuid.uuid4().hex}"
        admin.run(f"CREATE DATABASE {name} TEMPLATE {template}")
        self.stack.callback(admin.run, f"DROP DATABASE {name} WITH (FORCE)")
        home, url = self.stack.enter_context(tempfile.TemporaryDirectory()), postgres.url(name)
        variables = {"CAPFIRM_HOME": home, "CAPFIRM_DATABASE_URL": url}
        self.stack.enter_context(patch.dict(os.environ, variables))
        self.db = self.stack.enter_context(closing(Database(url)))

    def teardown(self):
        with self.stack:
            self.seen["examples"] += 1
            for view in ("nomination_revisions", "settlement_changes", "events"):
                self.seen[view] += len(self.db.run(f"SELECT plant FROM capfirm.{view}"))
            gated = "SELECT kind FROM capfirm.nomination_revisions WHERE gate_at IS NOT NULL"
            self.seen.update(f"{row.kind} gate revisions" for row in self.db.run(gated))
            for (reason,) in self.db.run("SELECT reason FROM capfirm.settlement_changes"):
                self.seen.update(cause for cause in CAUSES if re.search(CAUSES[cause], reason))

    @initialize(start=st.sampled_from(STARTS))
    def begin_with_a_settled_day_and_an_open_one(self, start):
        place, now = start
        self.fleet = Fleet(self.db, now)
        self.site = site = Site(self.fleet, "plant", place)
        self.model = site.model
        self.first_today = site.today
        site.edit(gates=GATES)
        site.ingest("history.csv", site.pv(site.today - 6 * DAY, site.today - DAY))
        site.nominate(site.today - DAY)
        site.settle(site.today - DAY)
        site.nominate(site.today + DAY)

    @rule(name=st.sampled_from(["a.csv", "b.csv"]), file=files, rerun=st.booleans())
    def ingest_by_hand(self, name, file, rerun):
        content = self.content(*file)
        self.run(lambda: self.site.ingest(name, content), rerun)

    @rule(name=st.sampled_from(["c.csv", "d.csv"]), file=files, scan=st.booleans())
    def drop(self, name, file, scan):
        self.site.drop(name, self.content(*file))
        if scan:
            self.run(self.site.collect, rerun=True)

    @rule(choice=choices, only_last=st.booleans())
    def withdraw(self, choice, only_last):
        self.site.withdraw(choose(self.model.pv.names(), choice), only_last)

    @precondition(lambda self: any(each.withdrawal for each in self.model.pv.versions))
    @rule(choice=choices)
    def undo_withdrawal(self, choice):
        withdrawn = [each.name for each in self.model.pv.versions if each.withdrawal]
        self.site.undo_withdrawal(choose(withdrawn, choice))

    @rule(changes=st.sampled_from(EDITS_OF_TERMS))
    def edit_terms(self, changes):
        self.site.edit_terms(**changes)

    @rule(ahead=days_ahead, changes=st.sampled_from(EDITS_OF_TERMS))
    def edit_terms_while_a_day_is_planned(self, ahead, changes):
        day, key = self.site.plan(self.site.today + ahead * DAY)
        self.site.edit_terms(**changes)
        self.site.publish(day, key)

    @rule(ahead=days_ahead, price=st.sampled_from([0.15, 0.3]))
    def date_a_price(self, ahead, price):
        self.site.date_a_price(self.site.today + ahead * DAY, price)

    @precondition(lambda self: self.model.settings_at(self.site.now).dated_prices)
    @rule()
    def remove_a_dated_price(self):
        self.site.edit(dated_prices=self.model.settings_at(self.site.now).dated_prices[1:])

    @rule(ago=st.integers(0, 1), rerun=st.booleans())
    def reprice(self, ago, rerun):
        day = self.site.today - ago * DAY
        self.run(lambda: self.site.reprice(day), rerun)

    @rule(ahead=days_ahead, event=st.sampled_from(EVENTS), hours=st.sampled_from([3, 26]))
    def add_event(self, ahead, event, hours):
        day, (kind, value) = self.site.today + ahead * DAY, event
        self.run(lambda: self.site.add_event(kind, day, value, hours), rerun=True)

    @precondition(lambda self: self.model.events)
    @rule(choice=choices)
    def cancel_event(self, choice):
        self.run(lambda: self.site.cancel_event(choose(self.model.events, choice)), rerun=True)

    @rule(choice=choices, event=st.sampled_from(EVENTS), cancel=st.booleans())
    def tell_of_a_settled_day(self, choice, event, cancel):
        kind, value = event
        self.site.add_event(kind, self.past_day(choice), value)
        self.catch_up_and_check()
        if cancel:
            self.site.cancel_event(self.model.events[-1])
            self.catch_up_and_check()

    @rule(choice=choices, price=st.sampled_from([0.15, 0.3]))
    def date_the_price_of_a_settled_day(self, choice, price):
        self.site.date_a_price(self.past_day(choice), price)
        self.catch_up_and_check()

    @rule(ahead=days_ahead, power_kw=st.sampled_from([100, 300]))
    def nominate_by_hand(self, ahead, power_kw):
        day = self.site.today + ahead * DAY
        is_closed = self.site.now + TICK > self.model.deadline(day)
        power_kw = power_kw // 10 if is_closed else power_kw
        self.run(lambda: self.site.nominate_by_hand(day, power_kw), rerun=True)

    @precondition(lambda self: self.model.by_hand_kw)
    @rule()
    def release(self):
        self.site.release(max(self.model.by_hand_kw))

    @rule(hour=st.sampled_from([11, 16, 19]))
    def edit_deadline(self, hour):
        self.site.edit(deadline=time(hour))

    @rule(gates=st.sampled_from([(), GATES, ((time(11), time(12)), (time(14), time(16)))]))
    def edit_gates(self, gates):
        self.site.edit(gates=gates)

    @rule(logger_delivers=st.booleans(), rerun=st.booleans())
    def renominate(self, logger_delivers, rerun):
        if logger_delivers:
            self.site.log_today()
        self.run(self.site.renominate, rerun)

    @rule(lead=st.sampled_from([GATE_LEAD, GATE_LEAD / 3, 2 * TICK]), is_run=st.booleans())
    def wait_for_a_gate(self, lead, is_run):
        """Move on to the first gate of a live day that is further off than its lead."""
        days = [day for day in (self.site.today, self.site.today + DAY) if day > self.first_today]
        gates = [self.model.next_gate(day, self.site.now + GATE_LEAD) for day in days]
        if gate := next(filter(None, gates), None):
            self.fleet.clock.now = gate.due_at - lead
            if is_run:
                self.renominate(logger_delivers=True, rerun=True)
            else:
                self.watch(rerun=True)

    @rule(sender=st.sampled_from(["a@example.org", "b@example.org"]))
    def edit_what_bears_on_no_result(self, sender):
        day = self.model.next_open_day(self.site.now + 20 * TICK)
        self.site.edit()  # mends a broken file, which does bear on a plan's fallbacks
        self.site.nominate(day)
        before = guarantees.bindings(self.site, day)[day].revision
        self.site.edit(email_from=sender)
        self.site.nominate(day)
        assert guarantees.bindings(self.site, day)[day].revision == before

    @rule()
    def break_plant_file(self):
        self.site.break_plant_file()

    @rule(ahead=days_ahead, rerun=st.booleans())
    def nominate(self, ahead, rerun):
        day = self.site.today + ahead * DAY
        self.run(lambda: self.site.nominate(day), rerun)
        if self.site.now <= self.model.deadline(day):
            self.require_up_to_date(day)

    @rule(ahead=days_ahead)
    def plan_without_publishing(self, ahead):
        self.site.plan(self.site.today + ahead * DAY)

    @rule(choice=choices, rerun=st.booleans())
    def retry_an_old_publish(self, choice, rerun):
        day, key = choose(self.site.plan_keys, choice)
        self.run(lambda: self.site.publish(day, key), rerun)

    @rule(ago=st.integers(1, 2), rerun=st.booleans())
    def settle(self, ago, rerun):
        day = self.site.today - ago * DAY
        self.run(lambda: self.site.settle(day), rerun)

    @rule(ago=st.integers(1, 2))
    def evaluate_without_accounting(self, ago):
        self.site.evaluate(self.site.today - ago * DAY)

    @rule(choice=choices, rerun=st.booleans())
    def retry_an_old_account(self, choice, rerun):
        key = choose(self.site.evaluation_keys, choice)
        self.run(lambda: self.site.account(key), rerun)

    @rule(rerun=st.booleans())
    def watch(self, rerun):
        self.run(self.fleet.watch, rerun)
        day = self.model.next_open_day(self.site.now)
        self.require(guarantees.outdated_nominations, since=day)
        self.require(guarantees.outdated_with_a_gate_ahead)
        self.require(guarantees.wrong_gate_alerts, since=self.site.today - DAY)
        if self.site.now > self.model.deadline(day) - WATCHDOG_LEAD + TICK:
            self.require_up_to_date(day)

    @rule(rerun=st.booleans())
    def catch_up(self, rerun):
        self.run(self.fleet.catch_up, rerun)
        self.require(*guarantees.AFTER_CATCHING_UP)

    @rule(lead=st.sampled_from([WATCHDOG_LEAD / 2, PLANNING_LEAD, 3 * TICK, timedelta(0)]))
    def wait_for_the_deadline(self, lead):
        deadline = self.model.deadline(self.model.next_open_day(self.site.now))
        self.fleet.clock.now = max(self.site.now, deadline - lead)

    @rule(logger_delivers=st.booleans())
    def wait_for_the_morning(self, logger_delivers):
        ended = self.site.today
        self.fleet.clock.now = self.model.instant(ended + DAY, time(6))
        if logger_delivers:
            self.site.drop(f"{ended}.csv", self.site.pv(ended))

    @invariant()
    def guarantees_hold(self):
        self.seen["steps"] += 1
        before, self.stored = self.stored, guarantees.stored_rows(self.db)
        assert not before - self.stored, "Stored rows were lost or changed."
        self.require(*guarantees.ALWAYS)

    def past_day(self, choice):
        """Choose a day that has been settled at some time."""
        rows = self.db.run("SELECT DISTINCT delivery_day FROM capfirm.settlement_revisions")
        return choose(sorted(day for (day,) in rows), choice)

    def catch_up_and_check(self):
        self.require(*guarantees.ALWAYS)  # while the day waits, the status must say so
        self.catch_up(rerun=False)
        self.require(*guarantees.ALWAYS)

    def content(self, days_ago, day_count, flaws):
        last = self.site.today - days_ago * DAY
        return self.site.pv(last - (day_count - 1) * DAY, last, **flaws)

    def run(self, job, rerun):
        """Run a job and, if asked, once more at the same instant, which must add nothing."""
        began_at = self.site.now
        job()
        if rerun:
            before, self.fleet.clock.now = guarantees.stored_rows(self.db), began_at
            job()
            assert not guarantees.stored_rows(self.db) - before, "A rerun added rows."

    def require(self, *checks, since=None):
        since = since or self.model.first_day
        assert not [breach for check in checks for breach in check(self.site, since)]

    def require_up_to_date(self, day):
        assert day in guarantees.bindings(self.site, day)
        breaches = guarantees.outdated_nominations(self.site, day)
        assert not [breach for breach in breaches if breach.startswith(str(day))]


@pytest.fixture(scope="module")
def new_machine(postgres, migrated_template):
    """Gives a function that makes the machine on a fresh database, counting into a Counter."""
    with closing(Database(postgres.url("postgres"))) as admin:
        yield partial(Operations, postgres, admin, migrated_template)


@pytest.mark.system
def test_the_guarantees_hold_after_every_step_in_any_order(new_machine):
    seen = Counter()
    run_state_machine_as_test(
        lambda: new_machine(seen),
        settings=settings(
            max_examples=EXAMPLES,
            stateful_step_count=40,
            derandomize=True,
            deadline=None,
            phases=[Phase.generate],  # shortening a failing example would take minutes
            report_multiple_bugs=False,
            suppress_health_check=list(HealthCheck),
        ),
    )
    print(dict(seen))


def test_the_guarantees_hold_while_a_settled_day_takes_every_kind_of_change(new_machine):
    """Five random examples may pass these steps by, so they are also taken in a fixed order."""
    machine = new_machine(seen := Counter())
    try:
        machine.begin_with_a_settled_day_and_an_open_one(STARTS[0])
        for number, event in enumerate(EVENTS):
            machine.tell_of_a_settled_day(0, event, cancel=number % 2 == 1)
        for price in (0.15, 0.3):
            machine.date_the_price_of_a_settled_day(0, price)
        machine.remove_a_dated_price()
        machine.catch_up_and_check()
        machine.guarantees_hold()
    finally:
        machine.teardown()

    assert [seen[cause] for cause in CAUSES] == [6, 3]
