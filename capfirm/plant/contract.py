"""The capacity firming contract: price, limits, penalty and time windows."""

from dataclasses import dataclass
from datetime import time, timedelta
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from capfirm.plant.section import DueTime, Section, WallTime

MINUTES_PER_DAY = 24 * 60


class QuadraticPenalty(Section):
    """The paper's penalty: eur_per_kwh2 * (shortfall^2 + excess^2)."""

    kind: Literal["quadratic"]
    eur_per_kwh2: NonNegativeFloat


class LinearPenalty(Section):
    """A penalty of price_factor * price * (shortfall + excess)."""

    kind: Literal["linear"]
    price_factor: NonNegativeFloat


class CrePenalty(Section):
    """A penalty of price * shortfall * (shortfall + band_factor * band) / (capacity * hours).

    A period with any excess is wholly unpaid. This is the form of the French island
    tender, not checked against the tender's text.
    """

    kind: Literal["cre"]
    band_factor: NonNegativeFloat = 4.0


Penalty = Annotated[QuadraticPenalty | LinearPenalty | CrePenalty, Field(discriminator="kind")]


class Window(Section):
    """Local hours with terms of their own. The end is excluded; it may lie past midnight."""

    start: WallTime = Field(alias="from")
    end: WallTime = Field(alias="to")
    price_eur_per_kwh: NonNegativeFloat | None = None
    ramp_kw_per_period: NonNegativeFloat | None = None
    min_nomination_kw: NonNegativeFloat = 0.0

    def covers(self, wall_time: time) -> bool:
        """Say whether this local time of day lies in the window."""
        if self.start < self.end:
            return self.start <= wall_time < self.end
        return wall_time >= self.start or wall_time < self.end

    def __str__(self) -> str:
        return f"the window from {self.start:%H:%M} to {self.end:%H:%M}"


class Gate(Section):
    """A local time of the delivery day by which the periods from `start` on may be revised."""

    at: WallTime
    start: WallTime = Field(alias="from")

    def __str__(self) -> str:
        return f"the gate at {self.at:%H:%M}"


@dataclass(frozen=True)
class PeriodTerms:
    """What the contract says of one period. The ramp limits the step into this period."""

    price_eur_per_kwh: float
    ramp_kw_per_period: float
    min_nomination_kw: float


class Contract(Section):
    """The `[contract]` table: what exports earn, and what nominations must keep to."""

    period_minutes: Literal[15, 30, 60] = 15
    deadline: DueTime = time(16)
    price_eur_per_kwh: NonNegativeFloat
    export_limit_kw: PositiveFloat
    ramp_kw_per_period: NonNegativeFloat
    ramp_across_midnight: bool = False
    deadband_kw: NonNegativeFloat
    penalty: Penalty
    windows: tuple[Window, ...] = ()
    gates: tuple[Gate, ...] = ()

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    @property
    def period_length(self) -> timedelta:
        return timedelta(minutes=self.period_minutes)

    def terms_at(self, wall_time: time) -> PeriodTerms:
        """Return the terms of the period that starts at this local time."""
        window = next((each for each in self.windows if each.covers(wall_time)), None)
        if window is None:
            return PeriodTerms(
                self.price_eur_per_kwh, self.ramp_kw_per_period, min_nomination_kw=0.0
            )
        price, ramp = window.price_eur_per_kwh, window.ramp_kw_per_period
        return PeriodTerms(
            self.price_eur_per_kwh if price is None else price,
            self.ramp_kw_per_period if ramp is None else ramp,
            window.min_nomination_kw,
        )

    def _period_starts(self) -> list[time]:
        """List the local times at which the periods of a 24-hour day start."""
        minutes_after_midnight = range(0, MINUTES_PER_DAY, self.period_minutes)
        return [time(minutes // 60, minutes % 60) for minutes in minutes_after_midnight]

    @field_validator("gates")
    @classmethod
    def _sort_gates(cls, gates: tuple[Gate, ...]) -> tuple[Gate, ...]:
        return tuple(sorted(gates, key=lambda gate: gate.at))

    @model_validator(mode="after")
    def _check_gates(self) -> Self:
        """Refuse a gate that would change the past, cut a period or reopen what one has closed."""
        for gate in self.gates:
            if gate.at == time(0):
                raise ValueError("a gate cannot be at midnight; give it an 'at' within the day")
            if gate.start < gate.at:
                raise ValueError(
                    f"{gate} would change the periods from {gate.start:%H:%M}, which have begun "
                    "by then; give it a 'from' between its 'at' and the day's last period"
                )
            if gate.start not in self._period_starts():
                raise ValueError(
                    f"{gate} cuts a period; put its 'from' on a multiple of "
                    f"{self.period_minutes} minutes"
                )
        for earlier, later in pairwise(self.gates):
            if earlier.at == later.at:
                raise ValueError(f"{later} is given twice; remove one")
            if later.start <= earlier.start:
                raise ValueError(
                    f"{later} must open later periods than {earlier}; give it a 'from' after "
                    f"{earlier.start:%H:%M}"
                )
        return self

    @model_validator(mode="after")
    def _check_each_window(self) -> Self:
        """Refuse a window that is empty, cuts a period or asks for more than the export limit."""
        for window in self.windows:
            is_whole_day = window.start == window.end == time(0)
            if window.start == window.end and not is_whole_day:
                raise ValueError(f"{window} is empty; give it a later 'to'")
            if not {window.start, window.end} <= set(self._period_starts()):
                raise ValueError(
                    f"{window} cuts a period; put its ends on multiples of "
                    f"{self.period_minutes} minutes"
                )
            if window.min_nomination_kw > self.export_limit_kw:
                raise ValueError(
                    f"{window} asks for {window.min_nomination_kw:g} kW, above export_limit_kw "
                    f"({self.export_limit_kw:g}); lower its min_nomination_kw"
                )
        return self

    @model_validator(mode="after")
    def _check_windows_together(self) -> Self:
        """Refuse windows that overlap, or whose least nomination the ramp cannot reach."""
        # Days are planned apart, so a window must be within reach of the least that the
        # first period may hold. Otherwise every day would have to open with a jump.
        reachable_kw = self.terms_at(time(0)).min_nomination_kw
        for start in self._period_starts():
            covering = [window for window in self.windows if window.covers(start)]
            if len(covering) > 1:
                raise ValueError(f"{covering[0]} overlaps {covering[1]}; shorten one of them")
            terms = self.terms_at(start)
            reachable_kw += terms.ramp_kw_per_period
            if terms.min_nomination_kw > reachable_kw + 1e-9:
                raise ValueError(
                    f"{covering[0]} asks for {terms.min_nomination_kw:g} kW, but the ramp limit "
                    f"reaches only {reachable_kw:g} kW between midnight and {start:%H:%M}; "
                    "lower its min_nomination_kw or raise ramp_kw_per_period"
                )
        return self
