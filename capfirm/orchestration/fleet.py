"""The plants that DAGs are made for."""

import logging
from typing import NamedTuple

from airflow.sdk import get_parsing_context

from capfirm.errors import CapfirmError, PlantFileError
from capfirm.home import plant_files
from capfirm.orchestration.dag_ids import dag_id
from capfirm.plant.file import registered_plant
from capfirm.plant.settings import Plant
from capfirm.store.database import open_database
from capfirm.store.plants import find

log = logging.getLogger("capfirm")


class _PlantFiles(NamedTuple):
    """The plants whose files could be read, and what is wrong with the others, by name."""

    plants: list[Plant]
    problems: dict[str, str]


def scheduled_plants() -> list[Plant]:
    """List the plants that get DAGs. In a task's process, list only the task's own plant."""
    running_dag_id = get_parsing_context().dag_id
    names = [path.stem for path in plant_files()]
    if running_dag_id:
        names = [name for name in names if running_dag_id in _dag_ids(name)]
    files = _read(names)
    if not files.problems:
        return files.plants  # the store is asked only when it has to be
    return files.plants + _last_good(list(files.problems))


def check_plant_files() -> None:
    """Raise one error that names every plant file that is wrong, if there is any."""
    problems = _read([path.stem for path in plant_files()]).problems
    if problems:
        raise PlantFileError("\n".join(problems.values()))


def _dag_ids(plant_name: str) -> set[str]:
    return {dag_id(plant_name, "nominate"), dag_id(plant_name, "settle")}


def _read(names: list[str]) -> _PlantFiles:
    """Load these plants' files, and collect the errors instead of raising them."""
    plants, problems = [], {}
    for name in names:
        try:
            plants.append(registered_plant(name))
        except CapfirmError as error:
            problems[name] = str(error)
        except Exception as error:  # whatever one file holds, it must not hide the others
            problems[name] = f"The plant file of {name} cannot be read: {error!r}"
    return _PlantFiles(plants, problems)


def _last_good(names: list[str]) -> list[Plant]:
    """Fetch these plants' stored settings, so that a slip in a file does not stop their runs."""
    try:
        with open_database() as db:
            registrations = [find(db, name) for name in names]
            return [registration.plant for registration in registrations if registration]
    except CapfirmError as error:
        log.error("No DAGs for %s, whose last good settings are out of reach: %s", names, error)
        return []
