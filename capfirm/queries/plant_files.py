"""Which settings hold for a plant: those of its file, or else the last good ones.

The jobs, the DAGs and `status` all ask here, so they cannot disagree.
"""

from dataclasses import dataclass
from datetime import datetime

from capfirm.errors import PlantFileError
from capfirm.home import plant_files
from capfirm.plant.folder import has_file, registered_plant
from capfirm.plant.settings import Plant
from capfirm.store import plants
from capfirm.store.connection import Database

PLANT_FILE_TOPIC = "plant file"


@dataclass(frozen=True)
class PlantFile:
    """A plant's file, checked against what is stored for the plant."""

    name: str
    registration: plants.Registration | None
    plant: Plant | None  # None if there is no file, or it cannot be used
    problem: str | None = None

    @property
    def settings(self) -> Plant | None:
        """The settings that hold. None if the plant has never had any."""
        return self.plant or (self.registration.plant if self.registration else None)

    @property
    def is_untouched_template(self) -> bool:
        """Whether the plant is a draft that no usable edit has been made to."""
        registration = self.registration
        return bool(registration and registration.is_draft and self.settings == registration.plant)


def examine(db: Database, name: str, now: datetime) -> PlantFile:
    """Read the plant's file, and say what is wrong with it if it cannot be used."""
    registration = plants.find(db, name)
    if not has_file(name) and not (registration and registration.in_service):
        return PlantFile(name, registration, None)
    try:
        plant = registered_plant(name)
        if registration:
            plants.check_periods_may_change(db, registration.plant, plant, now)
    except PlantFileError as error:
        return PlantFile(name, registration, None, str(error))
    return PlantFile(name, registration, plant)


def fleet_names(db: Database) -> list[str]:
    """List the plants that are in service, and those that have a file."""
    return sorted({*plants.names_in_service(db), *(path.stem for path in plant_files())})
