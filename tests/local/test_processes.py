import os
import subprocess
import sys

import psutil

from capfirm.local.processes import Process, stop_all
from tests.system.stacks import is_alive, wait_for

# Ignores SIGTERM, forks a child in a process group of its own, and prints both ids.
STUBBORN = """
import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
if child := os.fork():
    os.setpgid(child, child)
    print(os.getpid(), child, flush=True)
time.sleep(120)
"""

PARENT = """
import os, pathlib, sys, time
from capfirm.local.processes import Process
Process("part", [sys.executable, "-c", sys.argv[1]], os.environ, pathlib.Path(sys.argv[2]))
time.sleep(120)
"""


def started(log_file, starts=1):
    def ids():
        lines = log_file.read_text().split("\n")[:-1] if log_file.exists() else []
        return len(lines) >= starts and [psutil.Process(int(pid)) for pid in lines[-1].split()]

    return wait_for(ids, "the process to start", 60)


def wait_until_gone(processes):
    wait_for(lambda: not any(map(is_alive, processes)), "the processes to end", 60)


def test_a_dead_process_is_restarted_and_nothing_is_left_behind(tmp_path, caplog):
    log_file = tmp_path / "part.log"
    process = Process("part", [sys.executable, "-c", STUBBORN], os.environ, log_file)
    try:
        first = started(log_file)
        first[0].kill()
        process.wait()
        wait_for(lambda: process.tend() or process.exit_code is None, "the restart", 60)
        second = started(log_file, starts=2)
        wait_until_gone(first)
        assert all(map(is_alive, second))
        assert "The part ended (exit code -9)" in caplog.text
    finally:
        stop_all([process], grace_s=0.1)
    wait_until_gone(second)


def test_processes_do_not_outlive_a_parent_that_is_killed(tmp_path):
    log_file = tmp_path / "part.log"
    with subprocess.Popen([sys.executable, "-c", PARENT, STUBBORN, log_file]) as parent:
        try:
            children = started(log_file)
            wait_for(lambda: len(psutil.Process(parent.pid).children()) == 2, "the guard", 60)
        finally:
            parent.kill()
    wait_until_gone(children)
