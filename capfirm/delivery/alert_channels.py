"""Sends an alert by webhook or by e-mail."""

import json
import os
import smtplib
import ssl
from collections.abc import Callable
from email.message import EmailMessage
from email.utils import formatdate
from urllib.parse import unquote, urlsplit
from urllib.request import Request, urlopen

from capfirm.plant.settings import Alerts
from capfirm.store.alerts import Alert

_TIMEOUT_S = 10


class UndeliveredError(Exception):
    """An alert did not arrive. The message never holds an address, which may contain a secret."""


def channels_of(settings: Alerts) -> dict[str, Callable[[Alert, Alerts], None]]:
    """Return the function that sends an alert on each channel that is set up, by its name."""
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
        raise UndeliveredError(f"set {settings.webhook_url_env} to an http or https URL.")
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
        raise UndeliveredError(f"{cause}; check {settings.webhook_url_env}.") from None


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
        raise UndeliveredError(f"{error}; check CAPFIRM_SMTP_URL.") from None
    except ValueError:
        raise UndeliveredError(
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
