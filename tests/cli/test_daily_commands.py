import json
import re
import subprocess
import sys

import pytest

from capfirm.home import plants_folder
from capfirm.plant.file import load_plant
from capfirm.store.database import open_database
from tests.jobs.operating import count, measured_pv, row_counts, write_plant, write_series
from tests.plants import make_plant

RANGE = ["--from", "2012-02-01", "--to", "2012-02-02"]


@pytest.mark.system  # two months of solving
def test_the_demo_settles_february_and_a_second_run_changes_nothing(capfirm, home):
    with open_database() as db:
        first = capfirm("demo")
        before = row_counts(db)
        second = capfirm("demo")

        assert (first.code, second.code) == (0, 0)
        assert row_counts(db) == before
        month = {row.basis: row for row in db.run("SELECT * FROM capfirm.monthly_settlements")}
        methods = db.run("SELECT DISTINCT scenario_method FROM capfirm.nomination_revisions")
    assert methods == [("history",)]
    assert month["ideal"].days == 29
    # With the last 30 days as its scenarios, a planner earns 75.8% of this snowy month's oracle.
    assert 0.758 < month["ideal"].net_eur / month["oracle"].net_eur < 1
    for basis in ("ideal", "oracle"):
        assert str(month[basis].net_eur) in re.sub(r"(?<=\d)[, \u202f](?=\d{3})", "", first.out)
    assert "snow days (3 Feb, 7 Feb, 23 Feb)" in first.out
    assert "Snow days" in (home / "reports" / "demo-2012-02.html").read_text("utf-8")
    assert capfirm("status", "--check").code == 0


def test_init_writes_the_papers_plant_and_every_commented_key_is_valid(capfirm, database_url):
    assert capfirm("init", "one-scenario").code == 0

    path = plants_folder() / "one-scenario.toml"
    assert load_plant(path) == make_plant()
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text()))
    assert load_plant(path).contract.windows
    assert "exists" in capfirm("init", "one-scenario").err


def test_a_day_goes_from_file_to_export_and_settlement(capfirm, database_url, tmp_path):
    plant = write_plant(tmp_path)
    pv = write_series(tmp_path / "pv.csv", measured_pv("2012-02-20", "2012-03-11"))

    assert "2012 periods of pv" in capfirm("ingest", plant, pv).out
    assert "backfill, revision 1" in capfirm("nominate", "golden", "--day", "2012-03-11").out
    exported = capfirm("export", "golden", "--day", "2012-03-11")
    assert "settled" in capfirm("settle", "golden", "--day", "2012-03-11").out

    header, *rows = (line.split(",") for line in exported.out.splitlines())
    assert header == ["time", "energy_kwh", "power_kw"]
    assert [rows[7][0], rows[8][0]] == ["2012-03-11T01:45:00-07:00", "2012-03-11T03:00:00-06:00"]
    assert len(rows) == 92
    assert float(rows[46][2]) == pytest.approx(4 * float(rows[46][1]))
    assert "backfill" in exported.err
    (status,) = json.loads(capfirm("status", "--json").out)["plants"]
    assert status["last_settlement"]["day"] == "2012-03-11"
    assert "not in service" in (capfirm("retire", "golden") and capfirm("status").out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nominate", "golden.toml", "--day", "2012-02-30"], "is not a date"),
        (["nominate", "absent.toml"], "absent.toml"),
        (["nominate", "wrong.toml"], "did you mean 'count'"),
        (["backfill", "golden.toml", "--method", "best", *RANGE], "'auto'"),
        (["settle", "nobody"], "No plant named 'nobody'"),
        (["export", "golden.toml"], "No plant named 'golden'"),
        (["ingest", "golden.toml", "absent.csv"], "absent.csv"),
        (["ingest", "golden.toml", "wrong.toml"], "wrong.toml"),
        (["init", "../outside"], "cannot be a plant's name"),
        (["init", "reef", "--capacity-kwp", "inf"], "pv_capacity_kwp"),
        (["init", "reef", "--timezone", "Indian/Reunio"], "Indian/Reunion"),
    ],
)
def test_a_mistake_gets_one_message_and_stores_nothing(
    capfirm, db, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    write_plant(tmp_path)
    write_plant(tmp_path, "wrong", extra="cuont = 3")

    result = capfirm(*arguments)

    assert result.code != 0
    assert message in result.err
    assert count(db, "plant") == 0
    assert not list(plants_folder().glob("*"))


def test_an_unreachable_database_gets_one_message(capfirm, tmp_path, monkeypatch):
    monkeypatch.setenv("CAPFIRM_DATABASE_URL", f"postgresql:///capfirm?host={tmp_path}")

    result = capfirm("init", "reef")

    assert result.code == 1
    assert "Check that PostgreSQL is running" in result.err
    assert len(result.err.splitlines()) == 1
    assert not plants_folder().exists()


def test_help_loads_no_heavy_library():
    program = "import sys, capfirm.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()

    assert "typer" in loaded
    assert not {"airflow", "numpy", "pandas", "psycopg2", "pydantic"} & set(loaded)
