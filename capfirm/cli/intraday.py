"""The commands of a delivery day that is under way."""

import json
from typing import Annotated

import typer

from capfirm.cli.deliver import send_after_publishing
from capfirm.cli.options import (
    AsJson,
    Day,
    NominationFile,
    PlantArgument,
    Reason,
    plant_name,
    user_name,
)


def renominate(
    plant: PlantArgument,
    day: Day = None,
    file: NominationFile = None,
    reason: Reason = "",
    release: Annotated[
        bool, typer.Option("--release", help="Plan the gate even if the day is nominated by hand.")
    ] = False,
) -> None:
    """Take in new files, then plan, publish and send the revision for the next gate."""
    from capfirm.errors import InputError
    from capfirm.inputs.nomination_file import read_nomination
    from capfirm.jobs import renominate as job
    from capfirm.jobs.collect import collect
    from capfirm.jobs.context import open_context
    from capfirm.plant.days import parse_day

    if reason and not file:
        raise InputError("--reason goes with --file; give the nomination's file.")
    if file and release:
        raise InputError("--file gives the nomination itself; leave out --release.")
    chosen = None if day is None else parse_day(day)
    with open_context(plant_name(plant)) as context:
        chosen, gate = job.next_gate(context, chosen)
        if file:
            given_kwh = read_nomination(file, context.plant, chosen)
            outcome = job.renominate_by_hand(context, chosen, gate, given_kwh, user_name(), reason)
        else:
            collect(context, chosen, gate.due_at)
            released_by = user_name() if release else None
            outcome = job.renominate(context, chosen, gate, released_by=released_by)
        print(outcome, flush=True)
        send_after_publishing(context, chosen)


def setpoint(
    plant: PlantArgument,
    soc_kwh: Annotated[
        float, typer.Option("--soc-kwh", "--soc", metavar="KWH", help="The present charge.")
    ],
    pv_kw: Annotated[
        float, typer.Option("--pv-kw", "--pv", metavar="KW", help="The PV, before curtailment.")
    ],
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Instead of now: a time with an offset.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Advise the export, battery power and curtailment of the present period."""
    from capfirm.plant.days import parse_instant, wall_clock
    from capfirm.queries.advice import stored_advice
    from capfirm.store.database import open_database

    instant = wall_clock() if at is None else parse_instant(at)
    with open_database() as db:
        advice = stored_advice(db, plant_name(plant), instant, soc_kwh, pv_kw)
    if as_json:
        print(json.dumps(advice, indent=2))
        return
    battery = "discharge" if advice["battery_kw"] > 0 else "charge"
    print(
        f"{advice['plant']}, {advice['period_start']} to {advice['period_end']}, with "
        f"{advice['nomination_kw']:.1f} kW nominated (revision {advice['revision']}):\n"
        f"export {advice['export_kw']:.1f} kW, {battery} {abs(advice['battery_kw']):.1f} kW, "
        f"curtail {advice['curtailment_kw']:.1f} kW. This is advice; capfirm controls nothing."
    )
    if advice["kind"] == "backfill":
        print("The nomination is a backfill, which the grid operator never had.")
