"""Gives a plant another name, or removes it, with its file and its drop folders."""

import re
import tempfile
from pathlib import Path

from capfirm.errors import PlantFileError
from capfirm.home import inbox
from capfirm.jobs.reading import path_name
from capfirm.parsing.encoding import decode
from capfirm.plant import folder
from capfirm.plant.file import load_plant
from capfirm.plant.settings import Plant
from capfirm.store import plants, whole_plant
from capfirm.store.connection import Database

_NAME_LINE = r"""(?m)^(\s*["']?name["']?\s*=\s*["']){}(?=["'])"""


def rename_plant(db: Database, name: str, new_name: str) -> None:
    """Rename the plant in the database, in its file and in the default drop folders."""
    registration = plants.require(db, name)
    Plant.model_validate(registration.plant.model_dump() | {"name": new_name})
    if registration.replay:
        raise PlantFileError("The demo plant keeps its name. Make your own with `capfirm init`.")
    if plants.find(db, new_name) or folder.has_file(new_name):
        raise PlantFileError(f"A plant named {new_name} exists. Choose another name.")
    if inbox(new_name).exists() and not folder.is_forwarding(new_name):
        raise PlantFileError(f"{inbox(new_name)} is in the way. Move it, or choose another name.")
    text = _renamed_text(name, new_name) if folder.has_file(name) else None
    with db.transaction(lock=plants.settings_lock(name)):
        whole_plant.remove_rows(db, new_name)  # alerts on a file that never was a plant
        whole_plant.rename_rows(db, name, new_name)
        if not inbox(name).is_symlink():
            moved_to = inbox(name).resolve().with_name(new_name)
            whole_plant.move_file_names(db, new_name, path_name(inbox(name)), str(moved_to))
        if text is not None:  # the files come last, as they cannot be rolled back
            folder.file_of(name).write_text(text, encoding="utf-8")
            folder.file_of(name).rename(folder.file_of(new_name))
        folder.move_inbox(name, new_name)


def remove_plant(db: Database, name: str) -> None:
    """Delete all that the database holds of the plant. No file of the user's is deleted."""
    plants.require(db, name)
    with db.transaction(lock=plants.settings_lock(name)):
        whole_plant.remove_rows(db, name)
        folder.unlink_plant_file(name)


def _renamed_text(name: str, new_name: str) -> str:
    """Return the plant's file with the new name, having checked that it then loads."""
    path = folder.file_of(name)
    load_plant(path)  # a broken file is mended first
    text = decode(path.read_bytes()).text
    text = re.sub(_NAME_LINE.format(re.escape(name)), rf"\g<1>{new_name}", text, count=1)
    with tempfile.TemporaryDirectory() as scratch:
        trial = Path(scratch, path.name)
        trial.write_text(text, encoding="utf-8")
        if load_plant(trial).name != new_name:
            raise PlantFileError(f'{path} needs the line name = "{name}". Write it so, and retry.')
    return text
