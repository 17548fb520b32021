"""Settings that are allowed, and yet are most likely a slip."""

import re
from functools import cache
from importlib.resources import files

from capfirm.plant.settings import Plant

_LEAST_LATITUDE_DEG = 10.0  # nearer the equator an array may face either way
_LEAST_TILT_DEG = 15.0
_POLEWARD_DEG = 45.0  # an azimuth this close to the pole's faces it
_LEAST_ZONE_LATITUDE_DEG = 5.0  # a zone whose city is nearer the equator may well cross it
_ZONE_ROW = re.compile(r"^\w\w\t([+-]\d\d)\S+\t(\S+)", re.MULTILINE)


def doubts(plant: Plant) -> list[str]:
    """Return a warning about a latitude of the wrong sign, or else an array that faces the pole."""
    if abs(plant.latitude) < _LEAST_LATITUDE_DEG:
        return []
    side, other_side = ("north", "south") if plant.latitude > 0 else ("south", "north")
    zone_deg = _zone_latitudes_deg().get(plant.timezone, 0.0)
    if zone_deg * plant.latitude < 0 and abs(zone_deg) >= _LEAST_ZONE_LATITUDE_DEG:
        return [
            f"{plant.name}: latitude = {plant.latitude:g} is {side} of the equator, but "
            f"{plant.timezone} is {other_side} of it. Check the sign: south is negative."
        ]
    if plant.array is None or plant.array.tilt_deg < _LEAST_TILT_DEG:
        return []
    pole_deg = 0 if plant.latitude > 0 else 180
    if abs((plant.array.azimuth_deg - pole_deg + 180) % 360 - 180) > _POLEWARD_DEG:
        return []
    return [
        f"{plant.name}: array.azimuth_deg = {plant.array.azimuth_deg:g} faces {side}, away from "
        f"the sun at latitude {plant.latitude:g}. Check both: 0 is north and 180 is south."
    ]


@cache
def _zone_latitudes_deg() -> dict[str, float]:
    """Read the whole degrees of latitude of each time zone's city."""
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8")
    return {zone: float(degrees) for degrees, zone in _ZONE_ROW.findall(table)}
