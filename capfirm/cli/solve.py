"""`capfirm solve`: one day's nomination from a file of scenarios."""

import json
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from capfirm.cli.options import AsJson, EventFile, PlantArgument, read_plant, warn

if TYPE_CHECKING:
    import numpy as np

    from capfirm.planning.plan import Plan
    from capfirm.plant.settings import Plant


class Solver(StrEnum):
    """The choices of `--solver`."""

    fast = "fast"
    highs = "highs"


ScenarioFile = Annotated[
    Path,
    typer.Argument(
        metavar="SCENARIOS.csv",
        help="One day: `time`, then a column of kW for each equally likely scenario.",
    ),
]
SolverChoice = Annotated[Solver | None, typer.Option(help="Overrides the plant file's solver.")]


def solve(
    plant_reference: PlantArgument,
    scenario_file: ScenarioFile,
    solver: SolverChoice = None,
    event_file: EventFile = None,
    as_json: AsJson = False,
) -> None:
    """Find the best nomination for a file of PV scenarios. Stores nothing."""
    from capfirm.inputs.event_file import read_events
    from capfirm.inputs.scenario_file import read_scenarios
    from capfirm.planning.solve import solve_nomination_under
    from capfirm.plant.conditions import conditions_of
    from capfirm.plant.days import planning_time
    from capfirm.plant.events import known_at, on_day

    plant = read_plant(plant_reference)
    if solver:
        plant = plant.with_settings(solver={"name": solver.value})
    day, pv_kw = read_scenarios(scenario_file, plant)
    events = read_events(event_file, plant) if event_file else []
    known = known_at(events, planning_time(plant, day))
    for event in on_day(events, plant, day):
        if event not in known:
            warn(f"The {event} is left out: it was not known at the planning time.")
    plan = solve_nomination_under(conditions_of(plant, day, known), pv_kw)
    for fallback in plan.fallbacks:
        warn(fallback)
    if as_json:
        _print_json(day, plan)
    else:
        _print_table(plant, day, pv_kw, plan)


def _print_json(day: date, plan: "Plan") -> None:
    result = {
        "day": day.isoformat(),
        "objective_eur": plan.objective_eur,
        "nominations_kwh": plan.nominations_kwh.tolist(),
        "solver": plan.solver,
        "seconds": round(plan.seconds, 4),
        "relative_gap": plan.relative_gap,
        "step_downs": [vars(fallback) for fallback in plan.fallbacks],
    }
    print(json.dumps(result))


def _print_table(plant: "Plant", day: date, pv_kw: "np.ndarray", plan: "Plan") -> None:
    """Print each period's mean PV and nomination, then the day's totals."""
    from capfirm.plant.days import periods

    starts, hours = periods(plant, day).tz_convert(plant.zone), plant.contract.period_hours
    print(f"{'Period from':<25}{'Mean PV kW':>13}{'Nominated kW':>15}{'Nominated kWh':>16}")
    for start, mean_kw, kwh in zip(starts, pv_kw.mean(axis=0), plan.nominations_kwh, strict=True):
        print(f"{start.isoformat():<25}{mean_kw:13,.1f}{kwh / hours:15,.3f}{kwh:16,.3f}")
    assert plan.objective_eur is not None  # only the ladder's last resort has none
    print(
        f"\n{plant.name}, {day}: {plan.nominations_kwh.sum():,.1f} kWh nominated, "
        f"for an expected net revenue of {-plan.objective_eur:z,.2f} EUR.\n"
        f"Scenarios: {len(pv_kw)}. Solved by {plan.solver} in {plan.seconds:.2f} s, "
        f"with a proven gap of {plan.relative_gap:.1e}."
    )
