"""Times `capfirm backfill` against `capfirm backtest` of the same days, and compares their rows.

    python benchmarks/backfill.py [--days N]

Both commands run whole, on the demo's measurements and on all cores. The backtest has the machine
to itself, before Airflow starts. The backfill's CPU time includes Airflow's and PostgreSQL's.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from capfirm import demo
from capfirm.local import settings
from capfirm.local.stack import free_port, local_stack
from capfirm.store.database import open_database

FIRST_DAY, YEAR_DAYS = date(2012, 1, 1), 366
COMPARED = ["nomination_kwh", "export_kwh", "penalty_eur"]
STORED = """
SELECT period_start, energy_kwh AS nomination_kwh, export_kwh, billed.penalty_eur
FROM capfirm.nominations LEFT JOIN (
    SELECT period.* FROM capfirm.settlement_periods AS period
    JOIN capfirm.settlements USING (plant, delivery_day, basis) WHERE billed
) AS billed USING (plant, delivery_day, period_start)
ORDER BY period_start
"""


def capfirm(*arguments: object) -> None:
    command = [sys.executable, "-c", "from capfirm.cli.main import main; main()"]
    done = subprocess.run([*command, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)


def cpu_s(home: Path) -> float:
    """Add up the CPU time of all that this process has started, and of the home's PostgreSQL."""
    roots = [psutil.Process()]
    for pid_file in home.glob("postgres/data/postmaster.pid"):
        roots.append(psutil.Process(int(pid_file.read_text().split()[0])))
    total_s = 0.0
    for process in {each for root in roots for each in (root, *root.children(recursive=True))}:
        try:
            total_s += sum(process.cpu_times()[:4])  # its own, and its ended children's
        except psutil.NoSuchProcess:
            continue
    return total_s


def timed(label: str, home: Path, *arguments: object) -> float:
    """Run a command, print its row of the table, and return its wall time."""
    cpu_before_s, started = cpu_s(home), time.monotonic()
    capfirm(*arguments)
    wall_s = time.monotonic() - started
    print(f"| {label} | {wall_s:.1f} | {cpu_s(home) - cpu_before_s:.1f} |", flush=True)
    return wall_s


def stored_rows() -> pd.DataFrame:
    with open_database() as db:
        return pd.DataFrame(db.run(STORED))


def count_differing_periods(stored: pd.DataFrame, backtest_folder: Path) -> int:
    expected = pd.read_csv(backtest_folder / "periods.csv")
    if list(stored["period_start"]) != list(pd.to_datetime(expected["time"], utc=True)):
        sys.exit("The backfill and the backtest do not have the same periods.")
    values = stored[COMPARED].astype(float), expected[COMPARED]
    return int((~np.isclose(*values, rtol=0, atol=1e-5, equal_nan=True)).any(axis=1).sum())


def compare(folder: Path, day_count: int) -> None:
    home, plant_file = folder / "home", folder / "golden.toml"
    for name in [name for name in os.environ if name.startswith("CAPFIRM_AIRFLOW")]:
        del os.environ[name]
    os.environ.pop("CAPFIRM_DATABASE_URL", None)
    os.environ["CAPFIRM_HOME"] = str(home)
    plant_file.write_text(demo.PLANT_FILE.read_text().replace('"demo"', '"golden"'))
    days = ["--from", FIRST_DAY, "--to", FIRST_DAY + timedelta(day_count - 1)]
    backtest = ["backtest", plant_file, "--pv", demo.PV_FILE, "--out", folder / "backtest"]

    capfirm(*backtest, "--from", FIRST_DAY, "--to", FIRST_DAY)  # may compile
    print("| Command | Wall, s | CPU, s |\n|---|--:|--:|")
    backtest_s = timed("Backtest", home, *backtest, *days)
    capfirm("ingest", plant_file, demo.PV_FILE)
    with local_stack(free_port(), scheduled=False) as airflow:
        os.environ["CAPFIRM_AIRFLOW_URL"] = airflow.url
        os.environ["CAPFIRM_AIRFLOW_USERNAME"] = settings.USERNAME
        os.environ["CAPFIRM_AIRFLOW_PASSWORD"] = settings.password()
        while not any(airflow.every("dags", "dags", dag_id_pattern="golden_backfill")):
            time.sleep(1)
        backfill_s = timed("Backfill", home, "backfill", "golden", *days)
        stored = stored_rows()
        timed("The same backfill again", home, "backfill", "golden", *days)
    differing = count_differing_periods(stored, folder / "backtest")
    print(f"\nThe backfill takes {backfill_s / backtest_s:.2f} times as long. The target is 2.")
    print(f"{differing} of {len(stored)} periods differ in nomination, export or penalty.")
    sys.exit(bool(differing))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=YEAR_DAYS)
    day_count = parser.parse_args().days
    with tempfile.TemporaryDirectory() as folder:
        compare(Path(folder), day_count)


if __name__ == "__main__":
    main()
