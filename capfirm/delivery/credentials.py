"""Finds a destination's secrets in the environment."""

import json
import os
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from capfirm.delivery.errors import UndeliveredError
from capfirm.plant.destinations import Destination


@dataclass(frozen=True)
class Login:
    user: str | None
    password: str | None = field(repr=False)


def connection_variable(connection_id: str) -> str:
    """Name the variable in which Airflow, too, looks for a connection."""
    return f"AIRFLOW_CONN_{connection_id.upper()}"


def secret(variable: str) -> str:
    if not os.environ.get(variable):
        raise UndeliveredError(f"the variable {variable} is not set where this job runs; set it")
    return os.environ[variable]


def login_of(destination: Destination) -> Login:
    """Return the user and the password. What the plant file names goes before a connection's."""
    stored = _connection(destination.connection) if destination.connection else Login(None, None)
    user = unquote(urlsplit(destination.to).username or "") or stored.user
    password = secret(destination.password_env) if destination.password_env else stored.password
    return Login(user, password)


def _connection(connection_id: str) -> Login:
    """Read a connection in either of Airflow's forms, JSON or a URI."""
    variable = connection_variable(connection_id)
    text = os.environ.get(variable, "").strip()
    if not text:
        raise UndeliveredError(
            f"the connection {connection_id!r} is not known where this job runs; add it in "
            f"Airflow, and set {variable} for cron and the command line"
        )
    try:
        if text.startswith("{"):
            fields = json.loads(text)
            return Login(fields.get("login") or None, fields.get("password") or None)
        uri = urlsplit(text)
    except ValueError:
        raise UndeliveredError(f"{variable} is neither JSON nor a URI; correct it") from None
    return Login(unquote(uri.username or "") or None, unquote(uri.password or "") or None)
