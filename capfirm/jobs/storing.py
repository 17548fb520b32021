"""Stores one file's or one reply's content, whole and once."""

from dataclasses import dataclass

import pandas as pd

from capfirm.jobs.context import JobContext
from capfirm.store import plants
from capfirm.store.batches import Batch, is_known, save_batch
from capfirm.store.forecasts import save_forecast
from capfirm.store.measurements import save_measurements


@dataclass(frozen=True)
class Stored:
    batch: Batch
    periods_changed: int | None  # None: the same content was ingested before
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        if self.periods_changed is None:
            return f"{self.batch.name}: already ingested; nothing changed."
        return f"{self.batch.name}: {self.periods_changed} periods of {self.batch.quantity} stored."


def store(
    context: JobContext, batch: Batch, rows: pd.DataFrame, warnings: tuple[str, ...] = ()
) -> Stored:
    if batch.quantity in ("pv", "export"):
        # Some loggers fill the rest of the day with zeros, which must not be settled as measured.
        length = context.plant.contract.period_length
        ended = rows.index <= batch.ingested_at - length
        if early := int(rows[~ended].drop(columns="filled").notna().sum().sum()):
            warnings = (*warnings, f"{early} periods have not ended yet and were left out.")
        rows = rows[ended]
    with context.db.transaction(lock=plants.lock_name(context.plant.name)):
        if is_known(context.db, batch):
            return Stored(batch, None)
        batch_id = save_batch(context.db, batch, warnings)
        if batch.quantity == "forecast":
            changed = save_forecast(context.db, context.plant, batch_id, rows)
        else:
            changed = save_measurements(context.db, context.plant, batch, batch_id, rows)
    return Stored(batch, changed, warnings)
