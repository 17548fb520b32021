"""`capfirm event`: outages, limits and curtailment orders."""

import json
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from capfirm.cli.options import AsJson, PlantArgument, Reason, plant_name, user_name

if TYPE_CHECKING:
    from zoneinfo import ZoneInfo

    from capfirm.plant.events import Event

app = typer.Typer(no_args_is_help=True, help="Add, list and cancel outages, limits and orders.")


@app.command()
def add(
    plant: PlantArgument,
    kind: Annotated[str, typer.Argument(help="pv, battery, limit or curtailment.")],
    start: Annotated[
        str, typer.Option("--from", metavar="TIME", help="Like 2027-03-02T09:00, in plant time.")
    ],
    end: Annotated[str, typer.Option("--to", metavar="TIME", help="The end, which is excluded.")],
    share: Annotated[
        str, typer.Option(metavar="0..1", help="For pv and battery: the share in service.")
    ] = "",
    kw: Annotated[
        str,
        typer.Option("--kw", metavar="KW", help="For limit and curtailment: the most to export."),
    ] = "",
    reason: Reason = "",
    as_json: AsJson = False,
) -> None:
    """Enter an event. Open days are planned again, and final ones are settled with it."""
    from capfirm.jobs.context import open_context
    from capfirm.jobs.events import add_event
    from capfirm.plant.events import parse_event

    with open_context(plant) as context:
        zone = context.plant.zone
        event = parse_event(zone, kind, start, end, share, kw, reason)
        outcome = add_event(context, event, user_name())
    print(json.dumps(_as_json(outcome.event, zone)) if as_json else outcome)


@app.command("list")
def list_events(
    plant: PlantArgument,
    with_cancelled: Annotated[bool, typer.Option("--all", help="Cancelled ones too.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the plant's events, past and to come."""
    from capfirm.reports.events import events_table
    from capfirm.reports.terminal import print_table
    from capfirm.store import events, plants
    from capfirm.store.database import open_database

    with open_database() as db:
        settings = plants.require(db, plant_name(plant)).plant
        stored = events.all_events(db, settings.name)
    shown = [event for event in stored if with_cancelled or not event.cancelled_at]
    if as_json:
        print(json.dumps([_as_json(event, settings.zone) for event in shown]))
    elif shown:
        print_table(events_table(settings, shown))
    else:
        print(f"{settings.name} has no events in force.")


@app.command()
def cancel(
    plant: PlantArgument,
    event_id: Annotated[int, typer.Argument(metavar="ID", help="From `capfirm event list`.")],
    reason: Reason = "",
) -> None:
    """Cancel an event for all of its hours. It stays on record."""
    from capfirm.jobs.context import open_context
    from capfirm.jobs.events import cancel_event

    with open_context(plant) as context:
        print(cancel_event(context, event_id, user_name(), reason))


def _as_json(event: "Event", zone: "ZoneInfo") -> dict[str, Any]:
    names = {"start": "from", "end": "to"}
    return {"id": event.id} | {
        names.get(name, name): value.astimezone(zone).isoformat()
        if isinstance(value, datetime)
        else value
        for name, value in vars(event).items()
    }
