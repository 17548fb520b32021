"""The `demo` command."""

from capfirm.cli.options import with_progress


def demo() -> None:
    """Nominate and settle February 2012 of the bundled plant, and print the statement."""
    from capfirm.demo import FIRST_DAY, LAST_DAY
    from capfirm.home import home
    from capfirm.jobs.context import context_named
    from capfirm.jobs.demo import install_demo
    from capfirm.jobs.nominate import nominate
    from capfirm.jobs.settle import settle
    from capfirm.plant.days import days_between
    from capfirm.queries.records import day_records
    from capfirm.reports.statement import write_statement
    from capfirm.reports.terminal import print_statement
    from capfirm.store.database import open_database

    days = days_between(FIRST_DAY, LAST_DAY)
    with open_database() as db:
        install_demo()
        context = context_named(db, "demo")
        for day in with_progress(days, len(days), "Nominating and settling"):
            nominate(context, day)
            settle(context, day)
        records = day_records(db, "demo", FIRST_DAY, LAST_DAY, context.clock())
    print_statement(records)
    path = write_statement(records, home() / "reports", stem=f"demo-{FIRST_DAY:%Y-%m}")
    print(f"Report: {path}")
