"""Simulates the same days under several variants, for the study and for sizing."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import product

from capfirm.errors import InputError
from capfirm.plant.conditions import conditions_of
from capfirm.plant.settings import Plant
from capfirm.reports import marks
from capfirm.reports.marks import Mark, Notice
from capfirm.reports.wording import counted, day_list
from capfirm.scenarios.plant_data import PlantData
from capfirm.settlement.measured import NotMeasuredError, measured_pv
from capfirm.settlement.record import DayRecord
from capfirm.settlement.summary import BasisTotal, Summary, summarise
from capfirm.studies.backtest import backtest_day
from capfirm.studies.parallel import parallel_map

Progress = Callable[[Iterable[DayRecord], int], Iterable[DayRecord]]
"""A function that shows progress: it takes the simulated days and their count, and yields them."""

_LEFT_OUT = Mark("left out", "warning", "The PV was not wholly measured.")
_KWH_PER_KWP = 0.5  # the paper's battery, for a plant that has none


@dataclass(frozen=True)
class Variant:
    """A plant and the planner that nominates for it."""

    plant: Plant
    planner: str


@dataclass(frozen=True)
class Simulations:
    """Each variant's results over the same wholly measured days."""

    days: Sequence[date]
    left_out: Sequence[date]
    records: dict[Variant, list[DayRecord]]
    summaries: dict[Variant, Summary]

    def total(self, variant: Variant) -> BasisTotal:
        """Return a variant's total on the paper's basis, the ideal controller."""
        return self.summaries[variant].totals["ideal"]

    @property
    def notices(self) -> list[Notice]:
        """The days left out, and the first fallback with how many there were."""
        notices = []
        if self.left_out:
            days = f"{counted(len(self.left_out), 'day')} ({day_list(self.left_out)})"
            notices.append(Notice(_LEFT_OUT, f"{days}. {_LEFT_OUT.meaning}"))
        fallbacks = [
            f"on {record.day}: {record.plan.fallbacks[0]}"
            for records in self.records.values()
            for record in records
            if record.plan and record.plan.fallbacks
        ]
        if fallbacks:
            text = f"{counted(len(fallbacks), 'plan')}, the first {fallbacks[0]}."
            notices.append(Notice(marks.FALLBACK, text))
        return notices


def simulate_variants(
    variants: Iterable[Variant],
    data: PlantData,
    days: Sequence[date],
    workers: int | None = None,
    progress: Progress | None = None,
) -> Simulations:
    """Simulate the wholly measured days once for each distinct variant.

    The variants' plants must share a site, a time zone and a period length.
    """
    days = sorted(set(days))
    if not days:
        raise InputError("There are no days to simulate; give at least one.")
    records: dict[Variant, list[DayRecord]] = {variant: [] for variant in variants}
    plant = next(iter(records)).plant
    measured = [day for day in days if _is_measured(plant, data, day)]
    if not measured:
        raise InputError(
            f"No day from {days[0]} to {days[-1]} is wholly measured. Give days that the PV file "
            "covers; `capfirm inspect` shows them."
        )
    # Day by day, so that slow and quick variants alternate and the progress is even.
    cases = list(product(measured, records))
    results = parallel_map(partial(_simulate_day, data), cases, workers)
    shown = progress(results, len(cases)) if progress else results
    for record, (_, variant) in zip(shown, cases, strict=True):
        records[variant].append(record)
    summaries = {variant: summarise(each) for variant, each in records.items()}
    left_out = sorted(set(days) - set(measured))
    return Simulations(measured, left_out, records, summaries)


def reference_capacity_kwh(plant: Plant) -> float:
    """Return the capacity that the simulated batteries are multiples of."""
    return plant.battery.capacity_kwh or _KWH_PER_KWP * plant.pv_capacity_kwp


def with_battery(plant: Plant, capacity_kwh: float) -> Plant:
    """Return the plant with its battery scaled to a capacity, powers and levels too.

    A plant that has no battery gets one that empties in an hour. Dated changes of the battery go.
    """
    battery = plant.battery
    if battery.capacity_kwh:
        keys = ("capacity_kwh", "min_soc_kwh", "initial_soc_kwh", "charge_kw", "discharge_kw")
        scale = capacity_kwh / battery.capacity_kwh
        changes = {key: getattr(battery, key) * scale for key in keys}
    else:
        changes = dict.fromkeys(("capacity_kwh", "charge_kw", "discharge_kw"), capacity_kwh)
    other_changes = tuple(each.model_copy(update={"battery": {}}) for each in plant.changes)
    return plant.model_copy(update={"changes": other_changes}).with_settings(battery=changes)


def _is_measured(plant: Plant, data: PlantData, day: date) -> bool:
    """Tell whether the day's PV is measured well enough for a final settlement."""
    try:
        return not measured_pv(conditions_of(plant, day), data.pv).provisional
    except NotMeasuredError:
        return False


def _simulate_day(data: PlantData, case: tuple[date, Variant]) -> DayRecord:
    """Simulate one day under one variant.

    It drops the scenarios and the money per period, which a year of days has no room for.
    """
    day, variant = case
    record = backtest_day(variant.plant, data, day, planner=variant.planner, causal=False)
    assert record.settlement is not None  # the day is measured
    totals = {
        basis: replace(account, gross_eur=(), penalty_eur=(), wear_eur=())
        for basis, account in record.settlement.accounts.items()
    }
    settlement = replace(record.settlement, accounts=totals)
    return replace(record, scenarios=None, conditions=None, settlement=settlement)
