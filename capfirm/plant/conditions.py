"""The conditions of one delivery day: all that a nomination must keep and is paid by.

`conditions_of` resolves them once, at the edge of a job or a backtest. The solvers, the
admissibility check, the controllers and the accounts take the result, and know nothing of
where its values came from.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from capfirm.digests import digest_of
from capfirm.plant import days
from capfirm.plant.bounds import Bounds, moved_kw
from capfirm.plant.contract import Penalty
from capfirm.plant.events import Event, EventKind, on_day
from capfirm.plant.settings import Battery, Plant

if TYPE_CHECKING:
    import pandas as pd

FORM_VERSION = 1
"""Of the canonical form. A new entry must be left out wherever it changes nothing, so that
the digests of stored days stay the same."""

_PER_PERIOD = (
    "price_eur_per_kwh",
    "ramp_kw",
    "least_nomination_kw",
    "most_nomination_kw",
    "export_cap_kw",
    "pv_share",
    "battery_share",
    "penalised",
)
_BATTERY_KEYS = (
    "capacity_kwh",
    "min_soc_kwh",
    "initial_soc_kwh",
    "charge_kw",
    "discharge_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "wear_eur_per_kwh",
)


@dataclass(frozen=True, eq=False)
class DayConditions:
    """One day's conditions. Each tuple has a value for each period.

    Read prices and limits from the tuples, never from `plant.contract`.
    """

    plant: Plant = field(repr=False)  # the settings valid on this day
    day: date
    price_eur_per_kwh: tuple[float, ...]
    ramp_kw: tuple[float, ...]  # limits the step into each period; the first is unused
    least_nomination_kw: tuple[float, ...]
    most_nomination_kw: tuple[float, ...]
    export_cap_kw: tuple[float, ...]
    pv_share: tuple[float, ...]  # of the array in service; it scales scenarios, not measurements
    battery_share: tuple[float, ...]  # of the charge and discharge power in service
    penalised: tuple[bool, ...]  # whether straying from the nomination costs a penalty
    opening_soc_kwh: float  # the day closes on the battery's initial_soc_kwh

    @cached_property
    def starts(self) -> "pd.DatetimeIndex":
        """The UTC start of each period."""
        return days.periods(self.plant, self.day)

    @property
    def period_count(self) -> int:
        return len(self.price_eur_per_kwh)

    @property
    def period_hours(self) -> float:
        return self.plant.contract.period_hours

    @property
    def battery(self) -> Battery:
        return self.plant.battery

    @property
    def penalty(self) -> Penalty:
        return self.plant.contract.penalty

    @property
    def deadband_kw(self) -> float:
        return self.plant.contract.deadband_kw

    @property
    def pv_capacity_kwp(self) -> float:
        return self.plant.pv_capacity_kwp

    @cached_property
    def digest(self) -> str:
        """Equal for equal conditions, whatever else the plant file says."""
        return digest_of(self.canonical())

    def canonical(self) -> dict[str, Any]:
        """Return everything that bears on a plan or an account, as plain JSON values."""
        plant, array = self.plant, self.plant.array
        return {
            "version": FORM_VERSION,
            "day": self.day.isoformat(),
            "timezone": plant.timezone,
            "period_minutes": plant.contract.period_minutes,
            "latitude": float(plant.latitude),
            "longitude": float(plant.longitude),
            "array": array and [float(array.tilt_deg), float(array.azimuth_deg)],
            "pv_capacity_kwp": float(plant.pv_capacity_kwp),
            **{f"battery.{key}": float(getattr(self.battery, key)) for key in _BATTERY_KEYS},
            **{f"penalty.{key}": value for key, value in self.penalty.model_dump().items()},
            "deadband_kw": float(self.deadband_kw),
            "opening_soc_kwh": float(self.opening_soc_kwh),
            **{name: [float(each) for each in getattr(self, name)] for name in _PER_PERIOD},
        }

    @classmethod
    def from_canonical(cls, plant: Plant, form: Mapping[str, Any]) -> Self:
        """Rebuild stored conditions from their canonical form and their settings."""
        per_period: dict[str, Any] = {name: tuple(map(float, form[name])) for name in _PER_PERIOD}
        per_period["penalised"] = tuple(map(bool, per_period["penalised"]))
        day = date.fromisoformat(form["day"])
        return cls(plant, day, opening_soc_kwh=float(form["opening_soc_kwh"]), **per_period)


def conditions_of(plant: Plant, day: date, events: Sequence[Event] = ()) -> DayConditions:
    """Resolve the plant's settings, its dated changes and these events for one delivery day.

    Some nomination is admissible under the result, whatever the events.
    """
    stated = _as_stated(plant, day, events)
    contract = stated.plant.contract
    if not (contract.ramp_across_midnight or events):
        return stated
    bounds = _bounds(stated)
    if contract.ramp_across_midnight:
        before, after = (_as_stated(plant, day + step * days.ONE_DAY, events) for step in (-1, 1))
        fitted = bounds.between(_bounds(before), _bounds(after))
    elif min(stated.most_nomination_kw) < contract.export_limit_kw:
        fitted = bounds.within_reach()
    else:
        return stated
    minutes = contract.period_minutes
    least_kw = moved_kw(stated.least_nomination_kw, bounds.least, fitted.least, minutes)
    most_kw = moved_kw(stated.most_nomination_kw, bounds.most, fitted.most, minutes)
    return replace(
        stated, least_nomination_kw=tuple(map(min, least_kw, most_kw)), most_nomination_kw=most_kw
    )


def _as_stated(plant: Plant, day: date, events: Sequence[Event]) -> DayConditions:
    """Lay the events over the day's terms. The bounds may still contradict each other."""
    plant, events = plant.on(day), on_day(events, plant, day)
    terms, limit_kw = days.day_terms(plant, day), plant.contract.export_limit_kw
    first, length = days.day_start(plant, day), plant.contract.period_length

    def lowest(usual: float, *kinds: EventKind) -> tuple[float, ...]:
        values = [usual] * len(terms)
        for event in (each for each in events if each.kind in kinds):
            for period in range(len(terms)):
                if event.overlaps(first + period * length, first + (period + 1) * length):
                    values[period] = min(values[period], event.value)
        return tuple(values)

    return DayConditions(
        plant=plant,
        day=day,
        price_eur_per_kwh=tuple(each.price_eur_per_kwh for each in terms),
        ramp_kw=tuple(each.ramp_kw_per_period for each in terms),
        least_nomination_kw=tuple(each.min_nomination_kw for each in terms),
        most_nomination_kw=lowest(limit_kw, "limit"),
        export_cap_kw=lowest(limit_kw, "limit", "curtailment"),
        pv_share=lowest(1.0, "pv"),
        battery_share=lowest(1.0, "battery"),
        penalised=tuple(map(math.isinf, lowest(math.inf, "curtailment"))),
        opening_soc_kwh=plant.battery.initial_soc_kwh,
    )


def _bounds(conditions: DayConditions) -> Bounds:
    return Bounds.of(
        conditions.least_nomination_kw,
        conditions.most_nomination_kw,
        conditions.ramp_kw,
        conditions.plant.contract.period_minutes,
    )


def describe_differences(old: DayConditions, new: DayConditions) -> str:
    """Say in a few words what changed from one set of conditions to the other."""
    return "; ".join(_differences(old, new))


def _differences(old: DayConditions, new: DayConditions) -> Iterator[str]:
    before, after = old.canonical(), new.canonical()
    same_periods = old.starts.equals(new.starts)
    for name in {**before, **after}:
        was, now = before.get(name), after.get(name)
        if was == now:
            continue
        if name not in _PER_PERIOD:
            yield f"{name} from {_show(was)} to {_show(now)}"
        elif same_periods:
            yield _difference_in_periods(new, name, before[name], after[name])


def _difference_in_periods(
    conditions: DayConditions, name: str, was: list[float], now: list[float]
) -> str:
    changed = [period for period in range(len(now)) if was[period] != now[period]]
    first = changed[0]
    text = f"{name} from {_show(was[first])} to {_show(now[first])}"
    if name == "penalised":
        text = f"the penalty {'applies again' if now[first] else 'is waived'}"
    if len(changed) == len(now):
        return text
    start = conditions.starts[first].tz_convert(conditions.plant.zone)
    return f"{text} at {start:%H:%M} ({len(changed)} of {len(now)} periods differ)"


def _show(value: object) -> str:
    if isinstance(value, str):
        return value
    return f"{value:.10g}" if isinstance(value, float) else str(value).lower()
