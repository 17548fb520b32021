"""Reference days and random ones, for the solvers' tests."""

import json
from datetime import date

import numpy as np
import pandas as pd

from capfirm.planning.admissibility import check_admissible
from capfirm.plant.days import day_terms, periods
from tests.plants import REFERENCE, make_plant

OPTIMA_EUR = json.loads((REFERENCE / "objective_eur.json").read_text())
ORDINARY_DAY, SHORT_DAY, LONG_DAY = date(2019, 2, 15), date(2019, 3, 31), date(2019, 10, 27)


def reference_case(name, **changes):
    """The plant, the day and the PV scenarios of a reference case."""
    table = pd.read_csv(REFERENCE / f"{name}.csv", index_col="time")
    return make_plant(name, **changes), date.fromisoformat(table.index[0][:10]), table.to_numpy().T


def random_case(seed, most_scenarios=4):
    """A plant, a day, PV scenarios and their probabilities, often at an edge of what is valid."""
    random = np.random.default_rng(seed)
    capacity_kw = float(np.exp(random.uniform(np.log(30), np.log(100_000))))
    plant = make_plant(
        pv_capacity_kwp=capacity_kw,
        battery=_random_battery(random, capacity_kw),
        contract=_random_contract(random, capacity_kw),
    )
    day = _pick(random, ORDINARY_DAY, ORDINARY_DAY, SHORT_DAY, LONG_DAY)
    count = int(random.integers(1, most_scenarios + 1))
    pv_kw = capacity_kw * _random_pv(random, count, len(periods(plant, day)))
    weights = random.random(count) ** _pick(random, 0, 1, 8)
    if count > 1 and random.random() < 0.25:
        weights[0] = 0
    return plant, day, pv_kw, weights / weights.sum()


def _pick(random, *choices):
    return choices[random.integers(len(choices))]


def _random_battery(random, capacity_kw):
    capacity_kwh = capacity_kw * _pick(random, 0, 0.05, 0.5, 0.5, 1, 4)
    min_soc_kwh = capacity_kwh * _pick(random, 0, 0, 0.1)
    return {
        "capacity_kwh": capacity_kwh,
        "min_soc_kwh": min_soc_kwh,
        "initial_soc_kwh": _pick(random, min_soc_kwh, min_soc_kwh, capacity_kwh / 2, capacity_kwh),
        "charge_kw": capacity_kw * _pick(random, 0, 0.1, 0.1, 0.5, 0.5, 0.5, 2),
        "discharge_kw": capacity_kw * _pick(random, 0, 0.1, 0.1, 0.5, 0.5, 0.5, 2),
        "charge_efficiency": _pick(random, 1, 1, 0.95, 0.7),
        "discharge_efficiency": _pick(random, 1, 1, 0.92),
        "wear_eur_per_kwh": _pick(random, 0, 0, 0.01, 0.2),
    }


def _random_contract(random, capacity_kw):
    ramp_kw = capacity_kw * _pick(random, 0, 0.005, 0.005, 0.075, 0.075, 1)
    evening = {
        "from": "19:00",
        "to": "21:00",
        "price_eur_per_kwh": _pick(random, 0, 0.3, 0.3),
        "ramp_kw_per_period": 2 * ramp_kw,
        "min_nomination_kw": min(0.2 * capacity_kw, 15 * ramp_kw),
    }
    return {
        "period_minutes": _pick(random, 15, 30, 60, 60),
        "price_eur_per_kwh": _pick(random, 0, 0.045, 0.045, 0.1, 0.1, 0.4),
        "export_limit_kw": capacity_kw * _pick(random, 0.3, 1, 1, 10),
        "ramp_kw_per_period": ramp_kw,
        "deadband_kw": capacity_kw * _pick(random, 0, 0.01, 0.05, 0.05),
        "penalty": _pick(
            random,
            {"kind": "quadratic", "eur_per_kwh2": _pick(random, 0, 0.1, 9, 9, 900) / capacity_kw},
            {"kind": "linear", "price_factor": _pick(random, 0, 0.5, 1, 5, 5)},
            {"kind": "cre", "band_factor": _pick(random, 0, 4, 4)},
        ),
        "windows": _pick(random, [], [evening]),
    }


def _random_pv(random, count, period_count):
    """Shares of the capacity: a sine between sunrise and sunset, under drifting clouds."""
    hours = (np.arange(period_count) + 0.5) * 24 / period_count
    daylight_hours = random.uniform(7, 17)
    clear = np.cos(np.clip((hours - 12.5) / daylight_hours, -0.5, 0.5) * np.pi).round(9)
    clouds = random.random((count, 1)) + 0.1 * random.normal(size=(count, period_count)).cumsum(1)
    pv = _pick(random, 0, 0.02, 0.5, 0.5, 0.9, 0.9, 0.9) * clear * np.clip(clouds, 0, 1)
    if random.random() < 0.2:
        pv[-1] = pv[0]
    return pv


def raises(*_):
    """A fault for the `tamper` fixture."""
    raise ZeroDivisionError("a fault in the solver")


def assert_passes_both_checks(plant, day, nominations_kwh):
    """The exact check, and the one a user would write with floats and no tolerance."""
    check_admissible(plant, day, nominations_kwh)
    hours, terms = plant.contract.period_hours, day_terms(plant, day)
    assert np.all(nominations_kwh == nominations_kwh.round(6))
    assert not np.signbit(nominations_kwh).any()
    assert np.all(nominations_kwh <= plant.contract.export_limit_kw * hours)
    assert np.all(nominations_kwh >= [each.min_nomination_kw * hours for each in terms])
    ramps_kwh = [each.ramp_kw_per_period * hours for each in terms[1:]]
    assert np.all(np.abs(np.diff(nominations_kwh)) <= ramps_kwh)
