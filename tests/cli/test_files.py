import json

import pandas as pd
import pytest

from tests.jobs.operating import measured_pv, write_plant, write_series

NOON = pd.date_range("2012-03-05T12:00-07:00", periods=4, freq="15min")
PV = pd.Series([400, 500, 600, 700], NOON, name="pv_kw")
METER = pd.Series([400, 300, 300, 300], NOON, name="Power [kW]")


@pytest.fixture(autouse=True)
def golden(capfirm, db, tmp_path):
    assert capfirm("register", write_plant(tmp_path)).code == 0


def stored(db, column="pv_kw"):
    return [row[0] for row in db.run(f"SELECT {column} FROM capfirm.measurements ORDER BY 1")]


def states(capfirm):
    listed = json.loads(capfirm("files", "golden", "--json").out)
    return [(each["name"], each["kind"], each["state"]) for each in listed]


def test_a_file_of_the_wrong_kind_is_put_right(capfirm, db, tmp_path):
    meter = write_series(tmp_path / "meter.csv", METER)
    capfirm("ingest", "golden", write_series(tmp_path / "pv.csv", PV))
    assert "3 stored values of pv changed" in capfirm("ingest", "golden", meter).err

    again = capfirm("ingest", "golden", meter, "--kind", "export")
    assert "`capfirm withdraw golden FILE --kind pv`" in again.err
    withdrawn = capfirm("withdraw", "golden", "meter.csv", "--kind", "pv")

    assert f"Withdrew {meter} as pv." in withdrawn.out
    assert "from 225.0 to 450.0 kWh (+225.0 kWh), on 2012-03-05" in withdrawn.out
    assert (stored(db), stored(db, "export_kw")) == (sorted(PV), sorted(METER))
    assert states(capfirm) == [
        ("pv.csv", "pv", "in force"),
        ("meter.csv", "pv", "withdrawn"),
        ("meter.csv", "export", "in force"),
    ]


def test_a_file_that_is_gone_is_withdrawn_and_restored(capfirm, db, tmp_path):
    path = write_series(tmp_path / "pv.csv", PV)
    capfirm("ingest", "golden", path)
    path.unlink()
    assert "nothing to undo" in capfirm("withdraw", "golden", path, "--undo").err

    assert capfirm("withdraw", "golden", path).code == 0
    assert stored(db) == []
    assert "withdrawn already" in capfirm("withdraw", "golden", path).out
    assert f"Restored {path}" in capfirm("withdraw", "golden", path, "--undo").out
    assert stored(db) == sorted(PV)


def test_a_name_that_is_unknown_or_shared_withdraws_nothing(capfirm, db, tmp_path):
    first, second = (write_series(tmp_path / str(n) / "pv.csv", PV * n) for n in (1, 2))
    capfirm("ingest", "golden", first, second)

    unknown, shared = (capfirm("withdraw", "golden", name) for name in ("typo.csv", "pv.csv"))

    assert (unknown.code, shared.code) == (1, 1)
    assert "`capfirm files golden` lists" in unknown.err
    assert "Give the whole path" in shared.err
    assert "No measurement in force changed" in capfirm("withdraw", "golden", first).out
    assert stored(db) == sorted(PV * 2)


def test_files_says_how_each_was_read_and_which_could_not_be(capfirm, home, tmp_path):
    assert "No file has been ingested" in capfirm("files", "golden").out
    path = write_series(tmp_path / "pv.csv", PV)
    flags = ["--unit", "W", "--column", "pv_kw"]
    capfirm("ingest", "golden", path)
    capfirm("ingest", "golden", path, *flags)
    assert "already ingested" in capfirm("ingest", "golden", path, *flags).out
    write_series(home / "inbox" / "golden" / "pv" / "odd.csv", PV.rename("mystery"))
    capfirm("settle", "golden")

    assert "given: columns pv_kw; unit W" in capfirm("files", "golden").out
    assert states(capfirm) == [
        ("pv.csv", "pv", "replaced"),
        ("pv.csv", "pv", "in force"),
        ("odd.csv", "pv", "unreadable"),
    ]


def test_settle_succeeds_on_a_corrected_day_though_yesterday_was_not_nominated(capfirm, tmp_path):
    capfirm("nominate", "golden", "--day", "2012-03-05")
    capfirm("ingest", "golden", write_series(tmp_path / "pv.csv", measured_pv("2012-03-05")))

    first, second = capfirm("settle", "golden"), capfirm("settle", "golden")

    assert (first.code, second.code) == (0, 1)
    assert "Settled on new inputs: 2012-03-05" in first.out
    assert "has no nomination" in first.err
