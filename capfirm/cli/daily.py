"""The commands that run the daily jobs without Airflow: nominate, settle and watchdog."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from capfirm.cli.deliver import send_after_publishing
from capfirm.cli.options import (
    Day,
    Method,
    NominationFile,
    PlantArgument,
    Reason,
    plant_name,
    user_name,
    warn,
)

if TYPE_CHECKING:
    from capfirm.jobs.context import JobContext
    from capfirm.store.connection import Database


def nominate(
    plant: PlantArgument,
    day: Day = None,
    method: Method = None,
    file: NominationFile = None,
    reason: Reason = "",
    filed: Annotated[
        bool, typer.Option("--filed", help="After the deadline: the file was sent by other means.")
    ] = False,
    release: Annotated[
        bool, typer.Option("--release", help="Take back a nomination by hand.")
    ] = False,
) -> None:
    """Take in new files, then plan, publish and send a day: tomorrow, unless --day is given."""
    from capfirm.errors import CapfirmError, InputError
    from capfirm.inputs.nomination_file import read_nomination
    from capfirm.jobs import by_hand
    from capfirm.jobs import nominate as job
    from capfirm.jobs.collect import collect
    from capfirm.jobs.context import context_of, register
    from capfirm.plant.days import ONE_DAY, local_day, parse_day
    from capfirm.plant.settings import names_a_file
    from capfirm.store.database import open_database

    if (filed or reason) and not file:
        raise InputError("--filed and --reason go with --file; give the nomination's file.")
    if file and (release or method):
        raise InputError("--file gives the nomination itself; leave out --release and --method.")
    chosen = None if day is None else parse_day(day)
    with open_database() as db:
        if names_a_file(plant) and _is_open(db, Path(plant), chosen):
            context = register(db, Path(plant))  # or the watchdog would plan the day again
        else:
            context = context_of(db, plant)
        chosen = chosen or local_day(context.plant, context.clock()) + ONE_DAY
        if file:
            given_kwh = read_nomination(file, context.plant, chosen)
            outcome = by_hand.nominate_by_hand(
                context, chosen, given_kwh, user_name(), reason, filed=filed
            )
        elif release:
            collect(context, chosen)
            outcome = by_hand.release(context, chosen, user_name(), method)
        else:
            collect(context, chosen)
            outcome = job.nominate(context, chosen, method)
        if outcome.state == "missed" and not release:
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


def settle(
    plant: PlantArgument,
    day: Day = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="YYYY-MM-DD", help="First day of a range.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="YYYY-MM-DD", help="Its last day, included.")
    ] = None,
    reprice: Annotated[
        bool, typer.Option("--reprice", help="Settle under the plant file as it now stands.")
    ] = False,
) -> None:
    """Take in new files, then evaluate and account a day: yesterday, unless --day says otherwise.

    With no day or range, days whose measurements, events or terms changed are settled again too.
    """
    from capfirm.jobs import settle as job
    from capfirm.jobs.alerts import send_pending
    from capfirm.jobs.checks import announce_changes
    from capfirm.jobs.collect import collect
    from capfirm.jobs.context import open_context
    from capfirm.plant.days import ONE_DAY, local_day, parse_day, show_days
    from capfirm.queries.records import NotNominatedError

    chosen = None if day is None else parse_day(day)
    days = _range_to_settle(day, first, last, reprice)
    with open_context(plant) as context:
        collect(context)
        earlier = []
        try:
            if days:
                _settle_range(context, days, reprice)
                return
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


def _range_to_settle(
    day: str | None, first: str | None, last: str | None, reprice: bool
) -> list[date]:
    """List the days of --from and --to, or the one day to reprice."""
    from capfirm.errors import InputError
    from capfirm.plant.days import days_between, parse_day

    if first and last and not day:
        return days_between(parse_day(first), parse_day(last))
    if first or last or (reprice and not day):
        raise InputError("Name the days to settle, either by --day or by both --from and --to.")
    return [parse_day(day)] if day and reprice else []


def _settle_range(context: "JobContext", days: list[date], reprice: bool) -> None:
    """Settle each nominated day that has ended, and go on past any day that fails."""
    from capfirm.errors import CapfirmError
    from capfirm.jobs import settle as job
    from capfirm.jobs import terms
    from capfirm.plant.days import local_day, show_days
    from capfirm.store.nominations import nominated_days

    name, now = context.plant.name, context.clock()
    nominated = sorted(nominated_days(context.db, name, days[0]).intersection(days))
    if not nominated:
        raise CapfirmError(f"{name} has no nomination from {days[0]} to {days[-1]} to settle.")
    if reprice:
        if context.fallbacks:
            problem = context.fallbacks[0].cause
            raise CapfirmError(f"Nothing is repriced until the file is mended. {problem}")
        terms.reprice(context.db, context.plant, nominated, now)
    ended = [day for day in nominated if day < local_day(context.plant, now)]
    if skipped := sorted(set(days) - set(ended)):
        warn(f"Not settled, since they are not nominated or have not ended: {show_days(skipped)}.")
    failed = []
    for day in ended:
        try:
            print(job.describe(name, day, job.settle(context, day)))
        except CapfirmError as error:
            warn(error)
            failed.append(day)
    if failed:
        raise CapfirmError(f"{show_days(failed)} could not be settled, for the reasons above.")


def watchdog() -> None:
    """Plan what is lacking or outdated, deliver, alert, and settle late data. Safe from cron."""
    from capfirm.errors import CapfirmError
    from capfirm.jobs.watchdog import catch_up, watch

    failures = []
    for job in (watch, catch_up):
        try:
            job()
        except CapfirmError as error:
            failures.append(str(error))
    if failures:
        raise CapfirmError("\n".join(dict.fromkeys(failures)))  # a lost database fails both alike
