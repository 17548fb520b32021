import json
import sys
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from capfirm.cli.main import main
from capfirm.plant.file import load_plant
from tests.settlement.cases import cloudy_kw, frame

EXAMPLE = Path(__file__).parents[2] / "examples" / "island-evening-peak.toml"
PLANT = load_plant(EXAMPLE)
FIRST, LAST = date(2025, 1, 1), date(2025, 2, 2)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Backtests 1 to 3 February in a fresh folder. The PV file ends with the second."""
    pv = frame(PLANT, cloudy_kw(PLANT, 5, FIRST, LAST)[0], first=FIRST, last=LAST)
    pv["pv_kw"].to_csv(tmp_path / "pv.csv")
    monkeypatch.chdir(tmp_path)

    def run(*flags):
        usual = "--pv pv.csv --from 2025-02-01 --to 2025-02-03 --scenarios 5 --workers 1"
        arguments = ["backtest", str(EXAMPLE), *usual.split(), "--out", "new/out put", *flags]
        monkeypatch.setattr(sys, "argv", ["capfirm", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr()

    return run


def test_periods_add_up_to_the_summary_and_an_unmeasured_day_has_blanks(command):
    code, output = command("--json")
    result = json.loads(output.out)
    assert (code, result["settled_days"], result["unsettled_days"]) == (0, 2, ["2025-02-03"])
    rows = pd.read_csv(result["periods"])
    assert (len(rows), rows["time"][0]) == (3 * 96, "2025-02-01T00:00:00+04:00")
    assert rows["nomination_kwh"].notna().all()
    assert rows[["export_kwh", "penalty_eur", "pv_kw"]][192:].isna().all(axis=None)
    assert list(rows["status"][::96]) == ["settled", "settled", "unsettled"]
    for basis, prefix in {"ideal": "", "causal": "causal_", "oracle": "oracle_"}.items():
        total = result["bases"][basis]
        assert rows[f"{prefix}export_kwh"].sum() == pytest.approx(1000 * total["export_mwh"])
        for line in ("gross_eur", "penalty_eur", "wear_eur"):
            assert rows[prefix + line].sum() == pytest.approx(total[line], abs=0.0101)
    assert result["scenarios"]["crps_kw"] > 0
    assert sorted(path.name for path in Path("new/out put").iterdir()) == [
        "periods.csv",
        "statement.csv",
        "statement.html",
    ]


def test_it_prints_the_skill_the_planners_and_where_the_report_is(command):
    code, output = command("--compare", "mean", "--compare", "P30", "--to", "2025-02-01")
    report = Path("new/out put/statement.html")
    assert (code, output.out.splitlines()[-1]) == (0, f"Report: {report}")
    for text in (output.out, report.read_text()):
        for expected in ("CRPS", "Stochastic", "Deterministic, mean", "Deterministic, p30"):
            assert expected in text


def test_the_readers_flags_reach_the_reader(command):
    table = pd.read_csv("pv.csv")
    table.assign(a=table["pv_kw"] * 1000, b=1).drop(columns="pv_kw").to_csv("w.csv", index=False)
    flags = ["--json", "--to", "2025-02-01"]
    _, plain = command(*flags)
    _, watts = command(*flags, "--pv", "w.csv", "--column", "a", "--unit", "W", "--stamp", "start")
    assert json.loads(watts.out)["pv"] == pytest.approx(json.loads(plain.out)["pv"])


def test_a_range_outside_the_file_is_nominated_with_a_warning(command):
    code, output = command("--from", "2025-03-01", "--to", "2025-03-01", "--compare", "mean")
    assert code == 0
    assert "runs from 2025-01-01 to 2025-02-02" in output.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--pv", "absent.csv"], "absent.csv"),
        (["--forecast", "absent.csv"], "absent.csv"),
        (["--to", "2025-02-30"], "not a date"),
        (["--to", "2025-01-01"], "swap the dates"),
        (["--method", "forecast"], "add --forecast"),
        (["--compare", "best"], "not a planner"),
        (["--out", "pv.csv"], "Cannot write to pv.csv"),
        (["--out", "pv.csv/below"], "Cannot write to pv.csv/below"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(command, flags, message):
    code, output = command(*flags)
    assert message in code
    assert (output.out, [path.name for path in Path().iterdir()]) == ("", ["pv.csv"])


def test_a_failure_while_writing_leaves_the_earlier_results_whole(command, monkeypatch):
    def disk_full(*_, **__):
        raise OSError(28, "No space left on device")

    out = Path("new/out put")
    out.mkdir(parents=True)
    (out / "periods.csv").write_text("earlier")
    monkeypatch.setattr("capfirm.reports.statement.write_statement", disk_full)
    code, _ = command("--to", "2025-02-01")
    assert "No space left" in code
    assert {path.name: path.read_text() for path in out.iterdir()} == {"periods.csv": "earlier"}


def test_a_forecast_is_set_beside_history_alone_in_skill_and_in_money(command):
    pv = pd.read_csv("pv.csv").set_axis(["time", "pv_kw"], axis=1)
    issued_at = pd.to_datetime(pv["time"]).dt.floor("D") - pd.Timedelta(hours=20)
    pv.assign(issued_at=issued_at).to_csv("perfect.csv", index=False)

    flags = ["--forecast", "perfect.csv", "--compare", "history", "--json"]
    result, alone = (
        json.loads(command(*each)[1].out) for each in (flags, ["--json", "--out", "b"])
    )

    forecast, history = result["forecast"]["with_forecast"], result["forecast"]["from_history"]
    assert result["forecast"]["days"] == ["2025-02-01", "2025-02-02"]
    assert forecast["crps_kw"] == result["scenarios"]["crps_kw"] < history["crps_kw"]
    assert history["crps_kw"] == alone["scenarios"]["crps_kw"]
    assert result["planners"]["history"] == alone["planners"]["stochastic"]
    assert alone["forecast"] is None
    report = Path(result["report"]).read_text()
    assert "The forecast cut the CRPS by" in report
    assert "Stochastic, history alone" in report


def test_a_forecast_in_megawatts_is_set_aside_and_every_output_says_why(command):
    pv = pd.read_csv("pv.csv").set_axis(["time", "pv_kw"], axis=1)[-192:]
    pv.assign(pv_kw=pv["pv_kw"] / 1000, issued_at="2025-01-31T10:00").to_csv("mw.csv", index=False)
    flags = ["--forecast", "mw.csv", "--to", "2025-02-01"]

    text, result = command(*flags)[1].out, json.loads(command(*flags, "--json")[1].out)

    (fallback,) = result["fallbacks"]
    assert (fallback["day"], fallback["action"]) == ("2025-02-01", "planning without a forecast")
    for shown in (" ".join(text.split()), fallback["cause"], Path(result["report"]).read_text()):
        assert "check its unit" in shown


def test_every_output_says_why_a_new_forecast_is_not_used_yet(command):
    pv = pd.read_csv("pv.csv").set_axis(["time", "pv_kw"], axis=1)
    pv.assign(
        issued_at=pd.to_datetime(pv["time"]).dt.floor("D") - pd.Timedelta(hours=20),
        ghi_w_m2=pv["pv_kw"] / 2,
        pv_kw=pv["pv_kw"][-192:],
    ).to_csv("joined.csv", index=False)
    flags = ["--forecast", "joined.csv", "--to", "2025-02-01"]

    text, result = command(*flags)[1].out, json.loads(command(*flags, "--json")[1].out)

    (left_out,) = result["forecasts_left_out"]
    assert (left_out["day"], result["degraded_days"]) == ("2025-02-01", [])
    for shown in (" ".join(text.split()), left_out["cause"], Path(result["report"]).read_text()):
        assert "pv_kw is not used yet, as 0 of the 10 days" in shown


def test_an_array_that_faces_the_pole_is_warned_of(command, monkeypatch):
    Path("wrong.toml").write_text(f"{EXAMPLE.read_text()}[array]\ntilt_deg = 20\nazimuth_deg = 180")
    monkeypatch.setattr(sys.modules[__name__], "EXAMPLE", "wrong.toml")
    code, output = command("--to", "2025-02-01")
    assert code == 0
    assert output.err.count("Warning: island: array.azimuth_deg = 180 faces south") == 1
