"""Forecasts, each with the time at which it was issued."""

from datetime import date, datetime

import pandas as pd

from capfirm.plant.days import ONE_DAY, day_start
from capfirm.plant.settings import Plant
from capfirm.store.connection import Database


def save_forecast(db: Database, plant: Plant, batch_id: int, forecast: pd.DataFrame) -> int:
    """Stores the values that are new or changed, and counts their periods. Needs a transaction."""
    long = forecast.melt(["issued_at", "time"]).dropna()
    db.copy_in(
        "incoming",
        "issued_at timestamptz, period_start timestamptz, variable text, value double precision",
        long.to_csv(index=False, header=False),
    )
    changed = db.first(
        """WITH added AS (
               INSERT INTO capfirm.forecast
               SELECT %(plant)s, period_start, issued_at, variable, %(id)s, value FROM incoming
               WHERE value IS DISTINCT FROM (
                   SELECT value FROM capfirm.forecast AS known
                   WHERE known.plant = %(plant)s AND known.period_start = incoming.period_start
                     AND known.issued_at = incoming.issued_at AND known.variable = incoming.variable
                   ORDER BY batch_id DESC LIMIT 1)
               RETURNING period_start, issued_at)
           SELECT count(DISTINCT (period_start, issued_at)) AS periods FROM added""",
        {"plant": plant.name, "id": batch_id},
    )
    return int(changed.periods)


def load_forecasts(db: Database, plant: Plant, first: date, last: date) -> pd.DataFrame | None:
    """Every issue for these local days, in the form that the file reader gives."""
    rows = db.run(
        """SELECT DISTINCT ON (period_start, issued_at, variable)
                  (extract(epoch FROM issued_at) * 1e6)::bigint AS issued_us,
                  (extract(epoch FROM period_start) * 1e6)::bigint AS start_us, variable, value
           FROM capfirm.forecast
           WHERE plant = %s AND period_start >= %s AND period_start < %s
           ORDER BY period_start, issued_at, variable, batch_id DESC""",
        [plant.name, day_start(plant, first), day_start(plant, last + ONE_DAY)],
    )
    if not rows:
        return None
    long = pd.DataFrame(rows, columns=["issued_at", "time", "variable", "value"])
    wide = long.pivot(index=["issued_at", "time"], columns="variable", values="value").reset_index()
    for column in ("issued_at", "time"):
        wide[column] = pd.to_datetime(wide[column], unit="us", utc=True).dt.as_unit("ns")
    return wide.rename_axis(columns=None)


def newest_issue(db: Database, plant_name: str) -> datetime | None:
    """When the forecast that reaches furthest was issued."""
    row = db.first(
        """SELECT issued_at FROM capfirm.forecast WHERE plant = %s
           ORDER BY period_start DESC, issued_at DESC LIMIT 1""",
        [plant_name],
    )
    return row.issued_at if row else None
