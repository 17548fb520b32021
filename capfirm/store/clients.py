"""Runs psql or pg_dump on capfirm's database."""

import logging
import os
import signal
import subprocess
from contextlib import closing
from pathlib import Path

from psycopg2.extensions import make_dsn

from capfirm.errors import StoreError
from capfirm.store.connection import Database, connection_settings
from capfirm.store.database import database_url
from capfirm.store.programs import client_program

log = logging.getLogger(__name__)


def run_client(name: str, arguments: list[str]) -> int:
    """Run the program, and return its exit code.

    The schema is not touched, so that a dump can be restored.
    """
    with database_url() as url:
        settings = connection_settings(url)
        # Other users can read a command line, but not its environment.
        secret = {"PGPASSWORD": settings.pop("password")} if "password" in settings else {}
        command = [str(client_for(name, url)), f"--dbname={make_dsn(**settings)}", *arguments]
        with subprocess.Popen(command, env={**os.environ, **secret}) as client:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the client's to handle
            return client.wait()


def client_for(name: str, url: str) -> Path:
    """Return a psql or pg_dump that suits the server at this URL."""
    try:
        with closing(Database(url)) as db:
            major, uses_ssl = db.server_major, db.uses_ssl
    except StoreError as error:
        # The client may still get in, as it can ask for a password.
        log.warning("%s Trying the newest %s, as the server's version is unknown.", error, name)
        return client_program(name, None, needs_ssl=True)
    return client_program(name, major, needs_ssl=uses_ssl)
