"""The next-day job: evaluate a delivered day, then account for it.

A result counts only if its inputs are still the present ones at the moment that it is stored.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

from capfirm.errors import CapfirmError
from capfirm.isolation import reason_of
from capfirm.jobs.alerts import set_alerts
from capfirm.jobs.context import JobContext
from capfirm.jobs.replay_gates import replay_remaining
from capfirm.jobs.settlement_inputs import SettlementInputs, present_inputs, was_made_from
from capfirm.plant.days import ONE_DAY, day_start, local_day
from capfirm.queries.records import NotNominatedError
from capfirm.queries.revisions import load_stretches
from capfirm.settlement.accounting import account_under
from capfirm.settlement.evaluation import NotMeasuredError, evaluate_revised
from capfirm.settlement.results import DaySettlement, Evaluation
from capfirm.store import changes, nominations, plants, settlements

log = logging.getLogger("capfirm")

_MOST_TRIES = 3  # of a day whose inputs keep changing while it is settled
_MOST_CAUSES = 5


class PostponedError(CapfirmError):
    """The day cannot be settled, or not yet."""


class _InputsChangedError(CapfirmError):
    """The day's inputs changed between its evaluation and the storing of the result."""


def settle(context: JobContext, day: date) -> DaySettlement:
    """Run both steps. Raises, with the reason, if the day has to wait."""
    for _ in range(_MOST_TRIES - 1):
        try:
            return _account(context, _evaluate(context, day))
        except _InputsChangedError as change:
            log.info("%s", change)
    return _account(context, _evaluate(context, day))


def evaluate(context: JobContext, day: date) -> int | None:
    """Store the day's evaluation. Log the reason and return None if the day has to wait."""
    try:
        return _evaluate(context, day)
    except (PostponedError, NotNominatedError) as reason:
        log.warning("%s", reason)
        return None


def account(context: JobContext, evaluation_key: int) -> DaySettlement | None:
    """Store the evaluation's money or, if its inputs have changed since, settle the day afresh.

    Returns None if the day now has to wait.
    """
    try:
        return _account(context, evaluation_key)
    except _InputsChangedError as change:
        log.warning("%s", change)
    try:
        return settle(context, settlements.describe_evaluation(context.db, evaluation_key).day)
    except PostponedError as reason:
        log.warning("%s", reason)
        return None


def settle_outstanding(context: JobContext, most_s: float = float("inf")) -> list[date]:
    """Settle the ended days whose inputs have changed, the newest first, and return them."""
    name, stop_at = context.plant.name, time.monotonic() + most_s
    today = local_day(context.plant, context.clock())
    settled = []
    for day in reversed(changes.pending_days(context.db, name, before=today)):
        if time.monotonic() > stop_at:
            log.warning("%s: the days up to %s are left for the next run.", name, day)
            break
        try:
            settle(context, day)
            settled.append(day)
        except PostponedError as reason:
            log.warning("%s", reason)
        except Exception as error:  # one bad day must not hold up the others
            message = f"{day} could not be settled: {reason_of(error)}."
            log.error("%s %s", name, message)
            set_alerts(context, "job", _topic(day), {_topic(day): message})
    return sorted(settled)


def describe(plant_name: str, day: date, settlement: DaySettlement) -> str:
    """Sum a settlement up in a line."""
    evaluation = settlement.evaluation
    amounts = ", ".join(f"{basis} {a.total.net_eur}" for basis, a in settlement.accounts.items())
    summary = (
        f"{plant_name} {day}: settled{' PROVISIONALLY' if evaluation.provisional else ''}, "
        f"{evaluation.coverage:.0%} of the daylight measured. Net EUR: {amounts}."
    )
    return " ".join([summary, *evaluation.notes])


def _evaluate(context: JobContext, day: date) -> int:
    """Return the key of an evaluation of the present inputs, which is made if there is none."""
    db, name = context.db, context.plant.name
    if context.clock() < day_start(context.plant, day + ONE_DAY):
        raise PostponedError(f"{name} {day} has not ended; settle it from {day + ONE_DAY} on.")
    replay_remaining(context, day)
    inputs = present_inputs(context, day)
    current = settlements.current_evaluation(db, name, day)
    for stored in (current, settlements.newest_evaluation(db, inputs.nomination_key)):
        if stored and not stored.postponed_because and was_made_from(context, stored, inputs):
            return stored.key
    try:
        evaluation = _run_controllers(context, inputs)
    except NotMeasuredError as reason:
        _postpone(context, day, inputs, str(reason))
        raise PostponedError(str(reason)) from None
    return settlements.save_evaluation(
        db, inputs.nomination_key, inputs.conditions, inputs.digest, evaluation, context.clock()
    )


def _run_controllers(context: JobContext, inputs: SettlementInputs) -> Evaluation:
    pv, export, soc = (inputs.measured[quantity] for quantity in ("pv", "export", "soc"))
    if pv["pv_kw"].isna().all() and all(inputs.conditions.pv_share):
        raise NotMeasuredError(
            f"{context.plant.name} {inputs.conditions.day} is postponed: nothing was measured. "
            "Ingest its PV."
        )
    stretches = load_stretches(context.db, inputs.lineage)
    meters = (None if rows.empty else rows for rows in (export, soc))
    return evaluate_revised(inputs.conditions, stretches, pv, *meters)


def _postpone(context: JobContext, day: date, inputs: SettlementInputs, reason: str) -> None:
    """Record that the day waits. If it had been settled, that settlement ends."""
    db, name, now = context.db, context.plant.name, context.clock()
    with _inputs_held(context, day) as present:
        if (present.nomination_key, present.digest) != (inputs.nomination_key, inputs.digest):
            return  # what changed them has left the day pending
        causes = changes.take_causes(db, name, day)
        current = settlements.current_evaluation(db, name, day)
        if not (current and was_made_from(context, current, inputs)):
            settlements.save_postponement(
                db, inputs.nomination_key, inputs.conditions, inputs.digest, reason, now
            )
            changes.record_change(db, name, day, None, _reason_from(causes), now)


def _account(context: JobContext, evaluation_key: int) -> DaySettlement:
    """Make the evaluation the day's settlement, unless the day stands on the same inputs."""
    db, name = context.db, context.plant.name
    stored = settlements.describe_evaluation(db, evaluation_key)
    day = stored.day
    with _inputs_held(context, day) as inputs:
        current = settlements.current_evaluation(db, name, day)
        is_up_to_date = current and was_made_from(context, current, inputs)
        newest = settlements.newest_evaluation(db, inputs.nomination_key)
        is_due = not is_up_to_date and newest == stored and was_made_from(context, stored, inputs)
        if is_due:
            evaluation = settlements.load_evaluation(db, evaluation_key)
            settlement = account_under(inputs.conditions, evaluation)
            settlements.save_settlement(db, name, day, evaluation_key, settlement, context.clock())
        elif is_up_to_date and (settled := settlements.current_settlement(db, name, day)):
            settlement = settled.settlement
        else:
            raise _InputsChangedError(f"The inputs of {name} {day} changed while it was settled.")
        reason = _reason_from(changes.take_causes(db, name, day))
        # Withdrawing a filed nomination brings back an earlier settlement, which is a change too.
        standing_key = current.key if current and not is_due else evaluation_key
        changes.record_change(db, name, day, standing_key, reason, context.clock())
    log.info("%s", describe(name, day, settlement))
    return settlement


@contextmanager
def _inputs_held(context: JobContext, day: date) -> Iterator[SettlementInputs]:
    """Yield the day's inputs, in a transaction during which they cannot change."""
    db, name = context.db, context.plant.name
    with (
        db.transaction(lock=nominations.day_lock(name, day)),
        db.transaction(lock=plants.inputs_lock(name)),
    ):
        yield present_inputs(context, day)
        set_alerts(context, "job", _topic(day), {})


def _reason_from(causes: list[str]) -> str:
    told = causes[-_MOST_CAUSES:]
    untold = [f"{len(causes) - len(told)} earlier changes"] if len(causes) > len(told) else []
    return "; ".join(untold + told) or "its inputs changed"


def _topic(day: date) -> str:
    return f"settle {day}"
