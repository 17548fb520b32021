"""A day as its controller lives it: one stretch for each revision of the nomination."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from capfirm.planning.plan import Dispatch
from capfirm.plant.conditions import DayConditions
from capfirm.scenarios.scenario_set import ScenarioSet

if TYPE_CHECKING:
    from capfirm.control.controllers import Controller


@dataclass(frozen=True, eq=False)
class Stretch:
    """The nomination and the scenarios that the controller knows from `first_period` on."""

    nominations_kwh: np.ndarray
    scenarios: ScenarioSet | None
    first_period: int = 0
    _controllers: dict[str, "Controller"] = field(default_factory=dict, init=False, repr=False)

    def controller(self, conditions: DayConditions) -> "Controller":
        """Return the stretch's controller, which is costly and so is built only once."""
        # Loading compiled code takes time, and the watchdog imports this before a deadline.
        from capfirm.control.controllers import Controller

        if conditions.digest not in self._controllers:
            self._controllers[conditions.digest] = Controller(
                conditions, self.nominations_kwh, self.scenarios, self.first_period
            )
        return self._controllers[conditions.digest]


def run_stretches(
    conditions: DayConditions,
    stretches: Sequence[Stretch],
    pv_kw: np.ndarray,
    first_period: int = 0,
    soc_kwh: float | None = None,
) -> Dispatch:
    """Run each stretch's controller in its turn, as `run_controllers` does."""
    from capfirm.control.controllers import run_controllers

    controllers = [stretch.controller(conditions) for stretch in stretches]
    return run_controllers(controllers, pv_kw, first_period, soc_kwh)
