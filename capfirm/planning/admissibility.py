"""Checks a nomination against the contract, in exact decimals.

Nothing here is shared with the solvers or their rounding, so one fault cannot both make a bad
nomination and pass it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from decimal import MAX_PREC, ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from capfirm.errors import InadmissibleError
from capfirm.planning.plan import NOMINATION_DECIMALS
from capfirm.plant.days import day_terms, periods
from capfirm.plant.settings import Plant

_LAST_DECIMAL = Decimal(1).scaleb(-NOMINATION_DECIMALS)
_ANY_SIZE = Context(prec=MAX_PREC)


@dataclass(frozen=True)
class Limits:
    """The contract's limits per period, in kWh.

    `ramp[t]` limits the step into period t; `ramp[0]` is unused.
    """

    least: list[Decimal]
    most: list[Decimal]
    ramp: list[Decimal]


def limits_kwh(plant: Plant, day: date) -> Limits:
    """Returns the contract's limits, moved inwards to the nearest values that can be nominated."""
    hours = Decimal(plant.contract.period_minutes) / 60

    def energy(power_kw: float, rounding: str) -> Decimal:
        return (Decimal(repr(power_kw)) * hours).quantize(_LAST_DECIMAL, rounding, _ANY_SIZE)

    terms = day_terms(plant, day)
    most = energy(plant.contract.export_limit_kw, ROUND_FLOOR)
    return Limits(
        # A window that asks for the whole export limit may leave no such value between the two.
        least=[min(energy(each.min_nomination_kw, ROUND_CEILING), most) for each in terms],
        most=[most] * len(terms),
        ramp=[energy(each.ramp_kw_per_period, ROUND_FLOOR) for each in terms],
    )


def check_admissible(plant: Plant, day: date, nominations_kwh: Iterable[float | Decimal]) -> None:
    """Checks that a nomination keeps the contract's bounds and ramp limits.

    Parameters
    ----------
    plant : Plant
        The plant, with its battery, contract and settings.
    day : datetime.date
        The delivery day, in the plant's time zone.
    nominations_kwh : iterable of float or decimal.Decimal
        The energy nominated for each period. It is checked as it is stored, rounded to six
        decimals. [kWh]

    Raises
    ------
    InadmissibleError
        If the number of values is wrong, or a value is not finite or breaks a limit. The message
        names the first such period.
    """
    limits = limits_kwh(plant, day)
    values = [Decimal(f"{each:.{NOMINATION_DECIMALS}f}") for each in nominations_kwh]
    if len(values) != len(limits.most):
        raise InadmissibleError(
            f"The nomination has {len(values)} values, but {day} has {len(limits.most)} periods."
        )
    for period in range(len(values)):
        if fault := _fault(values, limits, period):
            start = periods(plant, day)[period].tz_convert(plant.zone)
            raise InadmissibleError(
                f"The nomination of {values[period]} kWh for {start.isoformat()} {fault}."
            )


def _fault(values: list[Decimal], limits: Limits, period: int) -> str | None:
    """Describes the limit that this period's value breaks, or returns None."""
    value = values[period]
    if not value.is_finite():
        return "is not a number"
    if value < limits.least[period]:
        return f"is below the least nomination, {limits.least[period]} kWh"
    if value > limits.most[period]:
        return f"is above the export limit, {limits.most[period]} kWh"
    if period and abs(value - values[period - 1]) > limits.ramp[period]:
        return (
            f"follows {values[period - 1]} kWh, "
            f"a step beyond the ramp limit of {limits.ramp[period]} kWh"
        )
    return None
