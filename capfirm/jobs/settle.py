"""The next-day job: evaluate a delivered day, then account for it."""

import logging
from datetime import date

import pandas as pd

from capfirm.errors import CapfirmError
from capfirm.jobs.alerts import raise_alert
from capfirm.jobs.context import JobContext
from capfirm.plant.days import ONE_DAY, day_start, local_day
from capfirm.plant.sources import Quantity
from capfirm.queries.records import NotNominatedError, require_binding
from capfirm.settlement.accounting import account_day
from capfirm.settlement.evaluation import NotMeasuredError, evaluate_day
from capfirm.settlement.results import DaySettlement, Evaluation
from capfirm.store import plans, plants, settlements
from capfirm.store.measurements import last_batch_of_day, load_measurements

log = logging.getLogger("capfirm")


class PostponedError(CapfirmError):
    """The day cannot be settled, or not yet."""


def settle(context: JobContext, day: date) -> DaySettlement:
    """Both steps. Raises, with the reason, if the day has to wait."""
    return account(context, _evaluate(context, day))


def evaluate(context: JobContext, day: date) -> int | None:
    """Stores the day's evaluation. Logs the reason and returns None if the day has to wait."""
    try:
        return _evaluate(context, day)
    except (PostponedError, NotNominatedError) as reason:
        log.warning("%s", reason)
        return None


def account(context: JobContext, evaluation_key: int) -> DaySettlement:
    """Stores the evaluation's money, under the contract that the day was nominated with."""
    stored = settlements.describe_evaluation(context.db, evaluation_key)
    plant, _, _ = plans.load_plan(context.db, stored.plan_key)
    evaluation = settlements.load_evaluation(context.db, evaluation_key)
    settlement = account_day(plant, stored.day, evaluation)
    settlements.save_settlement(
        context.db, plant.name, stored.day, evaluation_key, settlement, context.clock()
    )
    log.info("%s", describe(plant.name, stored.day, settlement))
    return settlement


def settle_outstanding(context: JobContext) -> list[date]:
    """Settles the days whose measurements came late or were corrected, and returns them."""
    today = local_day(context.plant, context.clock())
    settled = []
    for day in settlements.outstanding_days(context.db, context.plant.name, before=today):
        try:
            if (key := evaluate(context, day)) is not None:
                account(context, key)
                settled.append(day)
        except CapfirmError as error:  # one bad day must not hold up those after it
            log.error("%s %s could not be settled: %s", context.plant.name, day, error)
            raise_alert(context, "job", f"settle {day}", f"{day} could not be settled: {error}")
    return settled


def describe(plant_name: str, day: date, settlement: DaySettlement) -> str:
    evaluation = settlement.evaluation
    amounts = ", ".join(f"{basis} {a.total.net_eur}" for basis, a in settlement.accounts.items())
    summary = (
        f"{plant_name} {day}: settled{' PROVISIONALLY' if evaluation.provisional else ''}, "
        f"{evaluation.coverage:.0%} of the daylight measured. Net EUR: {amounts}."
    )
    return " ".join([summary, *evaluation.notes])


def _evaluate(context: JobContext, day: date) -> int:
    db, name, now = context.db, context.plant.name, context.clock()
    if now < day_start(context.plant, day + ONE_DAY):
        raise PostponedError(f"{name} {day} has not ended; settle it from {day + ONE_DAY} on.")
    binding = require_binding(db, plants.require(db, name), day, now)
    batch_id = last_batch_of_day(db, name, day)
    if batch_id is None:
        raise PostponedError(f"{name} {day} is postponed: nothing was measured. Ingest its PV.")
    key = settlements.find_evaluation(db, binding.key, batch_id)
    if key is None:
        result = _run_controllers(context, day, binding.plan_key, batch_id)
        key = settlements.save_evaluation(db, binding.key, batch_id, result, now)
    if reason := settlements.describe_evaluation(db, key).postponed_because:
        raise PostponedError(reason)
    return key


def _run_controllers(
    context: JobContext, day: date, plan_key: int, batch_id: int
) -> Evaluation | str:
    """The evaluation, or the reason why there can be none."""
    plant, plan, scenario_key = plans.load_plan(context.db, plan_key)
    scenarios = None if scenario_key is None else plans.load_scenarios(context.db, scenario_key)

    def measured(quantity: Quantity) -> pd.DataFrame:
        return load_measurements(context.db, plant, quantity, day, day, batch_id)

    try:
        pv, export, soc = measured("pv"), measured("export"), measured("soc")
        return evaluate_day(plant, day, plan.nominations_kwh, scenarios, pv, export, soc)
    except NotMeasuredError as reason:
        return str(reason)
