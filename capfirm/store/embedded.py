"""A private PostgreSQL server under CAPFIRM_HOME, running while anyone uses it."""

import fcntl
import hashlib
import logging
import os
import re
import shutil
import stat
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO
from urllib.parse import quote

import psutil
import psycopg2
from psycopg2 import sql

from capfirm.errors import StoreError
from capfirm.home import private_folder
from capfirm.store.programs import server_programs
from capfirm.store.root import without_root

log = logging.getLogger(__name__)

ROLE = "capfirm"
_START_LIMIT_S = 120
_LONGEST_SOCKET_FOLDER = 85  # a socket's whole path must fit in about 104 bytes


@dataclass(frozen=True)
class Server:
    """The embedded PostgreSQL server.

    It has no TCP port and no password: only its owner can enter the socket's folder.
    """

    folder: Path
    socket_folder: Path

    def url(self, database: str) -> str:
        return f"postgresql://{ROLE}@/{database}?host={quote(str(self.socket_folder))}&port=5432"

    def ensure_database(self, name: str) -> None:
        """Create the database unless it exists."""
        with self._control(), closing(psycopg2.connect(self.url("postgres"))) as connection:
            connection.autocommit = True
            cursor = connection.cursor()
            cursor.execute("SELECT FROM pg_database WHERE datname = %s", [name])
            if not cursor.rowcount:
                cursor.execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(name)))

    def ensure_running(self) -> None:
        """Start the server unless it answers, and wait out a recovery or a shutdown."""
        with self._control():
            if self._refusal() is None:
                return
            programs = self._programs()
            if self._is_cut_off():
                log.warning("The embedded PostgreSQL lost its socket or memory; restarting it.")
                self.stop()
            if not (self.folder / "data").exists():
                self._initialise(programs)
            give_up_at = time.monotonic() + _START_LIMIT_S
            while self._refusal() is not None:
                try:
                    self._start(programs)
                except StoreError:
                    # A server that is recovering, stopping or just killed still holds its pid file.
                    in_transit = (self.folder / "data" / "postmaster.pid").exists()
                    if not in_transit or time.monotonic() > give_up_at:
                        raise
                    time.sleep(0.5)

    def stop(self, mode: str = "fast") -> None:
        """Stop the server if it is running. `mode` is one of pg_ctl's shutdown modes."""
        if self._refusal() is None or self._is_cut_off():
            self._run(self._programs() / "pg_ctl", "stop", f"--mode={mode}", "--timeout=600")

    def _refusal(self) -> str | None:
        """Return why the server cannot be reached, or None. One out of connections is up."""
        try:
            psycopg2.connect(self.url("postgres"), connect_timeout=10).close()
        except psycopg2.OperationalError as error:
            return None if "too many clients" in str(error) else str(error)
        return None

    def _is_cut_off(self) -> bool:
        """Tell whether the server runs on although its socket or shared memory was deleted."""
        data = self.folder / "data"
        try:
            pid, *_, status = (data / "postmaster.pid").read_text(errors="replace").split()
            # After a crash, the file's pid may have passed to another process.
            is_running = data.samefile(psutil.Process(int(pid)).cwd())
        except (OSError, ValueError, psutil.Error):
            return False
        return is_running and status == "ready" and "No such file" in (self._refusal() or "")

    def _programs(self) -> Path:
        """Return the folder of programs of the cluster's own major version."""
        data = self.folder / "data"
        if not data.exists():
            return server_programs(None)
        try:
            major = int((data / "PG_VERSION").read_text())
        except (FileNotFoundError, ValueError):
            raise StoreError(
                f"{data} is not a whole PostgreSQL cluster: its file PG_VERSION names no version. "
                "Move the folder away, and restore a backup."
            ) from None
        return server_programs(major)

    def _initialise(self, programs: Path) -> None:
        """Create the cluster's data folder."""
        # Built aside and renamed, so that an interrupted start leaves no half-made cluster.
        shutil.rmtree(self.folder / "new", ignore_errors=True)
        options = [f"--username={ROLE}", "--auth=trust", "--encoding=UTF8", "--locale=C"]
        self._run(programs / "initdb", "--pgdata=new", *options)
        (self.folder / "new").rename(self.folder / "data")

    def _start(self, programs: Path) -> None:
        """Start the server, listening on its socket alone."""
        _claim(self.socket_folder)
        settings = {
            "listen_addresses": "''",
            "unix_socket_directories": self.socket_folder,
            "port": 5432,
            "max_connections": 200,
            "timezone": "UTC",
            # Not in /dev/shm, which systemd clears of a user's files when they log out.
            "dynamic_shared_memory_type": "mmap",
        }
        options = " ".join(f"-c {key}={value}" for key, value in settings.items())
        self._run(programs / "pg_ctl", "start", "--log=server.log", f"--options={options}")

    def _run(self, program: Path, *arguments: str) -> None:
        """Run a PostgreSQL program on this cluster, and raise a StoreError if it fails."""
        # pg_ctl passes its arguments through a shell, so the home's path is kept out of them.
        environment = {key: value for key, value in os.environ.items() if key[:2] != "PG"}
        prefix = without_root(self.folder / "data", self.folder / "server.log")
        result = subprocess.run(
            [*prefix, str(program), *arguments],
            cwd=self.folder,
            env={**environment, "PGDATA": "data", "LC_ALL": "C"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=False,
        )
        if result.returncode:
            raise StoreError(
                f"The embedded PostgreSQL failed: {' '.join(result.stderr.split())} "
                f"See {self.folder / 'server.log'}, or set CAPFIRM_DATABASE_URL to use your own."
            )

    @contextmanager
    def _control(self) -> Iterator[None]:
        """Hold the lock that lets one process at a time start, stop or change the server."""
        with (self.folder / "control.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _leave(self, users: IO[str]) -> None:
        """Release this process's share of the server, and stop it if no user is left."""
        with self._control():
            fcntl.flock(users, fcntl.LOCK_UN)
            try:
                fcntl.flock(users, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return  # someone else still uses it
            self.stop()
            fcntl.flock(users, fcntl.LOCK_UN)


@contextmanager
def embedded_server(folder: Path | None = None) -> Iterator[Server]:
    """Yield the running server. The last process to leave stops it.

    Each user holds a shared file lock, which the kernel releases even after kill -9.
    """
    folder = folder or private_folder("postgres")
    server = Server(folder, _socket_folder(folder))
    with (folder / "users.lock").open("w") as users:
        fcntl.flock(users, fcntl.LOCK_SH)
        try:
            server.ensure_running()
            yield server
        finally:
            server._leave(users)


def _socket_folder(folder: Path) -> Path:
    """Choose the socket's folder: `folder` if its path is short and plain, or one in /tmp."""
    path = str(folder.resolve())
    if len(path) <= _LONGEST_SOCKET_FOLDER and re.fullmatch(r"[\w./-]+", path, re.ASCII):
        return Path(path)
    # Not TMPDIR: cron and a shell must agree on it.
    digest = hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
    short = Path(f"/tmp/capfirm-{os.geteuid()}-{digest}")
    _claim(short)
    return short


def _claim(socket_folder: Path) -> None:
    """Make the socket's folder private, and refuse one that is not this user's."""
    socket_folder.mkdir(mode=0o700, exist_ok=True)
    found = socket_folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid():
        raise StoreError(
            f"{socket_folder} is not a folder of yours, so it cannot hold the database's socket. "
            "Run capfirm as its owner, or choose another CAPFIRM_HOME."
        )
    socket_folder.chmod(0o700)
