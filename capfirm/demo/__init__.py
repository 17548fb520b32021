"""The two bundled plants and their measurements. README.md, beside this file, credits them."""

from datetime import date
from pathlib import Path

import pandas as pd

from capfirm.plant.file import load_plant
from capfirm.plant.settings import Plant
from capfirm.scenarios.plant_data import PlantData

PLANT_FILE = Path(__file__).with_name("plant.toml")
ISLAND_FILE = Path(__file__).with_name("island.toml")
ISLAND = "demo-island"
PLANT_FILES = {"demo": PLANT_FILE, ISLAND: ISLAND_FILE}  # by the plants' names
PV_FILE = Path(__file__).with_name("pv.csv.gz")
YEAR = 2012
FIRST_DAY, LAST_DAY = date(YEAR, 2, 1), date(YEAR, 2, 29)  # a month without gaps
ISLAND_FIRST_DAY, ISLAND_LAST_DAY = date(YEAR, 6, 1), date(YEAR, 6, 7)
CREDIT = "Demo PV: NREL PVDAQ system 50, Golden, Colorado, scaled from 3.4 kW to 2000 kWp."
INVENTED = (
    f"Invented for {ISLAND}: the battery, the prices, the gates and the curtailment order. Its "
    f"contract is not checked against any tender's text, and its days of {YEAR} ran on a simulated "
    "clock."
)


def demo_plant() -> Plant:
    """Load the settings of the bundled demo plant.

    Returns
    -------
    Plant
        A plant of 2000 kWp in Golden, Colorado. `demo_data` gives its measurements.
    """
    return load_plant(PLANT_FILE)


def demo_data() -> PlantData:
    """Load the demo plant's measured PV, from December 2011 to December 2012.

    The measurements are those of NREL's PVDAQ system 50, scaled from 3.4 kW to 2000 kWp.

    Returns
    -------
    PlantData
        The mean PV power of each period [kW], by the period's start in UTC. It holds no
        forecasts.
    """
    table = pd.read_csv(PV_FILE)
    starts = pd.DatetimeIndex(pd.to_datetime(table["time"], utc=True), name="time").as_unit("ns")
    return PlantData(pd.DataFrame({"pv_kw": table["pv_kw"].to_numpy(), "filled": False}, starts))
