"""Takes an ingested file back, so that the values before it show again, and undoes that."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from capfirm.errors import InputError
from capfirm.inputs.files import listing
from capfirm.jobs.context import JobContext
from capfirm.jobs.reading import path_name
from capfirm.jobs.storing import Effect, changing_inputs, effect_since
from capfirm.parsing.encoding import printable
from capfirm.plant.sources import Quantity
from capfirm.store import batches
from capfirm.store.batches import FileKind, StoredBatch
from capfirm.store.connection import Database
from capfirm.store.dropped_files import have_looked_at_again
from capfirm.store.measurements import periods_of_batches, rows_in_force


@dataclass(frozen=True)
class Withdrawal:
    """The readings that were taken back or restored, and what that did to the measurements."""

    readings: list[StoredBatch]
    effects: list[Effect]


def withdraw(
    context: JobContext, file: str, kind: FileKind | None = None, *, only_last: bool = False
) -> Withdrawal:
    """Take back every version of the file, or only its last. `file` is a path or a name."""
    with changing_inputs(context):
        readings = _readings_of_file(context, file, kind)
        standing = [each for each in readings if each.state != "withdrawn"]
        chosen = sorted(standing, key=lambda each: each.id)[-1:] if only_last else standing
        return _apply(context, chosen, batches.withdraw, "withdrawn")


def undo_withdrawal(context: JobContext, file: str, kind: FileKind | None = None) -> Withdrawal:
    """Put back what the file's last withdrawal took."""
    with changing_inputs(context):
        readings = _readings_of_file(context, file, kind)
        ids = batches.last_withdrawn(context.db, [each.id for each in readings])
        chosen = [each for each in readings if each.id in ids]
        if not chosen:
            raise InputError(f"{printable(file)} is not withdrawn, so there is nothing to undo.")
        # A later version stored only what the versions then in force lacked.
        kinds = {each.quantity for each in chosen}
        later = [each for each in readings if each.id > max(ids) and each.quantity in kinds]
        if any(each.state != "withdrawn" for each in later):
            raise InputError(
                f"{printable(file)} has been ingested since it was withdrawn. To go back to the "
                "withdrawn content, ingest that again."
            )
        return _apply(context, chosen, batches.undo_withdrawal, "restored")


def _readings_of_file(context: JobContext, file: str, kind: FileKind | None) -> list[StoredBatch]:
    """Find the file's readings by its path, or else by its name if that leaves no doubt."""
    name, plant_name = printable(file), context.plant.name
    ingested = batches.files(context.db, plant_name, kind)
    at_path = [each for each in ingested if each.name in (name, path_name(Path(file)))]
    named = [each for each in ingested if each.file_name == name]
    contents_by_path = {each.name: each.content_digest or each.digest for each in named}
    if len(set(contents_by_path.values())) == 1:
        return named
    if at_path:
        return at_path
    if named:
        raise InputError(
            f"Several files are named {name}: {listing(list(contents_by_path))}. "
            "Give the whole path of one."
        )
    as_kind = f" as {kind}" if kind else ""
    raise InputError(
        f"No file {name} was ingested for {plant_name}{as_kind}. "
        f"`capfirm files {plant_name}` lists those that were."
    )


def _apply(
    context: JobContext,
    readings: list[StoredBatch],
    change: Callable[[Database, list[int], datetime], None],
    verb: str,
) -> Withdrawal:
    """Make the change, and find what it does to the values in force."""
    if not readings:
        return Withdrawal([], [])
    db, name, ids = context.db, context.plant.name, [each.id for each in readings]
    quantities: list[Quantity] = ["pv", "export", "soc"]
    ranges = {each: periods_of_batches(db, name, each, ids) for each in quantities}
    touched = {quantity: periods for quantity, periods in ranges.items() if periods}
    before = {each: rows_in_force(db, name, each, periods) for each, periods in touched.items()}
    change(db, ids, context.clock())
    # A reading that comes back into force may have been made with settings that have changed.
    have_looked_at_again(db, name, ids)
    cause = f"{readings[-1].file_name} was {verb}"
    effects = [
        effect_since(context, quantity, periods, before[quantity], cause)
        for quantity, periods in touched.items()
    ]
    return Withdrawal(readings, effects)
