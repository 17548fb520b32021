"""A plant together with its database and a clock: what every job works on."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from pathlib import Path

from capfirm.errors import PlantFileError
from capfirm.fallback import Fallback
from capfirm.home import inbox
from capfirm.jobs.terms import follow_edit
from capfirm.plant import folder
from capfirm.plant.days import Clock, deadline, wall_clock
from capfirm.plant.deadlines import DeadlineRule, Deadlines
from capfirm.plant.doubts import doubts
from capfirm.plant.file import load_plant
from capfirm.plant.settings import Plant, names_a_file
from capfirm.queries.plant_files import examine
from capfirm.store import plants
from capfirm.store.alerts import add_alert
from capfirm.store.connection import Database
from capfirm.store.database import open_database
from capfirm.store.input_reader import InputReader

log = logging.getLogger("capfirm")


@dataclass(frozen=True)
class JobContext:
    db: Database
    plant: Plant
    clock: Clock = wall_clock
    replay: bool = False
    fallbacks: tuple[Fallback, ...] = ()  # one, if the plant file could not be used
    is_copy: bool = False  # the settings serve one command, and are not those of the plant's file
    inputs: InputReader = field(default_factory=InputReader)
    isolates_solvers: bool = True  # each solve has a process, so that it cannot cost a deadline
    # Set for work on days that have begun: no edit moves their deadlines, so one reading serves.
    kept_deadline_rules: tuple[DeadlineRule, ...] | None = None

    def drop_folder(self, section: str) -> Path:
        """Return where files for the plant file's `pv`, `export`, `soc` or `forecast` arrive."""
        chosen: Path | None = getattr(self.plant, section).folder
        return chosen or inbox(self.plant.name) / section

    def registration(self) -> plants.Registration:
        return plants.require(self.db, self.plant.name)

    def deadlines(self) -> Deadlines:
        rules = self.kept_deadline_rules or self.registration().deadlines.rules
        return Deadlines(self.plant, rules)

    def reread(self) -> "JobContext":
        """Return the context of the plant's own file, as that stands now."""
        own = context_named(self.db, self.plant.name, self.clock, start_draft=False)
        return replace(
            own,
            inputs=self.inputs,
            isolates_solvers=self.isolates_solvers,
            kept_deadline_rules=self.kept_deadline_rules,
        )

    def present(self, day: date) -> "JobContext":
        """Return the context that holds for this day now. A copy serves only for a closed day."""
        copy_serves = self.is_copy and self.deadlines().of(day) < self.clock()
        return self if copy_serves else self.reread()


@contextmanager
def open_context(reference: str | Path, clock: Clock = wall_clock) -> Iterator[JobContext]:
    """Open the database, and yield the context of a plant's name or of a plant file."""
    with open_database() as db:
        yield context_of(db, reference, clock)


def context_of(db: Database, reference: str | Path, clock: Clock = wall_clock) -> JobContext:
    """Return the context of a plant's name or of a plant file."""
    if names_a_file(reference):
        return context_of_file(db, Path(reference), clock)
    return context_named(db, str(reference), clock)


def context_of_file(db: Database, path: Path, clock: Clock = wall_clock) -> JobContext:
    """Register the file, unless its plant follows another. It then serves one command alone.

    A template that nobody has touched gives way to the file.
    """
    plant = load_plant(path)
    is_copy = folder.follows_another_file(plant.name, path)
    if not is_copy or examine(db, plant.name, clock()).is_untouched_template:
        return register(db, path, clock)
    context = context_of_copy(context_named(db, plant.name, clock), plant)
    log.warning(
        "%s is not the file that %s follows, so it serves for this command alone. "
        "`capfirm register` would make it the plant's file.",
        path,
        plant.name,
    )
    return context


def context_of_copy(own: JobContext, copy: Plant) -> JobContext:
    """Return a context in which a copy of the plant's settings serves, without registering it."""
    if copy.name != own.plant.name or not plants.has_same_periods(own.plant, copy):
        raise PlantFileError(
            f"This copy has another name, timezone or period_minutes than the plant "
            f"{own.plant.name}. Put them back, or make it the plant's file with `capfirm register`."
        )
    return JobContext(own.db, copy, own.clock, own.replay, is_copy=True)


def register(db: Database, path: Path, clock: Clock = wall_clock) -> JobContext:
    """Store the file's settings, and make it the file that the plant follows."""
    context = _put_in_service(db, load_plant(path), clock)
    folder.link_plant_file(context.plant.name, path)
    _warn_of_doubts(context.plant)
    return context


def register_draft(db: Database, name: str, text: str, clock: Clock = wall_clock) -> JobContext:
    """Write a new plant's file. The plant stays out of service until that is edited or used."""
    if folder.has_file(name):
        raise PlantFileError(f"The plant {name} exists. Edit its file, or choose another name.")
    if plants.find(db, name):
        raise PlantFileError(
            f"The plant {name} exists, but is retired or has lost its file. Give a file for it to "
            "`capfirm register`, or choose another name."
        )
    path = folder.file_of(name)
    hidden = path.with_name(f".{path.name}")  # a scheduler must not see it before it is registered
    hidden.parent.mkdir(parents=True, exist_ok=True)
    hidden.write_text(text, encoding="utf-8")
    plant = plants.register(db, load_plant(hidden), clock()).plant
    hidden.rename(path)
    folder.stop_forwarding(name)
    _warn_of_doubts(plant)
    return JobContext(db, plant, clock)


def _warn_of_doubts(plant: Plant) -> None:
    for doubt in doubts(plant):
        log.warning("%s", doubt)


def context_named(
    db: Database, name: str, clock: Clock = wall_clock, *, start_draft: bool = True
) -> JobContext:
    """Follow the plant's file. If that is broken or gone, the last good settings serve.

    Unattended jobs do not `start_draft`: they leave an untouched template out of service.
    """
    file = examine(db, name, clock())
    if file.plant and (start_draft or not file.is_untouched_template):
        return _put_in_service(db, file.plant, clock, file.registration)
    # A template's settings were never the plant's own, so they cannot stand in for a broken edit.
    if file.problem and (not file.registration or file.registration.is_draft):
        raise PlantFileError(file.problem)
    registration = file.registration or plants.require(db, name)
    if not file.problem:
        return JobContext(db, registration.plant, clock, registration.replay)
    fallback = Fallback(file.problem, "the plant's last good settings are used")
    log.warning("%s", fallback)
    return JobContext(db, registration.plant, clock, registration.replay, (fallback,))


def retire(db: Database, name: str, clock: Clock = wall_clock) -> None:
    """End the plant's DAGs and deadlines. All that is stored stays."""
    plants.require(db, name)
    folder.unlink_plant_file(name)
    plants.end_service(db, name, clock())


def _put_in_service(
    db: Database, plant: Plant, clock: Clock, registration: plants.Registration | None = None
) -> JobContext:
    """Register the settings and start the service, unless the `registration` shows that done."""
    now = clock()
    is_serving = registration and (registration.in_service or registration.replay)
    if not (registration and is_serving and plants.is_current(registration, plant, now)):
        registration = _register_for_service(db, plant, now)
    _warn_of_a_kept_deadline(db, registration, now)
    return JobContext(db, plant, clock, registration.replay)


def _register_for_service(db: Database, plant: Plant, now: datetime) -> plants.Registration:
    with db.transaction():
        before = plants.find(db, plant.name)
        registration = plants.register(db, plant, now)
        if before is None:
            folder.stop_forwarding(plant.name)
        elif before.plant != plant:
            follow_edit(db, before.plant, registration, now)
        # The demo has deadlines only once `capfirm up --demo` asks for them.
        if not registration.in_service and not registration.replay:
            plants.start_service(db, plant.name, now)
    return registration


def _warn_of_a_kept_deadline(
    db: Database, registration: plants.Registration, now: datetime
) -> None:
    """Say so if the file's deadline for the next open day was already past when it was entered."""
    plant, day = registration.plant, registration.deadlines.next_open_day(now)
    kept, entered = registration.deadlines.of(day), deadline(plant, day)
    if entered < kept:
        message = (
            f"The new deadline had already passed for {day}, so it applies from the day after. "
            f"capfirm keeps {day} open until {kept.astimezone(plant.zone):%Y-%m-%d %H:%M}; "
            "check that the grid operator still takes its nomination."
        )
        log.warning("%s", message)
        add_alert(db, plant.name, "plant_file", f"deadline of {day}", message, now)
