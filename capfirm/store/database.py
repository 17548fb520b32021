"""Opens the user's database or the embedded one, with its schema up to date."""

import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from capfirm import __version__
from capfirm.errors import StoreError
from capfirm.home import home, shipped_folder
from capfirm.store.connection import Database
from capfirm.store.embedded import embedded_server
from capfirm.store.plants import record_missing_deadlines

_idle: defaultdict[str, list[Database]] = defaultdict(list)  # by URL, or else by home


@contextmanager
def open_database() -> Iterator[Database]:
    with database_url() as url, closing(Database(url)) as db:
        migrate(db)
        yield db


@contextmanager
def kept_database() -> Iterator[Database]:
    """Lend a connection that stays open afterwards, since a new one is slow to answer.

    It does not keep the embedded server running, so it serves where `capfirm up` does that.
    """
    idle = _idle[os.environ.get("CAPFIRM_DATABASE_URL") or str(home())]
    with ExitStack() as stack:
        db = _first_that_works(idle) or Database(stack.enter_context(database_url()))
        stack.callback(idle.append, db)
        migrate(db)
        yield db


def _first_that_works(idle: list[Database]) -> Database | None:
    """Take a kept connection that still works, and close those that do not."""
    while True:
        try:
            db = idle.pop()  # other threads take from the same list
        except IndexError:
            return None
        try:
            db.check_connection()
        except StoreError:
            db.close()
        else:
            return db


@contextmanager
def database_url() -> Iterator[str]:
    """Yield CAPFIRM_DATABASE_URL, or else the URL of the embedded server, which runs meanwhile."""
    with ExitStack() as stack:
        url = os.environ.get("CAPFIRM_DATABASE_URL")
        if not url:
            server = stack.enter_context(embedded_server())
            server.ensure_database("capfirm")
            url = server.url("capfirm")
        yield url


def migrate(db: Database, folder: Path | None = None) -> None:
    """Apply the numbered SQL files that the database has not seen, all or none."""
    files = sorted((folder or shipped_folder("sql")).glob("[0-9]*.sql"))
    migrations = {int(path.name.partition("_")[0]): path for path in files}
    if _schema_version(db, max(migrations)) == max(migrations):
        return  # no lock and no write, so a read-only role gets this far
    with db.transaction(lock="capfirm migrations"):
        version = _schema_version(db, max(migrations))
        # Not IF NOT EXISTS: that needs the right to create, even where the schema is there.
        if not db.first("SELECT 1 AS found FROM pg_namespace WHERE nspname = 'capfirm'"):
            db.run("CREATE SCHEMA capfirm")
        for number, path in migrations.items():
            if number > version:
                db.run(path.read_text(encoding="utf-8"))
                db.insert("migration", version=number, software_version=__version__)
        if version:
            record_missing_deadlines(db)


def _schema_version(db: Database, newest_known: int) -> int:
    # Read from the catalogue, which shows what was committed while this waited for the lock.
    if not db.first(
        "SELECT 1 AS found FROM pg_tables WHERE (schemaname, tablename) = ('capfirm', 'migration')"
    ):
        return 0
    newest = db.first("SELECT * FROM capfirm.migration ORDER BY version DESC LIMIT 1")
    if newest.version > newest_known:
        raise StoreError(
            f"The database has schema {newest.version}, from capfirm {newest.software_version}, "
            f"but capfirm {__version__} knows only schema {newest_known}. Upgrade capfirm."
        )
    return int(newest.version)
