"""The plants that DAGs are made for."""

import logging

from airflow.sdk import get_parsing_context

from capfirm.errors import CapfirmError, PlantFileError
from capfirm.home import plant_files
from capfirm.orchestration.dag_ids import dag_id
from capfirm.plant.file import registered_plant
from capfirm.plant.settings import Plant
from capfirm.store.database import open_database
from capfirm.store.plants import find

log = logging.getLogger("capfirm")


def scheduled_plants() -> list[Plant]:
    """Every plant that can run. In a task's process, just the task's own."""
    running = get_parsing_context().dag_id
    names = [path.stem for path in plant_files()]
    if running:
        names = [n for n in names if running in (dag_id(n, "nominate"), dag_id(n, "settle"))]
    plants, problems = _read(names)
    return plants + (_last_good(list(problems)) if problems else [])


def check_plant_files() -> None:
    """Raises, naming every plant file that is wrong."""
    _, problems = _read([path.stem for path in plant_files()])
    if problems:
        raise PlantFileError("\n".join(problems.values()))


def _read(names: list[str]) -> tuple[list[Plant], dict[str, str]]:
    plants, problems = [], {}
    for name in names:
        try:
            plants.append(registered_plant(name))
        except CapfirmError as error:
            problems[name] = str(error)
        except Exception as error:  # whatever one file holds, it must not hide the others
            problems[name] = f"The plant file of {name} cannot be read: {error!r}"
    return plants, problems


def _last_good(names: list[str]) -> list[Plant]:
    """A slip in a plant file must not stop that plant's runs. Only then is the store asked."""
    try:
        with open_database() as db:
            return [known.plant for name in names if (known := find(db, name))]
    except CapfirmError as error:
        log.error("No DAGs for %s, whose last good settings are out of reach: %s", names, error)
        return []
