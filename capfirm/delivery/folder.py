"""Delivers into a folder of this machine."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from capfirm.delivery.errors import UndeliveredError
from capfirm.delivery.formats import ScheduleFile
from capfirm.plant.destinations import Destination


def send(destination: Destination, file: ScheduleFile, _mail_from: str) -> None:
    """Write the file under another name, then rename it."""
    with _temporary_file(destination, file) as path:
        with path.open("wb") as written:
            written.write(file.content)
            written.flush()
            os.fsync(written.fileno())
        path.replace(path.with_name(file.name))


def check(destination: Destination, file: ScheduleFile, _mail_from: str) -> str:
    with _temporary_file(destination, file) as path:
        path.touch()
    return "a file can be written there"


@contextmanager
def _temporary_file(destination: Destination, file: ScheduleFile) -> Iterator[Path]:
    path = Path(destination.to) / file.temporary_name
    try:
        try:
            yield path
        finally:
            path.unlink(missing_ok=True)
    except FileNotFoundError:
        # It is not made here: a typo or a share that is not mounted would pass for delivery.
        raise UndeliveredError(_describe_missing(path.parent)) from None
    except OSError as error:
        raise UndeliveredError(f"{error.strerror}; check the folder") from None


def _describe_missing(folder: Path) -> str:
    if missing := [each for each in folder.parents if not each.exists()]:
        return f"{missing[-1]} does not exist; correct `to`, or mount or make its folders"
    return "the folder does not exist; make it, or correct `to`"
