"""The PV scenarios of one delivery day."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from capfirm.fallback import Fallback


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    """PV power for each scenario (rows) and period of the day (columns)."""

    pv_kw: np.ndarray
    probabilities: np.ndarray
    method: Literal["forecast", "history", "clear_sky", "ideal"]
    reason: str
    seed: int
    planned_at: datetime
    fallbacks: tuple[Fallback, ...] = ()
    # The parts of `reason` that say why a sound forecast was not used. Only `reason` is stored.
    left_out: tuple[str, ...] = ()

    @property
    def step_downs(self) -> tuple[Fallback, ...]:
        """The same as `fallbacks`, under the name that the SQL views and JSON use."""
        return self.fallbacks

    @property
    def hindsight(self) -> bool:
        return self.method == "ideal"
