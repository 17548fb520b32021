"""The day-ahead job: scenarios, solve, publish. Each step stores its result and passes a key."""

import logging
from dataclasses import replace
from datetime import date, datetime

import pandas as pd

from capfirm.errors import InputError
from capfirm.fallback import Fallback
from capfirm.jobs.context import JobContext
from capfirm.jobs.ingest import provider_subject
from capfirm.jobs.publish import Outcome, publish
from capfirm.planning.ladder import plan_day
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import ONE_DAY, day_start, deadline, periods, planning_time
from capfirm.plant.settings import ScenarioMethod
from capfirm.scenarios.draw import LOOKBACK, draw_scenarios
from capfirm.scenarios.plant_data import PlantData
from capfirm.store import plans
from capfirm.store.alerts import alerts_since
from capfirm.store.batches import last_fetched_at
from capfirm.store.forecasts import load_forecasts
from capfirm.store.measurements import load_measurements

log = logging.getLogger("capfirm")

_SHARE_OF_TIME_LEFT = 0.5  # the rest is for publishing, and for another try


def nominate(context: JobContext, day: date, method: ScenarioMethod | None = None) -> Outcome:
    return publish(context, day, make_plan(context, day, method))


def make_plan(
    context: JobContext, day: date, method: ScenarioMethod | None = None, plants_waiting: int = 1
) -> int:
    """Draws and solves in one go. Only a request that cannot be met (InputError) stops it."""
    scenario_key: int | None
    try:
        scenario_key = draw(context, day, method)
    except InputError:
        raise
    except Exception as error:
        scenario_key = _draw_without_data(context, day, f"The scenario step failed with {error!r}")
    return _solve(context, day, scenario_key, plants_waiting)


def draw(context: JobContext, day: date, method: ScenarioMethod | None = None) -> int:
    """Stores the day's scenarios. A past day is planned as of its usual planning time."""
    plant = context.plant.with_settings(scenarios={"method": method}) if method else context.plant
    now = context.clock()
    if plant.scenarios.method == "ideal" and now < day_start(plant, day + ONE_DAY):
        raise InputError(
            f"The scenario method 'ideal' needs the measured PV of {day}, which has not ended. "
            "Use 'auto' for a day to come."
        )
    planned_at = _planned_at(context, day, now)
    first = day - LOOKBACK - ONE_DAY
    data = PlantData(
        load_measurements(context.db, plant, "pv", first, day),
        load_forecasts(context.db, plant, first, day),
    )
    scenarios = draw_scenarios(plant, day, data, planned_at)
    if planned_at == now:
        unanswered = _provider_fallbacks(context, day, plant.scenarios.method)
        scenarios = replace(scenarios, fallbacks=(*unanswered, *scenarios.fallbacks))
    log.info("Data coverage: %s.", _coverage(context, data, planned_at))
    log.info("%d %s scenarios: %s", len(scenarios.pv_kw), scenarios.method, scenarios.reason)
    return plans.save_scenarios(context.db, plant, day, scenarios)


def solve(context: JobContext, day: date, scenario_key: int | None) -> int:
    """Stores an admissible plan, by whatever step of the ladder gives one in time."""
    if scenario_key is None:
        scenario_key = _draw_without_data(context, day, "The scenario step failed")
    return _solve(context, day, scenario_key, plants_waiting=1)


def _solve(context: JobContext, day: date, scenario_key: int | None, plants_waiting: int) -> int:
    scenarios = None if scenario_key is None else plans.load_scenarios(context.db, scenario_key)
    time_left_s = (deadline(context.plant, day) - context.clock()).total_seconds()
    budget_s = time_left_s * _SHARE_OF_TIME_LEFT / plants_waiting if time_left_s > 0 else None
    plan = plan_day(conditions_of(context.plant, day), scenarios, budget_s)
    plan = replace(plan, fallbacks=(*context.fallbacks, *plan.fallbacks))
    expected = "unknown" if plan.objective_eur is None else f"{-plan.objective_eur:.2f} EUR"
    log.info("Solver %s, %.2f s; expected net revenue %s.", plan.solver, plan.seconds, expected)
    return plans.save_plan(context.db, context.plant, day, scenario_key, plan)


def _planned_at(context: JobContext, day: date, now: datetime) -> datetime:
    return now if now <= deadline(context.plant, day) else planning_time(context.plant, day)


def _draw_without_data(context: JobContext, day: date, cause: str) -> int | None:
    """Clear-sky scenarios need no stored data, so they survive whatever is wrong with it."""
    plant = context.plant.with_settings(scenarios={"method": "history"})
    nothing = pd.DataFrame({"pv_kw": 0.0, "filled": False}, periods(plant, day)).iloc[:0]
    try:
        drawn = draw_scenarios(
            plant, day, PlantData(nothing), _planned_at(context, day, context.clock())
        )
    except Exception:
        log.exception("%s, and so did the clear-sky scenarios.", cause)
        return None
    fallback = Fallback(cause, "planned cautiously from a clear sky")
    drawn = replace(drawn, reason=str(fallback), fallbacks=(fallback,))
    return plans.save_scenarios(context.db, plant, day, drawn)


def _provider_fallbacks(context: JobContext, day: date, method: ScenarioMethod) -> list[Fallback]:
    """One, if the provider was asked for this day's forecast and never gave it."""
    subject = provider_subject(day)
    if method == "history" or last_fetched_at(context.db, context.plant.name, subject):
        return []
    return [
        Fallback(alert.message, "planning without the provider's forecast")
        for alert in alerts_since(context.db, context.clock() - ONE_DAY, context.plant.name)
        if alert.subject == subject
    ]


def _coverage(context: JobContext, data: PlantData, planned_at: datetime) -> str:
    measured = data.pv["pv_kw"].dropna().loc[:planned_at].index.tz_convert(context.plant.zone)
    if measured.empty:
        return "no PV has been measured"
    recent_days = measured[measured > planned_at - 30 * ONE_DAY].normalize().nunique()
    return f"PV on {min(recent_days, 30)} of the last 30 days, up to {measured[-1]:%Y-%m-%d %H:%M}"
