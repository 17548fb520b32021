"""Sends one day's schedule to one destination, and records the attempt."""

import logging
from contextlib import closing
from dataclasses import dataclass
from datetime import date

from capfirm.delivery import transports
from capfirm.delivery.errors import UndeliveredError
from capfirm.delivery.formats import TEMPLATE_LIMIT_S, ScheduleFile, schedule_file
from capfirm.delivery.schedule import Schedule, binding_schedule
from capfirm.plant.days import Clock
from capfirm.plant.destinations import Destination
from capfirm.plant.settings import Plant
from capfirm.store import outbox
from capfirm.store.connection import Database
from capfirm.store.outbox import OutboxRow

log = logging.getLogger("capfirm")

_RECORDING_S = 10.0
_SHORT_WAIT_S = 3.0  # enough for another file to the same address


@dataclass(frozen=True)
class Sender:
    """It runs in a process of its own, and holds a lock that only other senders wait for."""

    database_url: str
    clock: Clock
    plant: Plant
    day: date
    destination: Destination
    waits_its_turn: bool  # or else leaves the schedule to a sender that is at work
    again: bool = False  # also send what has arrived

    @property
    def patience_s(self) -> float:
        one_attempt_s = TEMPLATE_LIMIT_S + self.destination.time_limit_s
        return one_attempt_s if self.waits_its_turn else _SHORT_WAIT_S

    @property
    def time_limit_s(self) -> float:
        return self.patience_s + TEMPLATE_LIMIT_S + self.destination.time_limit_s + _RECORDING_S

    def has_work(self, row: OutboxRow) -> bool:
        """Say whether this row is to be sent, or has a template that may have been corrected."""
        delivery, now = row.delivery, self.clock()
        if not row.is_newest or now >= delivery.given_up_at:
            return False
        may_be_corrected = bool(self.destination.template) and now <= delivery.due_at
        is_rechecked = delivery.state == "delivered" and may_be_corrected
        return self.again or delivery.is_outstanding or is_rechecked

    def run(self) -> None:
        lock = outbox.sending_lock(self.plant.name, self.day, self.destination.to)
        with closing(Database(self.database_url)) as db:
            # The revision is chosen under the lock, so an older one cannot follow a newer one.
            if db.lock_until_closed(lock, self.patience_s):
                schedule = binding_schedule(db, self.plant.name, self.day)
                for row in outbox.rows_of(db, self.plant.name, self.day, self.day):
                    is_loaded = row.delivery.revision == schedule.revision
                    is_mine = row.destination_key == self.destination.key
                    if is_loaded and is_mine and self.has_work(row):
                        self._attempt(db, row, schedule)

    def _attempt(self, db: Database, row: OutboxRow, schedule: Schedule) -> None:
        has_arrived = row.delivery.state == "delivered" and not self.again
        try:
            file = schedule_file(schedule, self.destination)
        except UndeliveredError as error:
            if has_arrived:
                log.warning("The next schedule cannot be sent: %s.", error)
            else:
                attempt = outbox.begin_attempt(db, row, self.clock())
                outbox.end_attempt(db, attempt, self.clock(), "failed", str(error))
            return
        if not has_arrived or _is_corrected(file, row):
            self._send(db, row, file)

    def _send(self, db: Database, row: OutboxRow, file: ScheduleFile) -> None:
        attempt = outbox.begin_attempt(
            db, row, self.clock(), file.name, file.sha256, file.template_sha256
        )
        try:
            transports.send(self.destination, file, self.plant.alerts.email_from)
        except UndeliveredError as error:
            outbox.end_attempt(db, attempt, self.clock(), "failed", str(error))
        else:
            outbox.end_attempt(db, attempt, self.clock(), "delivered")


def _is_corrected(file: ScheduleFile, row: OutboxRow) -> bool:
    """Say whether the template was edited, and now gives another file than the one that arrived."""
    return file.template_sha256 != row.template_sha256 and file.sha256 != row.sha256
