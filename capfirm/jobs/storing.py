"""Stores one file's or one reply's content, whole and once, and notes the days that it changes."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import PurePath

import numpy as np
import pandas as pd

from capfirm.errors import PlantFileError
from capfirm.jobs.context import JobContext
from capfirm.plant.days import show_days
from capfirm.plant.settings import Plant
from capfirm.plant.sources import Quantity
from capfirm.store import batches, forecasts, plants
from capfirm.store.batches import Batch, StoredBatch
from capfirm.store.changes import note_change
from capfirm.store.dropped_files import highest_unread_rank
from capfirm.store.measurements import (
    BLANK,
    PARTIAL,
    WHOLE,
    PeriodRange,
    periods_of_batches,
    rows_in_force,
    save_measurements,
)


@dataclass(frozen=True)
class Stored:
    batch: Batch
    batch_id: int
    periods_changed: int | None  # None: this very reading is in force already
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        if self.periods_changed is None:
            return f"{self.batch.name}: already ingested; nothing changed."
        return f"{self.batch.name}: {self.periods_changed} periods of {self.batch.quantity} stored."


@dataclass(frozen=True, eq=False)
class Effect:
    """What a file or its withdrawal did to the values in force, in the periods that it changed."""

    plant: Plant
    quantity: Quantity
    before: pd.Series
    after: pd.Series

    @property
    def days(self) -> list[date]:
        return _local_days(self.plant, self.after.index)

    @property
    def overwriting(self) -> str | None:
        """A sentence on the values that were there before, if any of them changed."""
        overwritten = self.before.notna() & (self.before != self.after)
        if not overwritten.any():
            return None
        before, after = self.before[overwritten], self.after[overwritten].fillna(0)
        if self.quantity == "soc":
            size = f"by up to {(after - before).abs().max():,.1f} kWh"
        else:
            hours = self.plant.contract.period_hours
            was_kwh, now_kwh = before.sum() * hours, after.sum() * hours
            size = f"from {was_kwh:,.1f} to {now_kwh:,.1f} kWh ({now_kwh - was_kwh:+,.1f} kWh)"
        days = show_days(_local_days(self.plant, before.index))
        changed = f"{len(before)} stored values of {self.quantity} changed, {size}, on {days}."
        gone = self.after[overwritten].isna().sum()
        return f"{changed} {gone} of those periods now count as not measured." if gone else changed


@contextmanager
def changing_inputs(context: JobContext) -> Iterator[None]:
    """Hold the plant's inputs for one transaction."""
    with context.db.transaction(lock=plants.inputs_lock(context.plant.name)):
        if not plants.has_same_periods(context.registration().plant, context.plant):
            raise PlantFileError("The plant's timezone or period_minutes just changed; try again.")
        yield


def store(
    context: JobContext, batch: Batch, rows: pd.DataFrame, earlier: Sequence[StoredBatch] = ()
) -> Stored:
    """Store the rows. They stand in for the `earlier` readings of this file that differ."""
    rows_digest = hashlib.sha256(pd.util.hash_pandas_object(rows).to_numpy()).hexdigest()
    replaces = [each.id for each in earlier if each.rows_digest != rows_digest]
    if earlier and not replaces and not batch.by_hand:  # a scan has read it again, and alike
        return Stored(batch, earlier[-1].id, None)
    with changing_inputs(context):
        twin_id = None if replaces else _same_reading_in_force(context, batch, rows_digest)
        if batch.quantity == "forecast":
            return _store_forecast(context, batch, rows, rows_digest, replaces, twin_id)
        return _store_measurements(context, batch, rows, rows_digest, replaces, twin_id)


def effect_since(
    context: JobContext, quantity: Quantity, periods: PeriodRange, before: pd.DataFrame, cause: str
) -> Effect:
    """Compare the values in force with those `before`, and mark the days that differ."""
    after = rows_in_force(context.db, context.plant.name, quantity, periods)
    before, after = before.align(after)
    differs = ~_same_values(before, after)
    effect = Effect(context.plant, quantity, before["value"][differs], after["value"][differs])
    note_change(context.db, context.plant.name, effect.days, cause)
    return effect


def _store_forecast(
    context: JobContext,
    batch: Batch,
    rows: pd.DataFrame,
    rows_digest: str,
    replaces: Collection[int],
    twin_id: int | None,
) -> Stored:
    period_count = forecasts.stage_forecast(context.db, batch, rows, without=replaces)
    if twin_id and not period_count:
        return Stored(batch, twin_id, None)
    batch_id = batches.save_batch(context.db, batch, rows_digest, replaces)
    forecasts.save_staged_forecast(context.db, batch, batch_id)
    return Stored(batch, batch_id, period_count, batch.warnings)


def _store_measurements(
    context: JobContext,
    batch: Batch,
    rows: pd.DataFrame,
    rows_digest: str,
    replaces: Collection[int],
    twin_id: int | None,
) -> Stored:
    db, name, quantity = context.db, context.plant.name, batch.quantity
    assert quantity != "forecast"
    incoming = _graded(rows)
    periods = _range_touched(context, quantity, incoming, replaces)
    before = rows_in_force(db, name, quantity, periods)
    own = rows_in_force(db, name, quantity, periods, of_file=batch.name, without=replaces)
    new_rows = incoming[_is_needed(context, batch, incoming, own, before)]
    if twin_id and new_rows.empty:
        return Stored(batch, twin_id, None)
    batch_id = batches.save_batch(db, batch, rows_digest, replaces)
    save_measurements(db, name, quantity, batch_id, new_rows)
    cause = f"{PurePath(batch.name).name} was {'read again' if replaces else 'ingested'}"
    effect = effect_since(context, quantity, periods, before, f"{cause} as {quantity}")
    warnings = list(batch.warnings)
    if effect.overwriting:
        warnings.append(
            f"{effect.overwriting} If that is a mistake, take the file back with "
            f"`capfirm withdraw {name} FILE`."
        )
    kept = (incoming["grade"] == BLANK) & own["value"].reindex(incoming.index).notna()
    if kept.any():
        warnings.append(
            f"{kept.sum()} periods that are blank now keep the values that this file had before. "
            "To be rid of those, withdraw the file and ingest it again."
        )
    return Stored(batch, batch_id, len(effect.after), tuple(warnings))


def _same_reading_in_force(context: JobContext, batch: Batch, rows_digest: str) -> int | None:
    """Find a batch that holds these rows from this path, read with the options asked for."""
    readings = batches.readings_of(
        context.db, batch.plant, batch.quantity, batch.content_digest, batch.digest
    )
    for each in reversed(readings):
        same_rows = each.rows_digest in (rows_digest, None)
        same_options = not batch.by_hand or (each.given_options or {}) == batch.given_options
        if each.state == "in force" and each.name == batch.name and same_rows and same_options:
            return each.id
    return None


def _graded(rows: pd.DataFrame) -> pd.DataFrame:
    values, partial = rows.drop(columns="filled").iloc[:, 0], rows["filled"].astype(bool)
    grade = np.select([values.isna(), partial], [BLANK, PARTIAL], WHOLE)
    return pd.DataFrame({"value": values, "partial": partial, "grade": grade})


def _range_touched(
    context: JobContext, quantity: Quantity, incoming: pd.DataFrame, replaces: Collection[int]
) -> PeriodRange:
    """Span the new rows and those of the readings that they replace."""
    ends = [] if incoming.empty else [incoming.index.min(), incoming.index.max()]
    if replaces:
        ends += periods_of_batches(context.db, context.plant.name, quantity, replaces) or ()
    return PeriodRange(min(ends, default=context.clock()), max(ends, default=context.clock()))


def _is_needed(
    context: JobContext,
    batch: Batch,
    incoming: pd.DataFrame,
    own: pd.DataFrame,
    in_force: pd.DataFrame,
) -> pd.Series:
    """Mark the rows that an earlier version of the same file does not provide already.

    So a file that grows adds only its new rows, and its old ones keep the rank of their
    arrival. A person's ingest also renews the rows that another file has outranked, or may.
    """
    own, in_force = own.reindex(incoming.index), in_force.reindex(incoming.index)
    is_no_worse = incoming["grade"] >= own["grade"]
    needed = own["grade"].isna() | (is_no_worse & ~_same_values(incoming, own))
    if batch.by_hand:
        unread_rank = highest_unread_rank(context.db, batch.plant, batch.quantity)
        is_outranked = own["rank"] < in_force["rank"].clip(lower=unread_rank)
        needed |= is_outranked & (incoming["grade"] >= in_force["grade"])
    return needed


def _same_values(one: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    both_blank = one["value"].isna() & other["value"].isna()
    same_part = one["partial"].astype(float) == other["partial"].astype(float)
    return both_blank | ((one["value"] == other["value"]) & same_part)


def _local_days(plant: Plant, starts: pd.DatetimeIndex) -> list[date]:
    midnights = starts.tz_convert(plant.zone).tz_localize(None).normalize().unique()
    return sorted(midnights.date)
