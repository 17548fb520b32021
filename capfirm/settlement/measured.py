"""A day's measurements, judged for settlement: a gap is never taken for a zero."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.errors import InputError
from capfirm.plant.conditions import DayConditions
from capfirm.plant.sources import VALUE_COLUMN, Quantity
from capfirm.pv.quality import assess, is_only_noise
from capfirm.pv.sun import sky

FINAL_COVERAGE = 0.999
"""Below this share of the daylight, a settlement is provisional. The rest spares twilight."""

LEAST_COVERAGE = 0.8
"""Below this share of the daylight a day is postponed, and of the energy its meter is unused."""

KNOWN_QUALITIES = ("measured", "night", "off")
"""Of PV that is no estimate. "off" is a period with no value while the array is out of service."""

_NEIGHBOURHOOD_HOURS = 1.0  # over which the sky around a gap is averaged
_AT_THE_CAP_WITHIN = 0.02  # of the PV capacity


class NotMeasuredError(InputError):
    """Too little of a day is measured to settle it."""


@dataclass(frozen=True, eq=False)
class MeasuredPv:
    """A day's PV as it is settled, and how well it was measured."""

    pv_kw: np.ndarray  # gaps are estimated
    quality: tuple[str, ...]
    coverage: float  # of the clear sky's energy, the share that falls in measured periods
    only_noise: bool  # the meter seems dead, though it reports

    @property
    def provisional(self) -> bool:
        return self.coverage < FINAL_COVERAGE or self.only_noise


class JudgedPeriods(NamedTuple):
    """The value and the quality of each period of a day."""

    values: np.ndarray  # NaN in gaps
    quality: np.ndarray


def judge(conditions: DayConditions, frame: pd.DataFrame, quantity: Quantity) -> JudgedPeriods:
    """Return each period's value (NaN in gaps) and quality, from this day's rows alone."""
    starts = conditions.starts
    if len(frame):
        frame = frame[(frame.index >= starts[0]) & (frame.index <= starts[-1])]
    judged = assess(conditions.plant, frame, quantity, starts)
    values = judged[VALUE_COLUMN[quantity]].to_numpy(dtype=float)
    return JudgedPeriods(values, judged["quality"].to_numpy())


def measured_pv(conditions: DayConditions, pv: pd.DataFrame) -> MeasuredPv:
    """Return the PV to settle the day on. Raises NotMeasuredError if the day must be postponed."""
    pv_kw, quality = _judge_pv(conditions, pv)
    sun = sky(conditions.plant, conditions.starts)
    is_off = (np.array(conditions.pv_share) == 0) & np.isin(quality, ("missing", "filled"))
    pv_kw, quality = np.where(is_off, 0.0, pv_kw), np.where(is_off, "off", quality)
    clear = sun["clear_ghi_w_m2"].to_numpy() * conditions.pv_share
    unmeasured = ~np.isin(quality, KNOWN_QUALITIES)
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
    only_noise = is_only_noise(pv_kw, _clear_kw(conditions, sun), sun["elevation_deg"].to_numpy())
    pv_kw = np.where(gaps, _estimate_kw(conditions, pv_kw, clear), pv_kw)
    return MeasuredPv(np.maximum(pv_kw, 0.0), tuple(map(str, quality)), coverage, only_noise)


def is_at_lowered_cap(conditions: DayConditions, pv_kw: np.ndarray) -> np.ndarray:
    """Mark the periods whose PV sits at a cap that a limit or a curtailment order has set."""
    is_near = np.abs(pv_kw - conditions.export_cap_kw) <= (
        _AT_THE_CAP_WITHIN * conditions.pv_capacity_kwp
    )
    return has_lowered_cap(conditions) & is_near


def has_lowered_cap(conditions: DayConditions) -> np.ndarray:
    """Mark the periods whose cap on exports is below the contract's export limit."""
    return np.array(conditions.export_cap_kw) < conditions.plant.contract.export_limit_kw


def meter_coverage(
    conditions: DayConditions, nominations_kwh: np.ndarray, has_value: np.ndarray
) -> float:
    """Return the share of the energy at stake that falls in periods with a meter value.

    A period weighs what is nominated or what a clear sky would give, whichever is more.
    """
    clear_kw = _clear_kw(conditions, sky(conditions.plant, conditions.starts))
    at_stake_kwh = np.maximum(nominations_kwh, clear_kw * conditions.period_hours)
    return float(np.average(has_value, weights=at_stake_kwh if at_stake_kwh.any() else None))


def percent_down(share: float) -> str:
    """Format a share, rounded down so that one just under a threshold never seems to meet it."""
    return f"{np.floor(max(share, 0.0) * 1000 + 1e-9) / 10:g}%"


def _judge_pv(conditions: DayConditions, pv: pd.DataFrame) -> JudgedPeriods:
    """Judge the PV, but believe a meter that stands still because a cap holds the plant there."""
    pv_kw, quality = judge(conditions, pv, "pv")
    is_stuck = quality == "stuck"
    if not is_stuck.any():
        return JudgedPeriods(pv_kw, quality)
    given_kw = pv["pv_kw"].reindex(conditions.starts).to_numpy(dtype=float)
    is_held = is_stuck & is_at_lowered_cap(conditions, given_kw)
    return JudgedPeriods(np.where(is_held, given_kw, pv_kw), np.where(is_held, "measured", quality))


def _clear_kw(conditions: DayConditions, sun: pd.DataFrame) -> np.ndarray:
    """Return what the part of the array in service would make under a clear sky."""
    return sun["clear_pv_kw"].to_numpy() * conditions.pv_share


def _estimate_kw(conditions: DayConditions, pv_kw: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Estimate PV as the clear sky's shape, at the level measured around each period."""
    has_value = ~np.isnan(pv_kw)
    hours = np.arange(len(pv_kw)) * conditions.period_hours
    nearness = np.exp(-np.abs(hours[:, None] - hours[has_value]) / _NEIGHBOURHOOD_HOURS)
    level = (nearness @ pv_kw[has_value]) / np.maximum(nearness @ clear[has_value], 1e-12)
    return np.minimum(level * clear, conditions.pv_capacity_kwp)
