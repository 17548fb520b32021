"""Serves each plant in a process of its own, so that none can hold up another."""

import logging
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import wait

from capfirm.errors import PlantFileError
from capfirm.isolation import IsolatedCall, NoResultError, reason_of
from capfirm.jobs.alerts import send_pending
from capfirm.jobs.context import JobContext, context_named
from capfirm.plant.days import Clock
from capfirm.queries.plant_files import PLANT_FILE_TOPIC, examine
from capfirm.store.alerts import add_alert, clear_alerts
from capfirm.store.connection import Database

log = logging.getLogger("capfirm")

_HEAD_START_S = 1.0  # a plant has the processor to itself this long before the next one starts
_MOST_AT_ONCE = 16
_LOCK_WAIT_S = 10.0

Steps = dict[str, Callable[[JobContext], object]]
"""What to do for a plant, in order, by words that complete "It could not ..."."""


@dataclass(frozen=True)
class FleetJob:
    """Steps to run for every plant. Whatever fails is alerted at once, and the rest goes on."""

    name: str  # also the topic of its alerts
    steps: Steps
    time_limit_s: float  # for one plant
    database_url: str
    clock: Clock

    def run(self, plant_names: Iterable[str]) -> list[str]:
        """Serve the plants, starting them in this order, and return what failed."""
        waiting = deque(_Turn(name) for name in plant_names)
        running: dict[IsolatedCall[list[str]], _Turn] = {}
        failures = []
        try:
            while waiting or running:
                if waiting and len(running) < _MOST_AT_ONCE:
                    turn = waiting.popleft()
                    running[IsolatedCall(partial(self._serve, turn), self.time_limit_s)] = turn
                for call in _ended(running, may_wait=not waiting or len(running) == _MOST_AT_ONCE):
                    turn = running.pop(call)
                    try:
                        failures += call.result()
                    except NoResultError as error:
                        if turn.broke_off:
                            failures.append(f"{turn.plant_name}: {turn.broke_off}; then {error}.")
                        else:  # a second process raises and sends the alert
                            waiting.append(_Turn(turn.plant_name, broke_off=str(error)))
        finally:
            for call in running:
                call.end()
        return failures

    def _serve(self, turn: "_Turn") -> list[str]:
        """Run in the plant's own process, on its own connection."""
        name = turn.plant_name
        with closing(Database(self.database_url)) as db:
            db.limit_lock_waits(_LOCK_WAIT_S)
            causes = {"finish": turn.broke_off} if turn.broke_off else self._run_steps(db, name)
            messages = {
                f"{self.name}: {step}": f"The {self.name} could not {step}: {cause}."
                for step, cause in causes.items()
            }
            clear_alerts(db, name, self.name, self.clock(), keep=messages)
            for subject, message in messages.items():
                add_alert(db, name, "job", subject, message, self.clock(), self.name)
            undelivered = send_pending(db, self.clock, name)
        return [f"{name}: {message}" for message in messages.values()] + undelivered

    def _run_steps(self, db: Database, name: str) -> dict[str, str]:
        """Return the cause of each step that failed."""
        try:
            context = context_named(db, name, self.clock, start_draft=False)
        except PlantFileError as error:
            log.error("%s", error)
            if examine(db, name, self.clock()).problem:
                subject, message = str(error), f"Not nominated at all: {error}"
                clear_alerts(db, name, PLANT_FILE_TOPIC, self.clock(), keep=[subject])
                add_alert(db, name, "plant_file", subject, message, self.clock(), PLANT_FILE_TOPIC)
            return {}
        causes = {}
        for step, run in self.steps.items():
            try:
                run(context)
            except Exception as error:
                log.exception("%s: the %s could not %s.", name, self.name, step)
                causes[step] = reason_of(error)
        return causes


@dataclass(frozen=True)
class _Turn:
    plant_name: str
    broke_off: str | None = None  # why the plant's first process gave no answer


def _ended(
    calls: Iterable[IsolatedCall[list[str]]], *, may_wait: bool
) -> list[IsolatedCall[list[str]]]:
    """Wait until a call ends or runs out of time, and return those that have."""
    calls = list(calls)
    patience_s = min(call.time_left_s for call in calls)
    if not may_wait:
        patience_s = min(patience_s, _HEAD_START_S)
    ready = wait([call.receiver for call in calls], patience_s)
    return [call for call in calls if call.receiver in ready or not call.time_left_s]
