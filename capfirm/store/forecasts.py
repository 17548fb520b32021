"""Forecasts, each with the time at which it was issued."""

from collections.abc import Collection
from datetime import date, datetime

import pandas as pd

from capfirm.plant.days import ONE_DAY, day_start
from capfirm.plant.settings import Plant
from capfirm.scenarios.known_forecasts import ISSUE_SLACK
from capfirm.store.batches import Batch
from capfirm.store.connection import Database


def stage_forecast(
    db: Database, batch: Batch, forecast: pd.DataFrame, without: Collection[int]
) -> int:
    """Set aside the values that `save_staged_forecast` has to store, and count their periods.

    A value is left out if an earlier version of the same file holds it. For a file ingested
    by hand, that version must also be the one in force. Needs a transaction.
    """
    long = forecast.melt(["issued_at", "time"]).dropna()
    db.copy_in(
        "incoming",
        "issued_at timestamptz, period_start timestamptz, variable text, value double precision",
        long.to_csv(index=False, header=False),
    )
    db.run(
        """DELETE FROM incoming WHERE (value, %(name)s::text) = (
               SELECT stored.value, batch.name FROM capfirm.forecast_in_force AS stored
               JOIN capfirm.batch ON batch.id = batch_id
               WHERE (stored.plant, stored.period_start, stored.issued_at, stored.variable)
                   = (%(plant)s, incoming.period_start, incoming.issued_at, incoming.variable)
                 AND batch_id <> ALL(%(without)s::bigint[])
                 AND (%(by_hand)s OR batch.name = %(name)s)
               ORDER BY precedence DESC LIMIT 1)""",
        {"plant": batch.plant, "name": batch.name, "by_hand": batch.by_hand}
        | {"without": list(without)},
    )
    return int(db.first("SELECT count(DISTINCT (period_start, issued_at)) AS n FROM incoming").n)


def save_staged_forecast(db: Database, batch: Batch, batch_id: int) -> None:
    db.run(
        """INSERT INTO capfirm.forecast
           SELECT %s, period_start, issued_at, variable, %s, value, %s FROM incoming""",
        [batch.plant, batch_id, batch.rank],
    )


def load_forecasts(
    db: Database,
    plant: Plant,
    first: date,
    day: date,
    planned_at: datetime,
    up_to_batch: int | None = None,
) -> pd.DataFrame | None:
    """Return the forecasts that a plan for `day` can use, in the form that the file reader gives.

    A period of a past day gets only its newest issue in time: one made as long before that day
    as the plan is before `day`. Hourly issues would otherwise come to millions of rows. `day`
    itself gets every issue, so that an older one can stand in for one that fails the checks.
    With `up_to_batch`, later batches are left out.
    """
    # LATERAL, as a join takes quadratic time until PostgreSQL has statistics of the new rows.
    rows = db.run(
        """WITH newest AS (
               SELECT period_start, variable, max(issued_at) AS issued_at
               FROM capfirm.forecast_in_force
               WHERE plant = %(plant)s AND period_start >= %(first)s AND period_start < %(end)s
                 AND batch_id <= coalesce(%(batch)s, batch_id)
                 AND issued_at <= %(planned_at)s AND issued_at <= %(planned_at)s + %(slack)s
                   - interval '24 hours'
                     * greatest(0, ceil(date_part('epoch', %(start)s - period_start) / 86400))
               GROUP BY period_start, variable,
                        CASE WHEN period_start >= %(start)s THEN issued_at END)
           SELECT (extract(epoch FROM issued_at) * 1e6)::bigint AS issued_us,
                  (extract(epoch FROM period_start) * 1e6)::bigint AS start_us, variable, value
           FROM newest, LATERAL (
               SELECT value FROM capfirm.forecast_in_force
               WHERE (plant, period_start, issued_at, variable)
                   = (%(plant)s, newest.period_start, newest.issued_at, newest.variable)
                 AND batch_id <= coalesce(%(batch)s, batch_id)
               ORDER BY precedence DESC LIMIT 1) AS strongest""",
        {
            "plant": plant.name,
            "first": day_start(plant, first),
            "start": day_start(plant, day),
            "end": day_start(plant, day + ONE_DAY),
            "planned_at": planned_at,
            "slack": ISSUE_SLACK,
            "batch": up_to_batch,
        },
    )
    if not rows:
        return None
    long = pd.DataFrame(rows, columns=["issued_at", "time", "variable", "value"])
    wide = long.pivot(index=["issued_at", "time"], columns="variable", values="value").reset_index()
    for column in ("issued_at", "time"):
        wide[column] = pd.to_datetime(wide[column], unit="us", utc=True).dt.as_unit("ns")
    return wide.rename_axis(columns=None)


def newest_issue(db: Database, plant_name: str) -> datetime | None:
    """Return when the forecast that reaches furthest was issued."""
    row = db.first(
        """SELECT issued_at FROM capfirm.forecast_in_force WHERE plant = %s
           ORDER BY period_start DESC, issued_at DESC LIMIT 1""",
        [plant_name],
    )
    return row.issued_at if row else None
