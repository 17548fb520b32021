"""Draws the scenarios of real days and prices them, for scenarios.py. Results are kept on disk."""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple, TypeVar
from unittest.mock import patch

import joblib
import numpy as np
import pandas as pd

import capfirm
from capfirm.planning.problem import build_problem
from capfirm.planning.solve import solve_dispatch, solve_nomination, solve_oracle
from capfirm.plant import days
from capfirm.plant.conditions import conditions_of
from capfirm.plant.settings import Plant
from capfirm.pv.quality import assess
from capfirm.scenarios.daily_data import daily_data_at
from capfirm.scenarios.draw import draw_scenarios
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.studies.parallel import parallel_map

BASELINE_DAYS = 30

Result = TypeVar("Result")
Constants = Mapping[str, float]  # other values for the model's, by "module.name"

# Run with a release's source. It uses only the public API, which every release keeps.
_DRAW_IN_RELEASE = """
import pickle, sys, capfirm
settings, pv, forecasts, days = pickle.load(sys.stdin.buffer)
plant, data = capfirm.Plant.model_validate_json(settings), capfirm.PlantData(pv, forecasts)
times = {day: capfirm.planning_time(plant, day) for day in days}
draws = (capfirm.draw_scenarios(plant, day, data, time) for day, time in times.items())
pickle.dump([each.pv_kw for each in draws], sys.stdout.buffer)
"""


@dataclass(frozen=True, eq=False)
class Case:
    """A plant with one forecast variable, or with none, and the days to judge it on."""

    plant: Plant
    variable: str | None
    data: PlantData
    days: list[date]

    @cached_property
    def measured_kw(self) -> dict[date, np.ndarray]:
        """Returns the PV of those days that are wholly measured."""
        tables = (
            assess(self.plant, self.data.pv, "pv", days.periods(self.plant, day))
            for day in self.days
        )
        series = zip(self.days, (table["pv_kw"].to_numpy() for table in tables), strict=True)
        return {day: pv_kw for day, pv_kw in series if not np.isnan(pv_kw).any()}

    @cached_property
    def digest(self) -> str:
        """Identifies the plant's settings and its data."""
        tables = [each for each in (self.data.pv, self.data.forecasts) if each is not None]
        contents = [(list(each), pd.util.hash_pandas_object(each).to_numpy()) for each in tables]
        return joblib.hash([_as_json(self.plant), contents])


class Draw(NamedTuple):
    scenarios: ScenarioSet
    cpu_s: float


@dataclass(frozen=True)
class Runner:
    """Does the costly work. A draw is kept by its data and source, and money by its scenarios."""

    memory: joblib.Memory
    workers: int | None

    def present(
        self, case: Case, chosen: Iterable[date], constants: Constants | None = None
    ) -> dict[date, Draw]:
        """Draw the days with this version, perhaps with other values for some constants."""
        source = _source_digest(Path(capfirm.__file__).parent)
        draw = partial(_draw, case, constants or {})
        return self._by_day(["present", source, case.digest, constants or {}], draw, chosen)

    def baseline(self, case: Case, chosen: Iterable[date]) -> dict[date, np.ndarray]:
        """Draw the days with the simple baseline."""
        return self._by_day(["baseline", case.digest], partial(_baseline_kw, case), chosen)

    def release(self, case: Case, chosen: Iterable[date], tree: Path) -> dict[date, np.ndarray]:
        """Draw the days with the release whose source is in `tree`."""
        chosen = list(chosen)
        key = ["release", _source_digest(tree / "capfirm"), case.digest, chosen]
        drawn = self._kept(key, partial(_draw_in_release, case, chosen, tree))
        return dict(zip(chosen, drawn, strict=True))

    def share(self, plant: Plant, case: Case, scenarios_kw: Mapping[date, np.ndarray]) -> float:
        """Return what the scenarios earn under the plant's contract, in percent of the oracle."""
        items = [(day, pv_kw, case.measured_kw[day]) for day, pv_kw in scenarios_kw.items()]
        amounts = list(parallel_map(partial(self._earned_eur, plant), items, self.workers))
        net_eur, oracle_eur = np.sum(amounts, axis=0)
        return float(100 * net_eur / oracle_eur)

    def _earned_eur(
        self, plant: Plant, item: tuple[date, np.ndarray, np.ndarray]
    ) -> tuple[float, float]:
        """Return a day's net revenue with these scenarios, and the oracle's."""
        day, pv_kw, measured_kw = item
        key = [_as_json(plant), str(day), measured_kw.tobytes()]
        return (
            self._kept([*key, pv_kw.tobytes()], lambda: _net_eur(plant, day, pv_kw, measured_kw)),
            self._kept(key, lambda: -solve_oracle(plant, day, measured_kw)[0].objective_eur),
        )

    def _by_day(
        self, key: list[object], function: Callable[[date], Result], chosen: Iterable[date]
    ) -> dict[date, Result]:
        chosen = list(chosen)

        def compute() -> dict[date, Result]:
            return dict(zip(chosen, parallel_map(function, chosen, self.workers), strict=True))

        return self._kept([*key, chosen], compute)

    def _kept(self, key: list[object], compute: Callable[[], Result]) -> Result:
        """Return the result that is kept under this key, or else compute and keep it."""
        return self._computed_once(joblib.hash(key), compute)

    @cached_property
    def _computed_once(self) -> Callable:
        return self.memory.cache(_computed, ignore=["compute"])


def _computed(digest: str, compute: Callable[[], Result]) -> Result:
    return compute()


def _as_json(plant: Plant) -> str:
    return plant.model_dump_json(exclude_unset=True, by_alias=True)


def _source_digest(package: Path) -> str:
    """Identify the code that draws scenarios."""
    files = sorted([*package.glob("scenarios/*.py"), *package.glob("pv/*.py")])
    return joblib.hash([file.read_bytes() for file in files])


def _draw(case: Case, constants: Constants, day: date) -> Draw:
    with ExitStack() as patches:
        for name, value in constants.items():
            module, constant = name.split(".")
            patches.enter_context(
                patch.object(resolve_name(f"capfirm.scenarios.{module}"), constant, value)
            )
        started = time.process_time()
        scenarios = draw_scenarios(case.plant, day, case.data, days.planning_time(case.plant, day))
        return Draw(scenarios, time.process_time() - started)


def _baseline_kw(case: Case, day: date) -> np.ndarray:
    """Return the last 30 whole days, or a gain on the forecast plus those days' residuals."""
    plant = case.plant
    daily = daily_data_at(plant, day, case.data, days.planning_time(plant, day))
    forecast = np.zeros(daily.pv_kw.shape)
    if case.variable:
        forecast = np.where(daily.light, daily.forecasts[case.variable], 0.0)
        forecast[np.isnan(forecast) & (daily.pv_kw == 0)] = 0.0  # a daytime-only forecast
    whole = np.flatnonzero(~np.isnan(daily.pv_kw + forecast).any(axis=1))[-BASELINE_DAYS:]
    past_kw, past = daily.pv_kw[whole], forecast[whole]
    gain = (past_kw * past).sum(axis=0) / np.maximum((past**2).sum(axis=0), 1e-9)
    pv_kw = np.clip(past_kw + gain * (np.nan_to_num(forecast[-1]) - past), 0, 1.05 * past_kw.max())
    return pv_kw[:, np.arange(len(days.periods(plant, day))) % pv_kw.shape[1]]


def _draw_in_release(case: Case, chosen: list[date], tree: Path) -> list[np.ndarray]:
    inputs = (_as_json(case.plant), case.data.pv, case.data.forecasts, chosen)
    output = subprocess.check_output(
        [sys.executable, "-c", _DRAW_IN_RELEASE],
        input=pickle.dumps(inputs),
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree.resolve())},
    )
    return pickle.loads(output)


def _net_eur(plant: Plant, day: date, pv_kw: np.ndarray, measured_kw: np.ndarray) -> float:
    """Plan on the scenarios, and run the ideal controller on the measured PV."""
    conditions = conditions_of(plant, day)
    nominated = solve_nomination(plant, day, pv_kw).nominations_kwh
    ran, _ = solve_dispatch(conditions, nominated, measured_kw)
    problem = build_problem(conditions, measured_kw)
    return -problem.objective_eur(nominated, ran.export_kwh[None], ran.discharge_kwh[None])
