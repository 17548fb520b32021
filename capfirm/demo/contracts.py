"""The demo plants' batteries and contracts, as the text that starts a new plant's file."""

import re
from typing import Literal

from capfirm.demo import ISLAND_FILE, PLANT_FILE
from capfirm.plant.file import load_plant

_FILES = {"paper": PLANT_FILE, "island": ISLAND_FILE}
_NUMERIC_SETTING = re.compile(r"^(?P<key>\w+) = (?P<value>[\d.]+)", re.MULTILINE)


def terms_text(contract: Literal["paper", "island"], capacity_kwp: float) -> str:
    """Return the `[battery]` and `[contract]` tables with their comments, scaled to a capacity."""
    path = _FILES[contract]
    scale = capacity_kwp / load_plant(path).pv_capacity_kwp

    def scaled(setting: re.Match[str]) -> str:
        key, value = setting["key"], float(setting["value"])
        if key == "eur_per_kwh2":  # so that the penalty grows with the plant as the revenue does
            return f"{key} = {value / scale:g}"
        is_a_size = "_kw" in key and "eur" not in key
        return f"{key} = {value * scale:.10g}" if is_a_size else setting[0]

    text = path.read_text(encoding="utf-8")
    terms = text[text.index("[battery]") :].partition("[[delivery]]")[0]
    return _NUMERIC_SETTING.sub(scaled, terms).rstrip() + "\n"
