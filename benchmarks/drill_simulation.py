"""The drill's stand-in for the scheduler, and its ways to interrupt a job."""

import heapq
import os
import random
import signal
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import count
from typing import Any, TypeVar

import psutil

from capfirm.errors import StoreError
from capfirm.isolation import NoResultError, run_isolated
from capfirm.store.connection import Database
from capfirm.store.database import migrate
from capfirm.store.embedded import Server
from tests.stateful.sites import Fleet

Task = Callable[[], object]
Item = TypeVar("Item")

_JOB_LIMIT_S = 120.0


def die(*_: object) -> None:
    os.kill(os.getpid(), signal.SIGKILL)


class InterruptibleDatabase(Database):
    """A connection that calls `interrupt` just before its statement of the given number."""

    def __init__(self, url: str, interrupt: Task = die, at_statement: int | None = None) -> None:
        self.statement_count, self.interrupt, self.at_statement = -1, interrupt, at_statement
        super().__init__(url)  # its own statement is number 0

    def run(self, *arguments: Any) -> list[Any]:
        self.statement_count += 1
        if self.statement_count == self.at_statement:
            self.interrupt()
        return super().run(*arguments)


class Simulation:
    """Runs tasks in the order of their times, and moves the fleet's clock to each."""

    def __init__(self, server: Server, start: datetime, seed: int) -> None:
        self.server, self.random, self.injected = server, random.Random(seed), Counter()
        server.ensure_database("drill")
        os.environ["CAPFIRM_DATABASE_URL"] = self.url = server.url("drill")
        self.fleet = Fleet(InterruptibleDatabase(self.url), start)
        # The operating system outlives every fault, so what it has cached is not lost.
        self.fleet.db.run("ALTER SYSTEM SET fsync = off")
        self.fleet.db.run("SELECT pg_reload_conf()")
        migrate(self.fleet.db)
        self._queue: list[tuple[datetime, int, Task]] = []
        self._numbers = count()
        self.crashes: list[str] = []
        self._last_lengths: dict[str, int] = {}
        self._stopped_servers_cpu_s = 0.0

    def at(self, instant: datetime, task: Task) -> None:
        heapq.heappush(self._queue, (instant, next(self._numbers), task))

    def run_until(self, end: datetime) -> None:
        while self._queue[0][0] < end:
            instant, _, task = heapq.heappop(self._queue)
            self.fleet.clock.now = max(self.fleet.clock.now, instant)
            try:
                task()
            except Exception:  # a year's run should show every fault, not only its first
                self.crashes.append(f"At {instant}: {traceback.format_exc()}")
                print(self.crashes[-1], file=sys.stderr)

    def in_shuffled_rounds(self, items: Sequence[Item]) -> Iterator[Item]:
        while True:
            yield from self.random.sample(items, len(items))

    def run_whole(self, name: str, job: Task) -> None:
        """Run a job, and note its length, from which the point of an interruption is drawn."""
        before = self.fleet.db.statement_count
        job()
        self._last_lengths[name] = self.fleet.db.statement_count - before

    def run_and_kill(self, name: str, job: Task) -> None:
        """Run a job in a process that gets SIGKILL, between two statements or after the last."""
        at_statement = self._draw_statement(name)

        def doomed() -> None:
            self.fleet.db = InterruptibleDatabase(self.url, die, at_statement)
            job()
            die()

        parents = self.fleet.db  # kept, or the child would close the connection that they share
        try:
            run_isolated(doomed, _JOB_LIMIT_S)
        except NoResultError as error:
            if "died" not in str(error):
                raise
        self.fleet.db = parents
        self.fleet.clock.advance(minutes=1)  # the child's clock ran on without this one

    def run_and_restart_database(self, name: str, job: Task) -> None:
        """Crash PostgreSQL between two statements of a job or after the last, and start it."""
        at_statement = self._draw_statement(name)
        self.fleet.db.close()
        self.fleet.db = db = InterruptibleDatabase(self.url, self._restart, at_statement)
        try:
            job()
        except StoreError:
            if db.statement_count < at_statement:
                raise
        if db.statement_count < at_statement:
            self._restart()
        db.close()
        self.fleet.db = InterruptibleDatabase(self.url)

    def database_cpu_s(self) -> float:
        pid = (self.server.folder / "data" / "postmaster.pid").read_text().split()[0]
        postmaster, cpu_s = psutil.Process(int(pid)), self._stopped_servers_cpu_s
        for process in [postmaster, *postmaster.children()]:
            with suppress(psutil.NoSuchProcess):
                cpu_s += sum(process.cpu_times()[:4])
        return cpu_s

    def _draw_statement(self, name: str) -> int:
        return self.random.randint(1, self._last_lengths.get(name, 100))

    def _restart(self) -> None:
        self._stopped_servers_cpu_s = self.database_cpu_s()
        self.server.stop("immediate")  # no checkpoint: the next start recovers from the log
        self.server.ensure_running()
