"""Raises alerts and delivers them by webhook and e-mail."""

import json
import logging
import os
import smtplib
import ssl
from collections.abc import Callable
from datetime import timedelta
from email.message import EmailMessage
from email.utils import formatdate
from typing import Literal
from urllib.parse import unquote, urlsplit
from urllib.request import Request, urlopen

from capfirm.jobs.context import Site
from capfirm.plant.days import Clock
from capfirm.plant.settings import Alerts
from capfirm.store import plants
from capfirm.store.alerts import Alert, add_alert, alerts_since, delivery
from capfirm.store.connection import Database

log = logging.getLogger("capfirm")

AlertKind = Literal["degraded", "late", "missed", "overdue", "input", "plant_file", "job"]
RETRY_FOR = timedelta(days=3)
_TIMEOUT_S = 10


def raise_alert(site: Site, kind: AlertKind, subject: str, message: str) -> None:
    """Records an alert, unless this kind and subject had one, for `send_pending` to deliver."""
    add_alert(site.db, site.plant.name, kind, subject, message, site.clock())


def send_pending(db: Database, clock: Clock, plant_name: str | None = None) -> list[str]:
    """Sends what each channel has not had. Failures are returned, and retried the next time."""
    failures: dict[tuple[str, str], str] = {}
    for alert in alerts_since(db, clock() - RETRY_FOR, plant_name):
        known = plants.find(db, alert.plant)
        settings = known.plant.alerts if known else Alerts()
        for channel, send in _channels(settings).items():
            if (alert.plant, channel) in failures:
                continue  # a dead channel costs one timeout, not one for each alert
            try:
                with delivery(db, alert, channel, clock()) as is_due:
                    if is_due:
                        send(alert, settings)
            except _UndeliveredError as error:
                failures[alert.plant, channel] = f"{alert.plant}: no alert by {channel}: {error}"
                log.warning("%s The watchdog will try again.", failures[alert.plant, channel])
    return list(failures.values())


class _UndeliveredError(Exception):
    """Its message never holds an address, which may contain a secret."""


def _channels(settings: Alerts) -> dict[str, Callable[[Alert, Alerts], None]]:
    channels: dict[str, Callable[[Alert, Alerts], None]] = {}
    named_on_purpose = settings.webhook_url_env != Alerts().webhook_url_env
    if named_on_purpose or os.environ.get(settings.webhook_url_env):
        channels["webhook"] = _post
    if settings.email_to:
        channels["e-mail"] = _mail
    return channels


def _post(alert: Alert, settings: Alerts) -> None:
    url = os.environ.get(settings.webhook_url_env, "")
    if not url.startswith(("http://", "https://")):
        raise _UndeliveredError(f"set {settings.webhook_url_env} to an http or https URL.")
    body = {
        "text": f"capfirm {alert.plant}: {alert.message}",
        "plant": alert.plant,
        "kind": alert.kind,
        "subject": alert.subject,
        "raised_at": alert.raised_at.isoformat(),
    }
    try:
        request = Request(url, json.dumps(body).encode(), {"Content-Type": "application/json"})
        urlopen(request, timeout=_TIMEOUT_S).close()
    except Exception as error:
        cause = getattr(error, "reason", type(error).__name__)
        raise _UndeliveredError(f"{cause}; check {settings.webhook_url_env}.") from None


def _mail(alert: Alert, settings: Alerts) -> None:
    try:
        message = EmailMessage()
        message["Subject"] = f"[capfirm] {alert.plant}: {alert.kind.replace('_', ' ')}"
        message["From"], message["To"] = settings.email_from, ", ".join(settings.email_to)
        message["Date"] = formatdate(alert.raised_at.timestamp())
        message.set_content(alert.message)
        with _mail_server() as server:
            server.send_message(message)
    except OSError as error:
        raise _UndeliveredError(f"{error}; check CAPFIRM_SMTP_URL.") from None
    except ValueError:
        raise _UndeliveredError(
            "check the addresses, and that CAPFIRM_SMTP_URL is like smtp://user:password@host:587."
        ) from None


def _mail_server() -> smtplib.SMTP:
    url = urlsplit(os.environ.get("CAPFIRM_SMTP_URL", ""))
    if url.scheme not in ("smtp", "smtps") or not url.hostname:
        raise ValueError("not an SMTP URL")
    tls = ssl.create_default_context()
    server: smtplib.SMTP
    if url.scheme == "smtps":
        server = smtplib.SMTP_SSL(url.hostname, url.port or 465, timeout=_TIMEOUT_S, context=tls)
    else:
        server = smtplib.SMTP(url.hostname, url.port or 25, timeout=_TIMEOUT_S)
        if url.username:
            server.starttls(context=tls)  # a password never travels in the clear
    if url.username:
        server.login(unquote(url.username), unquote(url.password or ""))
    return server
