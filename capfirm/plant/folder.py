"""The plants folder, which holds each registered plant's file or a link to it."""

import logging
import threading
from concurrent.futures import Future
from pathlib import Path

from capfirm.errors import PlantFileError
from capfirm.home import inbox, plant_files, plants_folder
from capfirm.plant.file import load_plant
from capfirm.plant.settings import Plant

log = logging.getLogger("capfirm")

READING_LIMIT_S = 5.0  # a link may lead to a network share that has stopped answering


def file_of(name: str) -> Path:
    return plants_folder() / f"{name}.toml"


def has_file(name: str) -> bool:
    """Say whether the folder has a file or a link of this name, without following the link."""
    return file_of(name) in plant_files()


def registered_plant(name: str) -> Plant:
    """Load the plant of this name from its file. Every failure is a PlantFileError."""
    path = file_of(name)
    result: Future[Plant] = Future()

    def read() -> None:
        try:
            result.set_result(load_plant(path))
        except Exception as error:
            result.set_exception(error)

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    reader.join(READING_LIMIT_S)
    if not result.done():
        raise PlantFileError(f"Reading {path} hangs. Check the drive or share that it is on.")
    try:
        plant = result.result()
    except PlantFileError:
        raise
    except Exception as error:  # whatever one file holds, it must not stop the other plants
        raise PlantFileError(f"The plant file {path} cannot be read: {error!r}") from error
    if plant.name != name:
        raise PlantFileError(f"{path} holds the plant {plant.name}; rename it {plant.name}.toml.")
    return plant


def follows_another_file(name: str, path: Path) -> bool:
    """Say whether the plant has a file that exists, and it is not this one."""
    own = file_of(name)
    return own.exists() and not own.samefile(path)


def link_plant_file(name: str, path: Path) -> None:
    """Make this file the plant's, by a link, so that later edits to it take effect."""
    link = file_of(name)
    if link.resolve() == path.resolve():
        return
    link.parent.mkdir(parents=True, exist_ok=True)
    if link.exists():
        log.warning("The plant %s now follows %s instead of %s.", name, path, link.resolve())
    unlink_plant_file(name)
    link.symlink_to(path.resolve())


def unlink_plant_file(name: str) -> None:
    """Remove the plant's link. A real file is only renamed, as it may be the only copy."""
    path = file_of(name)
    if path.is_symlink() or not path.exists():
        path.unlink(missing_ok=True)
        return
    number = 1
    while (aside := path.with_name(f"{path.name}.{number}.old")).exists():
        number += 1
    log.warning("%s is kept as %s.", path, aside.name)
    path.rename(aside)


def move_inbox(name: str, new_name: str) -> None:
    """Move the default drop folders, and leave a link for loggers that write to the old path."""
    stop_forwarding(new_name)
    if inbox(name).exists():
        inbox(name).rename(inbox(new_name))
        for link in inbox(name).parent.iterdir():  # those of still earlier names
            if link.is_symlink() and link.readlink() == Path(name):
                link.unlink()
                link.symlink_to(new_name)
        inbox(name).symlink_to(new_name)


def is_forwarding(name: str) -> bool:
    """Say whether this name's inbox is the link that renaming a plant left."""
    return inbox(name).is_symlink() and len(inbox(name).readlink().parts) == 1


def stop_forwarding(name: str) -> None:
    """Free a former name's inbox for the plant that now takes the name."""
    if is_forwarding(name):
        log.warning("%s no longer leads to the folders of %s.", inbox(name), inbox(name).readlink())
        inbox(name).unlink()
