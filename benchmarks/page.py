"""How long each view of the page takes with ten years of one plant stored.

    python benchmarks/page.py

A few real days of the demo plant are repeated over the years, in a temporary database. The
viewed month holds 100 scenarios a day and the others 2, which only shortens the set-up.
"""

import argparse
import os
import tempfile
import time
from dataclasses import replace
from datetime import date
from statistics import median

import numpy as np
import pandas as pd
from fastapi.testclient import TestClient

from capfirm.cli.options import with_progress
from capfirm.demo import demo_data, demo_plant
from capfirm.jobs.context import JobContext
from capfirm.jobs.storing import store
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import ONE_DAY, days_between, deadline, periods, planning_time
from capfirm.settlement.record import DayRecord
from capfirm.store import changes, nominations, plans, plants, settlements
from capfirm.store.batches import Batch
from capfirm.store.connection import Database
from capfirm.store.database import open_database
from capfirm.studies.backtest import backtest_day
from capfirm.web.routes import create_app

PLANT = demo_plant()
LAST_DAY = date(2025, 12, 30)
NOW = planning_time(PLANT, LAST_DAY + 2 * ONE_DAY)
REAL_DAYS = (date(2012, 2, 9), date(2012, 3, 11), date(2012, 11, 4))  # of 24, 23 and 25 hours
REPEATS = 7
MONTH, DAY = f"/plants/demo/months/{LAST_DAY:%Y-%m}", f"/plants/demo/days/{LAST_DAY}"
VIEWS = {
    "Fleet": "/",
    "Day": DAY,
    "Month": MONTH,
    "Day as CSV": f"{DAY}/periods.csv",
    "Month as CSV": f"{MONTH}/statement.csv",
    "Statement": f"{MONTH}/statement.html",
}


def store_years(db: Database, years: int) -> int:
    """Returns the number of days settled."""
    days = days_between(date(LAST_DAY.year - years + 1, 1, 1), LAST_DAY)
    data = demo_data()
    by_length = {len(periods(PLANT, day)): backtest_day(PLANT, data, day) for day in REAL_DAYS}
    plants.register(db, PLANT, NOW)
    plants.start_service(db, PLANT.name, planning_time(PLANT, days[0]))
    starts = periods(PLANT, days[0], days[-1])
    pv = pd.DataFrame({"pv_kw": np.resize(data.pv["pv_kw"], len(starts)), "filled": False}, starts)
    store(JobContext(db, PLANT), Batch(PLANT.name, "pv", "file", "pv.csv", "years", NOW), pv)
    for day in with_progress(days, len(days), "Storing"):
        with db.transaction():
            store_day(db, day, by_length[len(periods(PLANT, day))])
    db.run("ANALYZE")  # as autovacuum would have over the years
    return len(days)


def store_day(db: Database, day: date, record: DayRecord) -> None:
    planned_at = planning_time(PLANT, day)
    scenarios = replace(record.scenarios, planned_at=planned_at)
    if day < LAST_DAY.replace(day=1):
        scenarios = replace(scenarios, pv_kw=scenarios.pv_kw[:2], probabilities=np.full(2, 0.5))
    conditions, due = conditions_of(PLANT, day), deadline(PLANT, day)
    scenario_key = plans.save_scenarios(db, PLANT, day, due, scenarios, "repeated")
    plan_key = plans.save_plan(db, conditions, due, scenario_key, record.plan)
    nominations.add_revision(db, PLANT.name, day, plan_key, planned_at)
    changes.take_causes(db, PLANT.name, day)  # as settling the day does
    nomination_key = nominations.published(db, PLANT.name, day)[-1].key
    evaluation = record.settlement.evaluation
    key = settlements.save_evaluation(db, nomination_key, conditions, "repeated", evaluation, NOW)
    settlements.save_settlement(db, PLANT.name, day, key, record.settlement, NOW)


def time_views() -> None:
    client = TestClient(create_app(login=lambda: None, clock=lambda: NOW))
    print("| View | Median, s | Slowest, s | Python CPU, s | Size, kB |\n|---|--:|--:|--:|--:|")
    for name, path in VIEWS.items():
        seconds, cpu_before_s = [], time.process_time()
        for _ in range(REPEATS):
            started = time.perf_counter()
            reply = client.get(path).raise_for_status()
            seconds.append(time.perf_counter() - started)
        cpu_s = (time.process_time() - cpu_before_s) / REPEATS
        size_kb = len(reply.content) / 1000
        times = " | ".join(f"{each:.2f}" for each in (median(seconds), max(seconds), cpu_s))
        print(f"| {name} | {times} | {size_kb:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--years", type=int, default=10)
    years = parser.parse_args().years
    with tempfile.TemporaryDirectory() as home:
        os.environ["CAPFIRM_HOME"] = home
        os.environ.pop("CAPFIRM_DATABASE_URL", None)
        with open_database() as db:
            print(f"{store_years(db, years):,} days settled; {REPEATS} requests a view.\n")
            time_views()


if __name__ == "__main__":
    main()
