"""Past days, one after another, through the same jobs as a single day."""

import logging
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import date
from typing import Literal, NamedTuple

from capfirm.errors import CapfirmError
from capfirm.isolation import reason_of
from capfirm.jobs.context import JobContext
from capfirm.jobs.nominate import nominate
from capfirm.jobs.settle import PostponedError, settle
from capfirm.plant.days import DayRange, days_between, local_day, show_days
from capfirm.plant.settings import ScenarioMethod
from capfirm.queries.records import NotNominatedError
from capfirm.store.input_reader import KeepingReader

log = logging.getLogger("capfirm")


class Failure(NamedTuple):
    day: date
    step: Literal["Nominating", "Settling"]
    cause: str


def backfill(
    context: JobContext,
    days: DayRange,
    method: ScenarioMethod | None = None,
    *,
    around_step: Callable[[], AbstractContextManager[object]] = nullcontext,
    on_day_done: Callable[[date], object] = lambda _: None,
) -> list[Failure]:
    """Nominate and settle each day, and return what failed. Only a lost database stops it.

    A day that stands on its present inputs is not solved again. Each step runs inside
    `around_step`, which may limit its time.
    """
    context = replace(context, inputs=KeepingReader(days.last))
    if days.last <= local_day(context.plant, context.clock()):
        context = replace(context, kept_deadline_rules=context.deadlines().rules)
    steps: dict[Literal["Nominating", "Settling"], Callable[[date], object]] = {
        "Nominating": lambda day: nominate(context, day, method, is_backfill=True),
        "Settling": lambda day: settle(context, day),
    }
    failures = []
    for day in days_between(*days):
        for step, run in steps.items():
            try:
                with around_step():
                    run(day)
            except (PostponedError, NotNominatedError) as reason:
                log.warning("%s", reason)
            except Exception as error:
                context.db.check_connection()
                failures.append(Failure(day, step, reason_of(error)))
                is_a_bug = not isinstance(error, CapfirmError)
                log.error("%s %s failed: %s.", step, day, reason_of(error), exc_info=is_a_bug)
        on_day_done(day)
    return failures


def describe_failures(failures: Iterable[Failure]) -> str:
    """Name the failed days, in a line for each cause. Causes that differ by the date are one."""
    alike: dict[tuple[str, str], list[Failure]] = {}
    for failure in failures:
        cause = failure.cause.replace(str(failure.day), "")
        alike.setdefault((failure.step, cause), []).append(failure)
    return "\n".join(
        f"{first.step} failed for {show_days([each.day for each in (first, *others)])}. "
        f"On {first.day}: {first.cause}."
        for first, *others in alike.values()
    )
