"""Registers the bundled plant, and replays its year onto today's calendar."""

import hashlib
from datetime import timedelta

import pandas as pd

from capfirm import demo
from capfirm.errors import PlantFileError
from capfirm.home import plants_folder
from capfirm.jobs.context import JobContext, context_named
from capfirm.jobs.storing import store
from capfirm.plant.days import Clock, local_day, periods, wall_clock
from capfirm.store import plants
from capfirm.store.batches import Batch, readings_of
from capfirm.store.database import open_database
from capfirm.store.measurements import newest_period

REPLAYED_HISTORY = timedelta(days=90)


def install_demo(replay: bool = False, clock: Clock = wall_clock) -> None:
    """Register the plant `demo` with its measured year.

    With `replay` it also goes into service: from now on it has deadlines, like any plant.
    """
    plant = demo.demo_plant()
    path = plants_folder() / f"{plant.name}.toml"
    with open_database() as db:
        registration = plants.find(db, plant.name)
        if registration and not registration.replay:
            raise PlantFileError(
                "A plant of your own is named 'demo'. Run the demo with another CAPFIRM_HOME, "
                "and without CAPFIRM_DATABASE_URL."
            )
        if not registration:
            plants.register(db, plant, clock(), replay=True)
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(demo.PLANT_FILE.read_bytes())
        context = context_named(db, plant.name, clock)
        digest = hashlib.sha256(demo.PV_FILE.read_bytes()).hexdigest()
        batch = Batch(plant.name, "pv", "file", demo.PV_FILE.name, digest, clock())
        if not readings_of(db, plant.name, "pv", None, digest):
            store(context, batch, demo.demo_data().pv)
        if replay:
            plants.start_service(db, plant.name, clock())
            replay_until_now(context)


def replay_until_now(context: JobContext) -> None:
    """Store each period that has ended with the value of the same date and UTC time in 2012."""
    plant, now = context.plant, context.clock()
    since = now - REPLAYED_HISTORY
    newest = newest_period(context.db, plant.name, "pv")
    if newest and newest.year > demo.YEAR + 1:
        since = newest
    starts = periods(plant, local_day(plant, since), local_day(plant, max(now, since)))
    length = plant.contract.period_length
    starts = starts[(starts > since) & (starts + length <= now)]
    if starts.empty:
        return
    measured_at = pd.DatetimeIndex([start.replace(year=demo.YEAR) for start in starts])
    rows = demo.demo_data().pv.reindex(measured_at).set_axis(starts).assign(filled=False)
    batch = Batch(plant.name, "pv", "replay", "replay", starts[-1].isoformat(), now)
    store(context, batch, rows)
