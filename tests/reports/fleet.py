"""A plant to which everything happens in one week, stored by the real jobs."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from capfirm.demo import demo_data, demo_plant
from capfirm.fallback import Fallback
from capfirm.jobs.context import JobContext
from capfirm.jobs.nominate import nominate
from capfirm.jobs.settle import settle
from capfirm.jobs.storing import store
from capfirm.plant.days import day_start, days_between, periods, planning_time
from capfirm.store import plants
from capfirm.store.batches import Batch
from capfirm.web.routes import router

HINDSIGHT, BACKFILL, MISSED, CLOCK_CHANGE, FALLBACK, PROVISIONAL, UNSETTLED, PENDING = days_between(
    date(2012, 3, 8), date(2012, 3, 15)
)
MARKUP = '=1+1 <img src=x onerror="window.ran=1"> </script> [red]'


def golden(name="golden", count=3):
    return demo_plant().with_settings(scenarios={"count": count}).model_copy(update={"name": name})


NOW = planning_time(golden(), PENDING)


def store_rows(db, plant, quantity, rows):
    batch = Batch(plant.name, quantity, "file", f"{quantity}.csv", str(rows.index[0]), NOW)
    store(JobContext(db, plant), batch, rows)


def store_eventful_week(db, plant, cause=MARKUP):
    """Stores the week, with the plant in service from just before MISSED's deadline until NOW."""

    def context(now):
        return JobContext(db, plant, lambda: now)

    registered_at = planning_time(plant, MISSED)
    plants.register(db, plant, registered_at)
    plants.start_service(db, plant.name, registered_at)
    pv = demo_data().pv.loc[periods(plant, date(2012, 2, 1), PROVISIONAL)]
    noon = day_start(plant, PROVISIONAL) + timedelta(hours=12)
    pv.loc[noon : noon + timedelta(minutes=60), "pv_kw"] = np.nan
    store_rows(db, plant, "pv", pv)
    nominate(context(NOW), HINDSIGHT, "ideal")
    nominate(context(NOW), BACKFILL)
    for day in (CLOCK_CHANGE, FALLBACK, PROVISIONAL, UNSETTLED):
        nominate(context(planning_time(plant, day)), day)
    rerun = context(planning_time(plant, FALLBACK) + timedelta(minutes=30))
    nominate(replace(rerun, fallbacks=(Fallback(cause, "planned without it"),)), FALLBACK)
    for day in (HINDSIGHT, BACKFILL, CLOCK_CHANGE, FALLBACK, PROVISIONAL):
        settle(context(NOW), day)
    return plant


def page_paths(name):
    """Returns an address for each of the page's routes that only read."""
    values = {"name": name, "day": FALLBACK, "month": "2012-03", "file_name": "style.css"}
    views = [route for route in router.routes if "GET" in route.methods]
    paths = [route.path_format.format(**values, anything_else="docs") for route in views]
    return [f"/capfirm{path}" for path in paths]
