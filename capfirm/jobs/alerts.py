"""Raises alerts, and hands each to every channel once."""

import logging
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Literal

from capfirm.delivery.alert_channels import Channel, channels_of
from capfirm.delivery.errors import UndeliveredError
from capfirm.jobs.context import JobContext
from capfirm.plant.days import Clock
from capfirm.plant.settings import Alerts, Plant
from capfirm.store import plants
from capfirm.store.alerts import (
    Alert,
    add_alert,
    alerts_since,
    clear_alerts,
    note_served,
    served_by,
    turn_to_send,
)
from capfirm.store.connection import Database

log = logging.getLogger("capfirm")

AlertKind = Literal[
    "changed",
    "degraded",
    "delivered_late",
    "input",
    "job",
    "late",
    "missed",
    "missed_gate",
    "outdated",
    "overdue",
    "paused",
    "plant_file",
    "postponed",
    "undelivered",
]
RETRY_FOR = timedelta(days=3)


def raise_alert(
    context: JobContext, kind: AlertKind, subject: str, message: str, topic: str | None = None
) -> None:
    """Record an alert for `send_pending` to deliver, unless one with this subject stands."""
    add_alert(context.db, context.plant.name, kind, subject, message, context.clock(), topic)


def set_alerts(
    context: JobContext, kind: AlertKind, topic: str, messages: Mapping[str, str]
) -> None:
    """State all that is now wrong on a topic, as a message for each subject.

    What is new is raised. What is no longer there is cleared, so that its return alerts again.
    """
    clear_alerts(context.db, context.plant.name, topic, context.clock(), keep=messages)
    for subject, message in messages.items():
        raise_alert(context, kind, subject, message, topic)


def send_pending(db: Database, clock: Clock, plant_name: str) -> list[str]:
    """Send what each channel has not had. Failures are returned, and retried the next time."""
    registration = plants.find(db, plant_name)
    settings = registration.plant.alerts if registration else Alerts()
    failures = []
    for name, channel in channels_of(settings).items():
        causes = []
        try:  # a dead channel costs one timeout, not one for each alert
            for alert in alerts_since(db, clock() - RETRY_FOR, plant_name):
                causes += _send_once(db, clock, alert, name, channel)
        except UndeliveredError as error:
            causes.append(str(error))
        if causes:
            failures.append(
                f"{plant_name}: no alert by {name}: {'; '.join(dict.fromkeys(causes))}."
            )
            log.warning("%s The watchdog will try again.", failures[-1])
    return failures


def send_test_alert(plant: Plant, now: datetime) -> dict[str, str | None]:
    """Send an alert that is not stored. Return, for each channel, why it failed or None."""
    alert = Alert(0, plant.name, "test", "test", "This is a test. Alerts reach you here.", now)
    failures: dict[str, str | None] = {}
    for name, channel in channels_of(plant.alerts).items():
        try:
            failures[name] = "; ".join(filter(None, channel(alert, ()).values())) or None
        except UndeliveredError as error:
            failures[name] = str(error)
    return failures


def _send_once(db: Database, clock: Clock, alert: Alert, name: str, channel: Channel) -> list[str]:
    """Send an alert to those on the channel who lack it, and return why any was refused."""
    with turn_to_send(db, alert, name) as is_due:
        if not is_due:
            return []
        refusals = channel(alert, served_by(db, alert))
        accepted = [recipient for recipient, refusal in refusals.items() if not refusal]
        for served in accepted if any(refusals.values()) else [name]:
            note_served(db, alert, served, clock())
    return list(filter(None, refusals.values()))
