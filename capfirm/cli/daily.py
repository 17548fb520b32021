"""The daily jobs, by hand."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from capfirm.cli.options import Method, PlantArgument, read_plant, warn
from capfirm.cli.read_flags import with_read_flags

Day = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The delivery day.")]


@with_read_flags
def ingest(
    plant: PlantArgument,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", exists=True, dir_okay=False)],
    read_overrides: dict[str, object],
    kind: Annotated[
        Literal["pv", "export", "soc", "forecast"] | None,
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
    from capfirm.jobs.ingest import HowToRead, ingest_files
    from capfirm.plant.days import parse_instant
    from capfirm.plant.settings import names_a_file
    from capfirm.store.database import open_database

    how = HowToRead(kind, read_overrides, parse_instant(issued_at) if issued_at else None)
    plant_file = Path(plant) if names_a_file(plant) else None
    with open_database() as db:
        context = JobContext(db, read_plant(plant)) if plant_file else context_named(db, plant)
        for stored in ingest_files(context, files, how, plant_file):
            print(stored)
            for warning in stored.warnings:
                warn(warning)


def nominate(plant: PlantArgument, day: Day = None, method: Method = None) -> None:
    """Take in new files, then plan and publish a day: tomorrow, unless --day says otherwise."""
    from capfirm.errors import CapfirmError
    from capfirm.jobs import nominate as job
    from capfirm.jobs.context import open_context
    from capfirm.jobs.ingest import collect
    from capfirm.plant.days import ONE_DAY, local_day, parse_day

    chosen = None if day is None else parse_day(day)
    with open_context(plant) as context:
        chosen = chosen or local_day(context.plant, context.clock()) + ONE_DAY
        collect(context, chosen)
        outcome = job.nominate(context, chosen, method)
    if outcome.state == "missed":
        raise CapfirmError(str(outcome))
    print(outcome)


def settle(plant: PlantArgument, day: Day = None) -> None:
    """Take in new files, then evaluate and account a day: yesterday, unless --day says otherwise.

    Without --day, days with late or corrected measurements are settled again too.
    """
    from capfirm.jobs import settle as job
    from capfirm.jobs.context import open_context
    from capfirm.jobs.ingest import collect
    from capfirm.plant.days import ONE_DAY, local_day, parse_day

    chosen = None if day is None else parse_day(day)
    with open_context(plant) as context:
        collect(context)
        if chosen is None:
            chosen = local_day(context.plant, context.clock()) - ONE_DAY
            if earlier := [str(each) for each in job.settle_outstanding(context) if each != chosen]:
                print(f"Settled on new measurements: {', '.join(earlier)}.")
        print(job.describe(context.plant.name, chosen, job.settle(context, chosen)))


def export(plant: PlantArgument, day: Day = None) -> None:
    """Print a day's binding nomination as CSV: tomorrow's, unless --day says otherwise."""
    from capfirm.cli.options import plant_name
    from capfirm.plant.days import ONE_DAY, local_day, parse_day, wall_clock
    from capfirm.queries.records import is_replayed, require_binding
    from capfirm.store import nominations, plants
    from capfirm.store.database import open_database

    chosen, name = None if day is None else parse_day(day), plant_name(plant)
    with open_database() as db:
        registration = plants.require(db, name)
        chosen = chosen or local_day(registration.plant, wall_clock()) + ONE_DAY
        revision = require_binding(db, registration, chosen, wall_clock()).revision
        periods = nominations.binding_periods(db, name, chosen)
    if revision.kind == "backfill":
        made = "with hindsight" if revision.method == "ideal" else "after its deadline"
        warn(f"{chosen} is a backfill, planned {made}.")
    if is_replayed(registration, chosen):
        warn(f"{chosen} is planned on replayed data.")
    for fallback in revision.fallbacks:
        warn(f"{chosen} is a fallback. {fallback}.")
    print("time,energy_kwh,power_kw")
    for start, energy_kwh, power_kw in periods:
        print(
            f"{start.astimezone(registration.plant.zone).isoformat()},{energy_kwh:f},{power_kw:f}"
        )


def watchdog() -> None:
    """Publish fallbacks that are due, send alerts, and settle late data. Safe to run from cron."""
    from capfirm.jobs.watchdog import catch_up, watch

    try:
        watch()
    finally:
        catch_up()
