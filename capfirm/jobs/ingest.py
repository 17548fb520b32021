"""Takes in the files that a person names. They outrank all that arrived before them."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path, PurePath

from capfirm.inputs.files import read_bytes
from capfirm.jobs.context import JobContext, context_of_file
from capfirm.jobs.drop_scan import note_waiting_files
from capfirm.jobs.reading import FileReading, HowToRead, options_text, read_file, reading_digest
from capfirm.jobs.storing import Stored, changing_inputs, store
from capfirm.plant.sources import VALUE_COLUMN
from capfirm.store.batches import StoredBatch, find, readings_of
from capfirm.store.dropped_files import have_read_again

_SELECTING_OPTIONS = ("sheet", "where")


def ingest_files(
    context: JobContext, paths: Sequence[Path], how: HowToRead, plant_file: Path | None = None
) -> list[Stored]:
    """Store all of the files or, if one cannot be read, none.

    A plant that comes by its `plant_file` is registered only once they have all been read.
    """
    readings, usual_digests = [], []
    for path in paths:
        content = read_bytes(path)
        written_at = min(datetime.fromtimestamp(path.stat().st_mtime, UTC), context.clock())
        readings.append(reading := read_file(context, path, content, how, written_at))
        usual_options = options_text(context.plant, reading.batch.quantity, HowToRead())
        usual_digests.append(reading_digest(content, usual_options))
    if plant_file:
        context = context_of_file(context.db, plant_file, context.clock)
    # A file that already lies in a drop folder came first, even if no scan has seen it yet.
    own_context = context.reread() if context.is_copy else context
    for kind in {reading.batch.quantity for reading in readings}:
        note_waiting_files(own_context, kind)
    stored = []
    with changing_inputs(context):
        for reading, usual_digest in zip(readings, usual_digests, strict=True):
            earlier = _earlier_readings(context, reading, usual_digest)
            done = store(context, replace(reading.batch, by_hand=True), reading.rows, earlier)
            stored.append(replace(done, warnings=(*done.warnings, *_other_kinds(context, done))))
            have_read_again(context.db, reading.batch)
    return stored


def _other_kinds(context: JobContext, stored: Stored) -> list[str]:
    """Warn of each other kind as which the same columns of the same content are in force."""

    def part_read(reading: StoredBatch) -> list[object]:
        keys = (*_SELECTING_OPTIONS, "columns", "series")
        return [(reading.how_read or {}).get(key) for key in keys]

    db, name, this = context.db, context.plant.name, find(context.db, stored.batch_id)
    return [
        f"The same values are also in force as {kind}. If that was a mistake, take them back "
        f"with `capfirm withdraw {name} FILE --kind {kind}`."
        for kind in VALUE_COLUMN
        if kind != this.quantity
        and any(
            other.state == "in force" and part_read(other) == part_read(this)
            for other in readings_of(db, name, kind, this.content_digest)
        )
    ]


def _earlier_readings(
    context: JobContext, reading: FileReading, usual_digest: str
) -> list[StoredBatch]:
    """Find the readings in force of the same part of the same file, in any folder.

    The name counts, since it may hold the date. `usual_digest` finds what 0.1.0 stored.
    """
    batch = reading.batch
    digests = (batch.content_digest or "", batch.digest, usual_digest)

    def selects_the_same(other: StoredBatch) -> bool:
        how_read = other.how_read or {}
        return all(
            (how_read.get(key) or None) == (batch.how_read.get(key) or None)
            for key in _SELECTING_OPTIONS
        )

    return [
        each
        for each in readings_of(context.db, batch.plant, batch.quantity, *digests)
        if each.state == "in force"
        and each.file_name == PurePath(batch.name).name
        and selects_the_same(each)
        and (each.rows_digest or each.digest != batch.digest)  # else 0.1.0 read it the same way
    ]
