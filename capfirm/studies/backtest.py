"""Past days through the daily cycle, with no database."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from capfirm.errors import InputError
from capfirm.fallback import Fallback
from capfirm.planning.ladder import plan_day
from capfirm.plant.days import planning_time
from capfirm.plant.settings import Plant
from capfirm.scenarios.draw import draw_scenarios
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.scenarios.scores import quantile
from capfirm.settlement.accounting import account_day
from capfirm.settlement.evaluation import NotMeasuredError, evaluate_day, evaluate_oracle
from capfirm.settlement.record import DayRecord
from capfirm.studies.parallel import parallel_map


def backtest(
    plant: Plant,
    data: PlantData,
    days: Iterable[date],
    *,
    workers: int | None = None,
    planner: str = "stochastic",
    causal: bool = True,
) -> Iterator[DayRecord]:
    """Nominates and settles each day as the daily jobs would have, and yields them in order.

    `planner` is "stochastic", "mean", a quantile such as "p30", or "oracle". The oracle
    draws no scenarios, runs no causal controller and has no plan for an unmeasured day.
    `causal=False` spares the causal controller under the other planners too.
    """
    check_planner(planner)
    one_day = partial(backtest_day, plant, data, planner=planner, causal=causal)
    return parallel_map(one_day, sorted(set(days)), workers)


def check_planner(planner: str) -> None:
    if not re.fullmatch(r"stochastic|oracle|mean|p[1-9][0-9]?", planner):
        raise InputError(
            f"{planner!r} is not a planner; use stochastic, oracle, mean, or a quantile "
            "from p1 to p99."
        )


def backtest_day(
    plant: Plant, data: PlantData, day: date, *, planner: str = "stochastic", causal: bool = True
) -> DayRecord:
    """One day of a backtest. It depends on no other day's result."""
    check_planner(planner)
    scenarios = plan = None
    try:
        if planner == "oracle":
            plan, evaluation = evaluate_oracle(plant, day, data.pv)
        else:
            scenarios = _scenarios(plant, data, day)
            plan = plan_day(plant, day, _as_planner_sees(scenarios, planner))
            evaluation = evaluate_day(
                plant, day, plan.nominations_kwh, scenarios, data.pv, causal=causal
            )
    except NotMeasuredError:
        return DayRecord(plant, day, "backfill", scenarios, plan)
    return DayRecord(plant, day, "backfill", scenarios, plan, account_day(plant, day, evaluation))


def _scenarios(plant: Plant, data: PlantData, day: date) -> ScenarioSet:
    planned_at = planning_time(plant, day)
    try:
        return draw_scenarios(plant, day, data, planned_at)
    except InputError:
        if plant.scenarios.method != "ideal":
            raise
    # Every day is nominated, and one gap must not end a year's backtest.
    causal_plant = plant.with_settings(scenarios={"method": "auto"})
    drawn = draw_scenarios(causal_plant, day, data, planned_at)
    step = Fallback("The day is not measured, so there is no hindsight", "drew causal scenarios")
    return replace(drawn, fallbacks=(step, *drawn.fallbacks))


def _as_planner_sees(scenarios: ScenarioSet, planner: str) -> ScenarioSet:
    if planner == "stochastic":
        return scenarios
    if planner == "mean":
        pv_kw = scenarios.probabilities @ scenarios.pv_kw
    else:
        pv_kw = quantile(scenarios.pv_kw, scenarios.probabilities, int(planner[1:]) / 100)
    return replace(scenarios, pv_kw=pv_kw[None, :], probabilities=np.ones(1))
