"""Invented files in the shapes of real exports, each with its energy and its first period."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from capfirm.cli.main import app
from capfirm.errors import InputError

FOLDER = Path(__file__).parent / "cases"
CASES = {case["file"]: case for case in json.loads((FOLDER / "expected.json").read_text())}
# What the question must offer, and what else the answer needs.
QUESTIONS = {
    "fusionsolar_report.csv": ("--column 'PV Yield (kWh)'", ""),
    "irradiance_chosen2.csv": ("--column 'inv*_power'", ""),
    "irradiance_offered.csv": ("--column 'Inv*_AC'", ""),
    "long_source_key.csv": ("--column 'AC_POWER'", "--unit kW --where SOURCE_KEY=*"),
    "solaredge_inverters.csv": ("--column 'Inv* Eac (W)'", ""),
    "victron_vrm.csv": ("--column 'Solar Charger [*] PV power W'", ""),
}


def inspect(name, *flags):
    arguments = ["inspect", str(FOLDER / name), "--json", *CASES[name]["flags"], *flags]
    return json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)


@pytest.mark.parametrize("name", CASES)
def test_a_case_is_read_rightly_at_once_or_with_the_flag_that_is_offered(name):
    offer, besides = QUESTIONS.get(name, ("", ""))
    if offer:
        with pytest.raises(InputError) as question:
            inspect(name)
        assert offer in str(question.value)
        assert not any(decoy in str(question.value) for decoy in ("GHI", "POA", "DC_", "volt"))
    report = inspect(name, *shlex.split(f"{offer} {besides}"))
    assert sum(report["daily_kwh"].values()) == pytest.approx(CASES[name]["total_kwh"], rel=1e-4)
    assert pd.Timestamp(report["first_period"]) == pd.Timestamp(CASES[name]["first_period"])


def test_many_dc_columns_draw_one_warning():
    warnings = inspect("many_dc_columns.csv")["warnings"]
    assert sum("DC power" in warning for warning in warnings) == 1
