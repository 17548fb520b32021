"""Sends an alert by webhook, by e-mail, or to any service that Apprise speaks to."""

import json
import logging
import os
import re
from collections.abc import Callable, Collection
from functools import partial

from capfirm.delivery import http, mail
from capfirm.delivery.errors import UndeliveredError
from capfirm.digests import digest_of
from capfirm.isolation import NoResultError, run_isolated
from capfirm.plant.settings import Alerts
from capfirm.store.alerts import Alert

_TIMEOUT_S = 10
_HARD_LIMIT_S = 15  # also ends a server that answers a byte at a time

Channel = Callable[[Alert, Collection[str]], dict[str, str | None]]
"""Sends an alert, except to the recipients that have had it.

It raises UndeliveredError if nothing can be sent. A channel with several recipients returns, for
each that it tried, why it was refused, or None.
"""


def channels_of(settings: Alerts) -> dict[str, Channel]:
    """Return each channel that is set up, by the name under which its deliveries are recorded."""
    channels: dict[str, Channel] = {}
    defaults = Alerts()
    webhook_variable, apprise_variable = settings.webhook_url_env, settings.apprise_urls_env
    if webhook_variable != defaults.webhook_url_env or os.environ.get(webhook_variable):
        channels["webhook"] = partial(_post, webhook_variable)
    if settings.email_to:
        channels["e-mail"] = partial(_mail, settings)
    urls = os.environ.get(apprise_variable, "").split()
    if not urls and apprise_variable != defaults.apprise_urls_env:
        channels["Apprise"] = partial(_notify, apprise_variable, "")
    for url in urls:
        scheme = re.match(r"(\w+)://", url)
        name = f"Apprise {scheme[1] if scheme else 'address'} {digest_of(url)[:6]}"
        channels[name] = partial(_notify, apprise_variable, url)
    return {name: partial(_within_limit, channel) for name, channel in channels.items()}


def _within_limit(channel: Channel, alert: Alert, served: Collection[str]) -> dict[str, str | None]:
    try:
        return run_isolated(partial(channel, alert, served), _HARD_LIMIT_S)
    except NoResultError as error:
        raise UndeliveredError(str(error)) from None


def _title(alert: Alert) -> str:
    return f"[capfirm] {alert.plant}: {alert.kind.replace('_', ' ')}"


def _post(variable: str, alert: Alert, _served: Collection[str]) -> dict[str, str | None]:
    url = os.environ.get(variable, "")
    if not url.startswith(("http://", "https://")):
        raise UndeliveredError(f"set {variable} to an http or https URL")
    body = {
        "text": f"capfirm {alert.plant}: {alert.message}",
        "plant": alert.plant,
        "kind": alert.kind,
        "subject": alert.subject,
        "raised_at": alert.raised_at.isoformat(),
    }
    headers = {"Content-Type": "application/json"}
    try:
        status = http.request("POST", url.strip(), headers, json.dumps(body).encode(), _TIMEOUT_S)
        http.require_success(status)
    except UndeliveredError as error:
        raise UndeliveredError(f"{error}; check {variable}") from None
    return {}


def _mail(settings: Alerts, alert: Alert, served: Collection[str]) -> dict[str, str | None]:
    recipients = [each for each in settings.email_to if each not in served]
    if not recipients:
        return {}
    identity = f"{alert.id} {alert.raised_at}"
    message = mail.new_message(
        settings.email_from, settings.email_to, _title(alert), alert.raised_at, identity
    )
    message.set_content(alert.message)
    refusals = mail.send_message(message, recipients, _TIMEOUT_S)
    return {each: refusals.get(each) for each in recipients}


def _notify(
    variable: str, url: str, alert: Alert, _served: Collection[str]
) -> dict[str, str | None]:
    import apprise  # slow to load

    for library in ("apprise", "urllib3"):  # their messages can hold the URL's tokens
        logging.getLogger(library).setLevel(logging.CRITICAL)
    services = apprise.Apprise(asset=apprise.AppriseAsset(http_redirects=False))
    if not url or not services.add(url):
        raise UndeliveredError(f"set {variable} to addresses that Apprise knows, between spaces")
    is_sent = services.notify(
        alert.message, _title(alert), apprise.NotifyType.WARNING, apprise.NotifyFormat.TEXT
    )
    if not is_sent:
        raise UndeliveredError(f"the service did not take it; check its address in {variable}")
    return {}
