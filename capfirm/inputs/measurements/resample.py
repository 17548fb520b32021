"""From rows of any length to market periods, with energy conserved."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.inputs.measurements.steps import LONGEST_STEP_S
from capfirm.parsing.seconds import HOUR_S, as_index

_WHOLE, _SLIVER = 0.98, 0.05  # shares of a period; both allow for a logger's jitter
_SPANS_AT_ONCE = 1 << 18
_TWILIGHT_SHARE = 0.05  # of the peak, below which an inverter may be asleep


@dataclass(frozen=True)
class PeriodNumbering:
    """Numbers periods of equal length consecutively, from an origin."""

    length_s: float
    origin_s: float  # a local midnight

    def number(self, times_s: np.ndarray) -> np.ndarray:
        return ((times_s - self.origin_s) // self.length_s).astype(np.int64)

    def start_s(self, numbers: np.ndarray) -> np.ndarray:
        return self.origin_s + numbers * self.length_s


@dataclass(frozen=True, eq=False)
class Spans:
    """Stretches of time that do not overlap, each with its mean power (NaN if blank)."""

    start_s: np.ndarray
    end_s: np.ndarray
    power_kw: np.ndarray
    bridged: np.ndarray | None = None  # a counter's gaps: the energy is measured, its course not


class Total(NamedTuple):
    periods: pd.DataFrame
    incomplete_count: int  # periods that are missing because one of the parts is


def flow_periods(spans: Spans, numbering: PeriodNumbering) -> pd.DataFrame:
    """Spread spans of power over periods.

    The columns are `value` (mean kW), `filled` and `energy_kwh` (what the rows hold).
    """
    starts = range(0, len(spans.start_s), _SPANS_AT_ONCE)
    parts = [_shares(spans, slice(at, at + _SPANS_AT_ONCE), numbering) for at in starts]
    numbers, shares = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    codes, distinct = pd.factorize(numbers, sort=True)
    spanned, valued, unbridged, covered, usable_kw, all_kw = (
        np.bincount(codes, each, len(distinct)) for each in shares
    )
    energy_kwh = np.where(valued, all_kw, np.nan) * (numbering.length_s / HOUR_S)
    frame = pd.DataFrame(
        {
            "value": usable_kw / np.where(covered > _SLIVER, covered, np.nan),
            "filled": (covered > _SLIVER) & (unbridged < _WHOLE),
            "energy_kwh": energy_kwh,
        },
        index=as_index(numbering.start_s(distinct)),
    )
    return frame[(spanned > _SLIVER) | (np.abs(energy_kwh) > 0)]


def _shares(spans: Spans, some: slice, numbering: PeriodNumbering) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of the periods that some of the spans touch, and six sums for each.

    They are the share of the period that has a span, a value, an unbridged value and a usable
    value, and the mean power of the usable values and of all, with zero for the rest.
    """
    from_s, until_s, power_kw = spans.start_s[some], spans.end_s[some], spans.power_kw[some]
    first = numbering.number(from_s)
    counts = numbering.number(until_s - 1e-3) - first + 1
    # Each span is cut into one piece for each period that it touches.
    span = np.repeat(np.arange(len(first)), counts)
    place_in_span = np.arange(len(span)) - np.repeat(np.cumsum(counts) - counts, counts)
    numbers = first[span] + place_in_span
    start_s = numbering.start_s(numbers)
    end_s = np.minimum(start_s + numbering.length_s, until_s[span])
    share = (end_s - np.maximum(start_s, from_s[span])) / numbering.length_s

    has_power = ~np.isnan(power_kw)
    bridged = np.zeros_like(has_power) if spans.bridged is None else spans.bridged[some]
    is_long = until_s - from_s > LONGEST_STEP_S + numbering.length_s
    usable = has_power & ~(bridged & is_long)
    known_kw = np.nan_to_num(power_kw)
    weights = (np.ones(len(first)), has_power, has_power & ~bridged, usable, usable * known_kw)
    codes, distinct = pd.factorize(numbers, sort=True)
    sums = [np.bincount(codes, share * each[span], len(distinct)) for each in (*weights, known_kw)]
    return distinct, np.array(sums)


def level_periods(
    times_s: np.ndarray, levels: np.ndarray, numbering: PeriodNumbering
) -> pd.DataFrame:
    """Interpolate a level at each period's start, into the same columns as `flow_periods`."""
    reach = np.arange(int(LONGEST_STEP_S // numbering.length_s) + 1)
    with_readings = np.unique(numbering.number(times_s))
    within_reach = np.unique(with_readings[:, None] + reach)
    starts_s = numbering.start_s(within_reach)
    starts_s = starts_s[(starts_s >= times_s[0]) & (starts_s <= times_s[-1])]
    before = np.searchsorted(times_s, starts_s, side="right") - 1
    exact = times_s[before] == starts_s
    apart_s = times_s[np.minimum(before + 1, len(times_s) - 1)] - times_s[before]
    value = np.where(exact, levels[before], np.interp(starts_s, times_s, levels))
    filled = ~exact & (apart_s > 1.5 * numbering.length_s) & ~np.isnan(value)
    frame = pd.DataFrame({"value": value, "filled": filled, "energy_kwh": np.nan})
    return frame.set_index(as_index(starts_s))[exact | (apart_s <= LONGEST_STEP_S)]


def add_up(parts: list[pd.DataFrame], *, may_sleep: bool) -> Total:
    """Add several series period by period, leaving a period missing if one of them lacks it.

    With `may_sleep`, an inverter that is silent while the others make next to nothing adds 0.
    """
    if len(parts) == 1:
        return Total(parts[0], 0)
    wide = pd.concat(parts, axis=1, sort=True)
    values = wide["value"]
    total = values.sum(axis=1, min_count=1)
    incomplete = values.isna().any(axis=1) & total.notna()
    if may_sleep:
        incomplete &= (values > _TWILIGHT_SHARE * values.max().to_numpy()).any(axis=1)
    summed = pd.DataFrame(
        {
            "value": total.mask(incomplete),
            "filled": wide["filled"].eq(True).any(axis=1) & ~incomplete,
            "energy_kwh": wide["energy_kwh"].sum(axis=1, min_count=1),
        }
    )
    return Total(summed, int(incomplete.sum()))
