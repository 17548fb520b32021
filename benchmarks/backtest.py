"""Times the whole `capfirm backtest` command: a year against 0.1.0, and ten years against one.

    python benchmarks/backtest.py release TREE [--days N]
    python benchmarks/backtest.py decade [--scenarios N]

TREE is a folder that holds the source of 0.1.0, or a git revision of it. Times are CPU times, of
the command and its workers. Memory is the peak resident size of the largest process.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from capfirm.demo import demo_data

THIS_TREE = Path(__file__).resolve().parents[1]
FIRST_DAY = date(2012, 1, 1)
WARM_UP_DAYS, YEAR_DAYS, DECADE_DAYS = 5, 366, 3653


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float


def run(label: str, tree: Path, pv: Path, days: int, arguments: argparse.Namespace) -> Cost:
    """Backtest the demo plant with the code in `tree`, and print a row of the table."""
    command = [sys.executable, "-c", "from capfirm.cli.main import main; main()", "backtest"]
    command += [THIS_TREE / "capfirm" / "demo" / "plant.toml", "--pv", pv, "--out", pv.parent]
    command += ["--from", FIRST_DAY, "--to", FIRST_DAY + timedelta(days - 1), "--json"]
    command += ["--scenarios", arguments.scenarios, "--workers", arguments.workers]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, cwd=tree, env=environment
    ) as process:
        output = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"The backtest in {tree} failed.")
    result = json.loads(output)
    cost = Cost(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6)
    if label:
        counts = result["days"], result["settled_days"], len(result["degraded_days"])
        shares = (result["bases"][basis]["oracle_percent"] for basis in ("ideal", "causal"))
        cells = [label, *counts, f"{cost.cpu_s:.1f}", f"{cost.peak_mb:.0f}"]
        cells += [f"{share:.2f}" for share in shares]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    return cost


def write_pv(folder: Path, years: int) -> Path:
    """Write the demo's measurements, with its 2012 repeated until they cover so many years."""
    pv_kw = demo_data().pv["pv_kw"]
    year_kw = pv_kw[pv_kw.index >= pd.Timestamp(FIRST_DAY, tz="UTC")]
    repeats = [year_kw.shift(round(365.25 * year), freq="D") for year in range(1, years)]
    joined = pd.concat([pv_kw, *repeats])
    path = folder / f"pv-{years}.csv"
    joined[~joined.index.duplicated()].to_csv(path)
    return path


def source_tree(tree: str, folder: Path) -> Path:
    """Return the folder of that name, or else unpack the git revision."""
    if (Path(tree) / "capfirm").is_dir():
        return Path(tree).resolve()
    archive = subprocess.check_output(["git", "archive", "--prefix=release/", tree], cwd=THIS_TREE)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder / "release"


def against_release(folder: Path, arguments: argparse.Namespace) -> str:
    pv, release = write_pv(folder, 1), source_tree(arguments.tree, folder)
    run("", release, pv, WARM_UP_DAYS, arguments)  # lets Python keep its byte code
    before = run("0.1.0", release, pv, arguments.days, arguments)
    now = run("This version", THIS_TREE, pv, arguments.days, arguments)
    return f"This version takes {now.cpu_s / before.cpu_s:.2f} of the time. The target is 0.5."


def decade_against_year(folder: Path, arguments: argparse.Namespace) -> str:
    one = run("One year", THIS_TREE, write_pv(folder, 1), YEAR_DAYS, arguments)
    ten = run("Ten years", THIS_TREE, write_pv(folder, 10), DECADE_DAYS, arguments)
    return (
        f"Ten years take {ten.cpu_s / one.cpu_s:.1f} times the time, and "
        f"{ten.peak_mb / one.peak_mb:.2f} times the memory. The targets are 12 and 2."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    comparisons = parser.add_subparsers(required=True)
    release, decade = comparisons.add_parser("release"), comparisons.add_parser("decade")
    release.add_argument("tree")
    release.add_argument("--days", type=int, default=YEAR_DAYS)
    for each, compare in ((release, against_release), (decade, decade_against_year)):
        each.add_argument("--scenarios", type=int, default=100)
        each.add_argument("--workers", type=int, default=1)
        each.set_defaults(compare=compare)
    arguments = parser.parse_args()
    print(
        "| Run | Days | Settled | With a fallback | CPU, s | Peak memory, MB "
        "| Ideal, % of the oracle | Causal, % |"
    )
    print("|---" + "|--:" * 7 + "|", flush=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run("", THIS_TREE, write_pv(folder, 1), WARM_UP_DAYS, arguments)  # may compile
        print(f"\n{arguments.compare(folder, arguments)}")


if __name__ == "__main__":
    main()
