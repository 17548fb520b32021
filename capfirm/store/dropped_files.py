"""What earlier scans found in each drop folder."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from capfirm.store.batches import Batch, FileKind
from capfirm.store.connection import Database


class DroppedFile(NamedTuple):
    """A file as it was last seen, and as it was last read."""

    name: str
    seen_version: str
    seen_rank: int
    read_version: str | None = None
    read_with: str | None = None
    content_digest: str | None = None
    rank: int | None = None
    written_at: datetime | None = None
    batch_id: int | None = None
    read_again_at: datetime | None = None
    problem: str | None = None


class UnreadableFile(NamedTuple):
    kind: FileKind
    name: str
    problem: str


_COLUMNS = ", ".join(DroppedFile._fields)


def dropped_files(db: Database, plant_name: str, kind: FileKind) -> dict[str, DroppedFile]:
    """Return every file that was ever seen in this drop folder, by name."""
    rows = db.run(
        f"SELECT {_COLUMNS} FROM capfirm.dropped_file WHERE plant = %s AND quantity = %s",
        [plant_name, kind],
    )
    return {row.name: DroppedFile(*row) for row in rows}


def note_arrivals(
    db: Database, plant_name: str, kind: FileKind, versions: dict[str, str]
) -> list[DroppedFile]:
    """Give each of these new or changed files the next rank, in the order given."""
    with db.transaction(lock=_lock(plant_name, kind)):
        rows = db.run(
            f"""INSERT INTO capfirm.dropped_file AS old
                    (plant, quantity, name, seen_version, seen_rank)
                SELECT %s, %s, name, version, nextval(pg_get_serial_sequence('capfirm.batch', 'id'))
                FROM unnest(%s::text[], %s::text[]) WITH ORDINALITY AS file (name, version, place)
                ORDER BY place
                ON CONFLICT (plant, quantity, name) DO UPDATE
                SET seen_version = excluded.seen_version,
                    seen_rank = CASE WHEN old.seen_version = excluded.seen_version
                                     THEN old.seen_rank ELSE excluded.seen_rank END
                RETURNING {_COLUMNS}""",
            [plant_name, kind, list(versions), list(versions.values())],
        )
    return [DroppedFile(*row) for row in rows]


def note_readings(
    db: Database, plant_name: str, kind: FileKind, files: Sequence[DroppedFile]
) -> None:
    """Record how these files were read, so that the next scan passes them over."""
    if not files:
        return
    columns = {name: [getattr(file, name) for file in files] for name in DroppedFile._fields}
    with db.transaction(lock=_lock(plant_name, kind)):
        db.run(
            """UPDATE capfirm.dropped_file AS old
               SET (read_version, read_with, content_digest, rank, written_at, batch_id,
                    read_again_at, problem)
                 = (new.read_version, new.read_with, new.content_digest, new.rank, new.written_at,
                    new.batch_id, new.read_again_at, new.problem)
               FROM unnest(
                   %(name)s::text[], %(read_version)s::text[], %(read_with)s::text[],
                   %(content_digest)s::text[], %(rank)s::bigint[], %(written_at)s::timestamptz[],
                   %(batch_id)s::bigint[], %(read_again_at)s::timestamptz[], %(problem)s::text[]
               ) AS new (name, read_version, read_with, content_digest, rank, written_at, batch_id,
                         read_again_at, problem)
               WHERE (old.plant, old.quantity, old.name) = (%(plant)s, %(kind)s, new.name)""",
            {**columns, "plant": plant_name, "kind": kind},
        )


def have_read_again(db: Database, batch: Batch) -> None:
    """Make the next scan try again any file of this content that it could not read."""
    db.run(
        """UPDATE capfirm.dropped_file SET read_with = NULL
           WHERE plant = %s AND quantity = %s AND content_digest = %s AND problem IS NOT NULL""",
        [batch.plant, batch.quantity, batch.content_digest],
    )


def have_looked_at_again(db: Database, plant_name: str, batch_ids: list[int]) -> None:
    """Make the next scan find out anew which reading stands for the files of these batches."""
    db.run(
        """UPDATE capfirm.dropped_file SET read_with = NULL
           WHERE plant = %s AND content_digest IN (
               SELECT content_digest FROM capfirm.batch WHERE id = ANY(%s))""",
        [plant_name, batch_ids],
    )


def unreadable_files(db: Database, plant_name: str) -> list[UnreadableFile]:
    rows = db.run(
        """SELECT quantity, name, problem FROM capfirm.dropped_file
           WHERE plant = %s AND problem IS NOT NULL ORDER BY seen_rank""",
        [plant_name],
    )
    return [UnreadableFile(*row) for row in rows]


def highest_unread_rank(db: Database, plant_name: str, kind: FileKind) -> int:
    """Return the rank of the newest dropped file that may yet be stored, or 0."""
    row = db.first(
        """SELECT max(seen_rank) AS rank FROM capfirm.dropped_file
           WHERE plant = %s AND quantity = %s
             AND (read_version IS DISTINCT FROM seen_version OR problem IS NOT NULL)""",
        [plant_name, kind],
    )
    return row.rank or 0


def _lock(plant_name: str, kind: FileKind) -> str:
    """Two scans would otherwise lock the same rows in different orders."""
    return f"capfirm scan {plant_name} {kind}"
