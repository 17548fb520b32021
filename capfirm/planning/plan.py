"""What planning hands on."""

from dataclasses import dataclass

import numpy as np

from capfirm.fallback import Fallback

NOMINATION_DECIMALS = 6
"""Nominations are rounded to this many decimals of a kWh, then checked, then stored."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    """How one day ran, per period. export = production + discharge - charge."""

    production_kwh: np.ndarray
    charge_kwh: np.ndarray
    discharge_kwh: np.ndarray
    export_kwh: np.ndarray
    soc_kwh: np.ndarray  # at the end of each period


@dataclass(frozen=True, eq=False)
class Plan:
    """A rounded, admissible nomination and how it was found."""

    nominations_kwh: np.ndarray
    solver: str  # "fast", "highs", "none" for the last resort, or "hand" for a person's
    objective_eur: float | None  # the paper's J: minus the expected net revenue
    relative_gap: float | None
    seconds: float
    fallbacks: tuple[Fallback, ...] = ()

    @property
    def step_downs(self) -> tuple[Fallback, ...]:
        """The same as `fallbacks`, under the name that the SQL views and JSON use."""
        return self.fallbacks
