"""A run of days added up. No total ever mixes two bases."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from statistics import fmean
from typing import get_args

from capfirm.settlement.accounting import add_money
from capfirm.settlement.indicators import (
    EnergyIndicators,
    PvStatistics,
    energy_indicators,
    percent,
    pv_statistics,
)
from capfirm.settlement.record import DayRecord
from capfirm.settlement.results import Basis, DaySettlement, Money

_Settled = tuple[DayRecord, DaySettlement]


@dataclass(frozen=True)
class BasisTotal:
    """One basis over the days that have it, beside the yardsticks of those same days."""

    days: tuple[date, ...]
    money: Money
    max_revenue_eur: Decimal
    oracle_net_eur: Decimal
    energy: EnergyIndicators

    @property
    def oracle_percent(self) -> float | None:
        """Net revenue as a share of the oracle's."""
        return percent(self.money.net_eur, self.oracle_net_eur)

    @property
    def max_revenue_percent(self) -> float | None:
        """Gross revenue as a share of the maximum."""
        return percent(self.money.gross_eur, self.max_revenue_eur)


@dataclass(frozen=True)
class Shortfall:
    """The steps from the maximum revenue down to the net revenue on `basis`, to the cent."""

    basis: Basis  # metered, else causal, else ideal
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

    `shortfall`, `worst_day` and `pv` are None, and `totals` empty, until a day is settled.
    """

    totals: dict[Basis, BasisTotal]  # in the order oracle, ideal, causal, metered
    billed_basis: Basis  # metered as soon as one day is, else ideal
    shortfall: Shortfall | None  # over the billed days
    worst_day: WorstDay | None
    pv: PvStatistics | None
    mean_solve_seconds: float | None
    settled_days: tuple[date, ...]
    provisional_days: tuple[date, ...]  # settled, with gaps in the data
    outstanding_days: tuple[date, ...]  # settled, but not billed until their meter data comes
    unsettled_days: tuple[date, ...]  # nominated, and not measured well enough yet
    missed_days: tuple[date, ...]  # never settled
    degraded_days: tuple[date, ...]  # planned with a fallback
    hindsight_days: tuple[date, ...]  # planned on scenarios drawn from the day's own PV

    @property
    def billed(self) -> BasisTotal | None:
        return self.totals.get(self.billed_basis)


def summarise(records: Sequence[DayRecord]) -> Summary:
    """Adds up any days, such as a month, on each basis.

    Each amount is the sum of the days' cents. The energy indicators follow [1]_.

    Parameters
    ----------
    records : sequence of DayRecord
        The days, such as those from `backtest`. Missed and unsettled days are listed, but add no
        money or energy.

    Returns
    -------
    Summary
        The ``totals`` by basis and the ``billed`` one [EUR, MWh], the ``shortfall`` by cause
        [EUR], the ``worst_day``, and the days in each state.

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
    billed_basis: Basis = "metered" if by_basis["metered"] else "ideal"
    billed = by_basis[billed_basis]
    solve_seconds = [each.plan.seconds for each in records if each.plan]
    return Summary(
        totals={basis: _total(days, basis) for basis, days in by_basis.items() if days},
        billed_basis=billed_basis,
        shortfall=split_shortfall([day for _, day in billed]) if billed else None,
        worst_day=_worst_day(billed, billed_basis),
        pv=pv_statistics([(record.plant, day.evaluation) for record, day in settled])
        if settled
        else None,
        mean_solve_seconds=fmean(solve_seconds) if solve_seconds else None,
        settled_days=tuple(record.day for record, _ in settled),
        provisional_days=tuple(record.day for record, day in settled if day.evaluation.provisional),
        outstanding_days=tuple(
            record.day for record, day in settled if billed_basis not in day.accounts
        ),
        unsettled_days=days_that(lambda each: each.plan and not (each.settlement or _missed(each))),
        missed_days=days_that(_missed),
        degraded_days=days_that(lambda each: each.plan and each.plan.fallbacks),
        hindsight_days=days_that(lambda each: each.scenarios and each.scenarios.hindsight),
    )


def split_shortfall(days: Sequence[DaySettlement]) -> Shortfall:
    """Splits the revenue lost by cause, down to the most real basis that all the days have."""
    most_real_first: tuple[Basis, ...] = ("metered", "causal", "ideal")
    basis = next(each for each in most_real_first if all(each in day.accounts for day in days))
    maximum = _max_revenue_eur(days)
    oracle, ideal = _money(days, "oracle").net_eur, _money(days, "ideal").net_eur
    return Shortfall(
        basis, maximum, maximum - oracle, oracle - ideal, ideal - _money(days, basis).net_eur
    )


def _missed(record: DayRecord) -> bool:
    return record.state == "missed"


def _total(settled: Sequence[_Settled], basis: Basis) -> BasisTotal:
    """Adds up the money and energy of these days on one basis."""
    days = [day for _, day in settled]
    return BasisTotal(
        days=tuple(record.day for record, _ in settled),
        money=_money(days, basis),
        max_revenue_eur=_max_revenue_eur(days),
        oracle_net_eur=_money(days, "oracle").net_eur,
        energy=energy_indicators(
            [(record.plant, day.evaluation) for record, day in settled], basis
        ),
    )


def _worst_day(settled: Sequence[_Settled], basis: Basis) -> WorstDay | None:
    """Finds the day on which this basis fell furthest below the oracle."""
    days = [
        WorstDay(
            record.day, day.accounts[basis].total.net_eur, day.accounts["oracle"].total.net_eur
        )
        for record, day in settled
    ]
    return min(days, key=lambda day: day.net_eur - day.oracle_net_eur, default=None)


def _money(days: Sequence[DaySettlement], basis: Basis) -> Money:
    return add_money(day.accounts[basis].total for day in days)


def _max_revenue_eur(days: Sequence[DaySettlement]) -> Decimal:
    return sum((day.max_revenue_eur for day in days), Decimal("0.00"))
