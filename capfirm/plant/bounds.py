"""Bounds on a day's nomination within which some nomination keeps every ramp.

They are worked out in whole steps of a nomination's last decimal, so that rounding cannot turn
bounds that leave one admissible nomination into bounds that leave none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

_STEPS_PER_KWH = 10**6


@dataclass(frozen=True)
class Bounds:
    """The least and the most of each period, and the ramp into it, in steps."""

    least: list[int]
    most: list[int]
    ramp: list[int]

    @classmethod
    def of(
        cls,
        least_kw: Sequence[float],
        most_kw: Sequence[float],
        ramp_kw: Sequence[float],
        period_minutes: int,
    ) -> "Bounds":
        """Convert powers, each moved inwards to a value that can be nominated."""
        return cls(
            [math.ceil(_steps(each, period_minutes)) for each in least_kw],
            [math.floor(_steps(each, period_minutes)) for each in most_kw],
            [math.floor(_steps(each, period_minutes)) for each in ramp_kw],
        )

    def within_reach(self) -> "Bounds":
        """Lower the least wherever the most and the ramps put it out of reach."""
        highest = [-each for each in self._raised_to_ramps([-each for each in self.most])]
        return Bounds(list(map(min, self.least, highest)), self.most, self.ramp)

    def lowest(self) -> list[int]:
        """Return the lowest nomination that keeps the ramps and whatever least is within reach."""
        return self._raised_to_ramps(self.within_reach().least)

    def between(self, before: "Bounds", after: "Bounds") -> "Bounds":
        """Start within one ramp of where the day before ends, and end as low as is allowed."""
        least, most = list(self.least), list(self.most)
        opening = _at_midnight(before, self)
        least[0] = max(least[0], opening - self.ramp[0])
        most[0] = min(most[0], opening + self.ramp[0])
        least[-1] = _at_midnight(self, after)
        least[-1] = most[-1] = Bounds(least, most, self.ramp).lowest()[-1]
        return Bounds(least, most, self.ramp).within_reach()

    def _raised_to_ramps(self, values: list[int]) -> list[int]:
        """Raise each value just enough that no step between neighbours exceeds its ramp."""
        raised = list(values)
        for period in range(1, len(raised)):
            raised[period] = max(raised[period], raised[period - 1] - self.ramp[period])
        for period in reversed(range(1, len(raised))):
            raised[period - 1] = max(raised[period - 1], raised[period] - self.ramp[period])
        return raised


def moved_kw(
    given_kw: Sequence[float], before: list[int], after: list[int], period_minutes: int
) -> tuple[float, ...]:
    """Return the given powers, with the new bound in each period where it has moved."""
    return tuple(
        power_kw if old == new else new * (60 // period_minutes) / _STEPS_PER_KWH
        for power_kw, old, new in zip(given_kw, before, after, strict=True)
    )


def _at_midnight(earlier: Bounds, later: Bounds) -> int:
    """Return the least that the earlier of two days can end on. Both days work it out alike."""
    both = Bounds(earlier.least + later.least, earlier.most + later.most, earlier.ramp + later.ramp)
    return both.lowest()[len(earlier.least) - 1]


@lru_cache(maxsize=1024)
def _steps(power_kw: float, period_minutes: int) -> Fraction:
    return Fraction(repr(float(power_kw))) * period_minutes * _STEPS_PER_KWH / 60
