"""Past days through the daily cycle, with no database."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from capfirm.control.stretches import Stretch
from capfirm.errors import InputError, SolverError
from capfirm.fallback import Fallback
from capfirm.gates.closed_periods import with_earlier_fallbacks
from capfirm.gates.knowledge import DayKnowledge, without_hindsight
from capfirm.gates.revision import GatePlan, replay_gates
from capfirm.planning.ladder import plan_day
from capfirm.planning.plan import Plan
from capfirm.planning.weather_data import weather_data
from capfirm.plant.conditions import DayConditions, conditions_of
from capfirm.plant.days import ONE_DAY, day_start, planning_time
from capfirm.plant.events import Event, known_at, on_day
from capfirm.plant.gates import gates_of
from capfirm.plant.settings import Plant
from capfirm.scenarios.draw import LOOKBACK, draw_scenarios
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.scenarios.scores import quantile
from capfirm.settlement.accounting import account_under
from capfirm.settlement.evaluation import NotMeasuredError, evaluate_oracle, evaluate_revised
from capfirm.settlement.record import DayRecord, GateRevision
from capfirm.studies.parallel import parallel_map


def backtest(
    plant: Plant,
    data: PlantData,
    days: Iterable[date],
    *,
    workers: int | None = None,
    planner: str = "stochastic",
    causal: bool = True,
    events: Sequence[Event] = (),
) -> Iterator[DayRecord]:
    """Nominate and settle past days as the daily jobs would have, with no database.

    If the contract has gates, each is planned from what was known then, and from the charge that
    the causal controller had reached.

    Parameters
    ----------
    plant : Plant
        The plant, with its contract and its battery.
    data : PlantData
        The measured PV [kW], and any forecasts.
    days : iterable of datetime.date
        The local delivery days, in any order. A repeated day counts once.
    workers : int, optional
        The number of processes. By default, one for each usable core.
    planner : str, default "stochastic"
        "stochastic" plans on all the scenarios, "mean" on their mean, and "p1" to "p99" on that
        quantile. "history" is "stochastic" without the forecast.
        "oracle" plans on the measured PV: it draws no scenarios, runs no causal
        controller and has no plan for an unmeasured day.
    causal : bool, default True
        Whether to simulate the causal controller as well as the ideal one.
    events : sequence of Event, optional
        Outages, limits and curtailment orders, from `read_events`. A day is planned with those
        known at its planning time, and settled with all.

    Returns
    -------
    iterator of DayRecord
        A record for each day, in date order, with ``day``, ``scenarios``, ``plan`` and
        ``settlement``. The settlement is None if the day is not measured well enough, or if no
        solver can evaluate it; ``unsettled_because`` then says which. The days are computed as
        the iterator is read.

    Raises
    ------
    InputError
        If `planner` is not one of those names, or `workers` is below 1.
    CapfirmError
        If a worker process is killed.
    """
    check_planner(planner)
    one_day = partial(
        backtest_day, plant, data, planner=planner, causal=causal, keep_unsolved=True, events=events
    )
    return parallel_map(one_day, sorted(set(days)), workers)


def check_planner(planner: str) -> None:
    """Raise an InputError unless the name is that of a planner."""
    if not re.fullmatch(r"stochastic|history|oracle|mean|p[1-9][0-9]?", planner):
        raise InputError(
            f"{planner!r} is not a planner; use stochastic, history, oracle, mean, or a quantile "
            "from p1 to p99."
        )


def backtest_day(
    plant: Plant,
    data: PlantData,
    day: date,
    *,
    planner: str = "stochastic",
    causal: bool = True,
    keep_unsolved: bool = False,
    events: Sequence[Event] = (),
) -> DayRecord:
    """Nominate and settle one day. The result depends on no other day's.

    If no solver can evaluate the day, `keep_unsolved` leaves it unsettled. Otherwise that raises
    SolverError, as it must in a study that compares totals over the same days.
    """
    check_planner(planner)
    if planner == "history":
        plant, planner = plant.with_settings(scenarios={"method": "history"}), "stochastic"
    data = _within_reach(plant, data, day)
    conditions = conditions_of(plant, day, events)
    known = known_at(events, planning_time(plant, day))
    record = partial(
        DayRecord, conditions.plant, day, "backfill", events=on_day(events, plant, day)
    )
    scenarios = plan = None
    try:
        if planner == "oracle":
            plan, evaluation = evaluate_oracle(conditions, data.pv)
        else:
            scenarios = _scenarios(plant, data, day, known)
            expected = conditions_of(plant, day, known) if events else conditions
            plan = _plan(planner, expected, scenarios)
            day_ahead = Stretch(plan.nominations_kwh, scenarios)
            revised = _replay_gates(plant, data, day, events, day_ahead, planner)
            if revised:
                revisions = tuple(
                    GateRevision(each.inputs.gate, each.plan.nominations_kwh, each.reason)
                    for each in revised
                )
                record = partial(record, day_ahead_plan=plan, gate_revisions=revisions)
                for each in revised:
                    plan = with_earlier_fallbacks(each.plan, plan.fallbacks)
            stretches = [day_ahead, *(each.stretch for each in revised)]
            evaluation = evaluate_revised(conditions, stretches, data.pv, causal=causal)
    except (NotMeasuredError, SolverError) as error:
        if isinstance(error, SolverError) and not keep_unsolved:
            raise
        return record(scenarios, plan, unsettled_because=str(error))
    return record(scenarios, plan, account_under(conditions, evaluation), conditions=conditions)


def _within_reach(plant: Plant, data: PlantData, day: date) -> PlantData:
    """Keep only the PV that the day can use, so that it costs no more in a file of many years."""
    if data.pv.empty or not data.pv.index.is_monotonic_increasing:
        return data
    first, end = day_start(plant, day) - LOOKBACK, day_start(plant, day + 2 * ONE_DAY)
    return replace(data, pv=data.pv.iloc[slice(*data.pv.index.searchsorted([first, end]))])


def _plan(planner: str, conditions: DayConditions, scenarios: ScenarioSet) -> Plan:
    return plan_day(conditions, _as_planner_sees(scenarios, planner), isolated=False)


def _replay_gates(
    plant: Plant,
    data: PlantData,
    day: date,
    events: Sequence[Event],
    day_ahead: Stretch,
    planner: str,
) -> list[GatePlan]:
    scenarios = day_ahead.scenarios
    hindsight = scenarios if scenarios and scenarios.hindsight else None
    knowledge = DayKnowledge(without_hindsight(plant), day, lambda *_: data, events, hindsight)
    gates = (knowledge.at(gate, gate.planning_time(plant)) for gate in gates_of(plant, day))
    return replay_gates(gates, [day_ahead], partial(_plan, planner))


def _scenarios(plant: Plant, data: PlantData, day: date, known: Sequence[Event]) -> ScenarioSet:
    """Draw the day's scenarios, with causal ones as the fallback for hindsight ones."""
    planned_at = planning_time(plant, day)
    try:
        return draw_scenarios(plant.on(day), day, weather_data(plant, day, data, known), planned_at)
    except InputError:
        if plant.scenarios.method != "ideal":
            raise
    # Every day is nominated, and one gap must not end a year's backtest.
    drawn = _scenarios(without_hindsight(plant), data, day, known)
    fallback = Fallback(
        "The day is not measured, so there is no hindsight", "drew causal scenarios"
    )
    return replace(drawn, fallbacks=(fallback, *drawn.fallbacks))


def _as_planner_sees(scenarios: ScenarioSet, planner: str) -> ScenarioSet:
    """Reduce the scenarios to their mean or a quantile, for a deterministic planner."""
    if planner == "stochastic":
        return scenarios
    if planner == "mean":
        pv_kw = scenarios.probabilities @ scenarios.pv_kw
    else:
        pv_kw = quantile(scenarios.pv_kw, scenarios.probabilities, int(planner[1:]) / 100)
    return replace(scenarios, pv_kw=pv_kw[None, :], probabilities=np.ones(1))
