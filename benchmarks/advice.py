"""How long advice for the battery takes, from the function and from the route.

    python benchmarks/advice.py

The demo plant, with 100 scenarios and its measured year in a new embedded database, is asked once
in each period of a day. The route is called in this process, without Airflow's login.
"""

import os
import tempfile
import time
from collections.abc import Callable
from datetime import date
from statistics import median

from fastapi.testclient import TestClient

import capfirm
from capfirm.jobs.context import open_context
from capfirm.jobs.demo import install_demo
from capfirm.jobs.nominate import nominate
from capfirm.queries.records import day_records
from capfirm.web.routes import create_app

DAY = date(2012, 6, 14)


def print_row(name: str, ask: Callable[[int], object]) -> None:
    times_ms, cpu_ms = [], []
    for period in range(96):
        started, cpu_started = time.perf_counter(), time.process_time()
        ask(period)
        times_ms.append(1000 * (time.perf_counter() - started))
        cpu_ms.append(1000 * (time.process_time() - cpu_started))
    first, *warm = times_ms
    print(f"| {name} | {first:.0f} | {median(warm):.1f} | {max(warm):.1f} | {median(cpu_ms):.1f} |")


def main() -> None:
    install_demo()
    with open_context("demo") as context:
        nominate(context, DAY)
        [record] = day_records(context.db, "demo", DAY, DAY, context.clock())
        plant, nominations_kwh = record.plant, record.plan.nominations_kwh
        starts = capfirm.periods(plant, DAY)
        pv_kw = capfirm.demo_data().pv["pv_kw"].reindex(starts).fillna(0).to_numpy()
        app = create_app(lambda: None)

        def by_function(period: int) -> None:
            at, present_kw = starts[period], pv_kw[period]
            capfirm.setpoint(plant, nominations_kwh, record.scenarios, at, 400, present_kw, pv_kw)

        def by_route(period: int) -> None:
            app.state.clock = starts[period].to_pydatetime
            readings = {"soc_kwh": 400, "pv_kw": pv_kw[period]}
            client.get("/plants/demo/setpoint", params=readings).raise_for_status()

        print("| Time, ms | First call | Later: median | slowest | Python CPU, median |")
        print("|---|--:|--:|--:|--:|")
        print_row("`capfirm.setpoint`", by_function)
        with TestClient(app) as client:
            print_row("The route", by_route)


if __name__ == "__main__":
    os.environ.pop("CAPFIRM_DATABASE_URL", None)
    with tempfile.TemporaryDirectory() as home:
        os.environ["CAPFIRM_HOME"] = home
        main()
