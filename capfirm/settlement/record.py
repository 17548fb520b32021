"""All that is known of one delivery day, as reports and the page show it."""

import math
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from decimal import Decimal
from typing import Literal

import numpy as np

from capfirm.fallback import Fallback
from capfirm.planning.plan import Plan
from capfirm.plant.conditions import DayConditions
from capfirm.plant.events import Event
from capfirm.plant.gates import DayGate
from capfirm.plant.settings import Plant
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.settlement.results import Basis, DaySettlement

DayState = Literal["on_time", "degraded", "pending", "missed", "backfill", "filed", "none"]


@dataclass(frozen=True)
class Revision:
    """One published nomination of a day, binding or not."""

    number: int
    kind: Literal["live", "backfill", "late", "filed"]
    binding: bool
    published_at: datetime
    method: str
    solver: str
    energy_kwh: float
    software_version: str
    fallbacks: tuple[Fallback, ...]
    reason: str = ""  # why it was made, if not as the day's first
    entered_by: str | None = None  # who gave its values, if it was not planned
    gate: DayGate | None = None  # at which it revised the day
    binds_in_part: bool = False  # a gate has revised it, and kept its values for the closed periods

    @property
    def by_hand(self) -> bool:
        return self.entered_by is not None

    @property
    def step_downs(self) -> tuple[Fallback, ...]:
        """The same as `fallbacks`, under the name that the SQL views and JSON use."""
        return self.fallbacks


@dataclass(frozen=True)
class Delivery:
    """How one revision stands at one destination."""

    day: date
    revision: int
    destination: str
    format: str
    state: Literal["waiting", "failed", "delivered", "by_hand", "superseded", "removed"]
    queued_at: datetime
    due_at: datetime
    given_up_at: datetime  # the end of the delivery day
    arrived_at: datetime | None
    attempts: int
    detail: str  # why the last attempt failed, or with which later revision it arrived

    @property
    def is_outstanding(self) -> bool:
        return self.state in ("waiting", "failed")

    @property
    def minutes_late(self) -> int:
        """How long after it was due capfirm delivered it, or 0."""
        if self.state != "delivered" or self.arrived_at is None:
            return 0
        return max(0, math.ceil((self.arrived_at - self.due_at).total_seconds() / 60))

    def describe(self, zone: tzinfo) -> str:
        when = f" at {self.arrived_at.astimezone(zone):%Y-%m-%d %H:%M}" if self.arrived_at else ""
        late = f", {self.minutes_late} minutes LATE" if self.minutes_late else ""
        state = "sent by hand" if self.state == "by_hand" else self.state
        return f"{self.day}, revision {self.revision}, to {self.destination}: {state}{when}{late}"


@dataclass(frozen=True)
class SettlementChange:
    """When, why and by how much a settled day changed. None stands for not settled."""

    changed_at: datetime
    reason: str
    previous_basis: Basis | None  # the billed one
    previous_net_eur: Decimal | None
    basis: Basis | None
    net_eur: Decimal | None

    @property
    def change_eur(self) -> Decimal:
        """What the change adds to the billed net revenue."""
        return (self.net_eur or Decimal("0.00")) - (self.previous_net_eur or Decimal("0.00"))


@dataclass(frozen=True, eq=False)
class GateRevision:
    """What a gate made of the day's nomination."""

    gate: DayGate
    nominations_kwh: np.ndarray  # of the whole day
    reason: str


@dataclass(frozen=True, eq=False)
class DayRecord:
    """All that is known of one delivery day, from the store or from a backtest."""

    plant: Plant  # the day's own settings
    day: date
    state: DayState  # "none": before the plant was registered, and not backfilled
    scenarios: ScenarioSet | None = None  # day-ahead; None also under a last resort
    plan: Plan | None = None  # the binding one; its fallbacks include the scenarios'
    settlement: DaySettlement | None = None
    replay: bool = False  # measured in another year and replayed onto this date
    revisions: tuple[Revision, ...] = ()
    settlement_revision: int | None = None
    settlement_changes: tuple[SettlementChange, ...] = ()  # oldest first
    unsettled_because: str | None = None  # why a nominated day that has ended is not settled
    outdated_because: str | None = None  # what has changed since the binding plan was made
    deliveries: tuple[Delivery, ...] = ()  # by revision
    pending_changes: tuple[str, ...] = ()  # what the settlement does not take in yet
    deadline: datetime | None = None  # as recorded; left out, the plant's settings give it
    conditions: DayConditions | None = None  # those that the settlement was made under
    events: tuple[Event, ...] = ()  # that cover some of the day, and are not cancelled
    day_ahead_plan: Plan | None = None  # None unless gates revised it
    gate_revisions: tuple[GateRevision, ...] = ()  # that led from it to `plan`, in order
