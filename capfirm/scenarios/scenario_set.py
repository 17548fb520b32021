"""The PV scenarios of one delivery day."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from capfirm.fallback import StepDown


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    """PV power for each scenario (rows) and period of the day (columns)."""

    pv_kw: np.ndarray
    probabilities: np.ndarray
    method: Literal["forecast", "history", "clear_sky", "ideal"]
    reason: str
    seed: int
    planned_at: datetime
    step_downs: tuple[StepDown, ...] = ()

    @property
    def hindsight(self) -> bool:
        return self.method == "ideal"
