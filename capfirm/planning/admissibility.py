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
from capfirm.plant.conditions import DayConditions, conditions_of
from capfirm.plant.settings import Plant

_LAST_DECIMAL = Decimal(1).scaleb(-NOMINATION_DECIMALS)
_ANY_SIZE = Context(prec=MAX_PREC)


@dataclass(frozen=True)
class Limits:
    """A day's limits per period, in kWh.

    `ramp[t]` limits the step into period t; `ramp[0]` is unused.
    """

    least: list[Decimal]
    most: list[Decimal]
    ramp: list[Decimal]


def limits_kwh(conditions: DayConditions) -> Limits:
    """Return the day's limits, moved inwards to the nearest values that can be nominated."""
    hours = Decimal(conditions.period_hours)

    def energy(power_kw: float, rounding: str) -> Decimal:
        energy_kwh = Decimal(repr(float(power_kw))) * hours
        return energy_kwh.quantize(_LAST_DECIMAL, rounding, _ANY_SIZE)

    least = [energy(power_kw, ROUND_CEILING) for power_kw in conditions.least_nomination_kw]
    most = [energy(power_kw, ROUND_FLOOR) for power_kw in conditions.most_nomination_kw]
    return Limits(
        # Where the least and the most are equal, there may be no such value between the two.
        least=list(map(min, least, most)),
        most=most,
        ramp=[energy(power_kw, ROUND_FLOOR) for power_kw in conditions.ramp_kw],
    )


def check_admissible(plant: Plant, day: date, nominations_kwh: Iterable[float | Decimal]) -> None:
    """Check that a nomination keeps the contract's bounds and ramp limits.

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
    check_nomination(conditions_of(plant, day), nominations_kwh)


def check_nomination(conditions: DayConditions, nominations_kwh: Iterable[float | Decimal]) -> None:
    """Raise InadmissibleError unless the nomination keeps the day's bounds and ramp limits."""
    limits = limits_kwh(conditions)
    values = [Decimal(f"{each:.{NOMINATION_DECIMALS}f}") for each in nominations_kwh]
    if len(values) != len(limits.most):
        raise InadmissibleError(
            f"The nomination has {len(values)} values, "
            f"but {conditions.day} has {len(limits.most)} periods."
        )
    for period in range(len(values)):
        if fault := _fault(values, limits, period, _name_of_most(conditions, period)):
            start = conditions.starts[period].tz_convert(conditions.plant.zone)
            raise InadmissibleError(
                f"The nomination of {values[period]} kWh for {start.isoformat()} {fault}."
            )


def _name_of_most(conditions: DayConditions, period: int) -> str:
    """Name the rule that sets a period's upper bound."""
    most_kw, contract = conditions.most_nomination_kw[period], conditions.plant.contract
    if most_kw >= contract.export_limit_kw:
        return "the export limit"
    is_at_midnight = contract.ramp_across_midnight and period in (0, conditions.period_count - 1)
    if is_at_midnight and most_kw != conditions.export_cap_kw[period]:
        return "what the ramp across midnight allows"
    return "the plant's own limit"


def _fault(values: list[Decimal], limits: Limits, period: int, name_of_most: str) -> str | None:
    """Describe the limit that this period's value breaks, or return None."""
    value = values[period]
    if not value.is_finite():
        return "is not a number"
    if value < limits.least[period]:
        return f"is below the least nomination, {limits.least[period]} kWh"
    if value > limits.most[period]:
        return f"is above {name_of_most}, {limits.most[period]} kWh"
    if period and abs(value - values[period - 1]) > limits.ramp[period]:
        return (
            f"follows {values[period - 1]} kWh, "
            f"a step beyond the ramp limit of {limits.ramp[period]} kWh"
        )
    return None
