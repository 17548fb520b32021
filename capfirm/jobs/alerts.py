"""Raises alerts, and hands each to every channel once."""

import logging
from collections.abc import Mapping
from datetime import timedelta
from typing import Literal

from capfirm.delivery.alert_channels import UndeliveredError, channels_of
from capfirm.jobs.context import JobContext
from capfirm.plant.days import Clock
from capfirm.plant.settings import Alerts
from capfirm.store import plants
from capfirm.store.alerts import add_alert, alerts_since, clear_alerts, turn_to_send
from capfirm.store.connection import Database

log = logging.getLogger("capfirm")

AlertKind = Literal[
    "changed",
    "degraded",
    "input",
    "job",
    "late",
    "missed",
    "outdated",
    "overdue",
    "paused",
    "plant_file",
    "postponed",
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
    for channel, send in channels_of(settings).items():
        try:  # a dead channel costs one timeout, not one for each alert
            for alert in alerts_since(db, clock() - RETRY_FOR, plant_name):
                with turn_to_send(db, alert, channel, clock()) as is_due:
                    if is_due:
                        send(alert, settings)
        except UndeliveredError as error:
            failures.append(f"{plant_name}: no alert by {channel}: {error}")
            log.warning("%s The watchdog will try again.", failures[-1])
    return failures
