"""`capfirm up`: Postgres and Airflow on this machine."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from capfirm.cli.options import warn

if TYPE_CHECKING:
    from capfirm.local.client import Airflow

_DEMO_DAYS = 7


def up(
    demo: Annotated[
        bool, typer.Option("--demo", help="Replay the two demo plants onto today's calendar.")
    ] = False,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The web UI's port.")] = 8080,
) -> None:
    """Run Postgres and Airflow on this machine, until Ctrl-C."""
    try:
        with interruptible():
            _serve(demo, port)
    except KeyboardInterrupt:
        _say("Stopped.")


def airflow(context: typer.Context) -> None:
    """Run Airflow's own command line on the Airflow of `up`. Further arguments go to it."""
    from capfirm.local.stack import run_airflow_command

    raise typer.Exit(run_airflow_command(context.args))


@contextmanager
def interruptible() -> Iterator[None]:
    """Make SIGTERM and a closed terminal act as Ctrl-C.

    Only the first signal interrupts, so that no later one cuts the clean-up short.
    """
    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        signals.append(signal.SIGHUP)
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        if not interrupted:
            interrupted = True
            raise KeyboardInterrupt

    before = {number: signal.signal(number, interrupt) for number in signals}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _serve(demo: bool, port: int) -> None:
    """Start Postgres and Airflow, with the demo if asked, and wait until interrupted."""
    import time

    from capfirm.home import plant_files
    from capfirm.local.stack import local_stack

    def prepare() -> None:
        _say("Starting Airflow; this takes about half a minute.")
        if demo:
            from capfirm.demo import PLANT_FILES
            from capfirm.jobs.demo import install_demo
            from capfirm.plant.days import wall_clock

            for name in PLANT_FILES:
                install_demo(True, wall_clock, name)

    with local_stack(port, on_claimed=prepare) as api:
        try:
            _greet(api.url)
            if not plant_files():
                _say("There is no plant yet; add one with `capfirm init NAME`.")
            if demo:
                _backfill_demo(api)
            while True:
                time.sleep(3600)
        except KeyboardInterrupt:
            _say("Stopping.")
            raise


def _greet(url: str) -> None:
    """Print Airflow's address, how to log in and where the logs are."""
    from capfirm.home import private_folder
    from capfirm.local import settings

    # Output that is not a terminal tends to end in a log.
    password = settings.password() if sys.stdout.isatty() else f"in {settings.password_file()}"
    _say(f"Airflow is ready at {url}")
    _say(f"  user      {settings.USERNAME}")
    _say(f"  password  {password}")
    _say(f"  logs      {private_folder('logs')}")
    _say("Ctrl-C stops it.")


def _backfill_demo(api: "Airflow") -> None:
    """Nominate and settle the demo plants' past week, and warn if that fails."""
    from capfirm.demo import PLANT_FILES, demo_plant
    from capfirm.local.backfill import Backfill
    from capfirm.local.client import AirflowError
    from capfirm.orchestration.dag_ids import backfill_dag_id
    from capfirm.plant.days import ONE_DAY, DayRange, local_day, wall_clock

    today = local_day(demo_plant(), wall_clock())
    week = DayRange(today - ONE_DAY * _DEMO_DAYS, today)
    names = " and ".join(f"`{name}`" for name in PLANT_FILES)
    _say(f"The plants {names} replay a recorded year. Backfilling their past week.")
    failures = []
    for name in PLANT_FILES:
        backfill = Backfill(api, backfill_dag_id(name), week)
        try:
            list(backfill.run())
            failures += backfill.failures()
        except AirflowError as error:
            failures.append(str(error))
    if failures:
        warn(f"The past week is not complete: {' '.join(failures)}")
    else:
        _say("The past week is nominated and settled.")


def _say(message: str) -> None:
    print(message, flush=True)
