"""Operates two plants for a week that ends yesterday. This runs under 0.1.0, not this version.

    python live_week.py FOLDER

FOLDER holds roof.toml and barn.toml, and in `logger` the files that will reach roof's folders.
It leaves backfilled, live, degraded, missed, corrected and unmeasured days, and standing alerts.
"""

import os
import shutil
import sys
from datetime import timedelta
from pathlib import Path

from capfirm.days import ONE_DAY, day_start, deadline, local_day, wall_clock
from capfirm.jobs.site import register
from capfirm.plant_file import load_plant

from capfirm.jobs.nominate import nominate
from capfirm.jobs.watchdog import catch_up, watch
from capfirm.store.database import open_database

FOLDER = Path(sys.argv[1])
PLANT = load_plant(FOLDER / "roof.toml")
TODAY = local_day(PLANT, wall_clock())
MISSED, DEGRADED, UNMEASURED, CORRECTED = (TODAY - ONE_DAY * ago for ago in (4, 1, 3, 5))

now = day_start(PLANT, TODAY - 6 * ONE_DAY)


def clock():
    return now


def drop(site, kind, name, under=None):
    """Let one of the logger's files arrive, written an hour ago."""
    target = site.drop_folder(kind) / f"{under or name}.csv"
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(FOLDER / "logger" / kind / f"{name}.csv", target)
    os.utime(target, (now.timestamp() - 3600,) * 2)


with open_database() as db:
    roof = register(db, FOLDER / "roof.toml", clock)
    drop(roof, "pv", "history")
    drop(roof, "pv", "unreadable")
    catch_up(clock)
    for ago in (9, 8):
        nominate(roof, TODAY - ONE_DAY * ago)

    for ago in range(6, -1, -1):
        day = TODAY - ONE_DAY * ago
        now = day_start(PLANT, day) + timedelta(hours=6)
        if day - ONE_DAY != UNMEASURED:
            drop(roof, "pv", day - ONE_DAY)
            drop(roof, "export", day - ONE_DAY)
        if day == CORRECTED + 3 * ONE_DAY:
            drop(roof, "pv", "correction", under=CORRECTED)
        drop(roof, "forecast", day + ONE_DAY)
        if day == TODAY:  # Airflow does the rest
            break
        catch_up(clock)
        now = deadline(PLANT, day + ONE_DAY) - timedelta(minutes=10)
        if day + ONE_DAY not in (MISSED, DEGRADED):
            nominate(roof, day + ONE_DAY)
        if day + ONE_DAY != MISSED:
            watch(clock)

    # Nothing is ever measured at the barn, and its file gets a slip.
    now -= 3 * ONE_DAY
    register(db, FOLDER / "barn.toml", clock)
    with (FOLDER / "barn.toml").open("a") as barn:
        barn.write("no_such_key = 1\n")
