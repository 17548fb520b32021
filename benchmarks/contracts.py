"""The evening-peak contract that the benchmarks put on real plants."""

from pathlib import Path

from capfirm.plant.file import load_plant
from capfirm.plant.settings import Plant

ISLAND = Path(__file__).parents[1] / "examples" / "island-evening-peak.toml"


def with_evening_peak(plant: Plant) -> Plant:
    """Return the plant with the example's battery and contract, scaled to its capacity."""
    island = load_plant(ISLAND)
    scale = plant.pv_capacity_kwp / island.pv_capacity_kwp

    def scaled(section: dict) -> dict:
        sized = [key for key in section if "_kw" in key and "eur" not in key]
        return section | {key: section[key] * scale for key in sized}

    contract = scaled(island.contract.model_dump())
    contract["windows"] = [scaled(window) for window in contract["windows"]]
    return plant.with_settings(battery=scaled(island.battery.model_dump()), contract=contract)
