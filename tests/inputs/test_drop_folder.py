"""Only whole files are taken from a drop folder."""

import errno
import gzip
import os
import time
from datetime import UTC, datetime, timedelta

import pytest

from capfirm.errors import InputError
from capfirm.inputs import drop_folder
from capfirm.inputs.drop_folder import list_files, read_if_whole
from tests.inputs.exports import workbook

WHOLE = b"time,pv_kw\n2024-06-13T12:00Z,123.4\n"


def drop(folder, name, content=WHOLE, age_s=10):
    (folder / name).write_bytes(content)
    os.utime(folder / name, (time.time() - age_s,) * 2)


def names(folder, later=timedelta()):
    now = datetime.now(UTC) + later
    return [file.name for file in list_files(folder) if read_if_whole(file, now) is not None]


def test_files_are_listed_oldest_first_and_read_whole(tmp_path):
    drop(tmp_path, "a.csv", age_s=10)
    drop(tmp_path, "b.csv", b"older\n", age_s=20)
    replay_time = datetime(2012, 1, 1, tzinfo=UTC)
    found = [(file.name, read_if_whole(file, replay_time)) for file in list_files(tmp_path)]
    assert found == [("b.csv", b"older\n"), ("a.csv", WHOLE)]


def test_temporary_and_hidden_files_and_folders_are_passed_over(tmp_path):
    for name in ("pv.csv.part", ".pv.csv.x1", "~$pv.xlsx", "pv.TMP", "Thumbs.db"):
        drop(tmp_path, name)
    (tmp_path / "archive").mkdir()
    assert names(tmp_path) == []


@pytest.mark.parametrize(
    "content", [WHOLE[:-4], b"", workbook(Data=[[1]])[:900], gzip.compress(WHOLE)[:-3]], ids=len
)
def test_a_file_that_stops_short_waits_until_it_has_long_been_quiet(tmp_path, content):
    drop(tmp_path, "pv.csv", content)
    assert names(tmp_path) == []
    assert names(tmp_path, later=timedelta(minutes=3)) == ["pv.csv"]


def test_a_file_dated_in_the_future_does_not_wait_for_that_date(tmp_path):
    drop(tmp_path, "pv.csv", WHOLE.rstrip(), age_s=-365 * 86400)
    assert names(tmp_path, later=timedelta(seconds=10)) == []
    assert names(tmp_path, later=timedelta(minutes=3)) == ["pv.csv"]


def test_a_whole_archive_is_taken_at_once(tmp_path):
    drop(tmp_path, "pv.csv.gz", gzip.compress(WHOLE))
    assert names(tmp_path) == ["pv.csv.gz"]


def test_a_file_that_grows_while_watched_is_left_but_a_finished_one_is_taken(tmp_path, monkeypatch):
    drop(tmp_path, "growing.csv", age_s=0)
    drop(tmp_path, "finished.csv", age_s=0)

    def write_meanwhile(seconds):
        assert 0 < seconds <= drop_folder.WATCH_S
        (tmp_path / "growing.csv").write_bytes(WHOLE * 2)

    monkeypatch.setattr(drop_folder.time, "sleep", write_meanwhile)
    assert names(tmp_path) == ["finished.csv"]


def test_a_file_that_is_moved_away_after_the_listing_is_passed_over(tmp_path):
    drop(tmp_path, "pv.csv")
    (file,) = list_files(tmp_path)
    (tmp_path / "pv.csv").unlink()
    assert read_if_whole(file, datetime.now(UTC)) is None


def test_a_folder_whose_files_cannot_be_examined_is_an_error(tmp_path, monkeypatch):
    def refuse(path):
        raise PermissionError(errno.EACCES, "Permission denied")

    drop(tmp_path, "pv.csv")
    with monkeypatch.context() as patch:  # root is refused nothing, so chmod would not do
        patch.setattr(os, "stat", refuse)
        with pytest.raises(InputError, match=r"drop folder .*Permission denied"):
            list_files(tmp_path)


def test_a_missing_folder_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"drop folder .*typo.*Create it"):
        names(tmp_path / "typo")
