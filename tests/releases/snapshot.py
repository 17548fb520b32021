"""Records a release for test_releases.py. Run it once, as the release is made:

python -m tests.releases.snapshot
"""

import gzip
import hashlib
import inspect
import json
import multiprocessing
import os
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import typer.main

from capfirm import __version__, api
from capfirm.cli.main import app
from capfirm.home import shipped_folder
from capfirm.jobs.by_hand import nominate_by_hand
from capfirm.jobs.collect import collect
from capfirm.jobs.context import register, retire
from capfirm.jobs.deliver import deliver
from capfirm.jobs.events import add_event, cancel_event
from capfirm.jobs.ingest import ingest_files
from capfirm.jobs.nominate import nominate
from capfirm.jobs.reading import HowToRead
from capfirm.jobs.renominate import next_gate, renominate
from capfirm.jobs.settle import settle_outstanding
from capfirm.jobs.watchdog import catch_up
from capfirm.jobs.withdraw import withdraw
from capfirm.local.settings import airflow_environment
from capfirm.plant.events import Event
from capfirm.store.clients import client_for
from capfirm.store.database import database_url, open_database
from capfirm.web.routes import router
from tests.jobs.operating import (
    Clock,
    ingest_pv,
    ingest_series,
    measured_pv,
    write_plant,
    write_series,
)
from tests.orchestration import in_airflow

VIEWS = (
    "alerts",
    "deliveries",
    "delivery_attempts",
    "events",
    "gate_gains",
    "measurements",
    "missed_days",
    "monthly_settlements",
    "nomination_revisions",
    "nominations",
    "settlement_changes",
    "settlement_periods",
    "settlement_revisions",
    "settlements",
)
WINDOW = '[[contract.windows]]\nfrom = "19:00"\nto = "21:00"\nprice_eur_per_kwh = 0.135'
GATE = '[[contract.gates]]\nat = "10:00"\nfrom = "12:00"'
CHANGE = "[[changes]]\nfrom = 2012-03-10\ncontract.price_eur_per_kwh = 0.05"
ISLAND_ENDS_AT = datetime(2012, 3, 11, 13, 0, tzinfo=UTC)


def command_names(group, words="command"):
    names = set()
    for name, command in getattr(group, "commands", {}).items():
        names |= {f"{words} {name} {flag}" for each in command.params for flag in each.opts}
        names |= {f"{words} {name}", *command_names(command, f"{words} {name}")}
    return names


def public_names():
    names = command_names(typer.main.get_command(app))
    names |= {f"route {method} {route.path}" for route in router.routes for method in route.methods}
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
    catch_up(clock)
    retire(db, "golden", clock)


def write_island(folder):
    (folder / "grid").mkdir(exist_ok=True)
    delivery = f'[[delivery]]\nto = "{folder / "grid"}"'
    return write_plant(folder, "island", "\n".join([WINDOW, GATE, CHANGE, delivery]))


def operate_island(db, folder):
    """Leaves events, a dated change, a gate, deliveries, a withdrawal and a day given by hand."""
    day, clock = date(2012, 3, 10), Clock(datetime(2012, 3, 9, 21, 0, tzinfo=UTC))
    noon = datetime(2012, 3, 10, 19, 0, tzinfo=UTC)
    context = register(db, write_island(folder), clock)
    write_series(context.drop_folder("pv") / "history.csv", measured_pv("2012-03-03", "2012-03-08"))
    collect(context)
    add_event(context, Event("limit", noon, noon + timedelta(hours=1), kw=500), "operator")
    mistaken = add_event(context, Event("pv", noon, noon + timedelta(hours=2), 0.5), "operator")
    cancel_event(context, mistaken.event.id, "operator", "The service was put off")
    nominate(context, day)
    deliver(context)
    clock.advance(hours=19, minutes=45)
    ingest_series(context, folder / "morning.csv", measured_pv(day).loc[: f"{day} 09:30"])
    renominate(context, *next_gate(context))
    nominate_by_hand(context, date(2012, 3, 11), np.zeros(92), "operator", "Shut down")
    deliver(context)
    clock.now = ISLAND_ENDS_AT
    ingest_pv(context, folder / "right.csv", day)
    ingest_series(context, folder / "wrong.csv", measured_pv(day) / 2)
    catch_up(clock)
    withdraw(context, "wrong.csv")
    catch_up(clock)
    retire(db, "island", clock)


def dag_names(db, url, folder):
    """The DAGs of the island and of the fleet, and their parameters."""
    register(db, write_island(folder))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(in_airflow.public_names, airflow_environment(url, port=0)).result()


def record(target):
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.pop("CAPFIRM_DATABASE_URL", None)
        os.environ["CAPFIRM_HOME"] = scratch
        with database_url() as url, open_database() as db:
            operate(db, Path(scratch))
            operate_island(db, Path(scratch))
            views = {view: view_rows(db, view) for view in VIEWS}
            dump = subprocess.check_output([client_for("pg_dump", url), "-Oxn", "capfirm", url])
            dags = dag_names(db, url, Path(scratch))
    assert all(views.values()), "A view has no row, so its columns would not be recorded."
    target.mkdir()
    for name, content in {"dump.sql": dump, "views.json": json.dumps(views).encode()}.items():
        portable = content.replace(os.fsencode(scratch), b"/srv/logger")
        (target / f"{name}.gz").write_bytes(gzip.compress(portable))
    public = {
        "migrations": migration_digests(),
        "names": sorted(public_names()),
        "dags": sorted(dags),
    }
    (target / "public.json").write_text(json.dumps(public, indent=1) + "\n")


if __name__ == "__main__":
    target = Path(__file__).parent / __version__
    if target.exists():
        raise SystemExit(f"{target} is recorded already. Raise the version first.")
    record(target)
