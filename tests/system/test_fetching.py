"""Fetches PostgreSQL from conda-forge, as on a machine that has none."""

import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.system

CAPFIRM_WITHOUT_POSTGRES = """
from capfirm.cli.main import main
from capfirm.store import programs
programs._system_folders = list
main()
"""


def test_an_interrupted_fetch_is_made_once_more_by_homes_that_start_together(tmp_path, monkeypatch):
    cache = tmp_path / "my cache" / "capfirm"
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache.parent))
    monkeypatch.delenv("CAPFIRM_POSTGRES_BIN", raising=False)

    def start(home):
        monkeypatch.setenv("CAPFIRM_HOME", str(tmp_path / home))
        query = "SELECT current_setting('server_version_num')::int / 10000, "
        query += "timestamptz '2025-07-01 12:00Z' AT TIME ZONE 'Europe/Zurich'"
        command = [sys.executable, "-c", CAPFIRM_WITHOUT_POSTGRES, "psql", "-XAtc", query]
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    with start("first") as interrupted:
        while not any(cache.glob("unfinished/prefix/*/*")):
            assert interrupted.poll() is None, interrupted.stderr.read()
            time.sleep(0.005)
        interrupted.kill()
    assert not (cache / "postgresql-16").exists()

    together = [start(home) for home in ("first", "second", "third")]
    outs, errs = zip(*(each.communicate() for each in together), strict=True)

    assert outs == ("16|2025-07-01 14:00:00\n",) * 3, errs
    assert [each.returncode for each in together] == [0, 0, 0]
    assert "".join(errs).count("Fetching PostgreSQL 16") == 1
    assert sorted(path.name for path in cache.iterdir()) == ["fetch.lock", "postgresql-16"]
