"""What gates win back of the causal controller's loss to the oracle, and what they cost.

    python benchmarks/gates.py DATA [--contract peak|paper] [--every N] [--scenarios N]
    python benchmarks/gates.py --time

DATA is as for benchmarks/scenarios.py; a plant's forecast.csv is used if it has one. Each day after
a plant's first 32 is backtested with three gates, which also gives the day-ahead result.
`--time` compares the CPU time of the demo plant's backtests with and without gates.
"""

import argparse
import time
from datetime import date
from pathlib import Path
from statistics import fmean

from controllers import with_evening_peak
from scenarios import WARM_UP_DAYS, plants

from capfirm import Plant, PlantData, backtest, demo_data, demo_plant
from capfirm.plant import days

# The French island tender's, from memory.
GATES = [
    {"at": "04:00", "from": "06:00"},
    {"at": "10:00", "from": "12:00"},
    {"at": "14:00", "from": "16:00"},
]


def measure(plant: Plant, data: PlantData, every: int, workers: int | None) -> float:
    """Print the plant's row, and return the share of the causal loss that the gates win back."""
    span = [days.local_day(plant, start) for start in data.pv.index[[0, -1]]]
    chosen = days.days_between(*span)[WARM_UP_DAYS::every]
    records = backtest(plant, data, chosen, workers=workers)
    settled = [record.settlement for record in records if record.settlement]
    oracle_eur = float(sum(day.accounts["oracle"].total.net_eur for day in settled))
    cells = [plant.name, str(len(settled))]
    for basis in ("ideal", "causal"):
        before = float(sum(day.day_ahead_net_eur[basis] for day in settled)) / oracle_eur
        after = float(sum(day.accounts[basis].total.net_eur for day in settled)) / oracle_eur
        won_back = (after - before) / (1 - before)
        cells += [f"{before:.2%}", f"{after:.2%}", f"{won_back:.1%}"]
    print(f"| {' | '.join(cells)} |", flush=True)
    return won_back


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
        print(f"| {name} | {seconds[0]:.2f} | {seconds[1]:.2f} | {seconds[1] / seconds[0]:.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--contract", choices=["peak", "paper"], default="peak")
    parser.add_argument("--every", type=int, default=1, help="take only every Nth day")
    parser.add_argument("--scenarios", type=int, default=100)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--time", action="store_true")
    options = parser.parse_args()
    if options.time:
        return compare_times()
    if not options.data:
        parser.error("give the folder of plants, or --time")
    print(
        "| Plant | Days | Ideal: day-ahead | with gates | won back "
        "| Causal: day-ahead | with gates | won back |\n|---|--:|--:|--:|--:|--:|--:|--:|"
    )
    shares = []
    for plant, inputs in plants(options.data):
        if plant.name != "demo":
            plant = with_evening_peak(plant) if options.contract == "peak" else plant
            plant = plant.with_settings(
                contract={"gates": GATES}, scenarios={"count": options.scenarios}
            )
            data = inputs.get("ghi_w_m2", inputs[None])
            shares.append(measure(plant, data, options.every, options.workers))
    print(f"| Mean | | | | | | | {fmean(shares):.1%} |")


if __name__ == "__main__":
    main()
