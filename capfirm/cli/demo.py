"""The `demo` command."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from capfirm.cli.options import with_progress

if TYPE_CHECKING:
    from capfirm.jobs.context import JobContext
    from capfirm.settlement.record import DayRecord


def demo(
    contract: Annotated[
        Literal["paper", "island"],
        typer.Argument(help="The paper's contract, or an island's with an evening peak and gates."),
    ] = "paper",
) -> None:
    """Nominate and settle past days of a bundled plant, and print the statement."""
    if contract == "island":
        _island_demo()
    else:
        _paper_demo()


def _paper_demo() -> None:
    """Backfill February 2012, and explain its share of the oracle."""
    from capfirm.demo import FIRST_DAY, LAST_DAY
    from capfirm.home import home
    from capfirm.jobs.nominate import nominate
    from capfirm.jobs.settle import settle
    from capfirm.reports.demo_share import share_tables
    from capfirm.reports.html import write_report
    from capfirm.reports.statement import statement
    from capfirm.reports.statement_csv import statement_rows
    from capfirm.reports.terminal import print_statement

    def backfill_day(context: "JobContext", day: date) -> None:
        nominate(context, day, is_backfill=True)
        settle(context, day)

    records = _run_days("demo", FIRST_DAY, LAST_DAY, backfill_day)
    tables, stem = share_tables(records), f"demo-{FIRST_DAY:%Y-%m}"
    print_statement(records, tables)
    document = statement(records)
    document = replace(document, blocks=[*tables, *document.blocks])
    path = write_report(document, {stem: statement_rows(records)}, home() / "reports", stem)
    print(f"Report: {path}")
    print("Next, `capfirm demo island` shows an evening peak, gates, an event and delivery.")


def _island_demo() -> None:
    """Run a week of June 2012 as if it were live, and say where its schedules went."""
    from capfirm.demo import ISLAND, ISLAND_FIRST_DAY, ISLAND_LAST_DAY
    from capfirm.home import home
    from capfirm.jobs.demo_day import run_as_live
    from capfirm.reports.statement import write_statement
    from capfirm.reports.terminal import print_statement
    from capfirm.reports.wording import counted

    records = _run_days(ISLAND, ISLAND_FIRST_DAY, ISLAND_LAST_DAY, run_as_live)
    print_statement(records)
    arrived = Counter(
        each.destination for record in records for each in record.deliveries if each.arrived_at
    )
    for destination, count in arrived.items():
        print(f"Delivered: {counted(count, 'schedule')} to {destination}")
    stem = f"{ISLAND}-{ISLAND_FIRST_DAY:%Y-%m}"
    print(f"Report: {write_statement(records, home() / 'reports', stem=stem)}")


def _run_days(
    name: str, first: date, last: date, run_day: Callable[["JobContext", date], None]
) -> list["DayRecord"]:
    """Install a demo plant, run each of the days, and return their records."""
    from capfirm.jobs.context import context_named
    from capfirm.jobs.demo import install_demo
    from capfirm.plant.days import days_between
    from capfirm.queries.records import day_records
    from capfirm.store.database import open_database

    days = days_between(first, last)
    with open_database() as db:
        install_demo(name=name)
        context = replace(context_named(db, name), isolates_solvers=False)
        for day in with_progress(days, len(days), "Nominating and settling"):
            run_day(context, day)
        return day_records(db, name, first, last, context.clock())
