"""A day's schedule, as the formats take it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from decimal import Decimal

from capfirm.digests import digest_of
from capfirm.plant.conditions import DayConditions, conditions_of
from capfirm.plant.settings import Plant
from capfirm.store import nominations, plans, plants
from capfirm.store.connection import Database

_KW_PER_MW = 1000


@dataclass(frozen=True)
class Period:
    """One period of a schedule. Templates read these fields, so their names are public."""

    number: int  # from 1
    start: datetime  # in the plant's time, like `end`
    end: datetime
    start_utc: datetime
    end_utc: datetime
    energy_kwh: Decimal
    power_kw: Decimal
    power_mw: Decimal
    available_mw: Decimal  # the PV in service, up to the cap on exports


@dataclass(frozen=True)
class Schedule:
    """One revision of a day's nomination. Each field is a variable of the templates."""

    plant: str
    plant_id: str  # stays when the plant is renamed
    day: date
    revision: int
    published_at: datetime  # in the plant's time
    open_from: datetime | None  # of a revision at a gate: the first period that it may change
    timezone: str
    period_minutes: int
    total_kwh: Decimal
    periods: tuple[Period, ...]


def binding_schedule(db: Database, plant_name: str, day: date) -> Schedule:
    """Load what binds on a day that has a nomination."""
    while True:
        binding = nominations.binding(db, plant_name, day)
        assert binding is not None
        amounts = [row[1:] for row in nominations.binding_periods(db, plant_name, day)]
        if nominations.binding(db, plant_name, day) == binding:  # else one came between the reads
            break
    conditions, revision = plans.load_plan(db, binding.plan_key).conditions, binding.revision
    plant_id = _plant_id(*plants.origin(db, plant_name))
    schedule = _schedule(conditions, plant_id, revision.number, revision.published_at, amounts)
    if revision.gate is None:
        return schedule
    return replace(schedule, open_from=revision.gate.open_from.astimezone(conditions.plant.zone))


def empty_schedule(plant: Plant, day: date, now: datetime) -> Schedule:
    """Make a schedule of zeros, on which a format can be tried."""
    conditions = conditions_of(plant, day)
    zeros = [(Decimal(0), Decimal(0))] * conditions.period_count
    return _schedule(conditions, _plant_id(plant.name, now), 1, now, zeros)


def _plant_id(first_name: str, registered_at: datetime) -> str:
    """Begin with a digest, to keep apart plants whose names begin alike or were once the same."""
    return f"{digest_of([first_name, registered_at.timestamp()])[:6]}-{first_name}"


def _schedule(
    conditions: DayConditions,
    plant_id: str,
    revision: int,
    published_at: datetime,
    kwh_and_kw: Iterable[tuple[Decimal, Decimal]],
) -> Schedule:
    plant, periods = conditions.plant, []
    for index, (energy_kwh, power_kw) in enumerate(kwh_and_kw):
        start = conditions.starts[index].to_pydatetime().astimezone(UTC)
        end = start + plant.contract.period_length
        in_service_kw = conditions.pv_capacity_kwp * conditions.pv_share[index]
        available_kw = min(in_service_kw, conditions.export_cap_kw[index])
        periods.append(
            Period(
                number=index + 1,
                start=start.astimezone(plant.zone),
                end=end.astimezone(plant.zone),
                start_utc=start,
                end_utc=end,
                energy_kwh=energy_kwh,
                power_kw=power_kw,
                power_mw=power_kw / _KW_PER_MW,
                available_mw=Decimal(f"{available_kw:.3f}") / _KW_PER_MW,
            )
        )
    return Schedule(
        plant=plant.name,
        plant_id=plant_id,
        day=conditions.day,
        revision=revision,
        published_at=published_at.astimezone(plant.zone),
        open_from=None,
        timezone=plant.timezone,
        period_minutes=plant.contract.period_minutes,
        total_kwh=sum((period.energy_kwh for period in periods), Decimal(0)),
        periods=tuple(periods),
    )
