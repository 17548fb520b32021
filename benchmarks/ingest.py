"""Times `capfirm ingest` of one-minute data into the embedded Postgres.

Each figure is the whole command as a user runs it, with the server's start and stop. Beside it
stands pandas parsing the same file, told its format, with nothing checked or stored.

    python benchmarks/ingest.py [YEARS ...]
"""

import os
import resource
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


def ingest_seconds(path: Path, home: Path, expected_kwh: float) -> float:
    """Time one ingest into `home`, and exit if the stored energy is wrong."""
    os.environ["CAPFIRM_HOME"] = str(home)
    os.environ.pop("CAPFIRM_DATABASE_URL", None)
    subprocess.run([*COMMAND, "register", PLANT], check=True, stdout=subprocess.DEVNULL)
    started = time.perf_counter()
    subprocess.run([*COMMAND, "ingest", PLANT, path], check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - started
    with open_database() as db:
        stored = load_measurements(db, load_plant(PLANT), "pv", date(2010, 1, 1), date(2100, 1, 1))
    stored_kwh = stored["pv_kw"].sum() / 4
    if abs(stored_kwh / expected_kwh - 1) > 1e-6:
        sys.exit(f"{path.name}: {stored_kwh} kWh were stored, not {expected_kwh}.")
    return seconds


def main() -> None:
    print("| File | Years | Rows | MB | Ingest (s) | Per year (s) | pandas, parsing alone (s) |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    kinds = {"plain": (write_plain, parse_plain), "logger": (write_logger, parse_logger)}
    for years in [int(argument) for argument in sys.argv[1:]] or [1, 10]:
        power_kw = one_minute_power(years)
        for kind, (write, parse) in kinds.items():
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"{kind}.csv")
                write(path, power_kw)
                seconds = ingest_seconds(path, Path(folder, "home"), power_kw.sum() / 60)
                started = time.perf_counter()
                parse(path)
                parse_s = time.perf_counter() - started
                print(
                    f"| {kind} | {years} | {len(power_kw):,} | {path.stat().st_size / 1e6:.0f} "
                    f"| {seconds:.1f} | {seconds / years:.1f} | {parse_s:.1f} |",
                    flush=True,
                )
    peak_gb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    print(f"\nPeak memory of the largest ingest: {peak_gb:.1f} GB")


if __name__ == "__main__":
    main()
