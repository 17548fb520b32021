"""The plan of one gate, and the replay of all of a past day's."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from capfirm.control.stretches import Stretch
from capfirm.gates.charge import Reading, present_charge
from capfirm.gates.knowledge import GateInputs
from capfirm.planning.ladder import plan_day
from capfirm.planning.plan import Plan
from capfirm.planning.rest_of_day import holding, rest_of_day
from capfirm.plant.conditions import DayConditions
from capfirm.plant.gates import first_period_from
from capfirm.scenarios.scenario_set import ScenarioSet

Planner = Callable[[DayConditions, ScenarioSet], Plan]


@dataclass(frozen=True, eq=False)
class GatePlan:
    """A whole day's nomination whose closed periods are the standing ones."""

    inputs: GateInputs
    plan: Plan
    reason: str
    stretch: Stretch  # in a replay, the controller learns of it when the gate is due


def plan_gate(
    inputs: GateInputs,
    stretches: Sequence[Stretch],
    reading: Reading | None = None,
    planner: Planner = plan_day,
) -> GatePlan:
    """Plan the periods that the gate leaves open. `stretches` are the day's revisions so far."""
    conditions, gate, standing_kwh = inputs.conditions, inputs.gate, stretches[-1].nominations_kwh
    first_open = _period_from(conditions, gate.open_from)
    charge = present_charge(inputs, stretches, reading)
    rest = rest_of_day(conditions, first_open, standing_kwh, charge.soc_kwh, len(inputs.pv_kw))
    plan = replace(planner(rest, inputs.scenarios), objective_eur=None)  # not the whole day's
    reason = (
        f"The {gate.label(conditions.plant)}, from a charge of {charge.soc_kwh:.1f} kWh "
        f"({charge.origin}).{_bounds_out_of_reach(conditions, rest, first_open)}"
    )
    known_from = _period_from(conditions, gate.due_at)
    stretch = Stretch(plan.nominations_kwh, inputs.scenarios, known_from)
    return GatePlan(inputs, plan, reason, stretch)


def replay_gates(
    gates: Iterable[GateInputs], stretches: Sequence[Stretch], planner: Planner = plan_day
) -> list[GatePlan]:
    """Plan a past day's gates in turn, each from the charge of the causal controller."""
    plans: list[GatePlan] = []
    for inputs in gates:
        so_far = [*stretches, *(each.stretch for each in plans)]
        plans.append(plan_gate(inputs, so_far, None, planner))
    return plans


def limits_at_gate(conditions: DayConditions, open_from: datetime, standing: Plan) -> DayConditions:
    """Return the bounds and ramps that a revision of the periods from `open_from` on must keep."""
    return holding(conditions, _period_from(conditions, open_from), standing.nominations_kwh)


def _period_from(conditions: DayConditions, instant: datetime) -> int:
    return first_period_from(conditions.plant, conditions.day, instant)


def _bounds_out_of_reach(whole: DayConditions, rest: DayConditions, first_open: int) -> str:
    """Say up to when the ramp from the closed periods keeps the nomination outside its bounds."""
    given_way = [
        period
        for period in range(first_open, whole.period_count)
        if rest.least_nomination_kw[period] != whole.least_nomination_kw[period]
        or rest.most_nomination_kw[period] != whole.most_nomination_kw[period]
    ]
    if not given_way:
        return ""
    last = whole.starts[given_way[-1]].astimezone(whole.plant.zone)
    return f" The ramp limit keeps it outside the day's bounds up to the period of {last:%H:%M}."
