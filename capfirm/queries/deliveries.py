"""Which schedules have reached their destinations, and which need a person."""

import shlex
from datetime import datetime, timedelta

from capfirm.plant.days import ONE_DAY, local_day
from capfirm.plant.settings import Plant
from capfirm.settlement.record import Delivery
from capfirm.store import outbox
from capfirm.store.connection import Database

_LOOK_BACK = 7 * ONE_DAY
_USUAL_WAIT = timedelta(minutes=3)  # from publishing to the first attempt's end


def recent_rows(db: Database, plant: Plant, now: datetime) -> list[outbox.OutboxRow]:
    """Return the outbox of each day's newest revision, and of late ones, from a week ago on."""
    rows = outbox.rows_of(db, plant.name, local_day(plant, now) - _LOOK_BACK)
    return [
        row
        for row in rows
        if (row.is_newest and row.delivery.state != "removed") or row.delivery.minutes_late
    ]


def is_in_trouble(delivery: Delivery, now: datetime) -> bool:
    """Say whether a schedule failed to arrive, or has waited too long for a sender."""
    is_overdue = now > min(delivery.queued_at + _USUAL_WAIT, delivery.due_at)
    return delivery.state == "failed" or (delivery.state == "waiting" and is_overdue)


def describe_trouble(plant: Plant, delivery: Delivery, now: datetime) -> str:
    """Say what has not arrived, why, and what a person can do about it."""
    name, day, revision = plant.name, delivery.day, delivery.revision
    cause = delivery.detail or "no attempt to send it has ended"
    what = f"Revision {revision} for {day} has NOT reached {delivery.destination}: {cause}."
    if now >= delivery.given_up_at:
        return f"{what} The day has ended, so it is no longer tried."
    due = f"{delivery.due_at.astimezone(plant.zone):%Y-%m-%d %H:%M}"
    form = _export_options(plant, delivery)
    return (
        f"{what} It {'is' if now <= delivery.due_at else 'was'} due by {due}, and the watchdog "
        f"keeps trying. To send it yourself, take `capfirm export {name} --day {day}{form}`, then "
        f"run `capfirm deliver {name} --day {day} --sent-by-hand {revision}`."
    )


def _export_options(plant: Plant, delivery: Delivery) -> str:
    """Write the options with which `capfirm export` prints this destination's file."""
    options = "" if delivery.format == "csv" else f" --format {shlex.quote(delivery.format)}"
    for each in plant.delivery:
        if each.to == delivery.destination and each.format == delivery.format == "entsoe":
            codes = f"--sender {each.sender} --receiver {each.receiver} --domain {each.domain}"
            return f"{options} {codes}"
    return options
