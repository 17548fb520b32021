import os
import shutil
from contextlib import closing

import psutil
import pytest

from capfirm.errors import StoreError
from capfirm.store.connection import Database
from capfirm.store.embedded import embedded_server


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("embedded")
    with embedded_server(folder) as server:
        run(server, "CREATE TABLE kept AS SELECT 7 AS number")
    return folder


def run(server, statement):
    with closing(Database(server.url("postgres"))) as db:
        return db.run(statement)


def postmaster(folder):
    return psutil.Process(int((folder / "data/postmaster.pid").read_text().split()[0]))


def test_the_server_keeps_nothing_in_the_memory_that_a_logout_clears(postgres):
    assert run(postgres, "SHOW dynamic_shared_memory_type") == [("mmap",)]


@pytest.mark.parametrize("lost", ["socket", "memory"])
def test_a_server_that_is_cut_off_is_restarted(folder, lost, caplog):
    with embedded_server(folder) as server:
        if lost == "socket":
            (server.socket_folder / ".s.PGSQL.5432").unlink()
        else:
            for segment in (folder / "data/pg_dynshmem").iterdir():
                segment.unlink()
            if int((folder / "data/PG_VERSION").read_text()) < 15:
                pytest.skip("Before version 15, a new connection needs no such memory.")
        with pytest.raises(StoreError):
            run(server, "SELECT 1")

        server.ensure_running()

        assert run(server, "SELECT number FROM kept") == [(7,)]
    assert "restarting it" in caplog.text


def test_a_cluster_without_its_version_is_left_alone(tmp_path):
    (tmp_path / "data").mkdir()

    with pytest.raises(StoreError, match="PG_VERSION names no version"), embedded_server(tmp_path):
        pass
    assert list((tmp_path / "data").iterdir()) == []


@pytest.mark.skipif(os.geteuid() != 0, reason="Only root changes its user.")
def test_root_keeps_its_data_with_and_without_user_namespaces(folder, tmp_path, monkeypatch):
    def forbid(program):
        (tmp_path / program).symlink_to(shutil.which("false"))

    with monkeypatch.context() as container:
        container.setenv("PATH", str(tmp_path), prepend=os.pathsep)
        forbid("unshare")
        with embedded_server(folder) as server:
            assert postmaster(folder).uids().real == 65534
            assert run(server, "SELECT number FROM kept") == [(7,)]
        forbid("setpriv")
        with pytest.raises(StoreError, match="as an ordinary user"), embedded_server(folder):
            pass

    with embedded_server(folder) as server:
        assert run(server, "SELECT number FROM kept") == [(7,)]
