"""A plant together with its database and a clock: what every job works on."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from capfirm.errors import PlantFileError
from capfirm.fallback import Fallback
from capfirm.home import home, plant_files, plants_folder
from capfirm.plant.days import Clock, wall_clock
from capfirm.plant.file import load_plant, registered_plant
from capfirm.plant.settings import Plant, names_a_file
from capfirm.store import plants
from capfirm.store.connection import Database
from capfirm.store.database import open_database

log = logging.getLogger("capfirm")


@dataclass(frozen=True)
class JobContext:
    db: Database
    plant: Plant
    clock: Clock = wall_clock
    replay: bool = False
    fallbacks: tuple[Fallback, ...] = ()  # one, if the plant file could not be used

    def drop_folder(self, section: str) -> Path:
        """Where files for the plant file's `pv`, `export`, `soc` or `forecast` arrive."""
        chosen: Path | None = getattr(self.plant, section).folder
        return chosen or home() / "inbox" / self.plant.name / section


@contextmanager
def open_context(reference: str | Path, clock: Clock = wall_clock) -> Iterator[JobContext]:
    """The context of a registered plant's name, or of a plant file, which this registers."""
    with open_database() as db:
        if names_a_file(reference):
            yield register(db, Path(reference), clock)
        else:
            yield context_named(db, str(reference), clock)


def register(db: Database, path: Path, clock: Clock = wall_clock) -> JobContext:
    """Stores the file's settings, and makes it the file that the plant follows."""
    context = _register(db, load_plant(path), clock)
    _link_plant_file(context.plant, path)
    return context


def context_named(db: Database, name: str, clock: Clock = wall_clock) -> JobContext:
    """Follows the plant's file. If that is broken or gone, the last good settings serve."""
    try:
        return _register(db, registered_plant(name), clock)
    except PlantFileError as error:
        has_file = any(path.stem == name for path in plant_files())
        registration = plants.find(db, name) if has_file else plants.require(db, name)
        if registration is None:
            raise
        if not has_file and not registration.in_service:
            return JobContext(db, registration.plant, clock, registration.replay)
        fallback = Fallback(str(error), "the plant's last good settings are used")
        log.warning("%s", fallback)
        return JobContext(db, registration.plant, clock, registration.replay, (fallback,))


def fleet_names(db: Database) -> list[str]:
    """The plants that are in service, and those that have a file."""
    serving = {name for name in plants.names(db) if plants.require(db, name).in_service}
    return sorted(serving | {path.stem for path in plant_files()})


def _link_plant_file(plant: Plant, path: Path) -> None:
    """Makes this file the plant's, by a link, so that later edits to it take effect."""
    link = plants_folder() / f"{plant.name}.toml"
    if link.resolve() == path.resolve():
        return
    link.parent.mkdir(parents=True, exist_ok=True)
    if link.exists():
        log.warning("The plant %s now follows %s instead of %s.", plant.name, path, link.resolve())
    _set_aside(link)
    link.symlink_to(path.resolve())


def _set_aside(path: Path) -> None:
    """Removes a link, but only renames a real file, which may be the only copy."""
    if path.is_symlink() or not path.exists():
        path.unlink(missing_ok=True)
        return
    number = 1
    while (aside := path.with_name(f"{path.name}.{number}.old")).exists():
        number += 1
    log.warning("%s is kept as %s.", path, aside.name)
    path.rename(aside)


def retire(db: Database, name: str, clock: Clock = wall_clock) -> None:
    """Ends the plant's DAGs and deadlines. All that is stored stays."""
    plants.require(db, name)
    _set_aside(plants_folder() / f"{name}.toml")
    plants.end_service(db, name, clock())


def _register(db: Database, plant: Plant, clock: Clock) -> JobContext:
    with db.transaction():
        registration = plants.register(db, plant, clock())
        # The demo has deadlines only once `capfirm up --demo` asks for them.
        if not registration.in_service and not registration.replay:
            plants.start_service(db, plant.name, clock())
    return JobContext(db, plant, clock, registration.replay)
