"""The ideal, causal and greedy controllers on real plants, as shares of the oracle.

    python benchmarks/controllers.py DATA [--every N]

DATA holds a folder for each plant, with plant.toml, pv.csv and perhaps forecast.csv.
"""

import argparse
import time
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from capfirm.cli.backtest import load_data
from capfirm.control.controllers import run_causal, run_greedy
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import days_between, local_day
from capfirm.plant.file import load_plant
from capfirm.plant.settings import Plant
from capfirm.scenarios.plant_data import PlantData
from capfirm.settlement.accounting import account_day
from capfirm.settlement.results import BasisRun
from capfirm.studies.backtest import backtest_day
from capfirm.studies.parallel import parallel_map

ISLAND = Path(__file__).parents[1] / "examples" / "island-evening-peak.toml"
HISTORY_DAYS = 32


def with_evening_peak(plant: Plant) -> Plant:
    """Returns the plant with the example's battery and contract, scaled to its capacity."""
    island = load_plant(ISLAND)
    scale = plant.pv_capacity_kwp / island.pv_capacity_kwp

    def scaled(section: dict) -> dict:
        sized = [key for key in section if "_kw" in key and "eur" not in key]
        return section | {key: section[key] * scale for key in sized}

    contract = scaled(island.contract.model_dump())
    contract["windows"] = [scaled(window) for window in contract["windows"]]
    return plant.with_settings(battery=scaled(island.battery.model_dump()), contract=contract)


def measure_day(plant: Plant, data: PlantData, day: date) -> list[float] | None:
    """Returns the net revenue of oracle, ideal, causal and greedy, then the causal CPU time."""
    record = backtest_day(plant, data, day, causal=False)
    if not record.settlement:
        return None
    evaluation, nominations_kwh = record.settlement.evaluation, record.plan.nominations_kwh
    started = time.process_time()
    causal = run_causal(
        conditions_of(plant, day), nominations_kwh, evaluation.pv_kw, record.scenarios
    )
    seconds = time.process_time() - started
    accounts = [record.settlement.accounts[basis] for basis in ("oracle", "ideal")]
    for dispatch in (
        causal,
        run_greedy(conditions_of(plant, day), nominations_kwh, evaluation.pv_kw),
    ):
        runs = {"causal": BasisRun(nominations_kwh, dispatch.export_kwh, dispatch)}
        accounts.append(account_day(plant, day, replace(evaluation, runs=runs)).accounts["causal"])
    return [*(float(account.total.net_eur) for account in accounts), seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--every", type=int, default=3, help="take every Nth day (default 3)")
    arguments = parser.parse_args()
    folders = sorted(path.parent for path in arguments.data.glob("*/plant.toml"))
    if not folders:
        parser.error(f"{arguments.data} holds no folder with a plant.toml")
    print("| Plant | Contract | Days | Ideal, % | Causal, % | Greedy, % | Causal CPU, ms a day |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for folder in folders:
        own, forecast = load_plant(folder / "plant.toml"), folder / "forecast.csv"
        data = load_data(own, folder / "pv.csv", forecast if forecast.exists() else None, {})
        span = days_between(*(local_day(own, start) for start in data.pv.index[[0, -1]]))
        days = span[HISTORY_DAYS :: arguments.every]
        for contract, plant in (("its own", own), ("evening peak", with_evening_peak(own))):
            results = parallel_map(partial(measure_day, plant, data), days)
            rows = np.array([row for row in results if row])
            oracle, *others, seconds = rows.sum(axis=0)
            shares = " | ".join(f"{100 * net / oracle:.2f}" for net in others)
            cpu_ms = 1000 * seconds / len(rows)
            print(
                f"| {own.name} | {contract} | {len(rows)} | {shares} | {cpu_ms:.0f} |", flush=True
            )


if __name__ == "__main__":
    main()
