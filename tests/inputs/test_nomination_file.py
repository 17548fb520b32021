"""An exported nomination, after a spreadsheet has rounded it or a person has edited it."""

from datetime import date

import numpy as np
import pytest

from capfirm.demo import demo_plant
from capfirm.errors import InputError
from capfirm.inputs.nomination_file import read_nomination
from capfirm.planning.admissibility import check_admissible
from capfirm.plant.days import periods

DAY = date(2012, 3, 5)
PLANT = demo_plant().with_settings(contract={"ramp_kw_per_period": 7})
ENERGY_KWH = 0.123456 + 1.75 * np.arange(96)  # every step is as large as the ramp allows
POWER_KW = 4 * ENERGY_KWH


@pytest.fixture
def read(tmp_path):
    def save_and_read(energy, power, decimals=6):
        def shown(value):
            return "" if np.isnan(value) else f"{value:.{decimals}f}"

        rows = zip(periods(PLANT, DAY), energy, power, strict=True)
        lines = [f"{start.isoformat()},{shown(kwh)},{shown(kw)}" for start, kwh, kw in rows]
        (tmp_path / "mine.csv").write_text("\n".join(["time,energy_kwh,power_kw", *lines]))
        return read_nomination(tmp_path / "mine.csv", PLANT, DAY)

    return save_and_read


@pytest.mark.parametrize("decimals", range(7))
def test_a_rounded_export_still_keeps_the_ramp(read, decimals):
    read_kwh = read(ENERGY_KWH, POWER_KW, decimals)

    check_admissible(PLANT, DAY, read_kwh)
    assert read_kwh == pytest.approx(ENERGY_KWH, abs=10.0**-decimals / 8)


@pytest.mark.parametrize("decimals", [0, 2, 6])
@pytest.mark.parametrize(("energy_factor", "power_factor"), [(0, 1), (1, 0), (0.9, 1), (1, 0.9)])
def test_an_edit_of_one_column_is_refused_with_the_fix(read, energy_factor, power_factor, decimals):
    with pytest.raises(InputError, match="Delete the column that you did not edit"):
        read(energy_factor * ENERGY_KWH, power_factor * POWER_KW, decimals)


def test_a_column_that_was_cleared_counts_as_deleted(read):
    cleared = np.full(96, np.nan)

    assert read(ENERGY_KWH, cleared) == pytest.approx(ENERGY_KWH)
    assert read(cleared, POWER_KW) == pytest.approx(ENERGY_KWH)


@pytest.mark.parametrize("style", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_the_day_that_is_nominated_settles_the_order_of_a_spreadsheets_dates(tmp_path, style):
    starts = periods(PLANT, DAY).tz_convert(PLANT.zone)
    lines = [f"{start:{style}},{kwh}" for start, kwh in zip(starts, ENERGY_KWH, strict=True)]
    (tmp_path / "mine.csv").write_text("\n".join(["time,energy_kwh", *lines]))

    assert read_nomination(tmp_path / "mine.csv", PLANT, DAY) == pytest.approx(ENERGY_KWH)
    with pytest.raises(InputError, match="write them like 2024-06-01"):
        read_nomination(tmp_path / "mine.csv", PLANT, date(2012, 3, 6))


def test_rows_count_by_their_times_and_must_be_those_of_the_day(tmp_path):
    rows = zip(periods(PLANT, DAY), ENERGY_KWH, strict=True)
    newest_first = [f"{start.isoformat()},{kwh}" for start, kwh in rows][::-1]
    (tmp_path / "mine.csv").write_text("\n".join(["time,energy_kwh", *newest_first]))

    assert read_nomination(tmp_path / "mine.csv", PLANT, DAY) == pytest.approx(ENERGY_KWH)
    with pytest.raises(InputError, match="96 periods of 15 minutes of 2012-03-06"):
        read_nomination(tmp_path / "mine.csv", PLANT, date(2012, 3, 6))
