"""Commands that take files in, list them, and take them back."""

import json
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from capfirm.cli.options import AsJson, FileKind, PlantArgument, plant_name, warn
from capfirm.cli.read_flags import with_read_flags

if TYPE_CHECKING:
    from capfirm.plant.settings import Plant
    from capfirm.store.batches import StoredBatch

_USUALLY_LISTED = 50


@with_read_flags
def ingest(
    plant: PlantArgument,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", exists=True, dir_okay=False)],
    read_overrides: dict[str, object],
    kind: Annotated[
        FileKind | None,
        typer.Option(help="What the files hold. Plain files say it; others are taken as PV."),
    ] = None,
    issued_at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="For a forecast that names none. Default: when it was saved."
        ),
    ] = None,
) -> None:
    """Store measurements or forecasts: all of the files, or none."""
    from capfirm.jobs.context import JobContext, context_named
    from capfirm.jobs.ingest import ingest_files
    from capfirm.jobs.reading import HowToRead
    from capfirm.plant.days import parse_instant
    from capfirm.plant.file import load_plant
    from capfirm.plant.settings import names_a_file
    from capfirm.store.database import open_database

    how = HowToRead(kind, read_overrides, parse_instant(issued_at) if issued_at else None)
    plant_file = Path(plant) if names_a_file(plant) else None
    with open_database() as db:
        context = JobContext(db, load_plant(plant_file)) if plant_file else context_named(db, plant)
        for stored in ingest_files(context, files, how, plant_file):
            print(stored)
            for warning in stored.warnings:
                warn(warning)


def files(
    plant: PlantArgument,
    show_all: Annotated[
        bool, typer.Option("--all", help=f"List all, not just the newest {_USUALLY_LISTED}.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List the files that were taken in, and how each was read. Later ones outrank earlier ones."""
    from capfirm.store import batches, plants
    from capfirm.store.database import open_database
    from capfirm.store.dropped_files import unreadable_files

    name = plant_name(plant)
    with open_database() as db:
        settings = plants.require(db, name).plant
        readings, unreadable = batches.files(db, name), unreadable_files(db, name)
    if as_json:
        listed = [_as_json(each) for each in readings]
        listed += [{**each._asdict(), "state": "unreadable"} for each in unreadable]
        print(json.dumps(listed, default=str))
        return
    shown = readings if show_all else readings[-_USUALLY_LISTED:]
    if len(shown) < len(readings):
        print(f"{len(readings) - len(shown)} older readings are left out; --all lists them.")
    for reading in shown:
        print(_as_text(settings, reading))
    for file in unreadable:
        print(f"{file.name}\n  {file.kind}, UNREADABLE: {file.problem}")
    if not readings and not unreadable:
        print(f"No file has been ingested for {name}.")


def withdraw(
    plant: PlantArgument,
    file: Annotated[str, typer.Argument(metavar="FILE", help="Its path or name; it may be gone.")],
    kind: Annotated[
        FileKind | None, typer.Option(help="Only what was ingested as this kind.")
    ] = None,
    last: Annotated[bool, typer.Option("--last", help="Only the file's last version.")] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Undo its last withdrawal.")] = False,
) -> None:
    """Take a file back, so that the values before it show again. Nothing is deleted."""
    from capfirm.errors import InputError
    from capfirm.jobs import withdraw as job
    from capfirm.jobs.context import open_context
    from capfirm.plant.days import local_day, show_days
    from capfirm.queries.records import usable_gate

    if undo and last:
        raise InputError("--undo puts back all that the last withdrawal took; leave out --last.")
    name = plant_name(plant)
    with open_context(name) as context:
        if undo:
            done = job.undo_withdrawal(context, file, kind)
        else:
            done = job.withdraw(context, file, kind, only_last=last)
        now = context.clock()
        gate = usable_gate(context.db, context.registration(), local_day(context.plant, now), now)
    if not done.readings:
        print(f"{file} is withdrawn already; nothing changed.")
        return
    version_counts = Counter((each.name, each.quantity) for each in done.readings)
    for (path, quantity), count in version_counts.items():
        versions = f" ({count} versions)" if count > 1 else ""
        print(f"{'Restored' if undo else 'Withdrew'} {path} as {quantity}{versions}.")
    for effect in done.effects:
        if effect.overwriting:
            print(effect.overwriting)
    if days := sorted({day for effect in done.effects for day in effect.days}):
        print(
            f"The measurements of {show_days(days)} changed. The next catch-up settles those "
            f"days again, and `capfirm settle {name}` does so at once."
        )
    elif any(each.quantity != "forecast" for each in done.readings):
        print(f"No measurement in force changed; `capfirm files {name}` lists the other files.")
    if any(each.quantity in ("pv", "forecast") for each in done.readings):
        print(f"A day that is still open keeps its plan; `capfirm nominate {name}` plans it again.")
    if gate and any(each.quantity != "export" for each in done.readings):
        print(f"`capfirm renominate {name}` plans today's {gate.label(context.plant)}.")


def _as_text(plant: "Plant", reading: "StoredBatch") -> str:
    when = f"{reading.ingested_at.astimezone(plant.zone):%Y-%m-%d %H:%M}"
    source = {True: ", by hand", False: ", from the drop folder", None: ""}[reading.by_hand]
    lines = [reading.name, f"  {reading.quantity}, {reading.state}; ingested {when}{source}"]
    for label, options in (("given", reading.given_options), ("read as", reading.how_read)):
        if described := _describe(options or {}):
            lines.append(f"  {label}: {described}")
    lines += [f"  warning: {warning}" for warning in reading.warnings]
    return "\n".join(lines)


def _describe(options: dict[str, Any]) -> str:
    """Write the options that have a value, such as `unit kW; columns a, b`."""
    words = []
    for key, value in sorted(options.items()):
        shown = ", ".join(map(str, value)) if isinstance(value, list) else value
        if shown not in (None, ""):
            words.append(f"{key.replace('_', ' ')} {shown}")
    return "; ".join(words)


def _as_json(reading: "StoredBatch") -> dict[str, Any]:
    return {
        "name": reading.file_name,
        "path": reading.name,
        "kind": reading.quantity,
        "state": reading.state,
        "ingested_at": reading.ingested_at.isoformat(),
        "by_hand": reading.by_hand,
        "given_options": reading.given_options,
        "read_as": reading.how_read,
        "warnings": reading.warnings,
    }
