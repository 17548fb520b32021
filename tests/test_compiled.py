"""Machine code is kept for later processes, wherever it can be."""

import runpy
import subprocess
import sys

import numba
import numpy as np
import pytest

from capfirm import compiled

SOURCE = """
from capfirm.compiled import Vector, kernel

@kernel
def first_times(values: Vector, factor: float) -> float:
    return values[0] * factor
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Compiles a kernel afresh, as a new process would, and tells whether it came from disk."""
    (tmp_path / "kernels.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("CAPFIRM_HOME", str(tmp_path / "home"))

    def from_disk():
        function = runpy.run_path(tmp_path / "kernels.py", run_name=__name__)["first_times"]
        assert len(function.signatures) == 1  # before its first call
        assert function(np.array([2.0]), 3.0) == 6
        return bool(function.stats.cache_hits)

    return from_disk


@pytest.mark.parametrize(
    ("blocked", "used"),
    [([], "__pycache__"), (["__pycache__"], "cache"), (["__pycache__", "cache"], "home")],
)
def test_code_is_kept_in_the_first_folder_that_can_be_written(load, tmp_path, blocked, used):
    for name in blocked:
        (tmp_path / name).touch()  # stops even root from making the folder
    assert [load(), load()] == [False, True]
    assert list((tmp_path / used).rglob("*.nbc"))


def test_damaged_code_is_compiled_again_and_kept_elsewhere(load, tmp_path):
    load()
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert [load(), load()] == [False, True]


def test_with_nowhere_to_write_it_still_compiles_and_says_so(load, tmp_path, caplog):
    for name in ("__pycache__", "cache", "home"):
        (tmp_path / name).touch()
    compiled._warn_once.cache_clear()
    assert not load()
    assert "set NUMBA_CACHE_DIR" in caplog.text


def test_the_watchdog_and_the_ladder_load_no_compiler_until_they_solve():
    script = "import sys, capfirm.jobs.watchdog; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
