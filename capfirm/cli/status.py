"""The `status` command."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from capfirm.cli.options import AsJson

if TYPE_CHECKING:
    from capfirm.queries.status import PlantStatus


def status(
    check: Annotated[
        bool, typer.Option("--check", help="Exit 1 if a plant needs a person now.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show each plant's next deadline and last results."""
    from capfirm.plant.days import wall_clock
    from capfirm.queries.status import fleet_status, plant_file_problems
    from capfirm.store.database import open_database

    with open_database() as db:
        fleet, problems = fleet_status(db, wall_clock()), plant_file_problems(db, wall_clock())
    if as_json:
        plants = [_as_json(each) for each in fleet]
        print(json.dumps({"plants": plants, "plant_file_problems": problems}, default=str))
    else:
        blocks = [_as_text(each) for each in fleet]
        blocks += [f"{name}\n  PLANT FILE  {problem}" for name, problem in problems.items()]
        print("\n\n".join(blocks) or "No plant is registered. Make one with `capfirm init NAME`.")
    if check and (problems or any(each.risks for each in fleet)):
        raise typer.Exit(1)


def _as_text(status: "PlantStatus") -> str:
    plant, settled = status.plant, status.last_takings
    state = {"none": "not nominated", "missed": "MISSED"}.get(status.state, status.state)
    lines = [("tomorrow", f"{status.tomorrow}: {state.replace('_', ' ')}")]
    lines += [("fallback", str(fallback)) for fallback in status.fallbacks]
    lines += [("delivery", each.describe(plant.zone)) for each in status.deliveries]
    if status.in_service:
        due = status.next_deadline.astimezone(plant.zone)
        lines.append(("deadline", f"{due:%Y-%m-%d %H:%M}, for {status.next_day}"))
        if status.next_gate:
            lines.append(("today", status.next_gate.label(plant)))
    else:
        lines.append(("deadline", "none: not in service"))
    until = status.measured_until and status.measured_until.astimezone(plant.zone)
    overdue = ", OVERDUE" if status.measurements_overdue else ""
    lines.append(("measured", (f"up to {until:%Y-%m-%d %H:%M}" if until else "nothing") + overdue))
    if settled:
        marks = ", ".join([f"{settled.basis} basis", *settled.marks])
        lines.append(("settled", f"{status.last_settled_day}: {settled.net_eur} EUR net ({marks})"))
    lines += [("alert", alert.message) for alert in status.alerts]
    lines += [("note", note) for note in status.notes]
    lines += [("AT RISK", risk) for risk in status.risks]
    title = f"{plant.name} ({plant.timezone}{'; replayed data' if status.replay else ''})"
    return "\n".join([title, *(f"  {label:<10}{text}" for label, text in lines)])


def _as_json(status: "PlantStatus") -> dict[str, Any]:
    until, settled = status.measured_until, status.last_takings
    return {
        "plant": status.plant.name,
        "in_service": status.in_service,
        "replay": status.replay,
        "tomorrow": status.tomorrow,
        "state": status.state,
        "step_downs": [vars(fallback) for fallback in status.fallbacks],
        "next_day": status.next_day,
        "next_deadline": status.next_deadline.isoformat(),
        "next_gate_at": status.next_gate and status.next_gate.due_at.isoformat(),
        "measured_until": until and until.isoformat(),
        "measurements_overdue": status.measurements_overdue,
        "last_settlement": settled
        and {
            "day": status.last_settled_day,
            "basis": settled.basis,
            "net_eur": float(settled.net_eur),
            "marks": settled.marks,
        },
        "deliveries": [
            {
                "day": each.day,
                "revision": each.revision,
                "destination": each.destination,
                "state": each.state,
                "arrived_at": each.arrived_at and each.arrived_at.isoformat(),
            }
            for each in status.deliveries
        ],
        "risks": status.risks,
        "notes": status.notes,
    }
