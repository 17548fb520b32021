"""Renames or removes all that is stored of a plant. The catalogue says which tables that is."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from psycopg2 import sql

from capfirm.store.connection import Database

_OWN_SETTINGS = sql.SQL("content ->> 'name' = %(name)s")


def rename_rows(db: Database, name: str, new_name: str) -> None:
    """Put the new name on every row of the plant."""
    renamings = [
        sql.SQL("UPDATE {} SET plant = %(new)s WHERE plant = %(name)s").format(_table(table))
        for table in _tables_with_a_plant(db)
    ]
    # The digest must no longer be that of the old name, which another plant may take.
    of_settings = sql.SQL(
        """UPDATE capfirm.settings SET digest = 'renamed ' || id,
               content = jsonb_set(content, '{{name}}', to_jsonb(%(new)s::text)) WHERE {}"""
    ).format(_OWN_SETTINGS)
    of_plant = sql.SQL(
        """UPDATE capfirm.plant SET name = %(new)s, first_name = coalesce(first_name, name)
           WHERE name = %(name)s"""
    )
    with _guards_lifted(db):
        db.run(_as_one([*renamings, of_settings, of_plant]), {"name": name, "new": new_name})


def move_file_names(db: Database, plant_name: str, old_folder: str, new_folder: str) -> None:
    """Record that the files which were taken in from one folder are now in another."""
    with _guards_lifted(db):
        db.run(
            """UPDATE capfirm.batch SET name = %(new)s || substr(name, length(%(old)s) + 1)
               WHERE plant = %(plant)s AND starts_with(name, %(old)s)""",
            {"plant": plant_name, "old": f"{old_folder}/", "new": f"{new_folder}/"},
        )


def remove_rows(db: Database, name: str) -> None:
    """Delete every row of the plant, and every row that refers to one."""
    deletions = [
        sql.SQL("DELETE FROM {} WHERE {}").format(_table(table), condition)
        for table, condition in _conditions_of_own_rows(db).items()
    ]
    with _guards_lifted(db):
        db.run(_as_one(deletions), {"name": name})


def count_rows(db: Database, table: str, name: str) -> int:
    counting = sql.SQL("SELECT count(*) AS found FROM {} WHERE plant = %s").format(_table(table))
    return int(db.first(counting, [name]).found)


def _conditions_of_own_rows(db: Database) -> dict[str, sql.Composable]:
    """Say which rows of each table are the plant's, by its name or by a row they refer to."""
    own: dict[str, sql.Composable] = {"plant": sql.SQL("name = %(name)s")}
    own |= dict.fromkeys(_tables_with_a_plant(db), sql.SQL("plant = %(name)s"))
    references = db.run(
        """SELECT child.relname AS child, parent.relname AS parent,
                  key.attname AS key, target.attname AS target
           FROM pg_constraint
           JOIN pg_class AS child ON child.oid = conrelid
           JOIN pg_class AS parent ON parent.oid = confrelid
           JOIN pg_attribute AS key ON (key.attrelid, key.attnum) = (conrelid, conkey[1])
           JOIN pg_attribute AS target ON (target.attrelid, target.attnum) = (confrelid, confkey[1])
           WHERE contype = 'f' AND connamespace = 'capfirm'::regnamespace
             AND cardinality(conkey) = 1 AND key.attnotnull"""
    )
    while found := [each for each in references if each.parent in own and each.child not in own]:
        for each in found:
            own[each.child] = sql.SQL("{} IN (SELECT {} FROM {} WHERE {})").format(
                sql.Identifier(each.key),
                sql.Identifier(each.target),
                _table(each.parent),
                own[each.parent],
            )
    return own | {"settings": _OWN_SETTINGS}


def _tables_with_a_plant(db: Database) -> list[str]:
    rows = db.run(
        """SELECT relname FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
           WHERE relnamespace = 'capfirm'::regnamespace AND relkind = 'r' AND attname = 'plant'"""
    )
    return [row.relname for row in rows]


@contextmanager
def _guards_lifted(db: Database) -> Iterator[None]:
    """Let this transaction change stored rows. No other ever sees the guards off; writers wait."""
    with db.transaction():
        guarded = db.run(
            """SELECT relname FROM pg_trigger JOIN pg_class ON pg_class.oid = tgrelid
               WHERE tgname = 'append_only' AND relnamespace = 'capfirm'::regnamespace
               ORDER BY pg_class.oid"""
        )
        for (table,) in guarded:
            db.run(sql.SQL("ALTER TABLE {} DISABLE TRIGGER append_only").format(_table(table)))
        yield
        for (table,) in guarded:
            db.run(sql.SQL("ALTER TABLE {} ENABLE TRIGGER append_only").format(_table(table)))


def _as_one(statements: Sequence[sql.Composable]) -> sql.Composed:
    """Join statements into one, so that foreign keys are checked only after them all."""
    steps = [
        sql.SQL("{} AS ({})").format(sql.Identifier(f"step_{number}"), statement)
        for number, statement in enumerate(statements)
    ]
    return sql.SQL("WITH {} SELECT").format(sql.SQL(", ").join(steps))


def _table(name: str) -> sql.Identifier:
    return sql.Identifier("capfirm", name)
