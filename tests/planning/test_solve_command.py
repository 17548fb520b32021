import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from capfirm.cli.main import app
from tests.planning.cases import OPTIMA_EUR, raises
from tests.plants import REFERENCE


def files(name):
    return [str(REFERENCE / f"{name}.toml"), str(REFERENCE / f"{name}.csv")]


def run(name, *flags):
    return CliRunner().invoke(app, ["solve", *files(name), *flags], catch_exceptions=False)


def test_json_is_the_only_output():
    # In a process of its own, so that what imports and C libraries print is seen too.
    script = (
        "import sys\n"
        "from capfirm.cli.main import app, main\n"
        "app([*sys.argv[1:], '--solver', 'highs'], standalone_mode=False)\n"
        "main()\n"
    )
    command = [sys.executable, "-c", script, "solve", *files("hourly"), "--json"]
    result = subprocess.run(command, capture_output=True, check=True)
    assert result.stderr == b""
    for solver, line in zip(("highs", "fast"), result.stdout.splitlines(), strict=True):
        answer = json.loads(line)
        assert answer["objective_eur"] == pytest.approx(OPTIMA_EUR["hourly"], rel=1e-5)
        assert (answer["solver"], answer["step_downs"]) == (solver, [])
        assert len(answer["nominations_kwh"]) == 24
        assert answer["seconds"] > 0


def test_the_table_tells_the_repeated_hour_apart():
    output = run("autumn-clock-change").stdout
    assert output.count("2019-10-27T") == 100
    assert "T02:00:00+02:00" in output
    assert "T02:00:00+01:00" in output
    assert "expected net revenue of 165.25 EUR" in output


def test_a_fallback_is_told_in_the_json_and_on_standard_error(tamper):
    tamper("fast", raises)
    result = run("hourly", "--json")
    answer = json.loads(result.stdout)
    [fallback] = answer["step_downs"]
    assert (answer["solver"], fallback["action"]) == ("highs", "solved with highs")
    assert result.stderr == f"Warning: {fallback['cause']}: solved with highs\n"
