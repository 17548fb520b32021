"""The commands for what leaves capfirm: schedules and alerts."""

import sys
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from capfirm.cli.options import Day, PlantArgument, plant_name, read_plant, warn

if TYPE_CHECKING:
    from capfirm.jobs.context import JobContext
    from capfirm.plant.destinations import Destination
    from capfirm.plant.settings import Plant
    from capfirm.settlement.record import Delivery

Eic = Annotated[
    str | None, typer.Option(metavar="EIC", help="For entsoe, instead of the plant file's.")
]


def deliver(
    plant: PlantArgument,
    day: Day = None,
    check: Annotated[
        bool, typer.Option("--check", help="Try each destination, and send no schedule.")
    ] = False,
    again: Annotated[
        bool, typer.Option("--again", help="Send --day to every destination, arrived or not.")
    ] = False,
    sent_by_hand: Annotated[
        int | None,
        typer.Option(metavar="REVISION", help="Record that you sent this revision of --day."),
    ] = None,
) -> None:
    """Send the schedules that have not arrived. Fails if one still has not."""
    from capfirm.errors import CapfirmError, InputError
    from capfirm.jobs import deliver as job
    from capfirm.jobs.context import open_context
    from capfirm.plant.days import parse_day

    chosen, by_hand = None if day is None else parse_day(day), sent_by_hand is not None
    if check + again + by_hand > 1 or (check and chosen):
        raise InputError("Give --check alone, or --day with either --again or --sent-by-hand.")
    if (again or by_hand) and not chosen:
        raise InputError("Say which schedule you mean, with --day YYYY-MM-DD.")
    if check:
        _check(read_plant(plant))
        return
    with open_context(plant) as context:
        if chosen and sent_by_hand is not None:
            deliveries = job.note_sent_by_hand(context, chosen, sent_by_hand)
        else:
            deliveries = job.deliver(context, chosen, again=again)
        if not deliveries:
            _explain_nothing_to_send(context, chosen)
        if not _show(context, deliveries):
            raise CapfirmError("Not every schedule has arrived.")


def send_after_publishing(context: "JobContext", day: date) -> None:
    """Send the day's schedule. The nomination stands whatever happens, so this only warns."""
    from capfirm.errors import CapfirmError
    from capfirm.jobs import deliver as job

    try:
        _show(context, job.deliver(context, day))
    except CapfirmError as error:
        warn(f"{error} The watchdog will try again.")


def _show(context: "JobContext", deliveries: "list[Delivery]") -> bool:
    """Print how each delivery stands, and say whether all have arrived."""
    from capfirm.queries.deliveries import describe_trouble

    for delivery in deliveries:
        if delivery.is_outstanding:
            warn(describe_trouble(context.plant, delivery, context.clock()))
        else:
            print(delivery.describe(context.plant.zone))
    return not any(delivery.is_outstanding for delivery in deliveries)


def _explain_nothing_to_send(context: "JobContext", day: date | None) -> None:
    from capfirm.errors import CapfirmError
    from capfirm.queries.records import require_binding

    registration = context.registration()
    _require_destinations(registration.plant)
    if day is None:
        print("No schedule is waiting to be sent.")
        return
    require_binding(context.db, registration, day, context.clock())
    raise CapfirmError(
        f"Nothing is sent for {day}. Only a live nomination is, until its day ends. For a "
        "destination that was added after the deadline, add --again."
    )


def _require_destinations(plant: "Plant") -> None:
    from capfirm.errors import PlantFileError

    if not plant.delivery:
        raise PlantFileError(
            f"{plant.name} has no destination. Add a [[delivery]] table to its plant file."
        )


def _check(plant: "Plant") -> None:
    from capfirm.errors import CapfirmError
    from capfirm.jobs.deliver import check_destinations
    from capfirm.plant.days import wall_clock

    _require_destinations(plant)
    results = check_destinations(plant, wall_clock())
    for destination, works, finding in results:
        print(f"{'ok' if works else 'FAILED':<8}{destination.to}: {finding}.")
    if not all(works for _, works, _ in results):
        raise CapfirmError("Not every destination works.")


def test_alert(plant: PlantArgument) -> None:
    """Send a test alert on each of the plant's channels. Fails if one does not take it."""
    from capfirm.errors import CapfirmError
    from capfirm.jobs.alerts import send_test_alert
    from capfirm.plant.days import wall_clock

    failures = send_test_alert(read_plant(plant), wall_clock())
    if not failures:
        raise CapfirmError(
            "No alert channel is set up. Set CAPFIRM_APPRISE_URLS or CAPFIRM_WEBHOOK_URL, or give "
            "email_to under [alerts]."
        )
    for channel, failure in failures.items():
        print(f"FAILED  {channel}: {failure}." if failure else f"sent    {channel}")
    if any(failures.values()):
        raise CapfirmError("Not every channel took the alert.")


def export(
    plant: PlantArgument,
    day: Day = None,
    format_name: Annotated[
        str, typer.Option("--format", metavar="FORMAT", help="csv, entsoe, or a template's path.")
    ] = "csv",
    sender: Eic = None,
    receiver: Eic = None,
    domain: Eic = None,
) -> None:
    """Print a day's binding nomination: tomorrow's, unless --day says otherwise."""
    from capfirm.delivery.errors import UndeliveredError
    from capfirm.delivery.formats import schedule_file
    from capfirm.delivery.schedule import binding_schedule
    from capfirm.errors import InputError
    from capfirm.plant.days import ONE_DAY, local_day, parse_day, wall_clock
    from capfirm.queries.outdated import outdated_nominations
    from capfirm.queries.plant_files import examine
    from capfirm.queries.records import is_replayed, require_binding
    from capfirm.store import plants
    from capfirm.store.database import open_database

    chosen, name = None if day is None else parse_day(day), plant_name(plant)
    with open_database() as db:
        registration = plants.require(db, name)
        chosen = chosen or local_day(registration.plant, wall_clock()) + ONE_DAY
        revision = require_binding(db, registration, chosen, wall_clock()).revision
        schedule = binding_schedule(db, name, chosen)
        settings = examine(db, name, wall_clock()).plant or registration.plant
        for outdated in outdated_nominations(db, registration, settings, wall_clock()):
            if outdated.day == chosen:
                warn(str(outdated))
    if revision.kind == "backfill":
        made = "with hindsight" if revision.method == "ideal" else "after its deadline"
        warn(f"{chosen} is a backfill, planned {made}.")
    if is_replayed(registration, chosen):
        warn(f"{chosen} is planned on replayed data.")
    for fallback in revision.fallbacks:
        warn(f"{chosen} is a fallback. {fallback}.")
    codes = {"sender": sender, "receiver": receiver, "domain": domain}
    try:
        file = schedule_file(schedule, _as_destination(settings, format_name, codes))
    except UndeliveredError as error:
        raise InputError(f"Nothing is exported: {error}.") from None
    sys.stdout.write(file.content.decode())


def _as_destination(
    plant: "Plant", format_name: str, codes: dict[str, str | None]
) -> "Destination":
    """Describe an export as a destination. Codes that are not given are the plant file's."""
    from capfirm.plant.destinations import Destination

    own = next((each for each in plant.delivery if each.format == "entsoe"), None)
    codes = {key: code or getattr(own, key, None) for key, code in codes.items()}
    return Destination.model_validate({"to": ".", "format": format_name, **codes})
