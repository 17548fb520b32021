"""`capfirm backfill`: past days through Airflow."""

import sys
from contextlib import closing
from datetime import date
from typing import TYPE_CHECKING, Any

import typer

from capfirm.cli.options import FirstDay, LastDay, Method, PlantArgument, warn, with_progress
from capfirm.cli.up import interruptible
from capfirm.errors import CapfirmError, InputError

if TYPE_CHECKING:
    from capfirm.jobs.context import JobContext
    from capfirm.local.backfill import Backfill


def backfill(plant: PlantArgument, first: FirstDay, last: LastDay, method: Method = None) -> None:
    """Nominate and settle past days through Airflow."""
    from capfirm.jobs.context import open_context
    from capfirm.plant import days

    wanted = days.days_between(days.parse_day(first), days.parse_day(last))
    try:
        with interruptible(), open_context(plant) as context:
            today = days.local_day(context.plant, context.clock())
            if wanted[-1] > today:
                raise InputError(
                    f"{wanted[-1]} is still to come; end the range on {today} or before. "
                    "`capfirm nominate` plans a coming day."
                )
            _backfill(context, wanted[0], wanted[-1], today, method)
    except KeyboardInterrupt:
        warn("Interrupted. What was done is kept, and the days not yet begun are cancelled.")
        raise typer.Exit(130) from None


def _backfill(
    context: "JobContext", first: date, last: date, today: date, method: str | None
) -> None:
    """Nominate the days, settle those that are over, and raise if any run failed."""
    from capfirm.local.backfill import Backfill, any_airflow
    from capfirm.orchestration.dag_ids import dag_id
    from capfirm.plant.days import ONE_DAY
    from capfirm.store.plants import save_settings

    name = context.plant.name
    settings_key = save_settings(context.db, context.plant) if context.is_copy else None
    conf = {"scenario_method": method, "settings_key": settings_key}
    with any_airflow(lambda notice: print(notice, file=sys.stderr)) as airflow:
        nominating = Backfill(airflow, dag_id(name, "nominate"), first, last)
        problems = _follow(nominating, "Nominating", conf)
        if first < today:
            settling = Backfill(airflow, dag_id(name, "settle"), first, min(last, today - ONE_DAY))
            problems += _follow(settling, "Settling", {})
    _summarise(name, first, last)
    if problems:
        raise CapfirmError("\n".join(problems))


def _follow(backfill: "Backfill", doing: str, conf: dict[str, Any]) -> list[str]:
    """Run the backfill to its end. Return a message about its failed runs, if it has any."""
    from capfirm.plant.days import show_days

    day_count = (backfill.last - backfill.first).days + 1
    with closing(backfill.run(conf)) as days_done:
        for _ in with_progress(days_done, day_count, doing):
            pass
    failed = backfill.failed_runs()
    if not failed:
        return []
    day, run_id = next(iter(failed.items()))
    cause = backfill.cause_of_failure(run_id)
    return [f"{doing} failed for {show_days(list(failed))}. On {day}: {cause}"]


def _summarise(name: str, first: date, last: date) -> None:
    """Print how many days are nominated and settled, and warn of those that need a look."""
    from capfirm.jobs.context import open_context
    from capfirm.plant.days import show_days
    from capfirm.queries.records import day_records

    # A new connection: the first may not have outlived a long backfill.
    with open_context(name) as context:
        records = day_records(context.db, name, first, last, context.clock())
    nominated = [record for record in records if record.plan]
    settled = [record for record in nominated if record.settlement]
    print(f"{name}: {len(nominated)} of {len(records)} days nominated, {len(settled)} settled.")
    missed = [record for record in records if record.state == "missed"]
    degraded = [record for record in records if record.plan and record.plan.fallbacks]
    unsettled = [record for record in nominated if not record.settlement]
    findings = {
        "Missed, which no backfill can mend": missed,
        "Nominated by a fallback": degraded,
        "Not settled until measured": unsettled,
    }
    for finding, found in findings.items():
        if found:
            warn(f"{finding}: {show_days([record.day for record in found])}.")
