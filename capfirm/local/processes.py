"""Child processes that come back when they die and never outlive their parent."""

import contextlib
import logging
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import psutil

log = logging.getLogger("capfirm")

_LOG_LIMIT_BYTES = 20_000_000
_LONGEST_PAUSE_S = 60.0


class Process:
    """A command in a session of its own, so that all that it forks can be found and ended."""

    def __init__(
        self, name: str, command: Sequence[str], env: Mapping[str, str], log_file: Path
    ) -> None:
        self.name, self.log_file = name, log_file
        self._command, self._env = command, env
        self._pause_s = 0.0
        self._restart_at: float | None = None
        self._start()

    def _start(self) -> None:
        """Start the command, and a guard that ends it when this process ends."""
        with self.log_file.open("ab") as output:
            self._child = subprocess.Popen(
                self._command,
                env=self._env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        # The guard kills the session when its input closes: even after kill -9 of this process.
        self._guard = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(self._child.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        self.started_at = time.monotonic()

    @property
    def exit_code(self) -> int | None:
        return self._child.poll()

    def tend(self) -> None:
        """Restart the command if it has ended, pausing longer each time it ends at once."""
        self._rotate_log()
        now = time.monotonic()
        if self._restart_at is None and self.exit_code is not None:
            self.kill()
            ended_soon = now - self.started_at < _LONGEST_PAUSE_S
            self._pause_s = min(2 * self._pause_s + 1, _LONGEST_PAUSE_S) if ended_soon else 0
            self._restart_at = now + self._pause_s
            log.warning(
                "The %s ended (exit code %s); restarting it. Its log: %s",
                self.name,
                self.exit_code,
                self.log_file,
            )
        if self._restart_at is not None and now >= self._restart_at:
            self._start()
            self._restart_at = None

    def _rotate_log(self) -> None:
        """Move a log that has grown too large into its .old.log file."""
        if self.log_file.exists() and self.log_file.stat().st_size > _LOG_LIMIT_BYTES:
            shutil.copyfile(self.log_file, self.log_file.with_suffix(".old.log"))
            os.truncate(self.log_file, 0)

    def ask_to_stop(self) -> None:
        self._child.terminate()

    def wait(self, timeout_s: float | None = None) -> int | None:
        """Wait for the command to end. Returns its exit code, or None if it still runs."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(timeout_s)
        return self.exit_code

    def kill(self) -> None:
        """End the command and all that it forked."""
        self._child.kill()
        if self._guard.returncode is None:
            self._guard.communicate()
        self._child.wait()

    def last_words(self, lines: int = 8) -> str:
        """Return the last lines of the log."""
        return "\n".join(self.log_file.read_text(errors="replace").splitlines()[-lines:])


def stop_all(processes: Iterable[Process], grace_s: float) -> None:
    """Ask the processes to stop, and kill what is left after `grace_s`."""
    processes = list(processes)
    give_up_at = time.monotonic() + grace_s
    for process in processes:
        process.ask_to_stop()
    for process in processes:
        process.wait(max(give_up_at - time.monotonic(), 0))
        process.kill()


def _kill_session(session_id: int) -> None:
    """Kill every process of a session."""
    for _ in range(2):  # the second pass finds what was forked during the first
        for pid in psutil.pids():
            with contextlib.suppress(OSError, psutil.Error):
                if pid and os.getsid(pid) == session_id:
                    psutil.Process(pid).kill()


if __name__ == "__main__":
    sys.stdin.read()
    _kill_session(int(sys.argv[1]))
