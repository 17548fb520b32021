"""A reading keeps its name from release to release, so an upgrade reads no stored file again."""

import hashlib

import pytest

from capfirm.jobs.reading import HowToRead, options_text, reading_digest
from tests.plants import make_plant


@pytest.mark.parametrize(
    ("settings", "overrides", "as_in_the_first_release"),
    [
        ({}, {}, "{}"),
        ({"folder": "meter", "sheet": "Data"}, {}, '{"sheet":"Data"}'),
        (
            {"stamp": "end", "columns": ["Pac"]},
            {"unit": "kw", "counter": False},
            '{"columns":["Pac"],"unit":"kW","counter":false,"stamp":"end"}',
        ),
    ],
)
def test_unchanged_settings_give_the_same_digest(settings, overrides, as_in_the_first_release):
    text = options_text(make_plant(pv=settings), "pv", HowToRead(overrides=overrides))
    assert text == as_in_the_first_release
    assert reading_digest(b"rows", text) == hashlib.sha256(f"rows{text}".encode()).hexdigest()
