"""A cluster as 0.1.0 left it, with PostgreSQL 16, opens whatever version the system has."""

import gzip
import json
import subprocess

import pytest

from capfirm.store.database import open_database
from capfirm.store.programs import server_programs
from capfirm.store.root import without_root
from tests.releases.snapshot import view_rows
from tests.releases.test_releases import RELEASES, restore, tally

pytestmark = pytest.mark.system

# What 0.1.0 gave to initdb and to the server, apart from the socket's folder.
INITDB = ["--username=capfirm", "--auth=trust", "--encoding=UTF8", "--locale=C"]
SETTINGS = "-c listen_addresses='' -c port=5432 -c max_connections=200 -c timezone=UTC"


@pytest.mark.parametrize("shutdown", ["fast", "immediate"], ids=["stopped", "crashed"])
def test_a_cluster_of_the_first_release_opens_whole(shutdown, home, tmp_path_factory):
    release, programs = RELEASES[0], server_programs(16)
    folder, sockets = home / "postgres", tmp_path_factory.mktemp("socket")
    folder.mkdir(mode=0o700, parents=True)

    def run(program, *arguments):
        prefix = without_root(folder / "data", folder / "server.log")
        subprocess.run([*prefix, programs / program, *arguments], cwd=folder, check=True)

    run("initdb", "--pgdata=data", "--no-sync", *INITDB)
    options = f"{SETTINGS} -c unix_socket_directories={sockets}"
    run("pg_ctl", "start", "--pgdata=data", "--log=server.log", f"--options={options}")
    try:
        run("createdb", f"--host={sockets}", "--username=capfirm", "capfirm")
        restore(release, f"postgresql://capfirm@/capfirm?host={sockets}")
    finally:
        run("pg_ctl", "stop", "--pgdata=data", f"--mode={shutdown}")

    views = json.loads(gzip.decompress((release / "views.json.gz").read_bytes()))
    with open_database() as db:
        assert db.server_major == 16
        for view, released in views.items():
            columns = list(released[0])
            assert tally(view_rows(db, view), columns) == tally(released, columns), view
