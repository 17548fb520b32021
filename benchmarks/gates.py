"""What each controller earns, what gates win back of its loss to the oracle, and what they cost.

    python benchmarks/gates.py DATA [--contract peak|paper] [--ceiling] [--every N] [--scenarios N]
    python benchmarks/gates.py --time

DATA is as for benchmarks/scenarios.py; a plant's forecast.csv is used if it has one. Each day after
a plant's first 32 is backtested with three gates, which also gives the results without them.
`--ceiling` replays the gates once more, with a planner that knows the day's PV.
`--time` compares the CPU time of the demo plant's backtests with and without gates.
"""

import argparse
import time
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from contracts import with_evening_peak
from scenarios import WARM_UP_DAYS, plants

from capfirm import Plant, PlantData, backtest, demo_data, demo_plant
from capfirm.control.stretches import Stretch, run_stretches
from capfirm.gates.knowledge import DayKnowledge
from capfirm.gates.revision import replay_gates
from capfirm.planning.solve import solve_nomination_under
from capfirm.plant import days
from capfirm.plant.gates import gates_of
from capfirm.settlement.accounting import account_under
from capfirm.settlement.record import DayRecord
from capfirm.settlement.results import BasisRun
from capfirm.studies.backtest import backtest_day
from capfirm.studies.parallel import parallel_map

# The French island tender's, from memory.
GATES = [
    {"at": "04:00", "from": "06:00"},
    {"at": "10:00", "from": "12:00"},
    {"at": "14:00", "from": "16:00"},
]
AFTERNOON = slice(48, 64)  # the quarter-hours that the second gate decides


def measure_day(plant: Plant, data: PlantData, ceiling: bool, day: date) -> dict[str, float]:
    """Return the day's net revenues in EUR, or nothing if it cannot be settled."""
    record = backtest_day(plant, data, day)
    if not (settlement := record.settlement):
        return {}
    figures = {
        "oracle": float(settlement.accounts["oracle"].total.net_eur),
        "greedy": controlled_eur(record, [Stretch(record.day_ahead_plan.nominations_kwh, None)]),
    }
    for basis in ("ideal", "causal"):
        figures[basis] = float(settlement.day_ahead_net_eur[basis])
        figures[f"{basis} with gates"] = float(settlement.accounts[basis].total.net_eur)
    return figures | (measure_ceiling(plant, data, record) if ceiling else {})


def measure_ceiling(plant: Plant, data: PlantData, record: DayRecord) -> dict[str, float]:
    """Replay the gates with nominations for the true PV. The controller still does not know it.

    Also return the squared errors of the afternoon's expected PV, a day ahead and at its gate.
    """
    day, pv_kw = record.day, record.settlement.evaluation.pv_kw
    knowledge = DayKnowledge(plant, day, lambda *_: data)
    gates = [knowledge.at(gate, gate.planning_time(plant)) for gate in gates_of(plant, day)]
    day_ahead = Stretch(record.day_ahead_plan.nominations_kwh, record.scenarios)
    plans = replay_gates(gates, [day_ahead], lambda rest, _: solve_nomination_under(rest, pv_kw))
    day_ahead_error, gate_error = (
        (each.probabilities @ each.pv_kw - pv_kw)[AFTERNOON].mean() ** 2
        for each in (record.scenarios, gates[1].scenarios)
    )
    return {
        "ceiling": controlled_eur(record, [day_ahead, *(each.stretch for each in plans)]),
        "day-ahead error": day_ahead_error,
        "gate error": gate_error,
    }


def controlled_eur(record: DayRecord, stretches: list[Stretch]) -> float:
    """Run the controller of these stretches through the record's day, and settle it."""
    evaluation = record.settlement.evaluation
    dispatch = run_stretches(record.conditions, stretches, evaluation.pv_kw)
    run = BasisRun(stretches[-1].nominations_kwh, dispatch.export_kwh, dispatch)
    alone = replace(evaluation, runs={"causal": run}, day_ahead_runs={})
    return float(account_under(record.conditions, alone).accounts["causal"].total.net_eur)


def shares(totals: pd.Series) -> dict[str, float]:
    """Turn a plant's totals into the columns of its row."""

    def won_back(before: str, after: str) -> float:
        return (totals[after] - totals[before]) / (totals["oracle"] - totals[before])

    columns = {"Greedy": totals["greedy"] / totals["oracle"]}
    for basis in ("ideal", "causal"):
        name, gated = basis.capitalize(), f"{basis} with gates"
        columns[name] = totals[basis] / totals["oracle"]
        columns[f"{name} with gates"] = totals[gated] / totals["oracle"]
        columns[f"{name}, won back"] = won_back(basis, gated)
    if "ceiling" in totals:
        columns["Ceiling, won back"] = won_back("causal", "ceiling")
        columns["Afternoon error removed"] = 1 - totals["gate error"] / totals["day-ahead error"]
    return columns


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def compare_earnings(options: argparse.Namespace) -> None:
    rows: list[list[float]] = []
    for plant, inputs in plants(options.data):
        if plant.name == "demo":
            continue
        plant = with_evening_peak(plant) if options.contract == "peak" else plant
        plant = plant.with_settings(
            contract={"gates": GATES}, scenarios={"count": options.scenarios}
        )
        data = inputs.get("ghi_w_m2", inputs[None])
        span = [days.local_day(plant, start) for start in data.pv.index[[0, -1]]]
        chosen = days.days_between(*span)[WARM_UP_DAYS :: options.every]
        one_day = partial(measure_day, plant, data, options.ceiling)
        settled = pd.DataFrame(filter(None, parallel_map(one_day, chosen, options.workers)))
        columns = shares(settled.sum())
        if not rows:
            print_row("Plant", "Days", *columns)
            print_row("---", *["--:"] * (len(columns) + 1))
        rows.append(list(columns.values()))
        print_row(plant.name, len(settled), *(f"{share:.2%}" for share in rows[-1]))
    print_row("Mean", "", *(f"{share:.2%}" for share in np.mean(rows, axis=0)))


def compare_times() -> None:
    data, chosen = demo_data(), days.days_between(date(2012, 6, 1), date(2012, 6, 30))
    print("| Contract | Without gates, CPU s | With three, CPU s | Ratio |\n|---|--:|--:|--:|")
    for name, plant in (("peak", with_evening_peak(demo_plant())), ("paper", demo_plant())):
        list(backtest(plant, data, chosen[:1], workers=1))  # loads the compiled code
        seconds = []
        for gates in ([], GATES):
            started = time.process_time()
            list(backtest(plant.with_settings(contract={"gates": gates}), data, chosen, workers=1))
            seconds.append(time.process_time() - started)
        print_row(name, *(f"{each:.2f}" for each in (*seconds, seconds[1] / seconds[0])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--contract", choices=["peak", "paper"], default="peak")
    parser.add_argument("--ceiling", action="store_true")
    parser.add_argument("--every", type=int, default=1, help="take only every Nth day")
    parser.add_argument("--scenarios", type=int, default=100)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--time", action="store_true")
    options = parser.parse_args()
    if options.time:
        compare_times()
    elif options.data and any(options.data.glob("*/plant.toml")):
        compare_earnings(options)
    else:
        parser.error("give a folder whose subfolders hold a plant.toml, or --time")


if __name__ == "__main__":
    main()
