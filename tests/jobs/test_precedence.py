"""Which value is in force after files, corrections, mistakes and withdrawals."""

import os
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from capfirm.errors import InputError
from capfirm.inputs import drop_folder, files
from capfirm.jobs import drop_scan
from capfirm.jobs.collect import collect
from capfirm.jobs.context import register
from capfirm.jobs.ingest import ingest_files
from capfirm.jobs.nominate import nominate
from capfirm.jobs.reading import HowToRead
from capfirm.jobs.settle import PostponedError, settle
from capfirm.jobs.withdraw import undo_withdrawal, withdraw
from capfirm.store.dropped_files import unreadable_files
from capfirm.store.measurements import load_measurements
from tests.jobs.operating import (
    alert_kinds,
    ingest_series,
    measured_pv,
    row_counts,
    write_plant,
    write_series,
)

DAY, TODAY = date(2012, 3, 5), date(2012, 3, 9)
GOOD = measured_pv(DAY)
IN_WATTS = HowToRead(overrides={"unit": "W"})


def in_force(context, quantity="pv", day=DAY):
    return load_measurements(context.db, context.plant, quantity, day, day)


def assert_in_force(context, expected, quantity="pv", day=DAY):
    np.testing.assert_allclose(in_force(context, quantity, day).iloc[:, 0], expected)


def drop(context, name, series, written_at=None, kind="pv"):
    path = write_series(context.drop_folder(kind) / name, series)
    if written_at:
        os.utime(path, (written_at.timestamp(),) * 2)
    return path


def at(time):
    return pd.Timestamp(f"{TODAY} {time}", tz="America/Denver").to_pydatetime()


@pytest.fixture
def edited(db, tmp_path, clock):
    return lambda pv_key: register(db, write_plant(tmp_path, extra=f"[pv]\n{pv_key}"), clock)


@pytest.fixture
def opened(monkeypatch):
    """The names of the dropped files that are opened, in order."""
    names = []

    def read_bytes(path):
        names.append(Path(path).name)
        return files.read_bytes(path)

    monkeypatch.setattr(drop_folder, "read_bytes", read_bytes)
    return names


@pytest.mark.parametrize("again", ["good.csv", "copy.csv"])
def test_a_good_file_can_be_put_back_after_a_wrong_one(new_context, tmp_path, again):
    ingest_series(new_context, tmp_path / "good.csv", GOOD)
    ingest_series(new_context, tmp_path / "wrong.csv", GOOD / 2)

    ingest_series(new_context, tmp_path / again, GOOD)

    assert_in_force(new_context, GOOD)


@pytest.mark.parametrize("scanned_first", [False, True])
def test_a_scan_keeps_the_unit_that_a_person_gave(new_context, edited, scanned_first):
    path = drop(new_context, "a.csv", GOOD / 2)
    if scanned_first:
        collect(new_context)
    ingest_files(new_context, [path], IN_WATTS)

    collect(new_context)
    assert_in_force(new_context, GOOD / 2000)
    collect(edited('unit = "kW"'))
    assert_in_force(new_context, GOOD / 2000)


def test_a_new_setting_does_not_replay_a_file_over_its_correction(new_context, edited, tmp_path):
    drop(new_context, "faulty.csv", GOOD / 2)
    collect(new_context)
    ingest_series(new_context, tmp_path / "corrected.csv", GOOD)
    before = row_counts(new_context.db)

    collect(edited('decimal = "point"'))
    assert_in_force(new_context, GOOD)
    assert row_counts(new_context.db)["batch"] == before["batch"]
    collect(edited('unit = "W"'))
    assert_in_force(new_context, GOOD)


def test_a_growing_file_does_not_undo_a_correction(new_context, tmp_path):
    drop(new_context, "log.csv", GOOD[:48] / 2)
    collect(new_context)
    ingest_series(new_context, tmp_path / "corrected.csv", GOOD[:48])

    drop(new_context, "log.csv", pd.concat([GOOD[:48] / 2, GOOD[48:]]))
    collect(new_context)

    assert_in_force(new_context, GOOD)


def test_a_day_padded_with_zeros_waits_for_its_data(new_context, clock):
    pv = measured_pv(TODAY)
    nominate(new_context, TODAY)
    drop(new_context, "today.csv", pv.where(pv.index < at("11:00"), 0), written_at=at("11:00"))
    clock.advance(hours=18)

    collect(new_context)
    with pytest.raises(PostponedError):
        settle(new_context, TODAY)

    drop(new_context, "today.csv", pv, written_at=clock() - timedelta(minutes=5))
    collect(new_context)
    assert not settle(new_context, TODAY).evaluation.provisional


def test_zeros_from_before_a_file_was_written_are_measurements(new_context):
    outage = GOOD.where(GOOD.index.hour < 11, 0)
    drop(new_context, "a.csv", outage, written_at=at("08:00"))

    collect(new_context)

    assert_in_force(new_context, outage)


def test_a_rolling_file_gives_what_its_rows_give_in_one_file(new_context, clock):
    starts = pd.date_range(at("08:00"), at("12:00"), freq="5min")
    rows = pd.Series(100.0 + np.arange(len(starts)), starts, name="pv_kw")
    for now in pd.date_range(at("10:05"), at("11:05"), freq="15min"):
        clock.now = now.to_pydatetime() + timedelta(seconds=10)
        last_two_hours = rows[now - timedelta(hours=2) : now - timedelta(minutes=5)]
        drop(new_context, "latest.csv", last_two_hours, written_at=now)
        collect(new_context)

    stored = in_force(new_context, day=TODAY)[at("08:15") : at("10:45")]
    whole = rows.resample("15min").mean()[at("08:15") : at("10:45")]
    np.testing.assert_allclose(stored["pv_kw"], whole)
    assert not stored["filled"].any()


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_period_that_had_not_ended_is_completed_later(new_context, clock, by_hand):
    export_kw = (measured_pv(TODAY) + 5).rename("export_kw")
    path = drop(new_context, "meter.csv", export_kw, written_at=at("23:49"), kind="export")

    for now, period_count in ((at("23:50"), 95), (at("23:50") + timedelta(hours=8), 96)):
        clock.now = now
        if by_hand:
            ingest_files(new_context, [path], HowToRead())
        else:
            collect(new_context)
        assert_in_force(new_context, export_kw[:period_count], "export", TODAY)


def test_overwriting_says_how_many_values_changed_and_by_how_much(new_context, tmp_path):
    noon = GOOD.index[48:52]
    pv = pd.Series([400, 500, 600, 700], noon, name="pv_kw")
    ingest_series(new_context, tmp_path / "pv.csv", pv)
    meter = pd.Series([400, 300, 300, 300], noon, name="Power [kW]")

    stored = ingest_series(new_context, tmp_path / "meter.csv", meter)

    said = "3 stored values of pv changed, from 450.0 to 225.0 kWh (-225.0 kWh), on 2012-03-05."
    assert said in " ".join(stored.warnings)


def test_an_unreadable_file_with_an_undecodable_name_holds_nothing_up(new_context):
    drop(new_context, "pv.csv", GOOD, written_at=at("08:00"))
    bad = new_context.drop_folder("pv") / os.fsdecode(b"Z\xe4hler.txt")
    bad.write_text("not a table\n")
    os.utime(bad, (1e9, 1e9))

    collect(new_context)
    collect(new_context)

    assert alert_kinds(new_context.db) == ["input"]
    assert_in_force(new_context, GOOD)


def test_a_file_that_cannot_be_opened_is_listed_until_it_is_removed(new_context, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1000)
    drop(new_context, "small.csv", GOOD[48:52])
    huge = drop(new_context, "too-large.csv", GOOD)

    collect(new_context)
    assert_in_force(new_context, GOOD[48:52])
    (listed,) = unreadable_files(new_context.db, "golden")
    assert "over the limit" in listed.problem

    huge.unlink()
    collect(new_context)
    assert unreadable_files(new_context.db, "golden") == []
    assert new_context.db.first("SELECT cleared_at FROM capfirm.alerts").cleared_at


def test_a_scan_opens_only_new_files_and_the_newest_first(new_context, opened):
    for hour in (1, 2, 3):
        drop(new_context, f"{hour}.csv", GOOD / hour, written_at=at(f"0{hour}:00"))
    collect(new_context)
    opened.clear()
    for hour in (4, 5):
        drop(new_context, f"{hour}.csv", GOOD / hour, written_at=at(f"0{hour}:00"))

    collect(new_context)
    collect(new_context)

    assert opened == ["5.csv", "4.csv"]
    assert_in_force(new_context, GOOD / 5)


def test_a_scan_that_runs_out_of_time_leaves_the_older_files_to_the_next(new_context, opened):
    for hour in (1, 2):
        drop(new_context, f"{hour}.csv", GOOD / hour, written_at=at(f"0{hour}:00"))

    for expected in (["2.csv"], ["2.csv", "1.csv"]):
        listed = drop_scan.list_drop_folder(new_context, "pv")
        drop_scan.FolderScan(new_context, "pv", listed).run(stop_at=0)
        assert opened == expected
        assert_in_force(new_context, GOOD / 2)


def test_versions_are_withdrawn_and_restored_one_by_one(new_context, tmp_path):
    for divisor in (1, 2, 3):
        ingest_series(new_context, tmp_path / "a.csv", GOOD / divisor)

    for divisor in (2, 1):
        withdraw(new_context, "a.csv", only_last=True)
        assert_in_force(new_context, GOOD / divisor)
    for divisor in (2, 3):
        undo_withdrawal(new_context, "a.csv")
        assert_in_force(new_context, GOOD / divisor)


def test_a_scan_leaves_the_withdrawal_of_a_last_version_as_it_is(new_context):
    for hour, series in enumerate([GOOD, GOOD / 2, GOOD]):
        drop(new_context, "a.csv", series, written_at=at(f"0{hour}:00"))
        collect(new_context)

    withdraw(new_context, "a.csv", only_last=True)
    collect(new_context)
    assert_in_force(new_context, GOOD / 2)

    undo_withdrawal(new_context, "a.csv")
    assert_in_force(new_context, GOOD)


def test_a_withdrawal_is_not_undone_under_a_later_version(new_context, tmp_path):
    ingest_series(new_context, tmp_path / "a.csv", GOOD / 2)
    withdraw(new_context, "a.csv")
    ingest_series(new_context, tmp_path / "a.csv", GOOD)

    with pytest.raises(InputError, match="ingested since it was withdrawn"):
        undo_withdrawal(new_context, "a.csv")


def test_a_withdrawn_file_that_is_dropped_again_stays_out_and_says_so(new_context, caplog):
    drop(new_context, "a.csv", GOOD / 2)
    collect(new_context)
    withdraw(new_context, "a.csv")

    drop(new_context, "a.csv", GOOD / 2, written_at=at("08:00"))
    collect(new_context)
    assert in_force(new_context).empty
    assert "a.csv is withdrawn" in caplog.text

    drop(new_context, "a.csv", GOOD, written_at=at("09:00"))
    collect(new_context)
    assert_in_force(new_context, GOOD)


def test_a_restored_file_is_read_with_the_present_settings(new_context, edited):
    drop(new_context, "a.csv", GOOD)
    collect(new_context)
    withdraw(new_context, "a.csv")
    context = edited('unit = "W"')
    collect(context)

    undo_withdrawal(context, "a.csv")
    collect(context)

    assert_in_force(context, GOOD / 1000)


def test_a_dropped_file_follows_the_settings_once_given_flags_are_withdrawn(new_context, edited):
    path = drop(new_context, "a.csv", GOOD)
    collect(new_context)
    ingest_files(new_context, [path], HowToRead(overrides={"stamp": "end"}))
    context = edited('unit = "W"')
    collect(context)

    for _ in ("as the scan read it again", "as the person read it"):
        withdraw(context, "a.csv", only_last=True)
    collect(context)

    assert_in_force(context, GOOD / 1000)
