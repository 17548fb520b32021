"""The Python API. It needs neither a database nor Airflow. Import these from `capfirm`."""

from capfirm.control.advice import setpoint
from capfirm.demo import demo_data, demo_plant
from capfirm.errors import CapfirmError
from capfirm.inputs.event_file import read_events
from capfirm.inputs.forecasts.files import read_forecast
from capfirm.inputs.measurements.reader import read_measurements
from capfirm.inputs.scenario_file import read_scenarios
from capfirm.planning.admissibility import check_admissible
from capfirm.planning.solve import solve_nomination, solve_oracle
from capfirm.plant.days import days_between, periods, planning_time
from capfirm.plant.file import load_plant
from capfirm.plant.settings import Plant
from capfirm.reports.statement import write_statement
from capfirm.scenarios.draw import draw_scenarios
from capfirm.scenarios.plant_data import PlantData
from capfirm.settlement.accounting import account_day
from capfirm.settlement.evaluation import evaluate_day
from capfirm.settlement.summary import summarise
from capfirm.studies.backtest import backtest
from capfirm.studies.paper import run_study
from capfirm.studies.paper_report import write_study
from capfirm.studies.sizing import size_battery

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
