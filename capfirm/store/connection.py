"""A connection to PostgreSQL, with transactions and errors that a user can read."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from io import StringIO
from typing import Any

import numpy as np
import psycopg2
from psycopg2 import errorcodes, sql
from psycopg2.extensions import parse_dsn
from psycopg2.extras import NamedTupleCursor
from pydantic_core import to_json

from capfirm.errors import InadmissibleError, StoreError
from capfirm.parsing.encoding import printable

Parameters = Sequence[Any] | Mapping[str, Any] | None
_DEFAULTS: dict[str, Any] = {
    "connect_timeout": 10,
    "application_name": "capfirm",
    "keepalives_idle": 60,
}
_LOCK_POLL_S = 0.05
_INADMISSIBLE = "CF001"  # raised by the trigger that checks each plan


class Database:
    """Each statement commits by itself, unless it runs inside `transaction`."""

    def __init__(self, url: str) -> None:
        self.url = url
        with _readable_errors():
            self._connection = psycopg2.connect(**(_DEFAULTS | connection_settings(url)))
            self._connection.autocommit = True
        self._in_transaction = False
        self.run(
            "SET TIME ZONE 'UTC'; SET DateStyle = ISO; SET extra_float_digits = 3; SET jit = off;"
            "SET IntervalStyle = postgres; SET default_transaction_isolation = 'read committed'"
        )

    @property
    def server_major(self) -> int:
        """The server's major version."""
        return int(self._connection.info.server_version) // 10_000

    @property
    def uses_ssl(self) -> bool:
        """Whether this connection is encrypted."""
        return bool(self._connection.info.ssl_in_use)

    def close(self) -> None:
        self._connection.close()

    def run(self, statement: str | sql.Composed, parameters: Parameters = None) -> list[Any]:
        """Run a statement, and return its rows, if it has any, as named tuples."""
        with _readable_errors(), self._connection.cursor(cursor_factory=NamedTupleCursor) as cursor:
            cursor.execute(statement, _storable(parameters))
            return cursor.fetchall() if cursor.description else []

    def first(self, statement: str | sql.Composed, parameters: Parameters = None) -> Any:
        """Run a statement, and return its first row or None."""
        return next(iter(self.run(statement, parameters)), None)

    def matrix(self, statement: str, parameters: Parameters = None) -> np.ndarray:
        """Run a query whose rows are each one array of doubles, far faster than `run` would."""
        sent = self.first(
            f"SELECT array_send(array_agg(cells)) AS sent FROM ({statement}) AS rows (cells)",
            parameters,
        ).sent
        return np.empty((0, 0)) if sent is None else matrix_from(sent)

    def insert(self, table: str, *wanted: str, **values: Any) -> Any:
        """Insert a row into a capfirm table, and return its `wanted` columns.

        Return None if a unique key already holds the row.
        """
        statement = sql.SQL("INSERT INTO {} ({}) VALUES ({}) ON CONFLICT DO NOTHING RETURNING {}")
        columns = sql.SQL(", ").join(map(sql.Identifier, values))
        places = sql.SQL(", ").join(map(sql.Placeholder, values))
        returned = sql.SQL(", ").join([sql.SQL("true AS inserted"), *map(sql.Identifier, wanted)])
        return self.first(
            statement.format(sql.Identifier("capfirm", table), columns, places, returned), values
        )

    def key_of(self, table: str, **values: Any) -> int | None:
        """Return the id of the row of a capfirm table that has these values, or None."""
        equal = [sql.SQL("{} = {}").format(sql.Identifier(n), sql.Placeholder(n)) for n in values]
        statement = sql.SQL("SELECT id FROM {} WHERE {}")
        row = self.first(
            statement.format(sql.Identifier("capfirm", table), sql.SQL(" AND ").join(equal)), values
        )
        return row.id if row else None

    def insert_once(self, table: str, digest: str, **values: Any) -> int:
        """Return the id of the row with this digest, which is inserted if it is not there."""
        if (key := self.key_of(table, digest=digest)) is None:
            row = self.insert(table, "id", digest=digest, **values)
            key = row.id if row else self.key_of(table, digest=digest)  # another was first
        assert key is not None
        return key

    def limit_lock_waits(self, seconds: float) -> None:
        """Make this connection give up on a lock that someone else holds for longer."""
        self.run("SELECT set_config('lock_timeout', %s, false)", [f"{seconds * 1000:.0f}ms"])

    def check_connection(self) -> None:
        """Raise a StoreError if the server can no longer be reached."""
        self.run("SELECT 1")

    def notifications(self, channel: str) -> list[str]:
        """Return the texts that have come on a channel since the last call."""
        with _readable_errors():
            self._connection.poll()
        arrived, self._connection.notifies = self._connection.notifies, []
        return [each.payload for each in arrived if each.channel == channel]

    def try_lock(self, lock: str) -> bool:
        """Take a lock for the life of this connection, if it is free."""
        return bool(self.first("SELECT pg_try_advisory_lock(hashtextextended(%s, 0))", [lock])[0])

    def lock_until_closed(self, lock: str, patience_s: float) -> bool:
        """Take a lock for the life of this connection, or return False if it stays taken."""
        gives_up_at = time.monotonic() + patience_s
        while not self.try_lock(lock):
            if time.monotonic() > gives_up_at:
                return False
            time.sleep(_LOCK_POLL_S)
        return True

    def copy_in(self, table: str, columns: str, csv_text: str) -> None:
        """Fill a temporary table, which lasts until the transaction ends."""
        name = sql.Identifier(table)
        create = sql.SQL(
            "DROP TABLE IF EXISTS pg_temp.{0}; CREATE TEMP TABLE {0} ({1}) ON COMMIT DROP"
        )
        self.run(create.format(name, sql.SQL(columns)))
        with _readable_errors(), self._connection.cursor() as cursor:
            copy = sql.SQL("COPY {} FROM STDIN (FORMAT csv)").format(name)
            cursor.copy_expert(copy, StringIO(csv_text))

    @contextmanager
    def transaction(self, lock: str | None = None) -> Iterator[None]:
        """Run a block as one transaction, and one at a time among those with the same lock."""
        outermost, self._in_transaction = not self._in_transaction, True
        try:
            if outermost:
                # A frozen client must not hold a lock up to the deadline.
                self.run("BEGIN; SET LOCAL idle_in_transaction_session_timeout = '2min'")
            if lock:
                self.run("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", [lock])
            yield
            if outermost:
                self.run("COMMIT")
        except BaseException:
            if outermost and not self._connection.closed:
                self.run("ROLLBACK")
            raise
        finally:
            self._in_transaction = not outermost


def array_text(numbers: np.ndarray) -> str:
    """Write an array as a parameter, which both sides handle much faster than a list."""
    return to_json(numbers.tolist()).decode().replace("[", "{").replace("]", "}")


def decimals_text(numbers: Iterable[Decimal]) -> str:
    """Do what `array_text` does, for exact numbers."""
    return f"{{{','.join(map(str, numbers))}}}"


def matrix_from(sent: bytes) -> np.ndarray:
    """Read a matrix of doubles in the binary form that `array_send` gives."""
    header = np.frombuffer(sent, ">i4", count=7)  # axes, flags, type, then each size and origin
    cells = np.frombuffer(sent, [("length", ">i4"), ("value", ">f8")], offset=header.nbytes)
    return cells["value"].astype(float).reshape(header[3], header[5])


def _storable(value: Any) -> Any:
    """Escape, in a statement's parameters, the characters that PostgreSQL's text cannot hold."""
    if isinstance(value, str):
        return printable(value)
    if isinstance(value, Mapping):
        return {name: _storable(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_storable(each) for each in value]
    return value


def connection_settings(url: str) -> dict[str, Any]:
    try:
        return parse_dsn(url.replace("postgresql+psycopg2://", "postgresql://", 1))
    except psycopg2.ProgrammingError:
        # The driver's own message would repeat the password.
        raise StoreError(
            "CAPFIRM_DATABASE_URL is not a PostgreSQL URL. Write it like "
            "postgresql://user:password@host:5432/database, with special characters "
            "percent-encoded."
        ) from None


@contextmanager
def _readable_errors() -> Iterator[None]:
    try:
        yield
    except psycopg2.Error as error:
        cause = (error.diag.message_primary or str(error)).strip().splitlines()[0]
        if error.pgcode == _INADMISSIBLE:
            raise InadmissibleError(f"The database refused the plan: {cause}.") from error
        if error.pgcode == errorcodes.INSUFFICIENT_PRIVILEGE:
            fix = "Use a role that owns the schema capfirm, or may create it in this database."
        elif error.pgcode == errorcodes.LOCK_NOT_AVAILABLE:
            fix = "Another job of this plant is still writing; retry when it has ended."
        elif isinstance(error, psycopg2.OperationalError | psycopg2.InterfaceError):
            fix = "Check that PostgreSQL is running and CAPFIRM_DATABASE_URL is right, then retry."
        else:
            fix = "The step was not stored."
        raise StoreError(f"The database cannot be used: {cause}. {fix}") from error
