"""What the causal controller would do in the present period, as advice for a real battery."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from capfirm.control.stretches import Stretch, run_stretches
from capfirm.errors import InputError
from capfirm.plant.conditions import DayConditions, conditions_of
from capfirm.plant.days import local_day
from capfirm.plant.events import Event
from capfirm.plant.gates import period_at
from capfirm.plant.settings import Plant
from capfirm.pv.quality import possible_range
from capfirm.scenarios.scenario_set import ScenarioSet


@dataclass(frozen=True)
class Setpoint:
    """Mean powers for one period. export_kw = PV - curtailment_kw + battery_kw."""

    period_start: datetime
    period_end: datetime
    nomination_kw: float
    export_kw: float
    battery_kw: float  # positive when it discharges
    curtailment_kw: float

    def as_json(self) -> dict[str, Any]:
        return {
            name: value.isoformat() if isinstance(value, datetime) else round(value, 3) + 0.0
            for name, value in vars(self).items()
        }


def setpoint(
    plant: Plant,
    nominations_kwh: ArrayLike,
    scenarios: ScenarioSet | None,
    at: datetime,
    soc_kwh: float,
    pv_kw: float,
    earlier_pv_kw: ArrayLike = (),
    events: Sequence[Event] = (),
) -> Setpoint:
    """Advise the export, battery power and curtailment of one period.

    This is one step of the causal controller that backtests run. The first call for a nomination
    and a `scenarios` object works out what stored energy is worth, and later calls reuse that.

    Parameters
    ----------
    plant : Plant
        The plant, with its battery, contract and settings.
    nominations_kwh : array_like
        The binding nomination of each period of the day. [kWh]
    scenarios : ScenarioSet or None
        The scenarios that it was planned on. With None, the greedy rule gives the advice.
    at : datetime.datetime
        An instant in the period, with a time zone.
    soc_kwh : float
        The battery's present charge. [kWh]
    pv_kw : float
        The PV power that is available now, before any curtailment. [kW]
    earlier_pv_kw : array_like, optional
        The PV of the day's earlier periods, from midnight on. Periods that are NaN or left out
        are taken to have had the present weather. [kW]
    events : sequence of Event, optional
        Outages, limits and curtailment orders, from `read_events`.

    Returns
    -------
    Setpoint
        ``period_start`` and ``period_end``, and the period's ``nomination_kw``, ``export_kw``,
        ``curtailment_kw`` and ``battery_kw``, which is positive when it discharges. [kW]

    Raises
    ------
    InputError
        If `at` has no time zone, the charge or the PV is impossible for this plant, or the
        nomination or the scenarios are not of this day's length.
    """
    if at.tzinfo is None:
        raise InputError(f"{at} has no time zone; give it one, such as the plant's.")
    conditions = conditions_of(plant, local_day(plant, at), events)
    given_kwh, count = np.asarray(nominations_kwh, dtype=float), conditions.period_count
    fits = given_kwh.shape == (count,) and np.isfinite(given_kwh).all()
    if not fits or (scenarios and scenarios.pv_kw.shape[1] != count):
        raise InputError(
            f"{conditions.day} has {count} periods; give a nomination and scenarios of that day."
        )
    stretch = _stretch(tuple(given_kwh), scenarios)
    return advise(conditions, stretch, at, soc_kwh, pv_kw, earlier_pv_kw)


def advise(
    conditions: DayConditions,
    stretch: Stretch,
    at: datetime,
    soc_kwh: float,
    pv_kw: float,
    earlier_pv_kw: ArrayLike,
) -> Setpoint:
    """Do what `setpoint` does, under the given conditions."""
    plant, battery, hours = conditions.plant, conditions.battery, conditions.period_hours
    _check_readings(plant, soc_kwh, pv_kw)
    soc_kwh, pv_kw = min(max(soc_kwh, battery.min_soc_kwh), battery.capacity_kwh), max(pv_kw, 0.0)
    period = period_at(plant, conditions.day, at)
    so_far_kw = _as_if_like_now(conditions, stretch.scenarios, period, pv_kw)
    earlier_kw = np.asarray(earlier_pv_kw, dtype=float).ravel()[:period]
    measured = np.flatnonzero(np.isfinite(earlier_kw))
    so_far_kw[measured] = earlier_kw[measured]
    step = run_stretches(conditions, [stretch], so_far_kw, period, soc_kwh)
    start = conditions.starts[period].to_pydatetime()
    return Setpoint(
        start.astimezone(plant.zone),
        (start + plant.contract.period_length).astimezone(plant.zone),
        nomination_kw=float(stretch.nominations_kwh[period] / hours),
        export_kw=float(step.export_kwh[0] / hours),
        battery_kw=float((step.discharge_kwh[0] - step.charge_kwh[0]) / hours),
        curtailment_kw=float(pv_kw - step.production_kwh[0] / hours),
    )


@lru_cache(maxsize=16)
def _stretch(nominations_kwh: tuple[float, ...], scenarios: ScenarioSet | None) -> Stretch:
    """Keep a nomination's stretch, and with it its controller, from one call to the next."""
    return Stretch(np.array(nominations_kwh), scenarios)


def _check_readings(plant: Plant, soc_kwh: float, pv_kw: float) -> None:
    """Refuse what no sound meter shows. Its noise just beyond a limit passes."""
    least_kwh, most_kwh = possible_range(plant, "soc")
    if not least_kwh <= soc_kwh <= most_kwh:
        raise InputError(
            f"The battery cannot hold {soc_kwh:g} kWh; give a charge from 0 to "
            f"{plant.battery.capacity_kwh:g} kWh."
        )
    least_kw, most_kw = possible_range(plant, "pv")
    if not least_kw <= pv_kw <= most_kw:
        raise InputError(
            f"An array of {plant.pv_capacity_kwp:g} kWp cannot make {pv_kw:g} kW; give its "
            "present power in kW."
        )


def _as_if_like_now(
    conditions: DayConditions, scenarios: ScenarioSet | None, period: int, pv_kw: float
) -> np.ndarray:
    """Estimate the day's PV up to this period: the scenarios' mean, scaled to the present PV."""
    if scenarios is None:
        return np.full(period + 1, pv_kw)
    mean_kw = (scenarios.probabilities @ scenarios.pv_kw * conditions.pv_share)[: period + 1]
    twilight_kw = 0.02 * conditions.pv_capacity_kwp
    return np.append(mean_kw[:-1] * (pv_kw + twilight_kw) / (mean_kw[-1] + twilight_kw), pv_kw)
