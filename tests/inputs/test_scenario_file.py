"""Scenario files hold one whole day."""

from datetime import date

import numpy as np
import pytest

from capfirm.errors import InputError
from capfirm.inputs.scenario_file import read_scenarios
from tests.inputs.exports import PLANT, comma, output_kw, text

POWER = output_kw("2024-10-27", days=1)
GOOD = text("time,a,b", lambda t, kw: f"{t.isoformat()},{kw},{kw / 2}", POWER)
NOON_ROW = GOOD.splitlines()[53]


def read(tmp_path, content):
    (tmp_path / "scenarios.csv").write_text(content)
    return read_scenarios(tmp_path / "scenarios.csv", PLANT)


@pytest.mark.parametrize(
    "content",
    [
        GOOD,
        text(
            "Zeit;w_1;w_2",
            lambda t, kw: f"{t:%d.%m.%Y %R};{comma(kw)};{comma(kw / 2)}",
            POWER[::-1],
        ),
        text(
            ",time,a,b,note", lambda t, kw: f"{POWER.index.get_loc(t)},{t},{kw},{kw / 2},ok", POWER
        ),
        text("time,a,b\n,W,W", lambda t, kw: f"{t},{kw * 1000},{kw * 500}", POWER),
    ],
    ids=["plain", "local and reversed", "with row numbers and remarks", "in watts"],
)
def test_scenarios_are_rows_and_periods_are_columns(tmp_path, content):
    day, pv_kw = read(tmp_path, content)
    assert day == date(2024, 10, 27)
    np.testing.assert_allclose(pv_kw, [POWER, POWER / 2])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("", r"100 periods .* 2024-10-27T12:00:00\+01:00 has no row"),
        (f"{NOON_ROW}\n{NOON_ROW}", "comes twice"),
        (NOON_ROW.replace("12:00:00", "12:05:00"), "is not the start of one of its periods"),
        ("2024-10-27T12:00+01:00,,5", "column 'a' on line 54 is not a power"),
        ("2024-10-27T12:00+01:00,5,-500", "column 'b' on line 54 is not a power"),
        ("2024-10-27T12:00+01:00,5,much", "'much' in column 'b' on line 54"),
    ],
)
def test_a_faulty_row_is_refused_and_named(tmp_path, row, cause):
    with pytest.raises(InputError, match=rf"^scenarios\.csv: .*{cause}"):
        read(tmp_path, GOOD.replace(NOON_ROW, row))


def test_scenarios_far_above_the_plants_size_are_warned_of(tmp_path, caplog):
    read(tmp_path, GOOD)
    assert not caplog.records
    read(tmp_path, text("time,a", lambda t, kw: f"{t.isoformat()},{kw * 1000}", POWER))
    assert "If they are in W" in caplog.text
