"""Sends what the outbox holds, and alerts on what has not arrived."""

import logging
from datetime import date, datetime
from functools import partial

from capfirm.delivery import transports
from capfirm.delivery.formats import TEMPLATE_LIMIT_S, schedule_file
from capfirm.delivery.schedule import empty_schedule
from capfirm.errors import CapfirmError, InputError
from capfirm.isolation import IsolatedCall, NoResultError
from capfirm.jobs.alerts import raise_alert, send_pending, set_alerts
from capfirm.jobs.context import JobContext
from capfirm.jobs.sender import Sender
from capfirm.plant.days import ONE_DAY, local_day
from capfirm.plant.destinations import Destination
from capfirm.plant.settings import Plant
from capfirm.queries.deliveries import describe_trouble, is_in_trouble, recent_rows
from capfirm.settlement.record import Delivery
from capfirm.store import outbox

log = logging.getLogger("capfirm")

_TOPIC = "delivery"
_STARTING_S = 10.0


def deliver(context: JobContext, day: date | None = None, *, again: bool = False) -> list[Delivery]:
    """Send this day's schedule, or else every one that is outstanding. Return how each stands.

    A destination that fails raises an alert, and no error.
    """
    try:
        _send(context, day, waits_its_turn=True, again=again)
    finally:
        if _update_alerts(context):
            send_pending(context.db, context.clock, context.plant.name)
    now = context.clock()
    deliveries = [row.delivery for row in recent_rows(context.db, context.plant, now)]
    return [each for each in deliveries if (each.day == day if day else now < each.given_up_at)]


def require_arrival(context: JobContext, deliveries: list[Delivery]) -> None:
    """Log what has arrived, and raise if something has not."""
    for delivery in deliveries:
        log.info("%s", delivery.describe(context.plant.zone))
    if outstanding := [each for each in deliveries if each.is_outstanding]:
        now = context.clock()
        raise CapfirmError("\n".join(describe_trouble(context.plant, d, now) for d in outstanding))


def retry_deliveries(context: JobContext) -> None:
    """Try again what has not arrived. The watchdog, which calls this, sends the alerts."""
    try:
        _send(context, None, waits_its_turn=False, again=False)
    finally:
        _update_alerts(context)


def note_sent_by_hand(context: JobContext, day: date, revision: int) -> list[Delivery]:
    """Record that a person has sent this revision wherever it had not arrived."""
    db, name = context.db, context.plant.name

    def outstanding() -> list[outbox.OutboxRow]:
        return [row for row in outbox.rows_of(db, name, day, day) if row.delivery.is_outstanding]

    outbox.follow_settings(db, name, context.clock())
    rows = outstanding()
    if not rows:
        raise InputError(f"No schedule of {name} for {day} is waiting to be delivered.")
    if (newest := rows[0].delivery.revision) != revision:
        raise InputError(
            f"Revision {newest} binds for {day}, not revision {revision}. Send that one, from "
            f"`capfirm export {name} --day {day}`, and give its number."
        )
    for row in rows:
        with db.transaction(lock=outbox.sending_lock(name, day, row.delivery.destination)):
            if row.key in {each.key for each in outstanding()}:  # a sender may have been at work
                attempt = outbox.begin_attempt(db, row, context.clock())
                outbox.end_attempt(db, attempt, context.clock(), "by_hand")
    _update_alerts(context)
    return [row.delivery for row in outbox.rows_of(db, name, day, day) if row.is_newest]


def check_destinations(plant: Plant, now: datetime) -> list[tuple[Destination, bool, str]]:
    """Try each format and destination, sending no schedule. Say if each works, and what showed."""
    schedule = empty_schedule(plant, local_day(plant, now) + ONE_DAY, now)

    def check(destination: Destination) -> str:
        file = schedule_file(schedule, destination)
        return transports.check(destination, file, plant.alerts.email_from)

    calls = [
        IsolatedCall(partial(check, each), each.time_limit_s + TEMPLATE_LIMIT_S + _STARTING_S)
        for each in plant.delivery
    ]
    results = []
    for destination, call in zip(plant.delivery, calls, strict=True):
        try:
            results.append((destination, True, call.result()))
        except NoResultError as error:
            results.append((destination, False, str(error)))
    return results


def _send(context: JobContext, day: date | None, *, waits_its_turn: bool, again: bool) -> None:
    """Start a sender for each schedule and destination, all at once, and wait for them."""
    db, clock = context.db, context.clock
    plant = context.registration().plant  # never a copy's destinations
    outbox.follow_settings(db, plant.name, clock(), asked_for=day if again else None)
    destinations = {each.key: each for each in plant.delivery}
    calls = []
    for row in recent_rows(db, plant, clock()):
        destination, its_day = destinations.get(row.destination_key), row.delivery.day
        if destination and day in (None, its_day):
            sender = Sender(db.url, clock, plant, its_day, destination, waits_its_turn, again)
            if sender.has_work(row):
                calls.append((destination, IsolatedCall(sender.run, sender.time_limit_s)))
    failures = []
    for destination, call in calls:
        try:
            call.result()
        except NoResultError as error:
            failures.append(f"Sending to {destination.to} broke off: {error}.")
    if failures:
        raise CapfirmError(" ".join(failures))


def _update_alerts(context: JobContext) -> bool:
    """Raise and clear the alerts on deliveries, and say whether there are any."""
    plant, now, messages, any_late = context.plant, context.clock(), {}, False
    for row in recent_rows(context.db, plant, now):
        delivery = row.delivery
        subject = f"{delivery.day} revision {delivery.revision} to {row.destination_key}"
        if is_in_trouble(delivery, now):
            messages[subject] = describe_trouble(plant, delivery, now)
        elif delivery.minutes_late:
            any_late = True
            message = (
                f"Revision {delivery.revision} for {delivery.day} reached {delivery.destination} "
                f"{delivery.minutes_late} minutes after it was due. Ask the grid operator whether "
                "it counts."
            )
            raise_alert(context, "delivered_late", subject, message)
    set_alerts(context, "undelivered", _TOPIC, messages)
    return bool(messages) or any_late
