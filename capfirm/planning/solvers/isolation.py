"""Runs a function so that its hanging or crashing cannot stop the caller."""

import gc
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NoReturn, TypeVar

from capfirm.errors import CapfirmError, SolverError

Result = TypeVar("Result")

# System libraries elsewhere do not survive a fork. There a thread serves, left behind if it hangs.
CAN_FORK = sys.platform == "linux"


def run_isolated(function: Callable[[], Result], time_limit_s: float) -> Result:
    """Returns the function's result. Raises SolverError if it raises, dies or takes too long."""
    receiver, sender = Pipe(duplex=False)
    with receiver:
        child = _fork()
        if child is None:
            threading.Thread(target=_report, args=(function, sender), daemon=True).start()
            return _receive(receiver, time_limit_s)
        if child == 0:
            _be_child(function, sender, time_limit_s)
        try:
            sender.close()
            return _receive(receiver, time_limit_s)
        finally:
            _end(child)


def _fork() -> int | None:
    """Forks as os.fork does, or returns None if it cannot.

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
            "No process for the solver (%s): using a thread", error
        )
        return None


def _be_child(function: Callable[[], object], sender: Connection, time_limit_s: float) -> NoReturn:
    """Runs the function in the forked child, reports to the parent, and exits."""
    try:
        gc.freeze()  # the parent's garbage may hold connections, and is the parent's to close
        for number in (signal.SIGALRM, signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_REAL, time_limit_s + 1)  # in case the parent is killed
        _report(function, sender)
    finally:
        os._exit(0)


def _report(function: Callable[[], object], sender: Connection) -> None:
    """Sends the function's result, or the reason why it failed."""
    message: tuple[object, str | None]
    try:
        message = function(), None
    except BaseException as error:
        message = None, reason_of(error)
    with sender, suppress(BrokenPipeError):  # the caller has stopped waiting, and has said so
        sender.send(message)


def _receive(receiver: Connection, time_limit_s: float) -> Any:
    """Waits for the result, and raises SolverError on a failure or at the time limit."""
    if not receiver.poll(time_limit_s):
        raise SolverError(f"it gave no answer within {time_limit_s:.3g} s")
    try:
        result, failure = receiver.recv()
    except EOFError:
        raise SolverError("its process died") from None
    if failure is not None:
        raise SolverError(failure)
    return result


def _end(child: int) -> None:
    """Kills and reaps the child process."""
    # A host that ignores SIGCHLD has its children reaped for it.
    with suppress(ProcessLookupError, ChildProcessError):
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def reason_of(error: BaseException) -> str:
    """Returns the error in words that fit inside a sentence."""
    text = str(error) if isinstance(error, CapfirmError) else f"{type(error).__name__}: {error}"
    return text.rstrip(".: ")
