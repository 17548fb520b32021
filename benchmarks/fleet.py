"""Time for the real scheduler to nominate a fleet whose plants all fall due in the same minute.

    python benchmarks/fleet.py [PLANTS]

Each plant is the demo plant with its own 60 days of history and 100 scenarios. The history is
stored beforehand, except for yesterday's file, which is dropped a minute or two before the runs.
"""

import os
import sys
import tempfile
import time
from contextlib import suppress
from datetime import datetime, timedelta

import pandas as pd
import psutil

from capfirm import demo
from capfirm.home import plants_folder
from capfirm.jobs.collect import collect
from capfirm.jobs.context import JobContext, open_context
from capfirm.local.client import Airflow
from capfirm.local.stack import free_port, local_stack
from capfirm.orchestration.dag_ids import dag_id
from capfirm.plant.days import ONE_DAY, local_day, periods, wall_clock
from capfirm.store.connection import Database
from capfirm.store.database import open_database

HISTORY_DAYS = 60
NOTICE = timedelta(seconds=45)  # for Airflow to read the changed plant files
GIVE_UP_AFTER = timedelta(hours=1)
PLANT = demo.demo_plant()


def write_plant(name: str, due: datetime) -> None:
    deadline = (due + timedelta(minutes=PLANT.schedule.nominate_lead_minutes)).astimezone(
        PLANT.zone
    )
    settle_at = deadline + timedelta(hours=6)
    text = demo.PLANT_FILE.read_text().replace('name = "demo"', f'name = "{name}"')
    text = text.replace('deadline = "16:00"', f'deadline = "{deadline:%H:%M}"')
    plants_folder().mkdir(exist_ok=True)
    schedule = f'\n[schedule]\nsettle_at = "{settle_at:%H:%M}"\n'
    (plants_folder() / f"{name}.toml").write_text(text + schedule)


def drop_file(
    context: JobContext, pv_kw: pd.Series, first_days_ago: int, last_days_ago: int
) -> None:
    today = local_day(PLANT, wall_clock())
    starts = periods(PLANT, today - first_days_ago * ONE_DAY, today - last_days_ago * ONE_DAY)
    replayed = pv_kw.reindex([start.replace(year=demo.YEAR) for start in starts])
    rows = pd.DataFrame({"time": starts.map(pd.Timestamp.isoformat), "pv_kw": replayed.to_numpy()})
    path = context.drop_folder("pv") / f"{first_days_ago}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    rows.to_csv(path, index=False)
    os.utime(path, (0, 0))  # or it would be watched for a while, as one still being written


def memory_mb() -> float:
    """Of Airflow's processes, with shared pages counted once."""
    total = 0
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e6


def nominate_all(airflow: Airflow, db: Database, names: list[str]) -> dict[str, str]:
    due = (wall_clock() + NOTICE + timedelta(minutes=1)).replace(second=0, microsecond=0)
    for name in names:
        write_plant(name, due)
    time.sleep((due - wall_clock()).total_seconds())
    parse_s = airflow.call("GET", f"dags/{dag_id(names[0], 'nominate')}")["last_parse_duration"]
    published, peak_mb = [], 0.0
    while len(published) < len(names):
        if wall_clock() > due + GIVE_UP_AFTER:
            sys.exit(f"Only {len(published)} plants were nominated within {GIVE_UP_AFTER}.")
        time.sleep(5)
        peak_mb = max(peak_mb, memory_mb())
        published = db.run("SELECT * FROM capfirm.nomination_revisions ORDER BY published_at")
    return {
        f"Parsing {2 * len(names)} DAGs": f"{parse_s:.2f} s",
        "First nomination, after the due time": f"{(published[0].published_at - due).seconds} s",
        "Last nomination, after the due time": f"{(published[-1].published_at - due).seconds} s",
        "Nominations with a fallback": str(sum(bool(row.step_downs) for row in published)),
        "Airflow's peak memory": f"{peak_mb:.0f} MB",
    }


def main(count: int) -> None:
    names = [f"plant{number:03}" for number in range(count)]
    measured_kw = demo.demo_data().pv["pv_kw"]
    with open_database() as db:
        for number, name in enumerate(names):
            write_plant(name, due=wall_clock() + timedelta(hours=3))
            with open_context(name) as context:
                drop_file(context, measured_kw.shift(number, freq="D"), HISTORY_DAYS, 2)
                collect(context)
        started = time.monotonic()
        with local_stack(free_port()) as airflow:
            figures = {"Starting Airflow, the first time": f"{time.monotonic() - started:.0f} s"}
            for number, name in enumerate(names):
                with open_context(name) as context:
                    drop_file(context, measured_kw.shift(number, freq="D"), 1, 1)
            figures |= nominate_all(airflow, db, names)
    print(f"| {count} plants, {os.cpu_count()} cores | |\n|---|---:|")
    for label, figure in figures.items():
        print(f"| {label} | {figure} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["CAPFIRM_HOME"] = home
        for variable in (
            "CAPFIRM_DATABASE_URL",
            "CAPFIRM_WEBHOOK_URL",
            "CAPFIRM_SMTP_URL",
            "CAPFIRM_APPRISE_URLS",
        ):
            os.environ.pop(variable, None)
        main(int(sys.argv[1]) if sys.argv[1:] else 50)
