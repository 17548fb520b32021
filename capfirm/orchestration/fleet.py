"""The plants that DAGs are made for."""

import logging
from collections.abc import Callable

from airflow.sdk import get_parsing_context

from capfirm.errors import PlantFileError, StoreError
from capfirm.home import plant_files
from capfirm.orchestration.dag_ids import backfill_dag_id, dag_ids
from capfirm.plant.days import wall_clock
from capfirm.plant.folder import registered_plant
from capfirm.plant.settings import Plant
from capfirm.queries.plant_files import PlantFile, examine, fleet_names
from capfirm.store.database import open_database

log = logging.getLogger("capfirm")


def scheduled_plants() -> list[Plant]:
    """List the plants that get DAGs. In a task's process, list only the task's own plant."""
    running_dag_id = get_parsing_context().dag_id
    files = _examined(
        lambda name: not running_dag_id or running_dag_id in (*dag_ids(name), backfill_dag_id(name))
    )
    return [file.settings for file in files if file.settings and not file.is_untouched_template]


def check_plant_files() -> None:
    """Raise one error that names every plant file that is wrong, if there is any."""
    if problems := [file.problem for file in _examined(lambda _: True) if file.problem]:
        raise PlantFileError("\n".join(problems))


def _examined(is_wanted: Callable[[str], bool]) -> list[PlantFile]:
    """Check the plants' files against the store or, if that is out of reach, by themselves."""
    try:
        with open_database() as db:
            return [examine(db, name, wall_clock()) for name in fleet_names(db) if is_wanted(name)]
    except StoreError as error:
        log.error("The DAGs follow the plant files alone: %s", error)
    return [_by_itself(path.stem) for path in plant_files() if is_wanted(path.stem)]


def _by_itself(name: str) -> PlantFile:
    try:
        return PlantFile(name, None, registered_plant(name))
    except PlantFileError as error:
        return PlantFile(name, None, None, str(error))
