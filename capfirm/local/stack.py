"""Postgres and Airflow on this machine, kept running for as long as they are wanted."""

import fcntl
import hashlib
import json
import logging
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from capfirm.home import home, private_folder
from capfirm.local import settings
from capfirm.local.client import Airflow, AirflowError
from capfirm.local.processes import Process, stop_all
from capfirm.plant.days import wall_clock
from capfirm.store.database import open_database
from capfirm.store.embedded import Server, embedded_server

log = logging.getLogger("capfirm")

START_LIMIT_S = 600
_STOP_GRACE_S = 15
_TEND_EVERY_S = 3  # each look opens a connection to Postgres
_HEALTH_EVERY_S = 30
_HUNG_AFTER_S = 300
_TIDY_EVERY_S = 24 * 3600
_HISTORY_KEPT = timedelta(days=90)

_AIRFLOW = [sys.executable, "-P", "-m", "airflow"]
_WARM_AIRFLOW = [sys.executable, "-P", "-m", "capfirm.orchestration.warm"]


class _Part(NamedTuple):
    """One of Airflow's long-lived processes."""

    command: list[str]
    health_key: str  # the entry in Airflow's health report that vouches for it


_PARTS = {
    "api-server": _Part([*_AIRFLOW, "api-server"], "metadatabase"),
    "dag-processor": _Part([*_WARM_AIRFLOW, "dag-processor"], "dag_processor"),
    "scheduler": _Part([*_WARM_AIRFLOW, "scheduler", "--skip-serve-logs"], "scheduler"),
}


@dataclass(frozen=True)
class Owner:
    """The process that runs this home's Airflow."""

    pid: int
    port: int
    scheduled: bool
    database: str

    @property
    def url(self) -> str:
        return f"http://{settings.HOST}:{self.port}"

    def connect(self) -> Airflow:
        """Return a client of the owner's Airflow."""
        return Airflow(self.url, settings.USERNAME, settings.password())


class AlreadyRunningError(AirflowError):
    """Another process already runs this home's Airflow."""

    def __init__(self, owner: Owner) -> None:
        super().__init__(
            f"`capfirm up` is already running for {home()} at {owner.url} (process {owner.pid}). "
            "Use that one, or stop it first."
            if owner.scheduled
            else f"`capfirm backfill` (process {owner.pid}) is running a private Airflow for "
            f"{home()}. Wait for it to end, or stop it."
        )
        self.owner = owner


def database_fingerprint() -> str:
    """Hash the database's URL, so that processes can compare it without its password."""
    return hashlib.sha256(os.fsencode(os.environ.get("CAPFIRM_DATABASE_URL", ""))).hexdigest()[:8]


def free_port() -> int:
    """Return a loopback port on which nothing listens now."""
    with socket.create_server((settings.HOST, 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def local_stack(
    port: int, *, scheduled: bool = True, on_claimed: Callable[[], object] = lambda: None
) -> Iterator[Airflow]:
    """Start Postgres and Airflow, yield a client once they are well, then stop them.

    Unless `scheduled`, Airflow runs only what it is asked to. `on_claimed` is called once this
    process owns the home and the database answers, before Airflow starts.
    """
    owner = Owner(os.getpid(), port, scheduled, database_fingerprint())
    with ExitStack() as cleanup:
        cleanup.enter_context(_claim_home(owner))
        _check_port(port)
        server = cleanup.enter_context(embedded_server())
        with open_database():
            pass  # migrated, and known to answer, before any task needs it
        on_claimed()
        server.ensure_database("airflow")
        env = settings.airflow_environment(server.url("airflow"), port, scheduled=scheduled)
        stack = _Stack(server, env, owner.connect())
        cleanup.callback(stack.stop)
        stack.start()
        yield owner.connect()


def run_airflow_command(arguments: list[str]) -> int:
    """Run Airflow's own command line on this home's Airflow, and return its exit code."""
    try:
        owner = Owner(**json.loads(_owner_file().read_text()))
    except (FileNotFoundError, ValueError):
        raise AirflowError(f"{home()} has no Airflow yet; start `capfirm up` first.") from None
    with embedded_server() as server:
        env = settings.airflow_environment(server.url("airflow"), owner.port)
        return subprocess.call([*_AIRFLOW, *arguments], env=env)


def _owner_file() -> Path:
    return settings.airflow_home() / "owner.json"


@contextmanager
def _claim_home(owner: Owner) -> Iterator[None]:
    """Hold the lock on this home's Airflow, or raise an error that names who has it."""
    with _owner_file().open("a+") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.5)  # the owner writes just after it takes the lock
            lock.seek(0)
            raise AlreadyRunningError(Owner(**json.load(lock))) from None
        lock.truncate(0)
        json.dump(asdict(owner), lock)
        lock.flush()
        yield


def _check_port(port: int) -> None:
    """Raise an AirflowError unless the port is free."""
    try:
        socket.create_server((settings.HOST, port)).close()
    except OSError as error:
        raise AirflowError(
            f"Cannot listen on port {port}: {os.strerror(error.errno or 0).lower()}. "
            "Choose another with `capfirm up --port N`."
        ) from None


class _Stack:
    """Airflow's processes, and the thread that keeps them and Postgres running."""

    def __init__(self, server: Server, env: dict[str, str], airflow: Airflow) -> None:
        self._server, self._env, self._airflow = server, env, airflow
        self._parts: dict[str, Process] = {}
        self._chore: Process | None = None
        self._well_at = dict.fromkeys(_PARTS, 0.0)
        self._stopping = threading.Event()
        self._keeper = threading.Thread(target=self._keep_running, daemon=True)

    def start(self) -> None:
        """Migrate Airflow's database, start each part and begin to watch them."""
        self._chore = self._launch("migration", [*_AIRFLOW, "db", "migrate"])
        if self._chore.wait(START_LIMIT_S) != 0:
            raise _failed_to_start(self._chore)
        self._start_part("api-server")
        self._start_part("dag-processor")
        self._wait_until_well("api-server")
        # The scheduler comes last: a task that starts before the API server answers fails.
        self._start_part("scheduler")
        self._airflow.prepare_for_tasks()
        self._wait_until_well("scheduler")
        self._keeper.start()

    def stop(self) -> None:
        """End the watch, then each part."""
        self._stopping.set()
        if self._keeper.is_alive():
            self._keeper.join()
        # Running tasks report their end through the API server, so it goes last.
        api_server = [part for name, part in self._parts.items() if name == "api-server"]
        others = [part for part in (*self._parts.values(), self._chore) if part not in api_server]
        stop_all(filter(None, others), _STOP_GRACE_S)
        stop_all(api_server, _STOP_GRACE_S / 3)

    def _start_part(self, name: str) -> None:
        self._parts[name] = self._launch(name, _PARTS[name].command)

    def _launch(self, name: str, command: list[str]) -> Process:
        return Process(name, command, self._env, private_folder("logs") / f"{name}.log")

    def _wait_until_well(self, name: str) -> None:
        """Wait until a part is healthy, and raise if any exits or time runs out."""
        give_up_at = time.monotonic() + START_LIMIT_S
        while not self._airflow.health().get(_PARTS[name].health_key):
            for part in self._parts.values():
                if part.exit_code is not None:
                    raise _failed_to_start(part)
            if time.monotonic() > give_up_at:
                raise _failed_to_start(self._parts[name])
            time.sleep(0.5)

    def _keep_running(self) -> None:
        """Restart what has died or hung, and tidy daily, until the stack stops."""
        check_at = time.monotonic()
        tidy_at = check_at + 600
        while not self._stopping.wait(_TEND_EVERY_S):
            try:
                self._server.ensure_running()
                for part in self._parts.values():
                    part.tend()
                if time.monotonic() > check_at:
                    check_at = time.monotonic() + _HEALTH_EVERY_S
                    self._end_hung_parts()
                if time.monotonic() > tidy_at:
                    tidy_at = time.monotonic() + _TIDY_EVERY_S
                    self._tidy()
            except Exception as error:  # a full disk, say: the watch must outlast it
                log.error("Cannot keep Airflow running: %s Trying again in 10 s.", error)
                self._stopping.wait(10)

    def _end_hung_parts(self) -> None:
        """Kill each part that has long been unhealthy, so that it is restarted."""
        health, now = self._airflow.health(), time.monotonic()
        for name, part in self._parts.items():
            # With the API server down nothing is known of the others.
            assumed_well = name != "api-server"
            if health.get(_PARTS[name].health_key, assumed_well):
                self._well_at[name] = now
            silent_s = now - max(self._well_at[name], part.started_at)
            if silent_s > _HUNG_AFTER_S:
                log.warning("The %s has not answered for %d s; ending it.", name, _HUNG_AFTER_S)
                part.kill()

    def _tidy(self) -> None:
        """Drop Airflow's old runs and task logs, which the watchdog adds to all day."""
        oldest = wall_clock() - _HISTORY_KEPT
        drop_old_files(settings.airflow_home() / "logs", oldest)
        if self._chore:
            if self._chore.exit_code != 0:
                log.warning("Old runs were not cleared last time; see %s", self._chore.log_file)
            self._chore.kill()
        clean = ["db", "clean", "--yes", "--skip-archive", "--tables", "dag_run,job,log"]
        before = ["--clean-before-timestamp", oldest.isoformat()]
        self._chore = self._launch("tidying", [*_AIRFLOW, *clean, *before])


def drop_old_files(top: Path, oldest: datetime) -> None:
    """Delete the files last changed before `oldest`, and the folders left empty."""
    for path in list(top.rglob("*")):
        if path.is_file() and path.stat().st_mtime < oldest.timestamp():
            path.unlink()
            for folder in path.parents:
                if folder == top or any(folder.iterdir()):
                    break
                folder.rmdir()


def _failed_to_start(part: Process) -> AirflowError:
    return AirflowError(
        f"Airflow's {part.name} did not start. The end of {part.log_file}:\n{part.last_words()}"
    )
