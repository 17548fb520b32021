"""The daily jobs, by hand."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from capfirm.cli.deliver import send_after_publishing
from capfirm.cli.options import Day, Method, PlantArgument, plant_name, warn

if TYPE_CHECKING:
    from capfirm.store.connection import Database


def nominate(plant: PlantArgument, day: Day = None, method: Method = None) -> None:
    """Take in new files, then plan, publish and send a day: tomorrow, unless --day is given."""
    from capfirm.errors import CapfirmError
    from capfirm.jobs import nominate as job
    from capfirm.jobs.collect import collect
    from capfirm.jobs.context import context_of, register
    from capfirm.plant.days import ONE_DAY, local_day, parse_day
    from capfirm.plant.settings import names_a_file
    from capfirm.store.database import open_database

    chosen = None if day is None else parse_day(day)
    with open_database() as db:
        if names_a_file(plant) and _is_open(db, Path(plant), chosen):
            context = register(db, Path(plant))  # or the watchdog would plan the day again
        else:
            context = context_of(db, plant)
        chosen = chosen or local_day(context.plant, context.clock()) + ONE_DAY
        collect(context, chosen)
        outcome = job.nominate(context, chosen, method)
        if outcome.state == "missed":
            raise CapfirmError(str(outcome))
        print(outcome, flush=True)
        send_after_publishing(context, chosen)


def _is_open(db: "Database", path: Path, day: date | None) -> bool:
    """Say whether this day of the file's plant, or else its tomorrow, is still to be nominated."""
    from capfirm.plant.days import ONE_DAY, local_day, wall_clock
    from capfirm.store import plants

    registration, now = plants.find(db, plant_name(str(path))), wall_clock()
    if registration is None:
        return True
    return now <= registration.deadlines.of(day or local_day(registration.plant, now) + ONE_DAY)


def settle(plant: PlantArgument, day: Day = None) -> None:
    """Take in new files, then evaluate and account a day: yesterday, unless --day says otherwise.

    Without --day, days with late or corrected measurements are settled again too.
    """
    from capfirm.jobs import settle as job
    from capfirm.jobs.alerts import send_pending
    from capfirm.jobs.checks import announce_changes
    from capfirm.jobs.collect import collect
    from capfirm.jobs.context import open_context
    from capfirm.plant.days import ONE_DAY, local_day, parse_day, show_days
    from capfirm.queries.records import NotNominatedError

    chosen = None if day is None else parse_day(day)
    with open_context(plant) as context:
        collect(context)
        earlier = []
        try:
            if chosen is None:
                chosen = local_day(context.plant, context.clock()) - ONE_DAY
                if earlier := [each for each in job.settle_outstanding(context) if each != chosen]:
                    print(f"Settled on new inputs: {show_days(earlier)}.")
            print(job.describe(context.plant.name, chosen, job.settle(context, chosen)))
        except NotNominatedError as error:
            if not earlier:
                raise
            warn(error)  # the command did what there was to do
        finally:
            if changes := announce_changes(context):
                print(changes)
                send_pending(context.db, context.clock, context.plant.name)


def watchdog() -> None:
    """Plan what is lacking or outdated, deliver, alert, and settle late data. Safe from cron."""
    from capfirm.jobs.watchdog import catch_up, watch

    try:
        watch()
    finally:
        catch_up()
