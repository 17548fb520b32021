"""How good a stored plant's forecast has been."""

from collections.abc import Sequence

from capfirm.scenarios.draw import LOOKBACK
from capfirm.scenarios.plant_data import PlantData
from capfirm.settlement.record import DayRecord
from capfirm.settlement.skill import ForecastSkill, forecast_skill, is_forecast_day
from capfirm.store import plants
from capfirm.store.connection import Database
from capfirm.store.events import all_events
from capfirm.store.measurements import load_measurements


def stored_forecast_skill(
    db: Database, plant_name: str, records: Sequence[DayRecord]
) -> ForecastSkill | None:
    """Score these days, oldest first, against history alone. It takes a draw for each day."""
    records = [record for record in records if is_forecast_day(record)]
    if not records:
        return None
    plant = plants.require(db, plant_name).plant
    pv = load_measurements(db, plant, "pv", records[0].day - LOOKBACK, records[-1].day)
    return forecast_skill(plant, records, PlantData(pv), all_events(db, plant_name))
