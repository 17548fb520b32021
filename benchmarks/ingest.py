"""Measures `capfirm ingest` of one-minute data into the embedded Postgres.

Each figure is the whole command as a user runs it, without the server's own work. Beside it
stands pandas parsing the same file, told its format, with nothing checked or stored.

    python benchmarks/ingest.py [YEARS ...]
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from capfirm.plant.file import load_plant
from capfirm.store.database import open_database
from capfirm.store.measurements import load_measurements

PLANT = Path(__file__).parent.parent / "tests" / "reference" / "one-scenario.toml"
ZONE = "Europe/Brussels"
COMMAND = [sys.executable, "-c", "from capfirm.cli.main import main; main()"]


def one_minute_power(years: int) -> pd.Series:
    """Make seeded PV power in kW for every minute of these years."""
    times = pd.date_range("2010", str(2010 + years), freq="min", tz=ZONE, inclusive="left")
    solar_hour = times.tz_convert("UTC").hour + times.minute / 60 + 0.4
    sun = np.maximum(np.cos((solar_hour.to_numpy() - 12) / 8 * np.pi), 0)
    sun[np.abs(solar_hour - 12) > 4] = 0
    return pd.Series(1500 * sun * np.random.default_rng(0).uniform(0.3, 1, len(times)), times)


def write_plain(path: Path, power_kw: pd.Series) -> None:
    """Write the plain format, with a UTC offset on every time."""
    wall = power_kw.index.tz_localize(None)
    is_summer = wall - power_kw.index.tz_convert(None) == pd.Timedelta(hours=2)
    offsets = np.where(is_summer, "+02:00", "+01:00")
    times = np.char.add(np.datetime_as_string(wall.to_numpy(), "s"), offsets)
    pd.DataFrame({"time": times, "pv_kw": power_kw.round(3).to_numpy()}).to_csv(path, index=False)


def write_logger(path: Path, power_kw: pd.Series) -> None:
    """Write local day-first dates, times apart, decimal commas and a lifetime counter."""
    wall = power_kw.index.tz_localize(None)
    codes, days = pd.factorize(wall.normalize())
    minutes = np.array([f"{minute // 60:02}:{minute % 60:02}" for minute in range(24 * 60)])
    columns = {
        "Datum": days.strftime("%d.%m.%Y")[codes],
        "Uhrzeit": minutes[wall.hour * 60 + wall.minute],
        "Ertrag [kWh]": (1e5 + power_kw.cumsum() / 60).round(2).to_numpy(),
    }
    pd.DataFrame(columns).to_csv(path, index=False, sep=";", decimal=",")


def parse_plain(path: Path) -> None:
    """Parse the plain file with pandas alone, as the time to compare with."""
    pd.to_datetime(pd.read_csv(path)["time"], format="ISO8601", utc=True)


def parse_logger(path: Path) -> None:
    """Parse the logger file with pandas alone, as the time to compare with."""
    rows = pd.read_csv(path, sep=";", decimal=",")
    pd.to_datetime(rows["Datum"] + rows["Uhrzeit"], format="%d.%m.%Y%H:%M")


def write_file(kind: str, years: int, path: Path) -> tuple[int, float]:
    """Write a file of this kind, and return its rows and its energy in kWh."""
    power_kw = one_minute_power(years)
    {"plain": write_plain, "logger": write_logger}[kind](path, power_kw)
    return len(power_kw), power_kw.sum() / 60


def parse_seconds(kind: str, path: Path) -> float:
    started = time.process_time()
    {"plain": parse_plain, "logger": parse_logger}[kind](path)
    return time.process_time() - started


def ingest(path: Path, home: Path, expected_kwh: float) -> tuple[float, float]:
    """Return an ingest's CPU seconds and peak MB, and exit if the stored energy is wrong."""
    os.environ["CAPFIRM_HOME"] = str(home)
    os.environ.pop("CAPFIRM_DATABASE_URL", None)
    subprocess.run([*COMMAND, "register", PLANT], check=True, stdout=subprocess.DEVNULL)
    process = subprocess.Popen([*COMMAND, "ingest", PLANT, path], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{path.name} was not ingested.")
    with open_database() as db:
        stored = load_measurements(db, load_plant(PLANT), "pv", date(2010, 1, 1), date(2100, 1, 1))
    stored_kwh = stored["pv_kw"].sum() / 4
    if abs(stored_kwh / expected_kwh - 1) > 1e-6:
        sys.exit(f"{path.name}: {stored_kwh} kWh were stored, not {expected_kwh}.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    print("| File | Years | Rows | MB | Ingest (CPU s) | Peak (MB) | pandas, parsing (CPU s) |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for years in [int(argument) for argument in sys.argv[1:]] or [1, 10]:
        for kind in ("plain", "logger"):
            # A child's peak starts from its parent's, so the large arrays live in a worker.
            with tempfile.TemporaryDirectory() as folder, multiprocessing.Pool(1) as worker:
                path = Path(folder, f"{kind}.csv")
                rows, energy_kwh = worker.apply(write_file, (kind, years, path))
                parse_s = worker.apply(parse_seconds, (kind, path))
                worker.terminate()
                seconds, peak_mb = ingest(path, Path(folder, "home"), energy_kwh)
                print(
                    f"| {kind} | {years} | {rows:,} | {path.stat().st_size / 1e6:.0f} "
                    f"| {seconds:.1f} | {peak_mb:.0f} | {parse_s:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
