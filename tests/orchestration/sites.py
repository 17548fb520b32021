"""Plant files with a drop folder of made-up PV, for tests that run the DAGs."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from capfirm.plant.days import periods, wall_clock
from capfirm.plant.file import load_plant

# time zone, latitude, longitude
BRUSSELS = ("Europe/Brussels", 50.61, 5.51)
REUNION = ("Indian/Reunion", -21.3, 55.5)
MARTINIQUE = ("America/Martinique", 14.6, -61.0)

PLANT = """
name = "{name}"
timezone = "{zone}"
latitude = {latitude}
longitude = {longitude}
pv_capacity_kwp = 2000

[battery]
capacity_kwh = 1000
charge_kw = 1000
discharge_kw = 1000

[contract]
period_minutes = 15
deadline = "{deadline}"
price_eur_per_kwh = 0.045
export_limit_kw = 2000
ramp_kw_per_period = 100
deadband_kw = 100

[contract.penalty]
kind = "quadratic"
eur_per_kwh2 = 0.0045

[scenarios]
method = "{method}"
count = {count}

[pv]
folder = "{name}-drop"
"""


def place_where_it_is(hour):
    """A place whose clock, and whose sun, show this hour whenever the test runs."""
    hours_east = (hour - wall_clock().hour + 12) % 24 - 12
    return f"Etc/GMT{-hours_east:+d}", 10.0, 15.0 * hours_east


def write_plant(folder, name, place=BRUSSELS, *, measured=None, more="", **settings):
    """The plant file. `measured` is the first and last day of the PV in its drop folder."""
    path = Path(folder) / f"{name}.toml"
    pv_file(path).parent.mkdir(parents=True, exist_ok=True)
    settings = {"deadline": "16:00", "method": "auto", "count": 3} | settings
    settings |= dict(zip(("zone", "latitude", "longitude"), place, strict=True))
    # Under another name until its data is there, since Airflow may be watching the folder.
    draft = path.with_suffix(".draft")
    draft.write_text(PLANT.format(name=name, **settings) + more)
    if measured:
        write_pv(pv_file(path), load_plant(draft), *measured)
    draft.replace(path)
    return path


def pv_file(plant_file):
    return plant_file.parent / f"{plant_file.stem}-drop" / "pv.csv"


def write_pv(path, plant, first, last):
    starts = periods(plant, first, last)
    solar_hour = (starts.hour + starts.minute / 60 + plant.longitude / 15) % 24
    bell = np.clip(np.cos((solar_hour.to_numpy() - 12) * np.pi / 7.5), 0, None)
    bell[abs(solar_hour - 12) > 3.75] = 0
    random = np.random.default_rng(first.toordinal())
    sky = random.uniform(0.3, 1, len(starts) // 96 + 1).repeat(96)[: len(starts)]
    pv_kw = 0.4 * plant.pv_capacity_kwp * bell * sky * random.uniform(0.8, 1, len(starts))
    times = [start.isoformat() for start in starts]
    pd.DataFrame({"time": times, "pv_kw": pv_kw.round(1)}).to_csv(path, index=False)
    written_long_ago = path.stat().st_mtime - 3600
    os.utime(path, (written_long_ago, written_long_ago))
