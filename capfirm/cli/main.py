"""The `capfirm` command."""

import logging
import os
import sys
from typing import Annotated

import typer

from capfirm import __version__
from capfirm.cli import (
    backfill,
    backtest,
    daily,
    database,
    deliver,
    demo,
    events,
    files,
    inspect,
    intraday,
    plants,
    report,
    solve,
    status,
    study,
    up,
)
from capfirm.errors import CapfirmError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

app.command()(demo.demo)
app.command()(plants.init)
app.command()(plants.register)
app.command()(plants.retire)
app.command()(plants.rename)
app.command()(plants.remove)
app.command()(up.up)
app.command()(files.ingest)
app.command()(files.files)
app.command()(files.withdraw)
app.add_typer(events.app, name="event")
app.command()(daily.nominate)
app.command()(intraday.renominate)
app.command()(intraday.setpoint)
app.command()(deliver.deliver)
app.command()(daily.settle)
app.command()(daily.watchdog)
app.command()(backfill.backfill)
app.command()(status.status)
app.command()(deliver.export)
app.command()(deliver.test_alert)
app.command()(report.report)
app.command(context_settings=database.PASS_THROUGH)(database.psql)
app.command(context_settings=database.PASS_THROUGH)(database.pg_dump)
app.command(context_settings=database.PASS_THROUGH)(up.airflow)
app.command()(solve.solve)
app.command()(backtest.backtest)
app.command()(study.study)
app.command()(study.size)
app.command()(inspect.inspect)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"capfirm {__version__}")
        raise typer.Exit


@app.callback()
def options(
    context: typer.Context,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log each step.")] = False,
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Day-ahead nominations and settlement for PV plants with a battery."""
    logger = logging.getLogger("capfirm")
    logger.setLevel(logging.INFO if verbose else logging.WARNING)
    if context.invoked_subcommand != "up":  # which runs for months, so that a repeat is news
        for handler in logger.handlers:
            handler.addFilter(_EachWarningOnce())


class _OneLineHandler(logging.Handler):
    """A log handler that prints each record's level and message on standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a progress bar swaps the stream to keep lines above itself.
        print(f"{record.levelname.title()}: {record.getMessage()}", file=sys.stderr)


class _EachWarningOnce(logging.Filter):
    """Drops a warning that was given before, as several steps of a job may meet the same cause."""

    def __init__(self) -> None:
        super().__init__()
        self._given: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        is_new = record.getMessage() not in self._given
        self._given.add(record.getMessage())
        return is_new


def main() -> None:
    """Run the command line, and turn any error into a message unless CAPFIRM_DEBUG is set."""
    logger = logging.getLogger("capfirm")
    logger.handlers, logger.propagate = [_OneLineHandler()], False
    try:
        app()
    except Exception as error:
        if os.environ.get("CAPFIRM_DEBUG"):
            raise
        sys.exit(f"Error: {_explain(error)}")


def _explain(error: Exception) -> str:
    """Put an error into words that tell the user what to do next."""
    from pydantic import ValidationError

    from capfirm.plant.problems import describe_problems

    if isinstance(error, CapfirmError):
        return str(error)
    if isinstance(error, ValidationError):
        return describe_problems(error)
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use {error.filename}: {error.strerror}. Check the path and its permissions."
    return f"capfirm failed with {error!r}. Set CAPFIRM_DEBUG=1 for a traceback to report."
