"""A settled day, and the record of a day that reports show."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Literal

import numpy as np

from capfirm.fallback import StepDown
from capfirm.planning.plan import Dispatch, Plan
from capfirm.plant.settings import Plant
from capfirm.scenarios.scenario_set import ScenarioSet

Basis = Literal["oracle", "ideal", "causal", "metered"]


@dataclass(frozen=True, eq=False)
class Run:
    """What was nominated and exported in each period, on one basis."""

    nomination_kwh: np.ndarray  # the oracle has its own
    export_kwh: np.ndarray  # NaN where the meter has a gap
    dispatch: Dispatch | None  # None on the metered basis


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A measured day, run on each basis. It holds energy, not money."""

    pv_kw: np.ndarray  # as evaluated, estimates included
    pv_quality: tuple[str, ...]  # per period; see inputs.quality
    measured_soc_kwh: np.ndarray | None
    coverage: float  # share of the daylight that was measured, 0 to 1
    provisional: bool
    runs: dict[Basis, Run]
    notes: tuple[str, ...] = ()  # why it is provisional, and any solver fallback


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
    evaluation: Evaluation
    accounts: dict[Basis, Account]
    max_revenue_eur: Decimal

    @property
    def billed_basis(self) -> Basis:
        return "metered" if "metered" in self.accounts else "ideal"


DayState = Literal["on_time", "degraded", "pending", "missed", "backfill", "none"]


@dataclass(frozen=True)
class Revision:
    """One published nomination of a day, binding or not."""

    number: int
    kind: Literal["live", "backfill", "late"]
    binding: bool
    published_at: datetime
    method: str
    solver: str
    energy_kwh: float
    software_version: str
    step_downs: tuple[StepDown, ...]


@dataclass(frozen=True, eq=False)
class DayRecord:
    """All that is known of one delivery day, from the store or from a backtest."""

    plant: Plant  # the settings that the day was planned with
    day: date
    state: DayState  # "none": before the plant was registered, and not backfilled
    scenarios: ScenarioSet | None = None  # None also under a last resort without any
    plan: Plan | None = None  # the binding one; its step_downs include the scenarios'
    settlement: DaySettlement | None = None
    replay: bool = False  # measured in another year and replayed onto this date
    revisions: tuple[Revision, ...] = ()
    settlement_revision: int | None = None
