"""Runs a fleet through simulated days, with a fault at each plant each day, and counts the harm.

    python -m benchmarks.drill [--plants 10] [--days 365] [--seed 0] [--break GUARD]

The jobs are the real ones, on a real PostgreSQL; a queue of tasks stands in for the scheduler. The
plants' model and the checks are those of `tests/stateful`. It fails unless every count is 0.
`--break` takes one of capfirm's guards out, to show that a count can rise.
"""

import argparse
import logging
import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import UTC, date, datetime
from functools import partial
from unittest.mock import patch

import pandas as pd
import psutil

from benchmarks.drill_delivery import DeliveringSite, undelivered_without_alert
from benchmarks.drill_faults import FAULTS, DrillDay
from benchmarks.drill_simulation import Simulation
from capfirm.plant.conditions import conditions_of
from capfirm.plant.events import Event
from capfirm.queries.revisions import load_stretches
from capfirm.settlement.accounting import account_under
from capfirm.settlement.evaluation import evaluate_revised
from capfirm.store import nominations
from capfirm.store.embedded import embedded_server
from tests.stateful import guarantees
from tests.stateful.model import DAY, GATES, Place
from tests.stateful.sites import Site

START = datetime(2021, 3, 1, tzinfo=UTC)
PLACES = [
    Place("Europe/Brussels", 50.6, 5.6),
    Place("America/Denver", 39.7, -105.2),
    Place("Australia/Lord_Howe", -31.5, 159.1, 30),  # its clock changes by half an hour
    Place("Indian/Reunion", -21.1, 55.5, 15),
    Place("America/Santiago", -33.4, -70.6),  # its clock changes at midnight
    Place("Asia/Kolkata", 23.0, 72.6),
    Place("Pacific/Auckland", -36.8, 174.8),
    Place("Africa/Casablanca", 33.6, -7.6),
    Place("Asia/Shanghai", 38.0, 114.5),
    Place("Pacific/Honolulu", 21.3, -157.9),
]
PLACES_WITH_GATES = PLACES[:5]
AUDIT_EVERY_DAYS = 30
CATCH_UP_EVERY_DAYS = 5  # each run forks for every plant, so fewer are cheaper
SETTLED_WITHIN = 2 * DAY  # the last two days of the run are still under way

GUARDS = {
    "fallback": "capfirm.jobs.watchdog._publish_fallback_if_due",
    "replanning": "capfirm.jobs.watchdog._replan_outdated_days",
    "gate-alert": "capfirm.jobs.checks._check_missed_gates",
    "withdrawal": "capfirm.store.batches.undo_withdrawal",
    "change-record": "capfirm.store.changes.record_change",
    "dated-changes": "capfirm.jobs.context.follow_edit",
    "delivery-alert": "capfirm.jobs.deliver.set_alerts",
    "resettling": "capfirm.jobs.storing.note_change",
}


def differences_from_a_clean_run(site: Site, since: date) -> Iterator[str]:
    """Settle each ended day once, outside the store, on the true PV and the model's terms."""
    db, model, present = site.fleet.db, site.model, site.context().plant
    present, due = (
        present.model_copy(update={"changes": ()}),
        guarantees.due_conditions(site, since),
    )
    events = [
        Event(
            each.kind,
            each.start,
            each.end,
            **{"share" if each.kind in ("pv", "battery") else "kw": each.value},
        )
        for each in model.events_at(site.now)
    ]
    accounts = defaultdict(dict)
    for row in db.run("SELECT * FROM capfirm.settlements WHERE plant = %s", [site.name]):
        accounts[row.delivery_day][row.basis] = row.net_eur
    for day, binding in guarantees.bindings(site, since).items():
        if day > site.today - SETTLED_WITHIN:
            continue
        plant = present.with_settings(contract=due[day].terms._asdict())
        conditions = conditions_of(plant, day, events)
        pv = pd.DataFrame({"pv_kw": pd.Series(site.pv(day)), "filled": False})
        stretches = load_stretches(db, nominations.lineage(db, site.name, day))
        assert stretches[-1].nominations_kwh.tolist() == list(map(float, binding.energy_kwh))
        evaluation = evaluate_revised(conditions, stretches, pv)
        clean = account_under(conditions, evaluation).accounts
        clean_eur = {basis: account.total.net_eur for basis, account in clean.items()}
        if accounts[day] != clean_eur:
            yield f"{day} is settled at {accounts[day]}, and a clean run gives {clean_eur}."


LOST_ROWS = "Lost or wrong rows"
COUNTERS = {
    "Missed deadlines": [guarantees.missed_days],
    "Inadmissible or stale nominations": [
        guarantees.wrong_revisions,
        guarantees.wrong_gate_revisions,
        guarantees.outdated_nominations,
        guarantees.displaced_by_hand,
    ],
    "Nominations undelivered without an alert": [undelivered_without_alert],
    "Gates missed without an alert, or falsely alerted": [guarantees.wrong_gate_alerts],
    LOST_ROWS: [guarantees.wrong_values],
    "Unexplained changes": [guarantees.unexplained_changes, guarantees.unannounced_changes],
    "Settlements that differ from a clean run": [differences_from_a_clean_run],
}


def run(simulation: Simulation, plant_numbers: range, day_count: int) -> dict[str, list[str]]:
    """Run the days, let the last late files arrive, and return what each counter found."""
    fleet, found, stored = simulation.fleet, defaultdict(list), set()
    faults = simulation.in_shuffled_rounds(FAULTS)

    def audit_rows() -> None:
        present = guarantees.stored_rows(fleet.db)
        found[LOST_ROWS] += [f"A row of {table} is gone." for table, _ in stored - present]
        stored.clear()
        stored.update(present)
        print(f"Reached {fleet.clock.now:%Y-%m-%d}.", file=sys.stderr)

    def begin_day(site: DeliveringSite, day: date, faults_left: int) -> None:
        fault = next(faults) if faults_left > 0 else None
        DrillDay(simulation, site, day).schedule(fault)
        begin_next = partial(begin_day, site, day + DAY, faults_left - 1)
        simulation.at(site.model.instant(day + DAY), begin_next)

    for number in plant_numbers:
        site = DeliveringSite(fleet, f"plant{number}", PLACES[number % len(PLACES)])
        if site.model.place in PLACES_WITH_GATES:
            site.edit(gates=GATES)
        first = site.today + DAY
        site.ingest("history.csv", site.pv(first - 6 * DAY, first - 2 * DAY))
        if site.model.next_open_day(site.now) == first:
            site.nominate(first)
        simulation.at(site.model.instant(first), partial(begin_day, site, first, day_count))
    for days in range(0, day_count, AUDIT_EVERY_DAYS):
        simulation.at(START + days * DAY, audit_rows)
    for days in range(0, day_count, CATCH_UP_EVERY_DAYS):
        simulation.at(START + days * DAY, fleet.catch_up)
    simulation.run_until(START + (day_count + 4) * DAY)
    fleet.watch()
    fleet.catch_up()
    audit_rows()
    for counter, checks in COUNTERS.items():
        for site in fleet.sites:
            for check in checks:
                breaches = check(site, site.model.first_day)
                found[counter] += [f"{site.name}: {breach}" for breach in breaches]
    counted = {counter: found[counter] for counter in COUNTERS}
    return counted | {"Jobs that crashed by themselves": simulation.crashes}


def own_cpu_s() -> float:
    """Return the CPU time of this process and of those that it has waited for."""
    return sum(psutil.Process().cpu_times()[:4])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plants", type=int, default=10)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--break", dest="guards", choices=GUARDS, action="append", default=[])
    options = parser.parse_args()
    logging.getLogger("capfirm").setLevel(logging.CRITICAL)  # every fault would be logged
    with ExitStack() as stack:
        for variable in [name for name in os.environ if name.startswith("CAPFIRM_")]:
            del os.environ[variable]
        os.environ["CAPFIRM_HOME"] = stack.enter_context(tempfile.TemporaryDirectory())
        server = stack.enter_context(embedded_server())
        for guard in options.guards:
            stack.enter_context(patch(GUARDS[guard]))
        simulation = Simulation(server, START, options.seed)
        first = options.seed * options.plants  # so that small fleets differ in their places too
        found = run(simulation, range(first, first + options.plants), options.days)
        cpu_s, database_cpu_s = own_cpu_s(), simulation.database_cpu_s()
    print(f"| {options.plants} plants, {options.days} days, seed {options.seed} | |\n|---|--:|")
    for fault in FAULTS:
        print(f"| Fault: {fault.__doc__.rstrip('.')} | {simulation.injected[fault.__name__]} |")
    for counter, breaches in found.items():
        print(f"| **{counter}** | {len(breaches)} |")
        for breach in breaches[:3]:
            print(breach, file=sys.stderr)
    plant_days = options.plants * options.days
    print(f"| CPU for a plant's day, s: capfirm and the checks | {cpu_s / plant_days:.3f} |")
    print(f"| CPU for a plant's day, s: PostgreSQL | {database_cpu_s / plant_days:.3f} |")
    return int(any(found.values()))


if __name__ == "__main__":
    sys.exit(main())
