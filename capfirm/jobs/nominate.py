"""The day-ahead job: scenarios, solve, publish. Each step stores its result and passes a key."""

import logging
from dataclasses import replace
from datetime import date, datetime

import pandas as pd

from capfirm.errors import InputError
from capfirm.fallback import Fallback
from capfirm.jobs.collect import provider_topic
from capfirm.jobs.context import JobContext
from capfirm.jobs.plan_inputs import (
    inputs_digest,
    load_data,
    planning_conditions,
    planning_events,
    scenario_settings,
    stored_inputs_digest,
)
from capfirm.jobs.precedence import AFTER_A_FAILED_DRAW
from capfirm.jobs.publish import Outcome, OutdatedPlanError, outcome_of, publish
from capfirm.jobs.replay_gates import replay_day
from capfirm.planning.ladder import plan_day
from capfirm.planning.weather_data import weather_data
from capfirm.plant.days import ONE_DAY, day_start, periods
from capfirm.plant.settings import Plant, ScenarioMethod
from capfirm.scenarios.draw import draw_scenarios
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.store import nominations, plans
from capfirm.store.alerts import standing_alerts
from capfirm.store.batches import last_fetched_at

log = logging.getLogger("capfirm")

_SHARE_OF_TIME_LEFT = 0.5  # the rest is for publishing, and for another try
_MOST_REPLANS = 3  # of a day whose conditions keep changing while it is planned


def nominate(
    context: JobContext,
    day: date,
    method: ScenarioMethod | None = None,
    *,
    is_backfill: bool = False,
) -> Outcome:
    """Plan the day and publish it. A backfill does not solve again what it cannot change."""
    standing_key = _plan_that_would_stay(context, day, method) if is_backfill else None
    plan_key = standing_key or make_plan(context, day, method)
    return publish_or_replan(context, day, plan_key, method, supersede=not is_backfill)


def publish_or_replan(
    context: JobContext,
    day: date,
    plan_key: int,
    method: ScenarioMethod | None = None,
    *,
    supersede: bool = True,
    released_by: str | None = None,
) -> Outcome:
    """Publish the plan or, if the day's conditions have changed since, one made for them.

    On a backfilled day, the gates that have passed are then replayed.
    """
    outcome = _publish_somehow(context, day, plan_key, method, supersede, released_by)
    if outcome.state == "backfill" and replay_day(context.present(day), day):
        return outcome_of(context, day, context.clock(), None)
    return outcome


def _publish_somehow(
    context: JobContext,
    day: date,
    plan_key: int,
    method: ScenarioMethod | None,
    supersede: bool,
    released_by: str | None,
) -> Outcome:
    for _ in range(_MOST_REPLANS):
        try:
            return publish(context, day, plan_key, supersede=supersede, released_by=released_by)
        except OutdatedPlanError as refusal:
            log.warning("%s", refusal)
            plan_key = make_plan(context.present(day), day, method)
    return publish(context, day, plan_key, supersede=supersede, released_by=released_by)


def make_plan(
    context: JobContext,
    day: date,
    method: ScenarioMethod | None = None,
    most_solving_s: float | None = None,
) -> int:
    """Draw and solve in one go. Only a request that cannot be met (InputError) stops it."""
    return _solve(context, day, _draw_somehow(context, day, method), most_solving_s)


def draw(context: JobContext, day: date, method: ScenarioMethod | None = None) -> int:
    """Store the day's scenarios. A past day is planned as of its usual planning time."""
    plant, now = _with_method(context.plant, method), context.clock()
    if plant.scenarios.method == "ideal" and now < day_start(plant, day + ONE_DAY):
        raise InputError(
            f"The scenario method 'ideal' needs the measured PV of {day}, which has not ended. "
            "Use 'auto' for a day to come."
        )
    planned_at = _planned_at(context, day, now)
    data = _data_to_draw_from(context, plant, day, planned_at)
    scenarios = draw_scenarios(_as_seeded(context, plant, day), day, data, planned_at)
    if planned_at == now and plant.scenarios.method != "history":
        unanswered = _provider_fallbacks(context, day)
        scenarios = replace(scenarios, fallbacks=(*unanswered, *scenarios.fallbacks))
    log.info("Data coverage: %s.", _coverage(context, data, planned_at))
    log.info("%d %s scenarios: %s", len(scenarios.pv_kw), scenarios.method, scenarios.reason)
    return _save_scenarios(context, plant, day, scenarios, data)


def solve(
    context: JobContext, day: date, scenario_key: int | None, method: ScenarioMethod | None = None
) -> int:
    """Store an admissible plan, by whatever rung of the ladder gives one in time."""
    if scenario_key is None:
        scenario_key = _draw_without_data(context, day, "The scenario step failed")
    else:
        drawn_with = plans.scenario_origin(context.db, scenario_key).plant
        if scenario_settings(drawn_with) != scenario_settings(context.plant.on(day)):
            log.warning("The plant's settings changed since the scenarios; drawing them again.")
            scenario_key = _draw_somehow(context, day, method)
    return _solve(context, day, scenario_key)


def _solve(
    context: JobContext, day: date, scenario_key: int | None, most_solving_s: float | None = None
) -> int:
    scenarios = None if scenario_key is None else plans.load_scenarios(context.db, scenario_key)
    conditions, deadline = planning_conditions(context, day), context.deadlines().of(day)
    time_left_s = (deadline - context.clock()).total_seconds()
    limits_s = [time_left_s * _SHARE_OF_TIME_LEFT] if time_left_s > 0 else []
    limits_s += [most_solving_s] if most_solving_s else []
    limit_s = min(limits_s, default=None)
    plan = plan_day(conditions, scenarios, limit_s, isolated=context.isolates_solvers)
    plan = replace(plan, fallbacks=(*context.fallbacks, *plan.fallbacks))
    expected = "unknown" if plan.objective_eur is None else f"{-plan.objective_eur:.2f} EUR"
    log.info("Solver %s, %.2f s; expected net revenue %s.", plan.solver, plan.seconds, expected)
    return plans.save_plan(context.db, conditions, deadline, scenario_key, plan)


def _plan_that_would_stay(
    context: JobContext, day: date, method: ScenarioMethod | None
) -> int | None:
    """Return the key of a closed day's plan, if it is final or was made from the present inputs."""
    db = context.db
    published = nominations.published(db, context.plant.name, day)
    if not published or context.clock() <= context.deadlines().of(day):
        return None
    lineage = nominations.lineage_among(published)
    standing = lineage[0] if lineage else published[-1]  # gates are replayed on the day-ahead plan
    if lineage and standing.revision.kind != "backfill":
        return standing.plan_key
    stored, plant = plans.load_plan(db, standing.plan_key), _with_method(context.plant, method)
    if (
        stored.scenario_key is None
        or stored.conditions.digest != planning_conditions(context, day).digest
        or stored.conditions.plant.solver.name != plant.solver.name
        or _might_fare_better(context, stored)
    ):
        return None
    data = _data_to_draw_from(context, plant, day, context.deadlines().planning_time(day))
    digest = stored_inputs_digest(db, stored.scenario_key, day, standing.revision.published_at)
    return stored.key if digest == inputs_digest(plant.on(day), data) else None


def _might_fare_better(context: JobContext, stored: plans.StoredPlan) -> bool:
    """Say whether a plan has a fallback that the same data would not bring about again."""
    if not stored.plan.fallbacks or stored.scenario_key is None:
        return bool(stored.plan.fallbacks)
    for_want_of_data = plans.load_scenarios(context.db, stored.scenario_key).fallbacks
    same_settings = stored.conditions.plant == context.plant.on(stored.conditions.day)
    return stored.plan.fallbacks != for_want_of_data or not same_settings


def _with_method(plant: Plant, method: ScenarioMethod | None) -> Plant:
    return plant.with_settings(scenarios={"method": method}) if method else plant


def _data_to_draw_from(
    context: JobContext, plant: Plant, day: date, planned_at: datetime
) -> PlantData:
    data = load_data(context.db, plant, day, planned_at, context.inputs)
    return weather_data(plant, day, data, planning_events(context, day))


def _as_seeded(context: JobContext, plant: Plant, day: date) -> Plant:
    """Return the day's settings under the plant's first name, which seeds its scenarios."""
    return plant.on(day).model_copy(
        update={"name": context.registration().first_name or plant.name}
    )


def _planned_at(context: JobContext, day: date, now: datetime) -> datetime:
    deadlines = context.deadlines()
    return now if now <= deadlines.of(day) else deadlines.planning_time(day)


def _draw_somehow(context: JobContext, day: date, method: ScenarioMethod | None) -> int | None:
    try:
        return draw(context, day, method)
    except InputError:
        raise
    except Exception as error:
        return _draw_without_data(context, day, f"The scenario step failed with {error!r}")


def _draw_without_data(context: JobContext, day: date, cause: str) -> int | None:
    """Store clear-sky scenarios, which need no data and so survive whatever is wrong with it."""
    plant = context.plant.with_settings(scenarios={"method": "history"})
    nothing = PlantData(pd.DataFrame({"pv_kw": 0.0, "filled": False}, periods(plant, day)).iloc[:0])
    try:
        planned_at = _planned_at(context, day, context.clock())
        drawn = draw_scenarios(_as_seeded(context, plant, day), day, nothing, planned_at)
    except Exception:
        log.exception("%s, and so did the clear-sky scenarios.", cause)
        return None
    fallback = Fallback(cause, AFTER_A_FAILED_DRAW)
    drawn = replace(drawn, reason=str(fallback), fallbacks=(fallback,))
    return _save_scenarios(context, plant, day, drawn, nothing)


def _save_scenarios(
    context: JobContext, plant: Plant, day: date, scenarios: ScenarioSet, data: PlantData
) -> int:
    plant = plant.on(day)
    deadline, digest = context.deadlines().of(day), inputs_digest(plant, data)
    return plans.save_scenarios(context.db, plant, day, deadline, scenarios, digest)


def _provider_fallbacks(context: JobContext, day: date) -> list[Fallback]:
    """Return why the provider last failed, if it has given no forecast for this day."""
    db, name, topic = context.db, context.plant.name, provider_topic(day)
    if not context.plant.forecast.open_meteo or last_fetched_at(db, name, topic):
        return []
    return [
        Fallback(alert.message, "planning without the provider's forecast")
        for alert in standing_alerts(db, name, topic)
    ]


def _coverage(context: JobContext, data: PlantData, planned_at: datetime) -> str:
    """Describe for the log how much recent PV the plan has."""
    recent = data.pv.loc[planned_at - 30 * ONE_DAY : planned_at, "pv_kw"].dropna()
    if recent.empty:
        return "no PV has been measured in the last 30 days"
    measured = recent.index.tz_convert(context.plant.zone)
    day_count = min(measured.day_of_year.nunique(), 30)
    return f"PV on {day_count} of the last 30 days, up to {measured[-1]:%Y-%m-%d %H:%M}"
