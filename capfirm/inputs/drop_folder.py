"""The files in a drop folder, and whether each is whole and ready to read."""

import logging
import os
import time
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from capfirm.errors import InputError
from capfirm.inputs.archives import GZIP, is_cut_short
from capfirm.inputs.files import read_bytes
from capfirm.parsing.encoding import printable

WATCH_S = 2.0  # a file must stay unchanged this long
UNFINISHED_WAIT_S = 120.0  # and this long if it stops in the middle of a line

_TEMPORARY_PREFIXES = (".", "~")
_TEMPORARY_SUFFIXES = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", "~")
_SYSTEM_FILES = {"thumbs.db", "desktop.ini"}

logger = logging.getLogger("capfirm")


class ListedFile(NamedTuple):
    """A file as its folder lists it, unopened."""

    written_s: float  # since 1970
    name: str  # printable
    path: str
    version: str  # differs whenever the content may
    quiet_since_s: float  # as `written_s`, unless the writer dated the file in the future


def list_files(folder: Path) -> list[ListedFile]:
    """List the folder's files, oldest first, without hidden and temporary ones."""
    try:
        with os.scandir(folder) as entries:
            wanted = [entry for entry in entries if _is_wanted(entry.name) and entry.is_file()]
        listed = [_listed(entry.path, entry.name) for entry in wanted]
    except OSError as error:
        raise InputError(
            f"Cannot read the drop folder {folder}: {error.strerror}. "
            "Create it, or correct `folder` in the plant file."
        ) from error
    return sorted(filter(None, listed))


def read_if_whole(file: ListedFile, now: datetime) -> bytes | None:
    """Return the file's content, or None if it is gone or still being written."""
    # A replay's clock is in the past, but files are written in the present.
    age_s = max(now.timestamp(), time.time()) - file.quiet_since_s
    if 0 <= age_s < WATCH_S:
        time.sleep(WATCH_S - age_s)
    try:
        content = read_bytes(file.path)
    except InputError:
        if Path(file.path).exists():
            raise
        return None
    has_changed = _listed(file.path, file.name) != file
    if has_changed or (age_s < UNFINISHED_WAIT_S and not _looks_finished(content)):
        logger.info("%s is still being written; it is left for the next run.", file.name)
        return None
    return content


def is_same_when_renamed(version: str, other: str) -> bool:
    """Say whether two versions differ in no more than a renaming changes."""
    return version.rpartition(" ")[0] == other.rpartition(" ")[0]


def _is_wanted(name: str) -> bool:
    lower = name.lower()
    is_temporary = name.startswith(_TEMPORARY_PREFIXES) or lower.endswith(_TEMPORARY_SUFFIXES)
    return not is_temporary and lower not in _SYSTEM_FILES


def _listed(path: str, name: str) -> ListedFile | None:
    """Describe the file, or return None if it has been moved away."""
    try:
        status = os.stat(path)  # noqa: PTH116 - a Path for each of 35,000 files is slow
    except FileNotFoundError:
        return None
    # The inode's time also shows a rewrite that kept the size and set the old time again.
    version = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
    quiet_since_s = min(status.st_mtime, status.st_ctime)
    return ListedFile(status.st_mtime, printable(name), path, version, quiet_since_s)


def _looks_finished(content: bytes) -> bool:
    if content.startswith((b"PK", GZIP)):
        return not is_cut_short(content)
    return content.endswith((b"\n", b"\r", b"\n\0", b"}", b"]"))
