"""Runs a function so that its hanging or crashing cannot stop the caller."""

import gc
import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Generic, NoReturn, TypeVar

from capfirm.errors import CapfirmError

Result = TypeVar("Result")

# System libraries elsewhere do not survive a fork. There a thread serves, left behind if it hangs.
CAN_FORK = sys.platform == "linux"


class NoResultError(CapfirmError):
    """An isolated function raised, died or took too long. The message fits inside a sentence."""


def run_isolated(function: Callable[[], Result], time_limit_s: float) -> Result:
    """Return the function's result, or raise NoResultError."""
    return IsolatedCall(function, time_limit_s).result()


class IsolatedCall(Generic[Result]):
    """A function that starts to run at once, in a process of its own."""

    def __init__(self, function: Callable[[], Result], time_limit_s: float) -> None:
        self._time_limit_s, self._ends_at = time_limit_s, time.monotonic() + time_limit_s
        self.receiver, sender = Pipe(duplex=False)  # is readable once the function has ended
        self._child = _fork()
        if self._child is None:
            threading.Thread(target=_report, args=(function, sender), daemon=True).start()
        elif self._child == 0:
            _be_child(function, sender, time_limit_s)
        else:
            sender.close()

    @property
    def time_left_s(self) -> float:
        return max(0.0, self._ends_at - time.monotonic())

    def result(self) -> Result:
        """Wait for the result, end the process, and raise NoResultError if there is none."""
        try:
            if not self.receiver.poll(self.time_left_s):
                raise NoResultError(f"it gave no answer within {self._time_limit_s:.3g} s")
            result, failure = self.receiver.recv()
        except (EOFError, OSError):  # the second, if it died in the middle of its answer
            raise NoResultError("its process died") from None
        finally:
            self.end()
        if failure is not None:
            raise NoResultError(failure)
        return result

    def end(self) -> None:
        """Kill and reap the process."""
        self.receiver.close()
        child, self._child = self._child, None
        if child:
            # A host that ignores SIGCHLD has its children reaped for it.
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _fork() -> int | None:
    """Fork as os.fork does, or return None if it cannot.

    Unlike multiprocessing, this also serves daemonic workers.
    """
    if not CAN_FORK:
        return None
    try:
        # Python warns that the child of a threaded process may deadlock; the limit covers that.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            return os.fork()
    except OSError as error:
        logging.getLogger("capfirm").warning(
            "No process can be started (%s): using a thread", error
        )
        return None


def _be_child(function: Callable[[], object], sender: Connection, time_limit_s: float) -> NoReturn:
    """Run the function in the forked child, report to the parent, and exit."""
    try:
        gc.freeze()  # the parent's garbage may hold connections, and is the parent's to close
        for number in (signal.SIGALRM, signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_REAL, time_limit_s + 1)  # in case the parent is killed
        _report(function, sender)
    finally:
        os._exit(0)


def _report(function: Callable[[], object], sender: Connection) -> None:
    """Send the function's result, or the reason why it failed."""
    message: tuple[object, str | None]
    try:
        message = function(), None
    except BaseException as error:
        message = None, reason_of(error)
    with sender, suppress(BrokenPipeError):  # the caller has stopped waiting, and has said so
        sender.send(message)


def reason_of(error: BaseException) -> str:
    """Return the error in words that fit inside a sentence."""
    text = str(error) if isinstance(error, CapfirmError) else f"{type(error).__name__}: {error}"
    return text.rstrip(".: ")
