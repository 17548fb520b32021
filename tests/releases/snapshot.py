"""Records a release for test_releases.py. Run it once, as the release is made:

python -m tests.releases.snapshot
"""

import gzip
import hashlib
import inspect
import json
import os
import subprocess
import tempfile
from datetime import UTC, date, datetime
from pathlib import Path

import typer.main

from capfirm import __version__, api
from capfirm.cli.main import app
from capfirm.home import shipped_folder
from capfirm.jobs.context import register, retire
from capfirm.jobs.ingest import ingest_files
from capfirm.jobs.nominate import nominate
from capfirm.jobs.reading import HowToRead
from capfirm.jobs.settle import settle_outstanding
from capfirm.store.clients import client_for
from capfirm.store.database import database_url, open_database
from tests.jobs.operating import Clock, ingest_pv, ingest_series, measured_pv, write_plant

VIEWS = (
    "alerts",
    "measurements",
    "missed_days",
    "monthly_settlements",
    "nomination_revisions",
    "nominations",
    "settlement_periods",
    "settlement_revisions",
    "settlements",
)
WINDOW = '[[contract.windows]]\nfrom = "19:00"\nto = "21:00"\nprice_eur_per_kwh = 0.135'


def public_names():
    names = set()
    for name, command in typer.main.get_command(app).commands.items():
        names |= {f"command {name} {flag}" for each in command.params for flag in each.opts}
        names.add(f"command {name}")
    schema = api.Plant.model_json_schema()
    for table, fields in {"Plant": schema, **schema["$defs"]}.items():
        names |= {f"key {table}.{key}" for key in fields["properties"]}
    for name in api.__all__:
        names.add(f"python {name}")
        if inspect.isfunction(function := getattr(api, name)):
            for place, each in enumerate(inspect.signature(function).parameters.values()):
                at = "" if each.kind == each.KEYWORD_ONLY else f" at {place}"
                names.add(f"python {name}({each.name}){at}")
    return names


def migration_digests():
    files = sorted(shipped_folder("sql").glob("*.sql"))
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def view_rows(db, view):
    return [row.content for row in db.run(f"SELECT to_jsonb(v) AS content FROM capfirm.{view} v")]


def operate(db, folder):
    """Leaves a row of every kind: backfill, hindsight, live, missed, corrected and metered."""
    clock = Clock(datetime(2012, 3, 9, 21, 0, tzinfo=UTC))
    context = register(db, write_plant(folder, extra=WINDOW), clock)
    ingest_pv(context, folder / "history.csv", "2012-03-03", "2012-03-09")
    rows = [
        f"2012-03-09T12:00-07:00,{t.isoformat()},{kw}"
        for t, kw in measured_pv("2012-03-10").items()
    ]
    (folder / "forecast.csv").write_text("\n".join(["issued_at,time,pv_kw", *rows]))
    ingest_files(context, [folder / "forecast.csv"], HowToRead())
    nominate(context, date(2012, 3, 8))
    nominate(context, date(2012, 3, 8), "ideal")
    nominate(context, date(2012, 3, 10))
    clock.advance(hours=27)
    nominate(context, date(2012, 3, 11))
    clock.advance(hours=12)
    ingest_pv(context, folder / "new.csv", "2012-03-10")
    settle_outstanding(context)
    ingest_series(context, folder / "meter.csv", measured_pv("2012-03-10").rename("export_kw") / 2)
    ingest_series(context, folder / "soc.csv", measured_pv("2012-03-10").rename("soc_kwh") / 4)
    settle_outstanding(context)
    retire(db, "golden", clock)


def main():
    target = Path(__file__).parent / __version__
    target.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.pop("CAPFIRM_DATABASE_URL", None)
        os.environ["CAPFIRM_HOME"] = scratch
        with database_url() as url, open_database() as db:
            operate(db, Path(scratch))
            views = {view: view_rows(db, view) for view in VIEWS}
            dump = subprocess.check_output([client_for("pg_dump", url), "-Oxn", "capfirm", url])
    dump = dump.replace(os.fsencode(scratch), b"/srv/logger")
    (target / "dump.sql.gz").write_bytes(gzip.compress(dump))
    (target / "views.json.gz").write_bytes(gzip.compress(json.dumps(views).encode()))
    public = {"migrations": migration_digests(), "names": sorted(public_names())}
    (target / "public.json").write_text(json.dumps(public, indent=1) + "\n")


if __name__ == "__main__":
    main()
