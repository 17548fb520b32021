"""`capfirm backfill`: past days through Airflow."""

import sys
from contextlib import closing
from typing import TYPE_CHECKING

import typer

from capfirm.cli.options import FirstDay, LastDay, Method, PlantArgument, warn, with_progress
from capfirm.cli.up import interruptible
from capfirm.errors import CapfirmError

if TYPE_CHECKING:
    from capfirm.jobs.context import JobContext
    from capfirm.plant.days import DayRange


def backfill(plant: PlantArgument, first: FirstDay, last: LastDay, method: Method = None) -> None:
    """Nominate and settle past days through Airflow."""
    from capfirm.jobs.context import open_context
    from capfirm.plant import days

    wanted = days.days_between(days.parse_day(first), days.parse_day(last))
    try:
        with interruptible(), open_context(plant) as context:
            today = days.local_day(context.plant, context.clock())
            months = days.months_until(wanted[0], wanted[-1], today)
            _backfill(context, days.DayRange(months[0].first, months[-1].last), method)
    except KeyboardInterrupt:
        warn("Interrupted. What was done is kept, and the days not yet begun are cancelled.")
        raise typer.Exit(130) from None


def _backfill(context: "JobContext", days: "DayRange", method: str | None) -> None:
    """Nominate the days, settle those that are over, and raise if any failed."""
    from capfirm.local.backfill import Backfill, any_airflow
    from capfirm.orchestration.dag_ids import backfill_dag_id
    from capfirm.queries.plant_files import fleet_names
    from capfirm.store.plants import save_settings

    name, day_count = context.plant.name, (days.last - days.first).days + 1
    if name not in fleet_names(context.db):
        raise CapfirmError(
            f"{name} is retired, so Airflow has no DAG for it. Give its file to `capfirm register`."
        )
    settings_key = save_settings(context.db, context.plant) if context.is_copy else None
    with any_airflow(lambda notice: print(notice, file=sys.stderr)) as airflow:
        run = Backfill(airflow, backfill_dag_id(name), days, method, settings_key)
        with closing(run.run()) as days_done:
            for _ in with_progress(days_done, day_count, "Backfilling"):
                pass
        failures = run.failures()
    _summarise(name, days)
    if failures:
        raise CapfirmError("\n".join(failures))


def _summarise(name: str, days: "DayRange") -> None:
    """Print how many days are nominated and settled, and warn of those that need a look."""
    from capfirm.jobs.context import open_context
    from capfirm.plant.days import days_between, show_days
    from capfirm.queries.records import day_state
    from capfirm.store.settlements import daily_totals

    # A new connection: the first may not have outlived a long backfill.
    with open_context(name) as context:
        nominated = daily_totals(context.db, name, *days)
        registration, now = context.registration(), context.clock()
    wanted = days_between(*days)
    unsettled = [total.day for total in nominated if total.net_eur is None]
    settled_count = len(nominated) - len(unsettled)
    print(f"{name}: {len(nominated)} of {len(wanted)} days nominated, {settled_count} settled.")
    lacking = set(wanted) - {total.day for total in nominated}
    missed = [day for day in lacking if day_state(registration, day, None, now) == "missed"]
    findings = {
        "Missed, which no backfill can mend": missed,
        "Nominated by a fallback": [total.day for total in nominated if total.degraded],
        "Not settled until measured": unsettled,
    }
    for finding, found in findings.items():
        if found:
            warn(f"{finding}: {show_days(sorted(found))}.")
