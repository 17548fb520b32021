"""Plants for tests."""

from pathlib import Path

from capfirm.plant.file import load_plant
from capfirm.plant.settings import Plant

REFERENCE = Path(__file__).parent / "reference"


def make_plant(reference="one-scenario", **changes):
    """A reference plant (the paper's by default), with keys or whole sections changed."""
    sections = {key: value for key, value in changes.items() if isinstance(value, dict)}
    keys = {key: value for key, value in changes.items() if key not in sections}
    plant = load_plant(REFERENCE / f"{reference}.toml").with_settings(**sections)
    return Plant.model_validate({**plant.model_dump(), **keys})
