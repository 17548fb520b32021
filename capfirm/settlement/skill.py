"""How well settled days were foretold, beside what history alone would have said of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from capfirm.planning.weather_data import weather_data
from capfirm.plant.events import Event, known_at
from capfirm.plant.settings import Plant
from capfirm.scenarios.draw import draw_scenarios
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.scenarios.scores import Outcome, Scores, score
from capfirm.settlement.record import DayRecord


@dataclass(frozen=True)
class ForecastSkill:
    """The scores of the days that were planned from a forecast, with it and without."""

    days: tuple[date, ...]
    with_forecast: Scores
    from_history: Scores

    @property
    def crps_saved(self) -> float | None:
        """The share of history's CRPS that the forecast took away; below 0 if it added."""
        history_kw = self.from_history.crps_kw
        return 1 - self.with_forecast.crps_kw / history_kw if history_kw > 0 else None


def outcome_of(record: DayRecord) -> Outcome | None:
    """Pair a settled day's scenarios with its measured PV, unless an event held that down."""
    shows_weather = all(event.kind == "battery" for event in record.events)
    if not (record.scenarios and record.settlement and shows_weather):
        return None
    evaluation = record.settlement.evaluation
    is_measured = np.isin(evaluation.pv_quality, ("measured", "night"))
    return record.day, record.scenarios, np.where(is_measured, evaluation.pv_kw, np.nan)


def is_forecast_day(record: DayRecord) -> bool:
    """Tell whether the day was planned from a forecast, and can be scored."""
    outcome = outcome_of(record)
    return outcome is not None and outcome[1].method == "forecast"


def forecast_skill(
    plant: Plant, records: Iterable[DayRecord], data: PlantData, events: Sequence[Event]
) -> ForecastSkill | None:
    """Draw the forecast's days again from history alone, and score both. None if there are none."""
    planned = [
        each for record in records if is_forecast_day(record) and (each := outcome_of(record))
    ]
    by_history = plant.with_settings(scenarios={"method": "history"})

    def from_history(day: date, scenarios: ScenarioSet) -> ScenarioSet:
        known = known_at(events, scenarios.planned_at)
        weather = weather_data(by_history, day, replace(data, forecasts=None), known)
        return draw_scenarios(by_history.on(day), day, weather, scenarios.planned_at)

    again = ((day, from_history(day, drawn), measured_kw) for day, drawn, measured_kw in planned)
    with_forecast, without = score(plant, planned), score(plant, again)
    if with_forecast is None or without is None:
        return None
    return ForecastSkill(tuple(day for day, _, _ in planned), with_forecast, without)
