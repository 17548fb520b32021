"""A plant's day in the drill, and the faults that can befall it.

A fault is a function that replaces tasks of the day or adds some. Its docstring is its label.
The watchdog runs only when a fault gives it work.
"""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import date, time, timedelta
from functools import partial
from time import sleep
from unittest.mock import patch

from benchmarks.drill_delivery import TIME_LIMIT_S, DeliveringSite
from benchmarks.drill_simulation import Simulation, Task, die
from capfirm.errors import CapfirmError, SolverError
from capfirm.jobs.renominate import GateError
from tests.stateful.model import DAY, GATE_LEAD, PLANNING_LEAD, WATCHDOG_LEAD

MINUTE, HOUR = timedelta(minutes=1), timedelta(hours=1)
SOLVERS = [
    "capfirm.planning.solvers.fast.interior_point.solve",
    "capfirm.planning.solvers.highs.solve",
]


class DrillDay:
    """In the morning yesterday's file comes and is settled. Later, tomorrow is nominated."""

    def __init__(self, simulation: Simulation, site: DeliveringSite, today: date) -> None:
        self.simulation, self.site, self.random = simulation, site, simulation.random
        self.yesterday, self.tomorrow = today - DAY, today + DAY
        self.morning = site.model.instant(today, time(6))
        self.deadline = site.model.deadline(self.tomorrow)
        self.file_name = f"{self.yesterday}.csv"
        self.deliver: Task = self.drop
        self.jobs: dict[str, Task] = {
            "settle": partial(site.settle, self.yesterday),
            "nominate": partial(site.nominate, self.tomorrow),
        }
        self.today, self.gates = today, site.model.gates(today)
        if self.gates:  # the faults strike the day's last gate
            self.jobs["renominate"] = site.renominate
        self.tasks: dict[str, Task] = {
            name: partial(simulation.run_whole, name, job) for name, job in self.jobs.items()
        }
        self.at = simulation.at

    def schedule(self, fault: Callable[["DrillDay"], None] | None) -> None:
        if fault:
            fault(self)
            self.simulation.injected[fault.__name__] += 1
        self.at(self.morning - HOUR, self.deliver)
        self.at(self.morning, self.tasks["settle"])
        self.at(self.deadline - PLANNING_LEAD, self.tasks["nominate"])
        self.at(self.deadline, partial(self.site.audit_delivery, self.tomorrow))
        for gate in self.gates:
            is_last = gate == self.gates[-1]
            planned_at = gate.due_at - GATE_LEAD
            if is_last:
                self.at(planned_at, self.site.log_today)
            self.at(planned_at, self.tasks["renominate"] if is_last else self.site.renominate)
            self.at(gate.due_at, partial(self.site.audit_delivery, self.today))

    def drop(self, **flaws: object) -> None:
        self.site.drop(self.file_name, self.site.pv(self.yesterday, **flaws))

    def deliver_properly_later(self) -> None:
        self.at(self.morning + self.random.randint(1, 22) * HOUR, self.drop)

    def change_terms(self) -> None:
        changes = {
            "price_eur_per_kwh": self.random.randint(5, 20) / 100,
            "export_limit_kw": self.random.randrange(200, 900, 10),
            "ramp_kw_per_period": self.random.randrange(40, 200, 5),
        }
        self.site.edit_terms(**dict([self.random.choice(list(changes.items()))]))

    def interrupt_and_retry(self, interrupt: Callable[[str, Task], None]) -> None:
        name = self.random.choice(list(self.jobs))
        self.tasks[name] = lambda: (interrupt(name, self.jobs[name]), self.jobs[name]())

    def with_solvers(self, count: int, failure: object, job: Task) -> None:
        with ExitStack() as stack:
            for solver in SOLVERS[:count]:
                stack.enter_context(patch(solver, side_effect=failure))
            job()


def late_file(day: DrillDay) -> None:
    """The file comes late."""
    day.deliver = lambda: None
    day.deliver_properly_later()


def partial_file(day: DrillDay) -> None:
    """The file is cut short or has a gap, and is completed."""
    day.deliver = partial(
        day.drop, **day.random.choice([{"until_hour": 12}, {"blank_hours": [11]}])
    )
    day.deliver_properly_later()


def wrong_file(day: DrillDay) -> None:
    """The file has wrong values, and is replaced."""
    day.deliver = partial(day.drop, scale=day.random.choice([0.5, 1000]))
    day.deliver_properly_later()


def unreadable_file(day: DrillDay) -> None:
    """The file cannot be read, and is replaced."""
    day.deliver = partial(day.site.drop, day.file_name, None)
    day.deliver_properly_later()


def wrong_ingest(day: DrillDay) -> None:
    """A wrong file is ingested by hand, settled on, and withdrawn."""
    name = f"wrong-{day.file_name}"
    day.at(
        day.morning + HOUR, partial(day.site.ingest, name, day.site.pv(day.yesterday, scale=0.3))
    )
    day.at(day.morning + 2 * HOUR, day.jobs["settle"])
    day.at(day.morning + 12 * HOUR, partial(day.site.withdraw, name))


def wrong_withdrawal(day: DrillDay) -> None:
    """The good file is withdrawn, and that is undone."""
    day.at(day.morning + HOUR, partial(day.site.withdraw, day.file_name))
    day.at(day.morning + 2 * HOUR, day.jobs["settle"])
    day.at(day.morning + 12 * HOUR, partial(day.site.undo_withdrawal, day.file_name))


def edit_before_deadline(day: DrillDay) -> None:
    """The terms are edited between the nomination and the deadline."""
    edited_at = day.deadline - day.random.randint(5, 100) * MINUTE
    day.at(edited_at, day.change_terms)
    day.at(edited_at + 2 * MINUTE, day.site.fleet.watch)


def edit_before_publishing(day: DrillDay) -> None:
    """The terms are edited between solving and publishing."""

    def nominate() -> None:
        planned = day.site.plan(day.tomorrow)
        day.change_terms()
        day.site.publish(*planned)

    day.tasks["nominate"] = nominate


def edit_after_deadline(day: DrillDay) -> None:
    """The terms are edited after the deadline, and the day is run again."""
    day.at(day.deadline + MINUTE, day.change_terms)
    day.at(day.deadline + 2 * MINUTE, day.jobs["nominate"])


def late_price_change(day: DrillDay) -> None:
    """A price change is entered after its first day was settled."""
    price = day.random.randint(5, 20) / 100
    day.at(day.morning + HOUR, partial(day.site.date_a_price, day.yesterday, price))


def event_before_deadline(day: DrillDay) -> None:
    """An event is entered between the nomination and the deadline."""
    kind, value = day.random.choice([("pv", 0.5), ("battery", 0), ("limit", 150)])
    day.at(day.deadline - 20 * MINUTE, partial(day.site.add_event, kind, day.tomorrow, value))
    day.at(day.deadline - 18 * MINUTE, day.site.fleet.watch)


def late_order(day: DrillDay) -> None:
    """A settled day gets a wrong curtailment order, and then the right one."""
    site = day.site
    day.at(day.morning + HOUR, partial(site.add_event, "curtailment", day.yesterday, 5))
    day.at(day.morning + 2 * HOUR, day.jobs["settle"])
    day.at(day.morning + 3 * HOUR, lambda: site.cancel_event(site.model.events[-1]))
    day.at(day.morning + 3 * HOUR, partial(site.add_event, "curtailment", day.yesterday, 50))


def overridden(day: DrillDay) -> None:
    """Tomorrow is nominated by hand before the scheduled run, and may be released."""
    day.at(day.morning + HOUR, partial(day.site.nominate_by_hand, day.tomorrow, 100))
    if day.random.random() < 0.5:
        day.at(day.deadline - HOUR, partial(day.site.release, day.tomorrow))


def filed_by_hand(day: DrillDay) -> None:
    """Nothing runs, and the schedule is filed by hand, wrongly at first."""
    day.tasks["nominate"] = lambda: None
    day.at(day.deadline + HOUR, partial(day.site.nominate_by_hand, day.tomorrow, 10))
    day.at(day.deadline + 2 * HOUR, partial(day.site.nominate_by_hand, day.tomorrow, 30))


def moved_deadline(day: DrillDay) -> None:
    """The deadline is moved, just after it has passed."""
    moved_to = time(day.random.randint(11, 21))
    day.at(day.deadline + MINUTE, lambda: (day.site.edit(deadline=moved_to), day.site.context()))


def broken_plant_file(day: DrillDay) -> None:
    """The plant file is broken all day."""
    day.at(day.morning - HOUR, day.site.break_plant_file)
    day.at(day.deadline + HOUR, day.site.edit)


def failing_solver(day: DrillDay) -> None:
    """The first solver fails in the nomination."""
    failure = RuntimeError("injected by the drill")
    day.tasks["nominate"] = partial(day.with_solvers, 1, failure, day.jobs["nominate"])


def crashing_solvers(day: DrillDay) -> None:
    """Both solvers' processes die in the nomination."""
    day.tasks["nominate"] = partial(day.with_solvers, 2, die, day.jobs["nominate"])


def no_solver_to_settle(day: DrillDay) -> None:
    """Both solvers fail in the settlement."""

    def settle() -> None:
        with suppress(SolverError):  # the run fails, and leaves the day to the catch-up
            day.with_solvers(2, RuntimeError("injected by the drill"), day.jobs["settle"])

    day.tasks["settle"] = settle


def killed_job(day: DrillDay) -> None:
    """A job is killed, and retried."""
    day.interrupt_and_retry(day.simulation.run_and_kill)


def killed_for_good(day: DrillDay) -> None:
    """The nomination is killed, and left to the watchdog."""
    day.tasks["nominate"] = partial(day.simulation.run_and_kill, "nominate", day.jobs["nominate"])
    day.at(day.deadline - WATCHDOG_LEAD, day.site.fleet.watch)


def database_restart(day: DrillDay) -> None:
    """The database crashes under a job, which is retried."""
    day.interrupt_and_retry(day.simulation.run_and_restart_database)


def destination_down(day: DrillDay) -> None:
    """The destination is gone, and comes back before or after the deadline."""
    grid, away = day.site.grid, day.site.grid_while_away
    back_at = day.deadline + day.random.choice([-HOUR, HOUR])
    day.at(day.deadline - PLANNING_LEAD - MINUTE, partial(grid.rename, away))
    day.at(back_at, partial(away.rename, grid))
    day.at(back_at + 2 * MINUTE, day.site.fleet.watch)


def destination_hangs(day: DrillDay) -> None:
    """The destination hangs, and the schedule is not tried again before the deadline."""

    def nominate() -> None:
        with patch("capfirm.delivery.folder.send", lambda *_: sleep(2 * TIME_LIMIT_S)):
            day.jobs["nominate"]()

    day.tasks["nominate"] = nominate
    day.at(day.deadline + MINUTE, day.site.fleet.watch)


def killed_sender(day: DrillDay) -> None:
    """The sender is killed before or after sending, and left to the watchdog."""
    step = day.random.choice(["delivery.transports.send", "store.outbox.end_attempt"])

    def nominate() -> None:
        with patch(f"capfirm.{step}", die), suppress(CapfirmError):
            day.jobs["nominate"]()

    day.tasks["nominate"] = nominate
    day.at(day.deadline - PLANNING_LEAD + 2 * MINUTE, day.site.fleet.watch)


def killed_at_a_gate(day: DrillDay) -> None:
    """A gate's run is killed, and left to the watchdog."""
    for gate in day.gates[-1:]:
        kill = partial(day.simulation.run_and_kill, "renominate", day.jobs["renominate"])
        day.tasks["renominate"] = kill
        day.at(gate.due_at - GATE_LEAD / 3, day.site.fleet.watch)


def missed_gate(day: DrillDay) -> None:
    """Both solvers fail at a gate."""

    def renominate() -> None:
        with suppress(GateError):
            day.with_solvers(2, RuntimeError("injected by the drill"), day.site.renominate)

    for gate in day.gates[-1:]:
        day.tasks["renominate"] = renominate
        day.at(gate.due_at + MINUTE, day.site.fleet.watch)


def limit_before_a_gate(day: DrillDay) -> None:
    """A limit is entered on the delivery day, with a gate ahead."""
    day.at(day.morning + HOUR, partial(day.site.add_event, "limit", day.today, 50, 5))
    day.at(day.morning + HOUR + 2 * MINUTE, day.site.fleet.watch)


FAULTS = [
    late_file,
    partial_file,
    wrong_file,
    unreadable_file,
    wrong_ingest,
    wrong_withdrawal,
    edit_before_deadline,
    edit_before_publishing,
    edit_after_deadline,
    late_price_change,
    event_before_deadline,
    late_order,
    overridden,
    filed_by_hand,
    moved_deadline,
    broken_plant_file,
    failing_solver,
    crashing_solvers,
    no_solver_to_settle,
    killed_job,
    killed_for_good,
    database_restart,
    destination_down,
    destination_hangs,
    killed_sender,
    killed_at_a_gate,
    missed_gate,
    limit_before_a_gate,
]
