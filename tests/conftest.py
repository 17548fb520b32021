import logging
import os
import sys
import uuid
from contextlib import closing
from types import SimpleNamespace

import pytest

from capfirm.cli.main import main
from capfirm.store.connection import Database
from capfirm.store.database import migrate, open_database
from capfirm.store.embedded import embedded_server
from tests.reports.fleet import golden, store_eventful_week


def pytest_collection_modifyitems(items):
    """Start the longest file first, so that no worker is left with it at the end."""
    items.sort(key=lambda item: item.path.name != "test_dags.py")


@pytest.fixture(scope="session", autouse=True)
def no_settings_of_the_developer(tmp_path_factory):
    """Keeps every test away from the database, home and alert channels of whoever runs it."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("CAPFIRM_")]:
            if name not in ("CAPFIRM_POSTGRES_BIN", "CAPFIRM_CONDA_CHANNEL"):
                patch.delenv(name)
        patch.setenv("CAPFIRM_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture
def home(tmp_path, monkeypatch):
    folder = tmp_path / "capfirm home"
    monkeypatch.setenv("CAPFIRM_HOME", str(folder))
    return folder


@pytest.fixture
def capfirm(home, monkeypatch, capfd):
    """Runs the command in this process, and gives its exit code and output."""
    logger = logging.getLogger("capfirm")
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(logger, name, getattr(logger, name))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["capfirm", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capfd.readouterr()
        if isinstance(ended.value.code, str):
            return SimpleNamespace(code=1, out=out, err=err + ended.value.code)
        return SimpleNamespace(code=ended.value.code, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    with embedded_server(tmp_path_factory.mktemp("postgres")) as server:
        with closing(Database(server.url("postgres"))) as admin:
            admin.run("ALTER SYSTEM SET fsync = off")  # nothing here outlives the tests
            admin.run("SELECT pg_reload_conf()")
        yield server


@pytest.fixture(scope="session")
def migrated_template(postgres):
    """The name of a database with capfirm's schema, which is quicker to copy than to migrate."""
    postgres.ensure_database("migrated")
    with closing(Database(postgres.url("migrated"))) as db:
        migrate(db)
    return "migrated"


@pytest.fixture
def database_url(request, postgres, migrated_template, home, monkeypatch):
    """A new database. It is empty unless the test also asks for `db`."""
    name = f"test_{uuid.uuid4().hex}"
    template = migrated_template if "db" in request.fixturenames else "template1"
    monkeypatch.setenv("CAPFIRM_DATABASE_URL", postgres.url(name))
    with closing(Database(postgres.url("postgres"))) as admin:
        admin.run(f"CREATE DATABASE {name} TEMPLATE {template}")
    yield postgres.url(name)
    with closing(Database(postgres.url("postgres"))) as admin:
        admin.run(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def db(database_url):
    with open_database() as database:
        yield database


@pytest.fixture(scope="session")
def week_url(postgres):
    postgres.ensure_database("eventful_week")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CAPFIRM_DATABASE_URL", postgres.url("eventful_week"))
        with open_database() as db:
            store_eventful_week(db, golden())
    return postgres.url("eventful_week")


@pytest.fixture
def week_db(week_url, home, monkeypatch):
    """A database that holds the eventful week of the plant `golden`. Tests share it: only read."""
    monkeypatch.setenv("CAPFIRM_DATABASE_URL", week_url)
    with open_database() as db:
        yield db
