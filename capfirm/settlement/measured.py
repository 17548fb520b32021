"""A day's measurements, judged for settlement: a gap is never taken for a zero."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.errors import InputError
from capfirm.plant.conditions import DayConditions
from capfirm.plant.sources import VALUE_COLUMN, Quantity
from capfirm.pv.quality import assess
from capfirm.pv.sun import sky

FINAL_COVERAGE = 0.999
"""Below this share of the daylight, a settlement is provisional. The rest spares twilight."""

LEAST_COVERAGE = 0.8
"""Below this share of the daylight a day is postponed, and of the periods its meter is unused."""

_NEIGHBOURHOOD_HOURS = 1.0  # over which the sky around a gap is averaged


class NotMeasuredError(InputError):
    """Too little of a day is measured to settle it."""


@dataclass(frozen=True, eq=False)
class MeasuredPv:
    """A day's PV as it is settled, and how well it was measured."""

    pv_kw: np.ndarray  # gaps are estimated
    quality: tuple[str, ...]
    coverage: float  # of the clear sky's energy, the share that falls in measured periods

    @property
    def provisional(self) -> bool:
        return self.coverage < FINAL_COVERAGE


class JudgedPeriods(NamedTuple):
    """The value and the quality of each period of a day."""

    values: np.ndarray  # NaN in gaps
    quality: np.ndarray


def judge(conditions: DayConditions, frame: pd.DataFrame, quantity: Quantity) -> JudgedPeriods:
    """Returns each period's value (NaN in gaps) and quality, from this day's rows alone."""
    starts = conditions.starts
    if len(frame):
        frame = frame[(frame.index >= starts[0]) & (frame.index <= starts[-1])]
    judged = assess(conditions.plant, frame, quantity, starts)
    values = judged[VALUE_COLUMN[quantity]].to_numpy(dtype=float)
    return JudgedPeriods(values, judged["quality"].to_numpy())


def measured_pv(conditions: DayConditions, pv: pd.DataFrame) -> MeasuredPv:
    """Returns the PV to settle the day on. Raises NotMeasuredError if the day must be postponed."""
    pv_kw, quality = judge(conditions, pv, "pv")
    clear = sky(conditions.plant, conditions.starts)["clear_ghi_w_m2"].to_numpy()
    unmeasured = ~np.isin(quality, ("measured", "night"))
    coverage = 1 - float(clear[unmeasured].sum() / clear.sum()) if clear.any() else 1.0
    # A period that is partly measured, or bridged, makes a day provisional but not unknown.
    gaps = np.isnan(pv_kw)
    share_with_values = 1 - clear[gaps].sum() / clear.sum() if clear.any() else 1.0
    if share_with_values < LEAST_COVERAGE:
        raise NotMeasuredError(
            f"{conditions.plant.name} cannot be settled for {conditions.day}: "
            f"{percent_down(coverage)} of its daylight is measured, "
            f"and {LEAST_COVERAGE:.0%} is needed. Ingest that day's PV."
        )
    pv_kw = np.where(gaps, _estimate_kw(conditions, pv_kw, clear), pv_kw)
    return MeasuredPv(np.maximum(pv_kw, 0.0), tuple(map(str, quality)), coverage)


def percent_down(share: float) -> str:
    """Formats a share, rounded down so that one just under a threshold never seems to meet it."""
    return f"{np.floor(max(share, 0.0) * 1000 + 1e-9) / 10:g}%"


def _estimate_kw(conditions: DayConditions, pv_kw: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Estimates PV as the clear sky's shape, at the level measured around each period."""
    has_value = ~np.isnan(pv_kw)
    hours = np.arange(len(pv_kw)) * conditions.period_hours
    nearness = np.exp(-np.abs(hours[:, None] - hours[has_value]) / _NEIGHBOURHOOD_HOURS)
    level = (nearness @ pv_kw[has_value]) / np.maximum(nearness @ clear[has_value], 1e-12)
    return np.minimum(level * clear, conditions.pv_capacity_kwp)
