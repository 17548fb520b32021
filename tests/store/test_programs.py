"""Which of PostgreSQL's programs are chosen. The system tests fetch and run real ones."""

import socket
from pathlib import Path

import pytest
import yaml

from capfirm.errors import StoreError
from capfirm.store import fetching, programs
from capfirm.store.embedded import embedded_server
from capfirm.store.programs import DEFAULT_MAJOR, client_program, server_programs

CLIENTS = ("psql", "pg_dump")
EVERYTHING = ("postgres", "initdb", "pg_ctl", *CLIENTS)
NO_SSL = 'sslmode value "require" invalid when SSL support is not compiled in'


def write_programs(folder, major, names=EVERYTHING, remark=""):
    """Programs that do no more than state their version."""
    folder.mkdir(parents=True)
    for name in names:
        (folder / name).write_text(f"#!/bin/sh\necho '{name} (PostgreSQL) {major}.4 {remark}'\n")
        (folder / name).chmod(0o755)
    return folder


@pytest.fixture(autouse=True)
def install(tmp_path, home, monkeypatch):
    """A machine with no PostgreSQL and no network, and a way to install versions on it."""
    folders = []
    monkeypatch.setattr(programs, "_system_folders", lambda: folders)
    monkeypatch.delenv("CAPFIRM_POSTGRES_BIN", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def add(major, *arguments, **options):
        folders.append(write_programs(tmp_path / str(len(folders)), major, *arguments, **options))
        return folders[-1]

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        channel = f"http://me:s3cret@127.0.0.1:{closed.getsockname()[1]}/mirror"
        monkeypatch.setenv("CAPFIRM_CONDA_CHANNEL", channel)
        yield add


def test_a_new_cluster_gets_the_systems_newest_server_and_an_old_one_its_own(install, tmp_path):
    fourteen, fifteen = install(14), install(15)
    install(17, CLIENTS)
    fetched = write_programs(tmp_path / "cache/capfirm/postgresql-16/bin", 16)

    chosen = [server_programs(major) for major in (None, 14, 15, 16)]

    assert chosen == [fifteen, fourteen, fifteen, fetched]


def test_with_no_network_and_no_postgres_the_message_says_what_to_install(install, tmp_path, capfd):
    install(13)

    with pytest.raises(StoreError) as failure, embedded_server():
        pass

    out, err = capfd.readouterr()
    for part in ("14 or later", "Connection refused", "package postgresql-16", "_POSTGRES_BIN"):
        assert part in str(failure.value)
    assert (out, err.startswith("Fetching PostgreSQL 16")) == ("", True)
    assert "s3cret" not in err + str(failure.value)
    assert [path.name for path in (tmp_path / "cache/capfirm").iterdir()] == ["fetch.lock"]


def test_no_other_version_touches_a_cluster_even_after_a_crash(install, home):
    install(15), install(17)
    (home / "postgres/data").mkdir(parents=True)
    (home / "postgres/data/PG_VERSION").write_text("16\n")
    (home / "postgres/data/postmaster.pid").write_text("")

    with pytest.raises(StoreError, match="16, the version that wrote its data"), embedded_server():
        pass


def test_the_chosen_folder_is_the_only_one_used(install, tmp_path, monkeypatch):
    install(16)
    chosen = write_programs(tmp_path / "my postgres", 15)
    monkeypatch.setenv("CAPFIRM_POSTGRES_BIN", str(chosen))

    assert server_programs(None) == chosen
    with pytest.raises(StoreError, match=r"PostgreSQL 16.*my postgres\) has version 15"):
        server_programs(16)
    monkeypatch.setenv("CAPFIRM_POSTGRES_BIN", str(tmp_path / "typo"))
    with pytest.raises(StoreError, match=r"typo\) has none"):
        client_program("psql", 16, needs_ssl=False)


def test_a_client_is_no_older_than_the_server_and_has_ssl_if_needed(install):
    install(15, CLIENTS)
    without_ssl, seventeen = install(16, CLIENTS, NO_SSL), install(17, CLIENTS)

    assert client_program("psql", 16, needs_ssl=False) == without_ssl / "psql"
    assert client_program("psql", 16, needs_ssl=True) == seventeen / "psql"
    with pytest.raises(StoreError, match=r"pg_dump 18 or later, with SSL.*postgresql-client-18"):
        client_program("pg_dump", 18, needs_ssl=True)


def test_a_newer_pg_dump_is_the_last_resort_and_says_so(install, caplog):
    seventeen = install(17, CLIENTS)

    assert client_program("pg_dump", 16, needs_ssl=False) == seventeen / "pg_dump"
    assert "only into PostgreSQL 17 or later" in caplog.text


def test_an_account_without_a_cache_fetches_into_its_home(tmp_path, home, capfd):
    (tmp_path / "cache").write_text("not a folder")

    with pytest.raises(StoreError, match="Connection refused"):
        server_programs(None)

    assert str(home / "cache" / "postgresql-16") in capfd.readouterr().err


def test_what_was_fetched_is_used_after_the_cache_became_read_only(tmp_path, monkeypatch):
    fetched = write_programs(tmp_path / "cache/capfirm/postgresql-16/bin", 16)
    monkeypatch.setattr(fetching, "_can_write", lambda folder: False)  # root ignores modes

    assert server_programs(16) == fetched


@pytest.mark.parametrize("damage", [Path.unlink, lambda program: program.chmod(0o644)])
def test_a_damaged_cache_is_named_with_its_cure(tmp_path, damage):
    fetched = write_programs(tmp_path / "cache/capfirm/postgresql-16/bin", 16)
    damage(fetched / "initdb")

    with pytest.raises(StoreError, match=r"postgresql-16 do not run\. Delete that folder"):
        server_programs(16)


def test_the_image_fetches_the_version_of_composes_server():
    compose = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())

    assert compose["services"]["postgres"]["image"] == f"postgres:{DEFAULT_MAJOR}"
