"""All that is known of one delivery day, as reports and the page show it."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

from capfirm.fallback import Fallback
from capfirm.planning.plan import Plan
from capfirm.plant.settings import Plant
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.settlement.results import DaySettlement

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
    fallbacks: tuple[Fallback, ...]

    @property
    def step_downs(self) -> tuple[Fallback, ...]:
        """The same as `fallbacks`, under the name that the SQL views and JSON use."""
        return self.fallbacks


@dataclass(frozen=True, eq=False)
class DayRecord:
    """All that is known of one delivery day, from the store or from a backtest."""

    plant: Plant  # the settings that the day was planned with
    day: date
    state: DayState  # "none": before the plant was registered, and not backfilled
    scenarios: ScenarioSet | None = None  # None also under a last resort without any
    plan: Plan | None = None  # the binding one; its fallbacks include the scenarios'
    settlement: DaySettlement | None = None
    replay: bool = False  # measured in another year and replayed onto this date
    revisions: tuple[Revision, ...] = ()
    settlement_revision: int | None = None
