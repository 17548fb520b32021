"""What a plan may know, and the scenarios drawn from it."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd

from capfirm.fallback import StepDown


@dataclass(frozen=True, eq=False)
class PlantData:
    """A plant's data as read from files or the store, not yet judged or cut at a time.

    pv: indexed by UTC period start, with `pv_kw` and `filled`.
    forecasts: `issued_at`, `time` (UTC period start) and one column per forecast variable.
    """

    pv: pd.DataFrame
    forecasts: pd.DataFrame | None = None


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
