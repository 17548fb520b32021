"""A run of days added up. Each day is billed on its own basis, as in the SQL views."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from statistics import fmean
from typing import Literal, get_args

from capfirm.settlement.accounting import add_money
from capfirm.settlement.indicators import (
    EnergyIndicators,
    PvStatistics,
    energy_indicators,
    least_revenue_eur,
    percent,
    pv_statistics,
)
from capfirm.settlement.record import DayRecord
from capfirm.settlement.results import Basis, DaySettlement, Money

# "mixed" is the billed basis of days of which only some are metered.
TotalBasis = Basis | Literal["mixed"]

_Settled = tuple[DayRecord, DaySettlement]


@dataclass(frozen=True)
class BasisTotal:
    """One basis over the days that have it, beside the yardsticks of those same days."""

    days: tuple[date, ...]
    money: Money
    max_revenue_eur: Decimal
    oracle_net_eur: Decimal
    energy: EnergyIndicators
    least_revenue_eur: float = 0.0  # a yardstick of no more than this gives no ratio

    @property
    def oracle_percent(self) -> float | None:
        """Net revenue as a share of the oracle's."""
        return percent(self.money.net_eur, self.oracle_net_eur, self.least_revenue_eur)

    @property
    def max_revenue_percent(self) -> float | None:
        """Gross revenue as a share of the maximum."""
        return percent(self.money.gross_eur, self.max_revenue_eur, self.least_revenue_eur)

    @property
    def lacks_a_ratio(self) -> bool:
        """Whether any ratio is None because there was almost nothing to divide by."""
        ratios = [self.oracle_percent, self.max_revenue_percent, self.energy.export_percent]
        if self.energy.production_mwh is not None:
            ratios += [self.energy.production_percent, self.energy.charge_percent]
        return None in ratios


@dataclass(frozen=True)
class Shortfall:
    """The steps from the maximum revenue down to the net revenue on `basis`, to the cent."""

    basis: TotalBasis  # the billed one if any day is metered, else causal, else ideal
    max_revenue_eur: Decimal
    contract_eur: Decimal  # maximum to oracle: the contract and the battery
    forecast_eur: Decimal  # oracle to ideal
    control_eur: Decimal  # ideal to `basis`

    @property
    def total_eur(self) -> Decimal:
        return self.contract_eur + self.forecast_eur + self.control_eur

    @property
    def net_eur(self) -> Decimal:
        return self.max_revenue_eur - self.total_eur


@dataclass(frozen=True)
class WorstDay:
    """The day on which the billed basis fell furthest below the oracle."""

    day: date
    net_eur: Decimal
    oracle_net_eur: Decimal


@dataclass(frozen=True)
class Summary:
    """The totals of a run of days, and which days were in which state.

    Until a day is settled, `billed`, `shortfall`, `worst_day` and `pv` are None, and `totals` and
    `billed_parts` are empty.
    """

    totals: dict[Basis, BasisTotal]  # in the order oracle, ideal, causal, metered
    billed: BasisTotal | None  # every settled day, each on its own billed basis
    billed_basis: TotalBasis  # metered, ideal or mixed
    billed_parts: dict[Basis, BasisTotal]  # `billed`, split into its metered and its ideal days
    shortfall: Shortfall | None  # over the billed days
    worst_day: WorstDay | None
    pv: PvStatistics | None
    mean_solve_seconds: float | None
    settled_days: tuple[date, ...]
    provisional_days: tuple[date, ...]  # settled, with gaps in the data
    outstanding_days: tuple[date, ...]  # billed as simulated, while other days are metered
    unsettled_days: tuple[date, ...]  # nominated, and not measured well enough yet
    missed_days: tuple[date, ...]  # never settled
    degraded_days: tuple[date, ...]  # planned with a fallback
    hindsight_days: tuple[date, ...]  # planned on scenarios drawn from the day's own PV


def summarise(records: Sequence[DayRecord]) -> Summary:
    """Add up any days, such as a month, on each basis.

    Each amount is the sum of the days' cents. A day is billed on its metered exports if it has
    them, and otherwise on the ideal controller's. The energy indicators follow [1]_.

    Parameters
    ----------
    records : sequence of DayRecord
        The days, such as those from `backtest`. Missed and unsettled days are listed, but add no
        money or energy.

    Returns
    -------
    Summary
        The ``totals`` by basis, the ``billed`` total and its ``billed_parts`` by basis [EUR, MWh],
        the ``shortfall`` by cause [EUR], the ``worst_day``, and the days in each state.

    References
    ----------
    .. [1] J. Dumas, B. Cornélusse, A. Giannitrapani, S. Paoletti and A. Vicino, "Stochastic and
       deterministic formulations for capacity firming nominations", 2020.
    """

    def days_that(test: Callable[[DayRecord], object]) -> tuple[date, ...]:
        return tuple(record.day for record in records if test(record))

    settled = [(each, each.settlement) for each in records if each.settlement and not _missed(each)]
    by_basis: dict[Basis, list[_Settled]] = {
        basis: [(record, day) for record, day in settled if basis in day.accounts]
        for basis in get_args(Basis)
    }
    by_billed_basis: dict[Basis, list[_Settled]] = {
        basis: [(record, day) for record, day in settled if day.billed_basis == basis]
        for basis in ("metered", "ideal")
    }
    billed_basis = billed_basis_of([day for _, day in settled])
    solve_seconds = [(each.day_ahead_plan or each.plan).seconds for each in records if each.plan]
    return Summary(
        totals={basis: _total(days, basis) for basis, days in by_basis.items() if days},
        billed=_total(settled, billed_basis) if settled else None,
        billed_basis=billed_basis,
        billed_parts={
            basis: _total(days, basis) for basis, days in by_billed_basis.items() if days
        },
        shortfall=split_shortfall([day for _, day in settled]) if settled else None,
        worst_day=_worst_day(settled),
        pv=pv_statistics([(record.plant, day.evaluation) for record, day in settled])
        if settled
        else None,
        mean_solve_seconds=fmean(solve_seconds) if solve_seconds else None,
        settled_days=tuple(record.day for record, _ in settled),
        provisional_days=tuple(record.day for record, day in settled if day.evaluation.provisional),
        outstanding_days=tuple(
            record.day
            for record, day in settled
            if billed_basis == "mixed" and day.billed_basis == "ideal"
        ),
        unsettled_days=days_that(lambda each: each.plan and not (each.settlement or _missed(each))),
        missed_days=days_that(_missed),
        degraded_days=days_that(lambda each: each.plan and each.plan.fallbacks),
        hindsight_days=days_that(lambda each: each.scenarios and each.scenarios.hindsight),
    )


def billed_basis_of(days: Sequence[DaySettlement]) -> TotalBasis:
    """Return the basis that all these days are billed on, or else "mixed"."""
    bases = {day.billed_basis for day in days}
    if len(bases) > 1:
        return "mixed"
    return bases.pop() if bases else "ideal"


def split_shortfall(days: Sequence[DaySettlement]) -> Shortfall:
    """Split the revenue lost by cause, down to the billed basis or, with no meter, the causal."""
    basis = billed_basis_of(days)
    if basis == "ideal" and all("causal" in day.accounts for day in days):
        basis = "causal"
    maximum = _max_revenue_eur(days)
    oracle, ideal = _money(days, "oracle").net_eur, _money(days, "ideal").net_eur
    return Shortfall(
        basis, maximum, maximum - oracle, oracle - ideal, ideal - _money(days, basis).net_eur
    )


def _missed(record: DayRecord) -> bool:
    return record.state == "missed"


def _basis_of(day: DaySettlement, basis: TotalBasis) -> Basis:
    return day.billed_basis if basis == "mixed" else basis


def _total(settled: Sequence[_Settled], basis: TotalBasis) -> BasisTotal:
    """Add up the money and energy of these days on one basis."""
    days = [day for _, day in settled]
    return BasisTotal(
        days=tuple(record.day for record, _ in settled),
        money=_money(days, basis),
        max_revenue_eur=_max_revenue_eur(days),
        oracle_net_eur=_money(days, "oracle").net_eur,
        energy=energy_indicators(
            [(record.plant, day.evaluation) for record, day in settled],
            [_basis_of(day, basis) for day in days],
        ),
        least_revenue_eur=sum(least_revenue_eur(record.plant) for record, _ in settled),
    )


def _worst_day(settled: Sequence[_Settled]) -> WorstDay | None:
    """Find the day on which the billed basis fell furthest below the oracle."""
    days = [
        WorstDay(
            record.day,
            day.accounts[day.billed_basis].total.net_eur,
            day.accounts["oracle"].total.net_eur,
        )
        for record, day in settled
    ]
    return min(days, key=lambda day: day.net_eur - day.oracle_net_eur, default=None)


def _money(days: Sequence[DaySettlement], basis: TotalBasis) -> Money:
    return add_money(day.accounts[_basis_of(day, basis)].total for day in days)


def _max_revenue_eur(days: Sequence[DaySettlement]) -> Decimal:
    return sum((day.max_revenue_eur for day in days), Decimal("0.00"))
