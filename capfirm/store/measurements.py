"""Measured PV, exports and state of charge. Every version is kept, and one is in force.

The rule of precedence is the view `capfirm.measurement_in_force`.
"""

from collections.abc import Collection
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.plant.days import ONE_DAY, day_start
from capfirm.plant.settings import Plant
from capfirm.plant.sources import VALUE_COLUMN, Quantity
from capfirm.store.connection import Database

WHOLE, PARTIAL, BLANK = 2, 1, 0
"""How well a row measures its period: the first term of its precedence."""


class PeriodRange(NamedTuple):
    """The starts of a first and a last period."""

    first: datetime
    last: datetime


def save_measurements(
    db: Database, plant_name: str, quantity: Quantity, batch_id: int, rows: pd.DataFrame
) -> None:
    """Store a batch's `value` and `partial` for each period. Needs a transaction."""
    incoming = rows[["value", "partial"]].set_axis(rows.index.as_unit("s").asi8)
    db.copy_in(
        "incoming",
        "epoch_s bigint, value double precision, partial boolean",
        incoming.to_csv(header=False),
    )
    db.run(
        """INSERT INTO capfirm.measurement
               (plant, quantity, period_start, batch_id, value, partial, rank)
           SELECT %(plant)s, %(quantity)s, to_timestamp(epoch_s), %(id)s, value, partial,
                  (SELECT rank FROM capfirm.batch WHERE id = %(id)s)
           FROM incoming""",
        {"plant": plant_name, "quantity": quantity, "id": batch_id},
    )


def rows_in_force(
    db: Database,
    plant_name: str,
    quantity: Quantity,
    periods: PeriodRange,
    of_file: str | None = None,
    without: Collection[int] = (),
) -> pd.DataFrame:
    """Return each period's winning row: its `value`, `partial`, `grade` and `rank`.

    `of_file` lets only the versions of one file compete, and `without` leaves batches out.
    """
    table = db.matrix(
        """SELECT DISTINCT ON (period_start) ARRAY[
                  date_part('epoch', period_start), coalesce(value, 'NaN'), partial::int,
                  precedence[1], precedence[2]]
           FROM capfirm.measurement_in_force
           WHERE plant = %(plant)s AND quantity = %(quantity)s
             AND period_start BETWEEN %(first)s AND %(last)s
             AND batch_id <> ALL(%(without)s::bigint[])
             AND (%(file)s IS NULL
                  OR %(file)s = (SELECT name FROM capfirm.batch WHERE id = batch_id))
           ORDER BY period_start, precedence DESC""",
        {"plant": plant_name, "quantity": quantity, "file": of_file, "without": list(without)}
        | periods._asdict(),
    )
    return _by_period(table, ["value", "partial", "grade", "rank"])


def load_measurements(
    db: Database,
    plant: Plant,
    quantity: Quantity,
    first: date,
    last: date,
    up_to_batch: int | None = None,
) -> pd.DataFrame:
    """Return the values of these local days, in the form that the file reader gives.

    With `up_to_batch`, return them as 0.1.0 saw them once it had stored that batch.
    """
    end = day_start(plant, last + ONE_DAY)
    periods = PeriodRange(day_start(plant, first), end - plant.contract.period_length)
    if up_to_batch is None:
        rows = rows_in_force(db, plant.name, quantity, periods)
    else:
        rows = _rows_up_to(db, plant.name, quantity, periods, up_to_batch)
    columns = {VALUE_COLUMN[quantity]: rows["value"], "filled": rows["partial"].astype(bool)}
    return pd.DataFrame(columns)


def periods_of_batches(
    db: Database, plant_name: str, quantity: Quantity, batch_ids: Collection[int]
) -> PeriodRange | None:
    """Return the range in which these batches, and those that they replaced, stored rows."""
    row = db.first(
        """SELECT min(period_start) AS first, max(period_start) AS last FROM capfirm.measurement
           WHERE plant = %(plant)s AND quantity = %(quantity)s AND batch_id IN (
               SELECT unnest(%(ids)s::bigint[])
               UNION SELECT replaced_id FROM capfirm.replacement WHERE batch_id = ANY(%(ids)s))""",
        {"plant": plant_name, "quantity": quantity, "ids": list(batch_ids)},
    )
    return PeriodRange(row.first, row.last) if row.first else None


def newest_period(db: Database, plant_name: str, quantity: Quantity) -> datetime | None:
    """Return the start of the last period that has a value."""
    row = db.first(
        """SELECT period_start FROM capfirm.measurement_in_force
           WHERE plant = %s AND quantity = %s AND value IS NOT NULL
           ORDER BY period_start DESC LIMIT 1""",
        [plant_name, quantity],
    )
    return row.period_start if row else None


def _rows_up_to(
    db: Database, plant_name: str, quantity: Quantity, periods: PeriodRange, batch_id: int
) -> pd.DataFrame:
    table = db.matrix(
        """SELECT DISTINCT ON (period_start) ARRAY[
                  date_part('epoch', period_start), coalesce(value, 'NaN'), partial::int]
           FROM capfirm.measurement
           WHERE plant = %s AND quantity = %s AND period_start BETWEEN %s AND %s AND batch_id <= %s
           ORDER BY period_start, batch_id DESC""",
        [plant_name, quantity, *periods, batch_id],
    )
    return _by_period(table, ["value", "partial"])


def _by_period(table: np.ndarray, columns: list[str]) -> pd.DataFrame:
    """Make a frame of numbers from rows that begin with their period's start, in seconds."""
    table = table.reshape(-1, 1 + len(columns))  # an empty one has no width
    starts = pd.to_datetime(table[:, 0].astype("int64"), unit="s", utc=True)
    return pd.DataFrame(table[:, 1:], starts.as_unit("ns").rename("time"), columns)
