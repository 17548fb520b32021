"""Times `fast`, `highs` and Clarabel on the paper's plant at 1, 10, 100 and 1000 scenarios.

    python benchmarks/solvers.py

`fast` and `highs` are timed from PV values to a rounded, checked plan. Clarabel gets the paper's
plain formulation, and only its own setup and solve are timed. All run on one thread.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from datetime import date
from pathlib import Path

import clarabel
import numpy as np
import pandas as pd
from scipy import signal, sparse

from capfirm.planning.problem import Problem, build_problem
from capfirm.planning.solve import solve_nomination
from capfirm.plant.conditions import conditions_of
from capfirm.plant.file import load_plant

PAPER_PLANT = Path(__file__).parents[1] / "tests" / "reference" / "one-scenario.toml"
COUNTS = (1, 10, 100, 1000)
MOST_FOR_HIGHS = 100  # beyond this it takes many minutes
SIGMA, PERSISTENCE = 0.14, 0.9
REPEAT_FOR_S = 3.0
FIRST_SOLVE = """
import time, solvers
day, pv_kw = solvers.paper_day()
solve = solvers.solve_with("fast", day, solvers.paper_scenarios(pv_kw, 100))
started = time.process_time()
solve()
print(time.process_time() - started)
"""


def paper_day() -> tuple[date, np.ndarray]:
    """Reads a February day and its PV in kW."""
    table = pd.read_csv(PAPER_PLANT.with_suffix(".csv"), index_col="time")
    return date.fromisoformat(table.index[0][:10]), table.to_numpy()[:, 0]


def paper_scenarios(pv_kw: np.ndarray, count: int) -> np.ndarray:
    """Draws the paper's noise around a day, from lead time 33."""
    innovations = np.random.default_rng(count).normal(0, SIGMA, (count, 32 + len(pv_kw)))
    errors = signal.lfilter([1], [1, -PERSISTENCE], innovations)[:, 32:]
    return np.maximum(pv_kw * (1 + errors), 0)


def plain_formulation(problem: Problem) -> tuple:
    """Returns Clarabel's P, q, A, b and cones.

    After the nominations come, for each scenario and period, export, production, charge, discharge,
    state of charge, shortfall and excess.
    """
    (count, periods), battery = problem.pv_kwh.shape, problem.battery
    size = count * periods
    columns = sparse.eye_array(periods + 7 * size, format="csr")
    nomination = columns[:periods]
    export, production, charge, discharge, soc, shortfall, excess = (
        columns[periods + k * size : periods + (k + 1) * size] for k in range(7)
    )
    differences = sparse.eye_array(periods, format="csr") - sparse.eye_array(periods, k=-1)
    stored = sparse.kron(sparse.eye_array(count), differences) @ soc
    ramp, deviation = (differences @ nomination)[1:], export - sparse.vstack([nomination] * count)
    flow = battery.charge_efficiency * charge - discharge / battery.discharge_efficiency
    equal = [
        (export - production - discharge + charge, 0),
        (stored - flow, np.tile(np.eye(periods)[0] * battery.initial_soc_kwh, count)),
        (soc[periods - 1 :: periods], battery.initial_soc_kwh),
    ]
    at_most = [
        *((-each, 0) for each in (export, production, charge, discharge, shortfall, excess)),
        (-nomination, -problem.least_kwh),
        (nomination, problem.most_kwh),
        (export, np.tile(problem.export_cap_kwh, count)),
        *((each, problem.ramp_kwh[1:]) for each in (ramp, -ramp)),
        *((each, problem.band_kwh) for each in (-deviation - shortfall, deviation - excess)),
        (production, problem.pv_kwh.ravel()),
        (charge, np.tile(problem.charge_limit_kwh, count)),
        (discharge, np.tile(problem.discharge_limit_kwh, count)),
        (soc, battery.capacity_kwh),
        (-soc, -battery.min_soc_kwh),
    ]
    charges = [(shortfall, problem.shortfall)]
    if problem.excess:
        charges.append((excess, problem.excess))
    else:
        equal.append((excess, 0))

    def expected(per_period: np.ndarray) -> np.ndarray:
        return np.outer(problem.probabilities, per_period).ravel()

    curvatures = sum(expected(each.curvature) @ rows for rows, each in charges)
    slopes = sum(expected(each.slope) @ rows for rows, each in charges)
    wear = expected(np.full(periods, battery.wear_eur_per_kwh)) @ discharge
    return (
        sparse.diags_array(2 * curvatures, format="csc"),
        slopes + wear - expected(problem.price_eur_per_kwh) @ export,
        sparse.vstack([rows for rows, _ in equal + at_most], format="csc"),
        np.concatenate([np.broadcast_to(side, rows.shape[0]) for rows, side in equal + at_most]),
        [
            clarabel.ZeroConeT(sum(rows.shape[0] for rows, _ in equal)),
            clarabel.NonnegativeConeT(sum(rows.shape[0] for rows, _ in at_most)),
        ],
    )


def solve_with_clarabel(formulation: tuple) -> float:
    """Solves the plain formulation, and returns its objective in EUR."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    solution = clarabel.DefaultSolver(*formulation, settings).solve()
    if solution.status != clarabel.SolverStatus.Solved:
        raise RuntimeError(f"Clarabel ended with {solution.status}")
    return solution.obj_val


def timed(solve: Callable[[], float]) -> tuple[float, float]:
    """Returns the objective, and the median CPU time of as many runs as fit in REPEAT_FOR_S."""
    seconds: list[float] = []
    while sum(seconds) < REPEAT_FOR_S:
        started = time.process_time()
        objective_eur = solve()
        seconds.append(time.process_time() - started)
    return objective_eur, statistics.median(seconds)


def solve_with(solver: str, day: date, pv_kw: np.ndarray) -> Callable[[], float]:
    """Returns a function that plans the day with this solver and gives its objective."""
    plant = load_plant(PAPER_PLANT).with_settings(solver={"name": solver})

    def solve() -> float:
        plan = solve_nomination(plant, day, pv_kw)
        if plan.fallbacks or plan.objective_eur is None:
            raise RuntimeError(f"{solver} stepped down: {plan.fallbacks}")
        return plan.objective_eur

    return solve


def peak_mb(solve: Callable[[], float]) -> float:
    """Measures the peak memory that one solve allocates."""
    tracemalloc.start()
    solve()
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak_bytes / 1e6


def measure(day: date, pv_kw: np.ndarray) -> float:
    """Prints one row of the table, and returns the time of `fast`."""
    fast = solve_with("fast", day, pv_kw)
    fast_eur, fast_s = timed(fast)
    formulation = plain_formulation(
        build_problem(conditions_of(load_plant(PAPER_PLANT), day), pv_kw)
    )
    clarabel_eur, clarabel_s = timed(lambda: solve_with_clarabel(formulation))
    highs_cells = "not run | "
    if len(pv_kw) <= MOST_FOR_HIGHS:
        highs_eur, highs_s = timed(solve_with("highs", day, pv_kw))
        highs_cells = f"{highs_s:.3f} | {abs(highs_eur / clarabel_eur - 1):.0e}"
    print(
        f"| {len(pv_kw)} | {clarabel_s:.4f} | {fast_s:.4f} | {clarabel_s / fast_s:.1f} "
        f"| {abs(fast_eur / clarabel_eur - 1):.0e} | {peak_mb(fast):.0f} | {highs_cells} |",
        flush=True,
    )
    return fast_s


def first_solve_s(cache_folder: str) -> float:
    """Times the first solve of a fresh process, which loads or compiles the solver's code."""
    output = subprocess.check_output(
        [sys.executable, "-c", FIRST_SOLVE],
        cwd=Path(__file__).parent,
        env=os.environ | {"NUMBA_CACHE_DIR": cache_folder},
    )
    return float(output)


def main() -> None:
    day, pv_kw = paper_day()
    print(
        "| Scenarios | Clarabel s | `fast` s | Clarabel / `fast` | `fast` J against Clarabel's "
        "| `fast` peak allocation MB | `highs` s | `highs` J against Clarabel's |"
    )
    print("|---:" * 8 + "|")
    seconds = {count: measure(day, paper_scenarios(pv_kw, count)) for count in COUNTS}
    print(f"\n`fast` takes {seconds[1000] / seconds[100]:.1f} times as long at 1000 as at 100.")
    with tempfile.TemporaryDirectory() as folder:
        compiling_s, loading_s = first_solve_s(folder), first_solve_s(folder)
    print(
        f"A fresh process's first solve of 100 takes {loading_s:.2f} s, "
        f"or {compiling_s:.1f} s if it is the first after an install."
    )


if __name__ == "__main__":
    main()
