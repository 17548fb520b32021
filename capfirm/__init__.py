"""Day-ahead nominations and settlement for PV plants with a battery.

The public names are those of `capfirm.api`. They load on first use, so that the command
line and Airflow's DAG parser start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

__all__ = [
    "CapfirmError",
    "Plant",
    "PlantData",
    "account_day",
    "backtest",
    "check_admissible",
    "days_between",
    "demo_data",
    "demo_plant",
    "draw_scenarios",
    "evaluate_day",
    "load_plant",
    "periods",
    "planning_time",
    "read_events",
    "read_forecast",
    "read_measurements",
    "read_scenarios",
    "run_study",
    "setpoint",
    "size_battery",
    "solve_nomination",
    "solve_oracle",
    "summarise",
    "write_statement",
    "write_study",
]

if TYPE_CHECKING:
    from capfirm import api as api
    from capfirm.api import (
        CapfirmError,
        Plant,
        PlantData,
        account_day,
        backtest,
        check_admissible,
        days_between,
        demo_data,
        demo_plant,
        draw_scenarios,
        evaluate_day,
        load_plant,
        periods,
        planning_time,
        read_events,
        read_forecast,
        read_measurements,
        read_scenarios,
        run_study,
        setpoint,
        size_battery,
        solve_nomination,
        solve_oracle,
        summarise,
        write_statement,
        write_study,
    )
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> object:
        """Load the API when one of its names is first asked for."""
        if name == "api":
            return import_module("capfirm.api")
        if name in __all__:
            return getattr(import_module("capfirm.api"), name)
        raise AttributeError(f"module 'capfirm' has no attribute {name!r}")


def __dir__() -> list[str]:
    """List the public names too, without loading them."""
    return sorted({*globals(), *__all__, "api"})
