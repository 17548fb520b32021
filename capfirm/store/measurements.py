"""Measured PV, exports and state of charge, with every correction kept."""

from datetime import date, datetime

import numpy as np
import pandas as pd

from capfirm.plant.days import ONE_DAY, day_start
from capfirm.plant.settings import Plant
from capfirm.plant.sources import VALUE_COLUMN, Quantity
from capfirm.store.batches import Batch
from capfirm.store.connection import Database


def save_measurements(
    db: Database, plant: Plant, batch: Batch, batch_id: int, periods: pd.DataFrame
) -> int:
    """Stores the periods that change what is known, and counts them. Needs a transaction.

    Where files overlap, the newer wins, but a blank or a part of a period replaces a whole
    value only if it comes from a file of the same name: that is a correction.
    """
    incoming = pd.DataFrame(
        {
            "epoch_s": periods.index.as_unit("s").asi8,
            "value": periods.drop(columns="filled").iloc[:, 0].to_numpy(),
            "partial": periods["filled"].to_numpy(bool),
            "day": periods.index.tz_convert(plant.zone).tz_localize(None).normalize(),
        }
    )
    db.copy_in(
        "incoming",
        "epoch_s bigint, value double precision, partial boolean, day date",
        incoming.to_csv(index=False, header=False),
    )
    changed = db.first(
        """WITH changed AS (
               SELECT incoming.* FROM incoming
               LEFT JOIN LATERAL (
                   SELECT value, partial, (SELECT name FROM capfirm.batch WHERE id = batch_id)
                   FROM capfirm.measurement
                   WHERE plant = %(plant)s AND quantity = %(quantity)s
                     AND period_start = to_timestamp(epoch_s)
                   ORDER BY batch_id DESC LIMIT 1) AS known ON true
               WHERE (incoming.value, incoming.partial)
                     IS DISTINCT FROM (known.value, known.partial)
                 AND (known.value IS NULL OR known.name = %(name)s
                      OR incoming.value IS NOT NULL AND incoming.partial <= known.partial)
           ), periods AS (
               INSERT INTO capfirm.measurement
               SELECT %(plant)s, %(quantity)s, to_timestamp(epoch_s), %(id)s, value, partial
               FROM changed
           ), days AS (
               INSERT INTO capfirm.measured_day SELECT DISTINCT %(plant)s, day, %(id)s FROM changed
           )
           SELECT count(*) AS periods FROM changed""",
        {"plant": plant.name, "quantity": batch.quantity, "name": batch.name, "id": batch_id},
    )
    return int(changed.periods)


def load_measurements(
    db: Database,
    plant: Plant,
    quantity: Quantity,
    first: date,
    last: date,
    last_batch_id: int | None = None,
) -> pd.DataFrame:
    """The newest values of these local days, in the form that the file reader gives."""
    rows = db.run(
        """SELECT DISTINCT ON (period_start)
                  date_part('epoch', period_start) AS epoch_s, value, partial
           FROM capfirm.measurement
           WHERE plant = %s AND quantity = %s AND period_start >= %s AND period_start < %s
             AND batch_id <= coalesce(%s, batch_id)
           ORDER BY period_start, batch_id DESC""",
        [
            plant.name,
            quantity,
            day_start(plant, first),
            day_start(plant, last + ONE_DAY),
            last_batch_id,
        ],
    )
    epoch_s, values, partial = np.array(rows, dtype=float).reshape(-1, 3).T
    starts = pd.to_datetime(epoch_s.astype("int64"), unit="s", utc=True)
    return pd.DataFrame(
        {VALUE_COLUMN[quantity]: values, "filled": partial.astype(bool)},
        index=starts.as_unit("ns").rename("time"),
    )


def last_batch_of_day(db: Database, plant_name: str, day: date) -> int | None:
    return db.first(
        "SELECT max(batch_id) AS id FROM capfirm.measured_day WHERE plant = %s AND day = %s",
        [plant_name, day],
    ).id


def newest_pv_period(db: Database, plant_name: str) -> datetime | None:
    return db.first(
        """SELECT max(period_start) AS start FROM capfirm.measurement
           WHERE plant = %s AND quantity = 'pv' AND value IS NOT NULL""",
        [plant_name],
    ).start
