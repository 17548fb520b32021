"""How numbers, days and bases are written for people."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal

from capfirm.plant.days import consecutive_days, month_of
from capfirm.plant.settings import Plant
from capfirm.pv.quality import LEAST_DAILY_KWH_PER_KWP
from capfirm.settlement.results import Basis
from capfirm.settlement.summary import BasisTotal, TotalBasis

ABSENT = "–"

BASIS_NAMES: dict[Basis, str] = {
    "oracle": "Oracle",
    "ideal": "Ideal controller",
    "causal": "Causal controller",
    "metered": "Metered",
}
# The two bases that a day can be billed on, in the words that tell them apart.
BILLED_AS: dict[Basis, str] = {"metered": "metered", "ideal": "simulated"}

NO_RATIO = (
    f"A ratio is left out where it would divide by {LEAST_DAILY_KWH_PER_KWP} kWh per kWp a day or "
    "less, or by what that sells for, which is too little to compare with."
)


def basis_name(basis: TotalBasis) -> str:
    """Name the basis of a total."""
    return "Metered and simulated" if basis == "mixed" else BASIS_NAMES[basis]


def with_ratio_note(note: str, totals: Iterable[BasisTotal]) -> str:
    """Add to a table's note why a ratio is a dash, if any of its totals lacks one."""
    lacking = any(total.lacks_a_ratio for total in totals)
    return f"{note} {NO_RATIO}".strip() if lacking else note


def number(value: float | Decimal | None, decimals: int = 0, unit: str = "") -> str:
    """Format a number with thousands separators and its unit. None and NaN become a dash."""
    if value is None or value != value:  # only NaN differs from itself
        return ABSENT
    digits = f"{value:z,.{decimals}f}"
    return f"{digits} {unit}" if unit and unit != "%" else digits + unit


def euros(amount: float | Decimal | None, decimals: int = 2) -> str:
    """Format an amount with the sign before the currency: "-€1,234.50"."""
    digits = number(amount, decimals)
    if digits == ABSENT:
        return digits
    return f"-€{digits[1:]}" if digits.startswith("-") else f"€{digits}"


def energy(kwh: float) -> str:
    """Format an energy in kWh, or in MWh from 1,000 kWh."""
    return number(kwh / 1000, 2, "MWh") if abs(kwh) >= 1000 else number(kwh, 1, "kWh")


def counted(count: int, noun: str) -> str:
    """Format a count with its noun: "1 day", "2 days"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def short_day(day: date) -> str:
    return f"{day:%a} {day.day} {day:%b}"


def long_day(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def span(first: date, last: date) -> str:
    """Format a range of days briefly: "February 2012" when it is just that month."""
    if (first, last) == month_of(first):
        return f"{first:%B %Y}"
    if first == last:
        return long_day(first)
    if month_of(first) == month_of(last):
        return f"{first.day} to {long_day(last)}"
    return f"{long_day(first)} to {long_day(last)}"


def day_list(days: Sequence[date], most: int = 6) -> str:
    """Format ordered days as at most `most` stretches: "3 Feb to 5 Feb, 9 Feb"."""
    stretches = consecutive_days(days)
    pattern = "%b" if days[0].year == days[-1].year else "%b %Y"

    def first_to_last(stretch: Sequence[date]) -> str:
        ends = sorted({stretch[0], stretch[-1]})
        return " to ".join(f"{day.day} {day:{pattern}}" for day in ends)

    listed = ", ".join(first_to_last(stretch) for stretch in stretches[:most])
    unlisted_days = sum(len(stretch) for stretch in stretches[most:])
    return f"{listed} and {unlisted_days} more" if unlisted_days else listed


def plant_time(plant: Plant, instant: datetime) -> str:
    """Format an instant in the plant's time zone."""
    local = instant.astimezone(plant.zone)
    return f"{local.day} {local:%b %Y, %H:%M %Z}"


def duration(length: timedelta) -> str:
    """Format a length of time without its sign, more coarsely the longer it is."""
    hours, minutes = divmod(int(abs(length).total_seconds()) // 60, 60)
    if hours >= 48:
        return f"{hours // 24:,} days"
    if hours >= 10:
        return f"{hours} h"
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def plant_line(plant: Plant) -> str:
    """Describe a plant in one line: its PV, its battery and its time zone."""
    capacity_kwh = plant.battery.capacity_kwh
    battery = f"{capacity_kwh:,.10g} kWh battery" if capacity_kwh else "no battery"
    return f"{plant.pv_capacity_kwp:,.10g} kWp · {battery} · {plant.timezone} time"
