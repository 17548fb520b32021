"""What is known of a delivery day when a gate is planned, and the scenarios drawn from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import cached_property

import numpy as np
import pandas as pd

from capfirm.planning.weather_data import held_down, weather_data
from capfirm.plant.conditions import DayConditions, conditions_of
from capfirm.plant.days import ONE_DAY, day_start
from capfirm.plant.events import Event, known_at
from capfirm.plant.gates import DayGate
from capfirm.plant.settings import Plant
from capfirm.scenarios.draw import LOOKBACK
from capfirm.scenarios.plant_data import PlantData
from capfirm.scenarios.rest_of_day import draw_whole_days, given_day_so_far, pv_so_far, staleness
from capfirm.scenarios.scenario_set import ScenarioSet

Loader = Callable[[date, datetime], PlantData]
"""Gives at least the data from a day on that was known at an instant. Any more is ignored."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """The data that whole days are drawn from. Gates share it until a new forecast comes."""

    plant: Plant
    day: date
    data: PlantData
    known_at: datetime

    @cached_property
    def whole_days(self) -> ScenarioSet:
        return draw_whole_days(self.plant.on(self.day), self.day, self.data, self.known_at)


@dataclass(frozen=True, eq=False)
class GateInputs:
    """All that a gate's plan may use, apart from the earlier revisions and the charge."""

    gate: DayGate
    planned_at: datetime
    conditions: DayConditions  # of the whole day
    outlook: Outlook
    pv_kw: np.ndarray  # of the periods that have ended; NaN is not measured
    weather_kw: np.ndarray  # the same, without the periods that an event held down
    hindsight: ScenarioSet | None

    @cached_property
    def scenarios(self) -> ScenarioSet:
        if self.hindsight:
            return replace(self.hindsight, planned_at=self.planned_at)
        plant, day, whole_days = self.conditions.plant, self.conditions.day, self.outlook.whole_days
        drawn = given_day_so_far(plant, day, whole_days, self.weather_kw)
        stale = staleness(plant, day, self.pv_kw)  # a period under an event is still measured
        fallbacks = (*drawn.fallbacks, stale) if stale else drawn.fallbacks
        return replace(drawn, planned_at=self.planned_at, fallbacks=fallbacks)


@dataclass(frozen=True, eq=False)
class DayKnowledge:
    """A delivery day's data and events, which it hands out only as they stood at an instant.

    A day that was planned on `hindsight` scenarios keeps them at its gates.
    """

    plant: Plant
    day: date
    load: Loader
    events: Sequence[Event] = ()
    hindsight: ScenarioSet | None = None
    _outlooks: dict[object, Outlook] = field(default_factory=dict, init=False, repr=False)

    def at(self, gate: DayGate, planned_at: datetime) -> GateInputs:
        """Gather what was known at this instant."""
        plant, day, events = self.plant, self.day, known_at(self.events, planned_at)
        conditions, today = conditions_of(plant, day, events), self.load(day, planned_at)
        pv_kw = pv_so_far(conditions.plant, day, today.pv, planned_at)
        is_held_down = held_down(plant, conditions.starts[: len(pv_kw)], events)
        weather_kw = np.where(is_held_down, np.nan, pv_kw)
        outlook = self._outlook(self._last_news(today.forecasts, planned_at), events)
        return GateInputs(gate, planned_at, conditions, outlook, pv_kw, weather_kw, self.hindsight)

    def _last_news(self, forecasts: pd.DataFrame | None, planned_at: datetime) -> datetime:
        """Return when the day began, or when its newest forecast was issued if that is later."""
        start = day_start(self.plant, self.day)
        if forecasts is not None and self.plant.scenarios.method != "history":
            since = forecasts[forecasts["issued_at"].between(start, planned_at)]
            end = day_start(self.plant, self.day + ONE_DAY)
            issues = since.loc[since["time"].between(start, end, inclusive="left"), "issued_at"]
            if len(issues):
                return issues.max().to_pydatetime()
        return min(start, planned_at)

    def _outlook(self, instant: datetime, events: Sequence[Event]) -> Outlook:
        """Load the history as it stood at this instant, once for all the gates that share it."""
        plant, day = self.plant, self.day
        earlier = tuple(each for each in events if each.start < day_start(plant, day))
        if (instant, earlier) not in self._outlooks:
            data = weather_data(plant, day, self.load(day - LOOKBACK - ONE_DAY, instant), earlier)
            self._outlooks[instant, earlier] = Outlook(plant, day, data, instant)
        return self._outlooks[instant, earlier]


def without_hindsight(plant: Plant) -> Plant:
    """Return the plant with a scenario method that needs no knowledge of the future."""
    is_hindsight = plant.scenarios.method == "ideal"
    return plant.with_settings(scenarios={"method": "auto"}) if is_hindsight else plant
