"""A settled day: its energy on each basis, and its money."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal

import numpy as np

from capfirm.planning.plan import Dispatch

Basis = Literal["oracle", "ideal", "causal", "metered"]


@dataclass(frozen=True, eq=False)
class BasisRun:
    """What was nominated and exported in each period, on one basis."""

    nomination_kwh: np.ndarray  # the oracle has its own
    export_kwh: np.ndarray  # NaN where the meter has a gap
    dispatch: Dispatch | None  # None on the metered basis


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A measured day, run on each basis. It holds energy, not money."""

    pv_kw: np.ndarray  # as evaluated, estimates included
    pv_quality: tuple[str, ...]  # per period; see pv.quality
    measured_soc_kwh: np.ndarray | None
    coverage: float  # share of the daylight that was measured, 0 to 1
    provisional: bool
    runs: dict[Basis, BasisRun]
    notes: tuple[str, ...] = ()  # why it is provisional, and any solver fallback
    # If gates revised the day: how the controllers would have run under the day-ahead nomination.
    day_ahead_runs: dict[Basis, BasisRun] = field(default_factory=dict)


@dataclass(frozen=True)
class Money:
    """A day's, or several days', amounts in whole cents."""

    gross_eur: Decimal
    penalty_eur: Decimal
    wear_eur: Decimal

    @property
    def net_eur(self) -> Decimal:
        return self.gross_eur - self.penalty_eur - self.wear_eur


@dataclass(frozen=True)
class Account:
    """A run's money. Amounts per period have six decimals; `total` is in cents."""

    gross_eur: tuple[Decimal, ...]
    penalty_eur: tuple[Decimal, ...]
    wear_eur: tuple[Decimal, ...]
    total: Money


@dataclass(frozen=True, eq=False)
class DaySettlement:
    """A day's evaluation, with the account of each basis."""

    evaluation: Evaluation
    accounts: dict[Basis, Account]
    max_revenue_eur: Decimal
    day_ahead_net_eur: dict[Basis, Decimal] = field(default_factory=dict)  # of `day_ahead_runs`

    @property
    def billed_basis(self) -> Basis:
        return "metered" if "metered" in self.accounts else "ideal"
