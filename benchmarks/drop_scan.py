"""Times a scan of a drop folder that holds a year of known quarter-hourly files.

    python benchmarks/drop_scan.py [--files 35000]

The known files are recorded as read without being parsed, which only shortens the set-up. Beside
the scans stands a bare listing of the folder, with each file's size and times.
"""

import argparse
import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median

from capfirm.inputs.drop_folder import list_files
from capfirm.jobs.collect import collect
from capfirm.jobs.context import JobContext, register
from capfirm.jobs.reading import HowToRead, options_text
from capfirm.store import dropped_files
from capfirm.store.database import open_database
from capfirm.store.measurements import newest_period

PLANT = Path(__file__).parent.parent / "tests" / "reference" / "one-scenario.toml"
FIRST_START = datetime(2012, 1, 1, tzinfo=UTC)
QUARTER_HOUR = timedelta(minutes=15)
REPEATS = 5
TARGET_S = 5.0


def write_file(folder: Path, number: int) -> datetime:
    """Write one period's file of five-minute rows, and return the period's start."""
    start = FIRST_START + number * QUARTER_HOUR
    rows = [f"{(start + timedelta(minutes=minute)).isoformat()},1.5\n" for minute in (0, 5, 10)]
    path = folder / f"{number:06}.csv"
    path.write_text("".join(["time,pv_kw\n", *rows]))
    os.utime(path, ((start + QUARTER_HOUR).timestamp(),) * 2)
    return start


def record_as_read(context: JobContext, folder: Path) -> None:
    db, name = context.db, context.plant.name
    versions = {file.name: file.version for file in list_files(folder)}
    options = options_text(context.plant, "pv", HowToRead())
    records = [
        record._replace(
            read_version=record.seen_version,
            read_with=options,
            content_digest=hashlib.sha256(record.name.encode()).hexdigest(),
            rank=record.seen_rank,
            written_at=FIRST_START,
        )
        for record in dropped_files.note_arrivals(db, name, "pv", versions)
    ]
    db.run("ANALYZE")  # as autovacuum would have over the year
    dropped_files.note_readings(db, name, "pv", records)


def seconds_of(work: Callable[[], object]) -> tuple[float, float]:
    """Return the wall time and this process's CPU time."""
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall_s, time.process_time() - cpu_s


def time_scans(context: JobContext, file_count: int) -> dict[str, list[tuple[float, float]]]:
    folder = context.drop_folder("pv")
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(file_count):
        write_file(folder, number)
    record_as_read(context, folder)
    listings, idle_scans, scans = [], [], []
    for number in range(file_count, file_count + REPEATS):
        listings.append(seconds_of(lambda: [entry.stat() for entry in os.scandir(folder)]))
        idle_scans.append(seconds_of(lambda: collect(context)))
        start = write_file(folder, number)
        scans.append(seconds_of(lambda: collect(context)))
        if newest_period(context.db, context.plant.name, "pv") != start:
            sys.exit("The new file was not stored.")
    return {"Bare listing": listings, "Scan, nothing new": idle_scans, "Scan, one new file": scans}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--files", type=int, default=35_000)
    file_count = parser.parse_args().files
    with tempfile.TemporaryDirectory() as home:
        os.environ["CAPFIRM_HOME"] = home
        os.environ.pop("CAPFIRM_DATABASE_URL", None)
        with open_database() as db:
            timings = time_scans(register(db, PLANT), file_count)
    print(f"| {file_count:,} known files | Median (s) | Slowest (s) | Python CPU (s) |")
    print("|---|--:|--:|--:|")
    for name, runs in timings.items():
        wall_s, cpu_s = zip(*runs, strict=True)
        print(f"| {name} | {median(wall_s):.2f} | {max(wall_s):.2f} | {median(cpu_s):.2f} |")
    if any(wall_s > TARGET_S for runs in timings.values() for wall_s, _ in runs):
        sys.exit(f"A scan took more than {TARGET_S:.0f} s.")


if __name__ == "__main__":
    main()
