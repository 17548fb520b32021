"""What `up` and `backfill` do and refuse without a running Airflow."""

import os
import socket

import pytest

from capfirm.cli.backfill import backfill
from capfirm.cli.up import up
from capfirm.errors import CapfirmError
from capfirm.jobs.context import register, retire
from capfirm.local import settings
from capfirm.local.backfill import any_airflow
from capfirm.local.stack import (
    Owner,
    _claim_home,
    database_fingerprint,
    drop_old_files,
    free_port,
    run_airflow_command,
)
from capfirm.plant.days import ONE_DAY, wall_clock
from tests.orchestration.sites import write_plant


def test_a_taken_port_is_named(home):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(CapfirmError, match=f"port {port}: address already in use.*--port"):
            up(port=port)
    assert not (home / "postgres").exists()


def test_airflows_command_line_needs_an_airflow(home):
    with pytest.raises(CapfirmError, match="start `capfirm up` first"):
        run_airflow_command(["dags", "list"])


def test_only_old_logs_and_their_emptied_folders_are_dropped(tmp_path):
    for name in ("dag/old run/1.log", "dag/new run/1.log"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).touch()
    os.utime(tmp_path / "dag/old run/1.log", (0, 0))
    drop_old_files(tmp_path, wall_clock() - ONE_DAY)
    left = sorted(str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*"))
    assert left == ["dag", "dag/new run", "dag/new run/1.log"]


def test_secrets_are_private_and_kept(home):
    first = settings.airflow_environment("postgresql://", 8080)
    assert settings.airflow_environment("postgresql://", 8080) == first
    modes = {path.name: path.stat().st_mode & 0o777 for path in (home / "airflow").iterdir()}
    assert modes == {"keys.json": 0o600, "password.json": 0o600}


def test_the_shell_may_tune_airflow_but_not_open_it(home, monkeypatch):
    monkeypatch.setenv("AIRFLOW__API__HOST", "0.0.0.0")
    monkeypatch.setenv("AIRFLOW__CORE__PARALLELISM", "3")
    environment = settings.airflow_environment("postgresql://", 8080)
    assert environment["AIRFLOW__API__HOST"] == "127.0.0.1"
    assert environment["AIRFLOW__CORE__PARALLELISM"] == "3"


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [
        ("2024-06-02", "2024-06-01", "swap the dates"),
        ("2024-06-01", "2024-06-31", "not a date"),
        ("2024-06-01", "2199-01-01", "still to come"),
    ],
)
def test_a_wrong_backfill_is_refused(database_url, tmp_path, first, last, message):
    with pytest.raises(CapfirmError, match=message):
        backfill(str(write_plant(tmp_path, "roof")), first, last)


def test_a_retired_plant_is_refused_before_any_airflow_is_looked_for(db, tmp_path, monkeypatch):
    monkeypatch.setenv("CAPFIRM_AIRFLOW_URL", "no address")
    register(db, write_plant(tmp_path, "roof"))
    retire(db, "roof")
    with pytest.raises(CapfirmError, match=r"roof is retired.*capfirm register"):
        backfill("roof", "2024-06-01", "2024-06-02")


@pytest.mark.parametrize(
    ("url", "token", "message"),
    [
        ("http://127.0.0.1:{port}", "", "set CAPFIRM_AIRFLOW_USERNAME"),
        ("127.0.0.1:{port}", "token", "must look like"),
        ("http://admin:secret@127.0.0.1:{port}", "token", "with no password"),
        ("http://127.0.0.1:{port}", "token", "Cannot reach Airflow"),
    ],
)
def test_a_wrong_airflow_is_named(database_url, tmp_path, monkeypatch, url, token, message):
    monkeypatch.setenv("CAPFIRM_AIRFLOW_URL", url.format(port=free_port()))
    monkeypatch.setenv("CAPFIRM_AIRFLOW_TOKEN", token)
    with pytest.raises(CapfirmError, match=message):
        backfill(str(write_plant(tmp_path, "roof")), "2024-06-01", "2024-06-02")


@pytest.mark.parametrize(
    ("scheduled", "message"),
    [(True, "runs with another CAPFIRM_DATABASE_URL"), (False, "is running a private Airflow")],
)
def test_a_backfill_keeps_off_an_airflow_that_may_not_serve_it(
    home, monkeypatch, scheduled, message
):
    owner = Owner(os.getpid(), free_port(), scheduled, database_fingerprint())
    if scheduled:
        monkeypatch.setenv("CAPFIRM_DATABASE_URL", "postgresql:///another")
    with _claim_home(owner), pytest.raises(CapfirmError, match=message), any_airflow(print):
        pass
