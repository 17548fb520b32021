"""Days to settle."""

from datetime import date

import numpy as np
import pandas as pd

from capfirm.planning.plan import Dispatch
from capfirm.plant.days import periods, planning_time
from capfirm.plant.settings import Plant
from capfirm.pv.sun import sky
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.settlement.results import BasisRun, Evaluation
from tests.plants import make_plant

DAY = date(2021, 6, 10)

QUADRATIC = {"kind": "quadratic", "eur_per_kwh2": 0.0045}
LINEAR = {"kind": "linear", "price_factor": 5}
CRE = {"kind": "cre"}
EVENING = {"from": "19:00", "to": "21:00", "price_eur_per_kwh": 0.3}


def round_plant(penalty, battery=None, **contract) -> Plant:
    """1000 kW, 0.1 EUR a kWh, and a band of 50 kW, which is 12.5 kWh."""
    terms = {"price_eur_per_kwh": 0.1, "deadband_kw": 50, "export_limit_kw": 1000}
    return make_plant(
        pv_capacity_kwp=1000,
        battery=battery or {},
        contract={**terms, "penalty": penalty, **contract},
    )


def whole_day(values_by_period, count=96):
    values = np.zeros(count)
    for period, value in values_by_period.items():
        values[period] = value
    return values


def direct_run(nominations_kwh, export_kwh):
    """A run that exports its PV and leaves the battery empty."""
    idle = np.zeros_like(export_kwh)
    return BasisRun(nominations_kwh, export_kwh, Dispatch(export_kwh, idle, idle, export_kwh, idle))


def evaluation_of(runs, pv_kw=None, provisional=False):
    pv_kw = np.zeros(96) if pv_kw is None else pv_kw
    return Evaluation(pv_kw, ("measured",) * len(pv_kw), None, 1.0, provisional, runs)


def cloudy_kw(plant, seed, first=DAY, last=None, count=1):
    """`count` rows of the clear sky under drifting clouds."""
    starts = periods(plant, first, last)
    random = np.random.default_rng(seed)
    drift = random.normal(size=(count, len(starts))) * 0.3
    drift[:, 0] = random.normal(size=count) * 1.2
    for period in range(1, len(starts)):
        drift[:, period] += 0.97 * drift[:, period - 1]
    return sky(plant, starts)["clear_pv_kw"].to_numpy() / (1 + np.exp(-drift))


def scenario_set(plant, pv_kw, day=DAY, method="history"):
    even = np.full(len(pv_kw), 1 / len(pv_kw))
    return ScenarioSet(pv_kw, even, method, "for a test", 0, planning_time(plant, day))


def frame(plant, values, column="pv_kw", first=DAY, last=None):
    return pd.DataFrame({column: values, "filled": False}, index=periods(plant, first, last))
