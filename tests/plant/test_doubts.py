"""A plant that looks wrong is warned of, and a usual one is not."""

import pytest

from capfirm.plant.doubts import doubts
from tests.plants import make_plant


def plant_at(timezone, latitude, tilt_deg=None, azimuth_deg=None):
    array = {"array": {"tilt_deg": tilt_deg, "azimuth_deg": azimuth_deg}} if tilt_deg else {}
    return make_plant(timezone=timezone, latitude=latitude, **array)


@pytest.mark.parametrize(
    ("site", "words"),
    [
        (("Indian/Reunion", 21.1), "Indian/Reunion is south of it"),
        (("Europe/Brussels", -50.6, 30, 180), "Europe/Brussels is north of it"),
        (("Indian/Reunion", -21.1, 20, 180), "azimuth_deg = 180 faces south"),
        (("Europe/Brussels", 50.6, 30, 0), "azimuth_deg = 0 faces north"),
        (("UTC", 50.6, 30, 340), "azimuth_deg = 340 faces north"),
    ],
)
def test_a_slip_is_named(site, words):
    (doubt,) = doubts(plant_at(*site))
    assert words in doubt


@pytest.mark.parametrize(
    "site",
    [
        ("Indian/Reunion", -21.1, 20, 0),
        ("Europe/Brussels", 50.6, 30, 90),
        ("Europe/Brussels", 50.6, 5, 0),
        ("Asia/Jakarta", 5.5, 20, 0),
        ("Africa/Nairobi", 12.0),
        ("UTC", -33.9),
    ],
)
def test_a_usual_plant_raises_no_doubt(site):
    assert doubts(plant_at(*site)) == []
