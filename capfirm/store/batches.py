"""The files and replies that were ingested, and which of them are still in force."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, fields
from datetime import datetime
from pathlib import PurePath
from typing import Any, Literal

from capfirm.store.connection import Database

FileKind = Literal["pv", "export", "soc", "forecast"]


@dataclass(frozen=True)
class Batch:
    """One reading of one file, or one reply of a provider."""

    plant: str
    quantity: FileKind
    origin: Literal["file", "provider", "replay"]
    name: str  # a file's whole path
    digest: str  # of the content and the options that it was read with
    ingested_at: datetime
    reply: bytes | None = None
    rank: int | None = None  # of its arrival; None puts it above all that came before
    by_hand: bool = False
    content_digest: str | None = None
    given_options: Mapping[str, Any] = field(default_factory=dict)  # by a person, as flags
    how_read: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class StoredBatch:
    """A batch as it stands. Of one that 0.1.0 stored, the optional fields are unknown."""

    id: int
    quantity: FileKind
    name: str
    digest: str
    ingested_at: datetime
    rank: int
    state: Literal["in force", "withdrawn", "replaced"]
    warnings: list[str]
    by_hand: bool | None
    content_digest: str | None
    rows_digest: str | None
    given_options: dict[str, Any] | None
    how_read: dict[str, Any] | None

    @property
    def file_name(self) -> str:
        return PurePath(self.name).name


_SELECT = f"SELECT {', '.join(each.name for each in fields(StoredBatch))} FROM capfirm.batch_state"


def take_rank(db: Database) -> int:
    """Return a rank above that of every file seen so far."""
    return int(db.first("SELECT nextval(pg_get_serial_sequence('capfirm.batch', 'id'))").nextval)


def save_batch(db: Database, batch: Batch, rows_digest: str, replaces: Collection[int] = ()) -> int:
    """Store the batch, as a new reading in place of those that it `replaces`."""
    columns = asdict(batch) | {
        "given_options": json.dumps(batch.given_options),
        "how_read": json.dumps(batch.how_read),
        "warnings": list(batch.warnings),
    }
    batch_id = int(db.insert("batch", "id", **columns, rows_digest=rows_digest).id)
    for replaced_id in replaces:
        db.insert("replacement", replaced_id=replaced_id, batch_id=batch_id)
    return batch_id


def files(db: Database, plant_name: str, quantity: FileKind | None = None) -> list[StoredBatch]:
    """Return every reading of a file, in the order of their precedence, the strongest last."""
    rows = db.run(
        f"""{_SELECT} WHERE plant = %s AND quantity = coalesce(%s, quantity) AND origin = 'file'
            ORDER BY rank, id""",
        [plant_name, quantity],
    )
    return [StoredBatch(*row) for row in rows]


def find(db: Database, batch_id: int) -> StoredBatch:
    return StoredBatch(*db.first(f"{_SELECT} WHERE id = %s", [batch_id]))


def readings_of(
    db: Database, plant_name: str, quantity: FileKind, content_digest: str | None, *digests: str
) -> list[StoredBatch]:
    """Return the stored readings of this content, under any name, the strongest last.

    0.1.0 recorded only a digest of content and options together, so `digests` are matched too.
    """
    rows = db.run(
        f"""{_SELECT} WHERE plant = %s AND quantity = %s
              AND (content_digest = %s OR digest = ANY(%s))
            ORDER BY rank, id""",
        [plant_name, quantity, content_digest, list(digests)],
    )
    return [StoredBatch(*row) for row in rows]


def ranked_since(db: Database) -> datetime:
    """Return when this database began to keep the ranks of files, which 0.1.0 did not."""
    return db.first("SELECT applied_at FROM capfirm.migration WHERE version = 4").applied_at


def withdraw(db: Database, batch_ids: list[int], now: datetime) -> None:
    """Take these batches out of force. Their rows stay stored."""
    db.run(
        """INSERT INTO capfirm.withdrawal (batch_id, withdrawn_at, command_number)
           SELECT unnest(%s), %s, %s""",
        [batch_ids, now, take_rank(db)],
    )


def last_withdrawn(db: Database, batch_ids: list[int]) -> list[int]:
    """Return those of the batches that the latest standing withdrawal among them took back."""
    rows = db.run(
        """SELECT batch_id FROM capfirm.standing_withdrawal WHERE batch_id = ANY(%s)
           ORDER BY command_number DESC FETCH FIRST 1 ROW WITH TIES""",
        [batch_ids],
    )
    return [row.batch_id for row in rows]


def undo_withdrawal(db: Database, batch_ids: list[int], now: datetime) -> None:
    """Put these batches back in force, at the rank that they had."""
    db.run(
        """INSERT INTO capfirm.withdrawal_undone
           SELECT id, %s FROM capfirm.standing_withdrawal WHERE batch_id = ANY(%s)""",
        [now, batch_ids],
    )


def count_input_changes(db: Database, plant_name: str) -> int:
    """Return a number that rises with every batch, withdrawal and undoing of one."""
    row = db.first(
        """SELECT count(*) + count(withdrawal.id) + count(withdrawal_id) AS changes
           FROM capfirm.batch
           LEFT JOIN capfirm.withdrawal ON batch_id = batch.id
           LEFT JOIN capfirm.withdrawal_undone ON withdrawal_id = withdrawal.id
           WHERE plant = %s""",
        [plant_name],
    )
    return int(row.changes)


def last_batch_at(db: Database, plant_name: str, instant: datetime) -> int:
    """Return the id of the newest batch that the plant had at this instant, or 0."""
    row = db.first(
        "SELECT max(id) AS id FROM capfirm.batch WHERE plant = %s AND ingested_at <= %s",
        [plant_name, instant],
    )
    return row.id or 0


def last_fetched_at(db: Database, plant_name: str, name: str) -> datetime | None:
    """Return when a provider's reply of this name was last stored."""
    return db.first(
        """SELECT max(ingested_at) AS at FROM capfirm.batch
           WHERE plant = %s AND quantity = 'forecast' AND name = %s""",
        [plant_name, name],
    ).at
