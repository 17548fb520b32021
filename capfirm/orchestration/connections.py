"""Lends Airflow's connections to the jobs, which cannot ask Airflow themselves."""

import json
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from airflow.sdk import Connection

from capfirm.delivery.credentials import connection_variable
from capfirm.plant.settings import Plant
from capfirm.store import plants
from capfirm.store.database import open_database

log = logging.getLogger("capfirm")


def plants_in_service() -> list[Plant]:
    """List the settings that are stored, since a plant's file may be slow to read."""
    with open_database() as db:
        return [plants.require(db, name).plant for name in plants.names_in_service(db)]


@contextmanager
def connections_of(served: Iterable[Plant]) -> Iterator[None]:
    """Put the logins that these plants' destinations name into this process's environment."""
    wanted = {each.connection for plant in served for each in plant.delivery if each.connection}
    lent = {}
    for connection_id in wanted:
        variable = connection_variable(connection_id)
        if variable in os.environ:
            continue
        try:
            found = Connection.get(connection_id)
        except Exception as error:  # only the destination that needs it may fail
            log.warning("Airflow gave no connection %s: %s", connection_id, type(error).__name__)
        else:
            lent[variable] = json.dumps({"login": found.login, "password": found.password})
    os.environ.update(lent)
    try:
        yield
    finally:
        for variable in lent:
            del os.environ[variable]
