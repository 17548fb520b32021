"""What an operator does, for tests."""

import os
from datetime import timedelta
from functools import cache

from capfirm import demo
from capfirm.jobs.ingest import ingest_files
from capfirm.jobs.reading import HowToRead


class Clock:
    def __init__(self, now):
        self.now = now

    def __call__(self):
        return self.now

    def advance(self, **span):
        self.now += timedelta(**span)


def write_plant(folder, name="golden", extra="", **replacements):
    """The demo plant under another name, with few scenarios and some values replaced."""
    lines = []
    for line in demo.PLANT_FILE.read_text().splitlines():
        key = line.partition(" = ")[0]
        value = {"name": f'"{name}"', **replacements}.get(key)
        lines.append(line if value is None else f"{key} = {value}")
    path = folder / f"{name}.toml"
    path.write_text("\n".join([*lines, "[scenarios]", "count = 4", extra, ""]))
    return path


@cache
def _measured():
    return demo.demo_data().pv["pv_kw"].tz_convert("America/Denver")


def measured_pv(first, last=None):
    return _measured().loc[str(first) : str(last or first)].copy()


def write_series(path, series):
    path.parent.mkdir(parents=True, exist_ok=True)
    series.rename(index=lambda start: start.isoformat()).to_csv(path, index_label="time")
    os.utime(path, (1e9, 1e9))  # long finished
    return path


def ingest_series(context, path, series):
    return ingest_files(context, [write_series(path, series)], HowToRead())[0]


def ingest_pv(context, path, first, last=None):
    return ingest_series(context, path, measured_pv(first, last))


def count(db, table):
    return db.first(f"SELECT count(*) AS n FROM capfirm.{table}").n


def row_counts(db):
    tables = db.run("SELECT tablename FROM pg_tables WHERE schemaname = 'capfirm'")
    return {table: count(db, table) for (table,) in tables}


def alert_kinds(db):
    return [row.kind for row in db.run("SELECT kind FROM capfirm.alert ORDER BY id")]
