"""Runs the manual's backup and restore, word for word."""

import os
import re
import subprocess
import sys
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path

import pytest

from capfirm.errors import StoreError
from capfirm.jobs.context import context_named, register
from capfirm.jobs.nominate import nominate
from capfirm.local.stack import free_port
from capfirm.store.connection import Database
from capfirm.store.database import open_database
from capfirm.store.embedded import embedded_server
from capfirm.store.programs import server_programs
from capfirm.store.root import without_root
from tests.releases.snapshot import operate, view_rows

pytestmark = pytest.mark.system

MANUAL = (Path(__file__).parents[2] / "docs" / "deployment.md").read_text()
SECTION = MANUAL.partition("\n## Backup and restore\n")[2].partition("\n## ")[0]
BACK_UP, RESTORE = re.findall(r"```sh\n(.*?)```", SECTION, re.DOTALL)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        ["sh", "-ec", script],
        cwd=folder,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )


def contents(db):
    tables = db.run("SELECT tablename FROM pg_tables WHERE schemaname = 'capfirm'")
    return {table: sorted(map(str, view_rows(db, table))) for (table,) in tables}


@contextmanager
def server_that_requires_ssl(folder):
    """Yields the URLs of two empty databases, whose owner is an ordinary role with a password."""
    folder.mkdir(mode=0o700)
    with embedded_server(folder) as server, closing(Database(server.url("postgres"))) as admin:
        admin.run("CREATE ROLE operator LOGIN PASSWORD 'p@ss word'")
        for name in ("old", "new"):
            admin.run(f"CREATE DATABASE {name}_site OWNER operator")
        programs = server_programs(admin.server_major)
    data, port = folder / "data", free_port()
    certify = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1"
    assert shell(f"{certify} -keyout server.key -out server.crt", data).returncode == 0
    (data / "pg_hba.conf").write_text("hostssl all operator 127.0.0.1/32 scram-sha-256\n")
    options = f"-c ssl=on -c listen_addresses=127.0.0.1 -p {port} -c unix_socket_directories="
    pg_ctl = [*without_root(data, folder / "server.log"), programs / "pg_ctl", "--pgdata=data"]
    subprocess.run([*pg_ctl, "start", "-l", "server.log", "-o", options], cwd=folder, check=True)
    try:
        address = f"postgresql://operator:p%40ss%20word@127.0.0.1:{port}"
        with pytest.raises(StoreError, match="no encryption"):
            Database(f"{address}/old_site?sslmode=disable")
        verified = f"sslmode=verify-full&sslrootcert={data / 'server.crt'}"
        yield [f"{address}/{name}_site?{verified}" for name in ("old", "new")]
    finally:
        subprocess.run([*pg_ctl, "stop"], cwd=folder, check=True)


@pytest.fixture(params=["embedded", "ssl"])
def urls(request, tmp_path):
    if request.param == "embedded":
        yield ["", ""]
    else:
        with server_that_requires_ssl(tmp_path / "server") as both:
            yield both


def test_a_backup_is_restored_whole_and_can_be_worked_on(urls, home, tmp_path, monkeypatch):
    backups, site = tmp_path / "backups", tmp_path / "site"
    backups.mkdir(), site.mkdir()
    monkeypatch.setenv("CAPFIRM_DATABASE_URL", urls[0])
    with open_database() as db:
        operate(db, site)
        register(db, site / "golden.toml")
        stored = contents(db)
    assert stored["settlement"]

    backup = shell(BACK_UP, backups)
    assert (backup.returncode, backup.stderr) == (0, "")
    dump = (backups / "capfirm.sql").read_bytes()

    over_the_original = shell(RESTORE, backups)
    assert over_the_original.returncode != 0
    assert 'schema "capfirm" already exists' in over_the_original.stderr

    monkeypatch.setenv("CAPFIRM_DATABASE_URL", f"postgresql:///lost?host={tmp_path}")
    assert "pg_dump: error" in shell(BACK_UP, backups).stderr
    assert (backups / "capfirm.sql").read_bytes() == dump

    (site / "golden.toml").unlink()
    monkeypatch.setenv("CAPFIRM_HOME", str(tmp_path / "new home"))
    monkeypatch.setenv("CAPFIRM_DATABASE_URL", urls[1])
    restore = shell(RESTORE, backups)
    assert (restore.returncode, restore.stderr) == (0, "")
    with open_database() as db:
        assert contents(db) == stored
        nominate(context_named(db, "golden"), date(2012, 3, 7))
        assert len(contents(db)["nomination"]) == len(stored["nomination"]) + 1
