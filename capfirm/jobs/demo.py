"""Registers the bundled plants, and replays their measured year."""

import hashlib
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import pandas as pd

from capfirm import demo
from capfirm.errors import PlantFileError
from capfirm.jobs.context import JobContext, context_named
from capfirm.jobs.events import add_event
from capfirm.jobs.storing import store
from capfirm.plant.days import ONE_DAY, Clock, local_day, periods, wall_clock
from capfirm.plant.events import Event
from capfirm.plant.file import load_plant
from capfirm.plant.folder import file_of
from capfirm.store import plants
from capfirm.store.batches import Batch, readings_of
from capfirm.store.database import open_database
from capfirm.store.measurements import newest_period

REPLAYED_HISTORY = timedelta(days=90)
ORDERED_AT = time(8, 30)


def install_demo(replay: bool = False, clock: Clock = wall_clock, name: str = "demo") -> None:
    """Register a demo plant with its measured year.

    With `replay` it also goes into service: from now on it has deadlines, like any plant.
    """
    bundled_file, own_file = demo.PLANT_FILES[name], file_of(name)
    with open_database() as db:
        registration = plants.find(db, name)
        if registration and not registration.replay:
            raise PlantFileError(
                f"A plant of your own is named {name!r}. Run the demo with another CAPFIRM_HOME, "
                "and without CAPFIRM_DATABASE_URL."
            )
        if not registration:
            plants.register(db, load_plant(bundled_file), clock(), replay=True)
        if not own_file.exists():
            own_file.parent.mkdir(parents=True, exist_ok=True)
            own_file.write_bytes(bundled_file.read_bytes())
        if name == demo.ISLAND:
            own_file.with_name("delivered").mkdir(exist_ok=True)  # as its file names it
        context = context_named(db, name, clock)
        digest = hashlib.sha256(demo.PV_FILE.read_bytes()).hexdigest()
        batch = Batch(name, "pv", "file", demo.PV_FILE.name, digest, clock())
        if not readings_of(db, name, "pv", None, digest):
            store(context, batch, demo.demo_data().pv)
        if replay:
            if name == demo.ISLAND and not context.registration().in_service:
                order_curtailment(context, local_day(context.plant, clock()) - 2 * ONE_DAY)
            plants.start_service(db, name, clock())
            replay_until_now(context)


def order_curtailment(context: JobContext, day: date) -> None:
    """Enter the island demo's event: an order in the morning that caps the afternoon's exports."""
    ordered_at, start, end = (
        datetime.combine(day, each, context.plant.zone) for each in (ORDERED_AT, time(14), time(17))
    )
    order = Event("curtailment", start, end, kw=300.0, reason="An invented order")
    add_event(replace(context, clock=lambda: ordered_at), order, "demo")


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
