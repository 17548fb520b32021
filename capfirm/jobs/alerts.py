"""Raises alerts and hands each to every channel once."""

import logging
from datetime import timedelta
from typing import Literal

from capfirm.delivery.alert_channels import UndeliveredError, channels_of
from capfirm.jobs.context import JobContext
from capfirm.plant.days import Clock
from capfirm.plant.settings import Alerts
from capfirm.store import plants
from capfirm.store.alerts import add_alert, alerts_since, delivery
from capfirm.store.connection import Database

log = logging.getLogger("capfirm")

AlertKind = Literal["degraded", "late", "missed", "overdue", "input", "plant_file", "job"]
RETRY_FOR = timedelta(days=3)


def raise_alert(context: JobContext, kind: AlertKind, subject: str, message: str) -> None:
    """Records an alert, unless this kind and subject had one, for `send_pending` to deliver."""
    add_alert(context.db, context.plant.name, kind, subject, message, context.clock())


def send_pending(db: Database, clock: Clock, plant_name: str | None = None) -> list[str]:
    """Sends what each channel has not had. Failures are returned, and retried the next time."""
    failures: dict[tuple[str, str], str] = {}
    for alert in alerts_since(db, clock() - RETRY_FOR, plant_name):
        registration = plants.find(db, alert.plant)
        settings = registration.plant.alerts if registration else Alerts()
        for channel, send in channels_of(settings).items():
            if (alert.plant, channel) in failures:
                continue  # a dead channel costs one timeout, not one for each alert
            try:
                with delivery(db, alert, channel, clock()) as is_due:
                    if is_due:
                        send(alert, settings)
            except UndeliveredError as error:
                failures[alert.plant, channel] = f"{alert.plant}: no alert by {channel}: {error}"
                log.warning("%s The watchdog will try again.", failures[alert.plant, channel])
    return list(failures.values())
