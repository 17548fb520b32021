"""`capfirm report`."""

from pathlib import Path
from typing import Annotated

import typer

from capfirm.cli.options import PlantArgument, plant_name


def report(
    plant: PlantArgument,
    month: Annotated[str, typer.Option(metavar="YYYY-MM", help="The month, in plant time.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Folder for the files.", show_default="reports in CAPFIRM_HOME"
        ),
    ] = None,
) -> None:
    """Print a month's statement, and write it as HTML and CSV."""
    from capfirm.home import home
    from capfirm.plant.days import parse_month, wall_clock
    from capfirm.queries.records import day_records
    from capfirm.reports.statement import write_statement
    from capfirm.reports.terminal import print_statement
    from capfirm.store.database import open_database

    first, last = parse_month(month)
    name = plant_name(plant)
    with open_database() as db:
        records = day_records(db, name, first, last, wall_clock())
    path = write_statement(records, out or home() / "reports", stem=f"{name}-{first:%Y-%m}")
    print_statement(records)
    print(f"\nStatement: {path}\nCSV:       {path.with_suffix('.csv')}")
