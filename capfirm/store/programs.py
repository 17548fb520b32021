"""Finds PostgreSQL's programs: in CAPFIRM_POSTGRES_BIN, on the system, or else by fetching them."""

import logging
import os
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

from capfirm.errors import StoreError
from capfirm.store.fetching import fetch_postgres, fetched_folders

log = logging.getLogger(__name__)

LOWEST_MAJOR = 14  # the lowest that Airflow supports
DEFAULT_MAJOR = 16  # fetched when any version would do
_SERVER_PROGRAMS = ("postgres", "initdb", "pg_ctl")
# Debian, Red Hat, Alpine and Homebrew keep each version's programs off PATH.
_SYSTEM_FOLDERS = (
    "usr/lib/postgresql/*/bin",
    "usr/pgsql-*/bin",
    "usr/libexec/postgresql[0-9]*",
    "opt/homebrew/opt/postgresql@*/bin",
    "usr/local/opt/postgresql@*/bin",
)


class _Installation(NamedTuple):
    """A folder of PostgreSQL's programs, and their major version."""

    folder: Path
    major: int


def server_programs(cluster_major: int | None) -> Path:
    """Return the folder of the programs that run a cluster of this major version.

    A new cluster, which has no version yet, gets the system's newest, or else one fetched.
    """
    installed = _installations(*_SERVER_PROGRAMS)
    if cluster_major is None:
        usable = [each for each in installed if each.major >= LOWEST_MAJOR]
        needed = f"PostgreSQL {LOWEST_MAJOR} or later"
    else:
        usable = [each for each in installed if each.major == cluster_major]
        needed = f"PostgreSQL {cluster_major}, the version that wrote its data"
    if usable:
        fetched = fetched_folders()
        return max(usable, key=lambda each: (each.folder not in fetched, each.major)).folder
    need = f"The embedded database needs the server programs of {needed}"
    return _fetch(cluster_major or DEFAULT_MAJOR, need, installed, package="postgresql")


def client_program(name: str, server_major: int | None, *, needs_ssl: bool) -> Path:
    """Return the psql or pg_dump whose version is nearest to the server's, and no older."""
    installed = _installations(name)
    oldest = server_major or LOWEST_MAJOR
    usable = [
        each
        for each in installed
        if each.major >= oldest and (not needs_ssl or _has_ssl(each.folder / name))
    ]
    need = f"This database needs {name} {oldest} or later{', with SSL' if needs_ssl else ''}"
    if not usable:
        return _fetch(server_major or DEFAULT_MAJOR, need, installed, "postgresql-client") / name
    if server_major is None:
        return max(usable, key=lambda each: each.major).folder / name
    nearest = min(usable, key=lambda each: each.major)
    if name == "pg_dump" and nearest.major > server_major:
        # A newer pg_dump writes statements that the server itself may refuse at a restore.
        need = f"This dump may restore only into PostgreSQL {nearest.major} or later. One for "
        need += f"the server's own version needs pg_dump {server_major}"
        try:
            return _fetch(server_major, need, installed, "postgresql-client") / name
        except StoreError as error:
            log.warning("%s", error)
    return nearest.folder / name


def _fetch(major: int, need: str, installed: list[_Installation], package: str) -> Path:
    """Fetch a version's programs, or raise an error that states the `need` and how to meet it."""
    if chosen := _chosen_folder():
        found = f"has version {installed[0].major}" if installed else "has none"
        raise StoreError(
            f"{need}, but CAPFIRM_POSTGRES_BIN ({chosen}) {found}. Set it to a folder that has "
            "what is needed, or unset it to let capfirm find or fetch that."
        )
    try:
        return _in_working_order(fetch_postgres(major))
    except StoreError as error:
        raise StoreError(
            f"{need}. {error} Install the package {package}-{major} (Debian, Ubuntu) or "
            f"postgresql@{major} (Homebrew), or set CAPFIRM_POSTGRES_BIN to the folder of such "
            "programs, or try again with a network."
        ) from error


def _in_working_order(fetched: Path) -> Path:
    """Return a folder of fetched programs, or refuse one that a cleaner or a mount has spoilt."""
    if not all(_major_of(fetched / name) for name in (*_SERVER_PROGRAMS, "psql", "pg_dump")):
        raise StoreError(
            f"The programs in {fetched.parent} do not run. Delete that folder to have them "
            "fetched again; if its disk forbids running programs, set XDG_CACHE_HOME to another."
        )
    return fetched


def _chosen_folder() -> Path | None:
    """Return CAPFIRM_POSTGRES_BIN, if it is set."""
    chosen = os.environ.get("CAPFIRM_POSTGRES_BIN")
    return Path(chosen).expanduser().absolute() if chosen else None


def _system_folders() -> list[Path]:
    """List the folders where the system may keep PostgreSQL's programs."""
    versioned = [folder for pattern in _SYSTEM_FOLDERS for folder in Path("/").glob(pattern)]
    return [*versioned, *(Path(folder).absolute() for folder in os.get_exec_path() if folder)]


def _installations(*names: str) -> list[_Installation]:
    """List the folders that have all these programs in working order, the preferred first."""
    chosen = _chosen_folder()
    folders = [chosen] if chosen else [*_system_folders(), *fetched_folders()]
    found = []
    for folder in dict.fromkeys(folders):
        has_all = all(os.access(folder / name, os.X_OK) for name in names)
        if has_all and (major := _major_of(folder / names[0])):
            found.append(_Installation(folder, major))
    return found


def _major_of(program: Path) -> int | None:
    """Return the major version of one of PostgreSQL's programs, or None if it does not run."""
    version = re.search(r"\(PostgreSQL\) (\d+)", _output(program, "--version"))
    return int(version[1]) if version else None


def _has_ssl(client: Path) -> bool:
    """Tell whether psql or pg_dump was built with SSL."""
    # The second setting is invalid, so the client stops before it connects to anything.
    refusal = _output(client, "--dbname=sslmode=require gssencmode=invalid")
    return "SSL support is not compiled in" not in refusal


def _output(program: Path, argument: str) -> str:
    """Run a program, and return what it prints, in English, or why it cannot run."""
    try:
        return subprocess.run(
            [program, argument],
            env={**os.environ, "LC_ALL": "C"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            check=False,
        ).stdout
    except OSError as error:
        return str(error)
