"""Runs independent calls on all cores, with the same numbers as on one."""

import os
import pickle
import signal
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from joblib import cpu_count, wrap_non_picklable_objects
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from threadpoolctl import ThreadpoolController

from capfirm.errors import CapfirmError, InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_CALLS_AHEAD = 2  # for each worker
# Limiting a pool is not enough: OpenBLAS rebuilds it after each fork, and its threads then spin.
_NO_THREAD_POOLS = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int | None = None
) -> Iterator[Result]:
    """Yield `function(item)` in the items' order. `workers` defaults to the usable cores.

    The workers are fresh processes that do not import the caller's script, so that needs no
    `__main__` guard. With one worker, everything runs in this process.
    """
    if workers is not None and workers < 1:
        raise InputError(f"{workers} workers can do nothing; ask for 1 or more.")
    return _results(function, items, max(1, min(workers or cpu_count(), len(items))))


def _results(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> Iterator[Result]:
    """Yield the results in order, from this process or from a pool of workers."""
    if workers == 1:
        yield from map(_on_one_thread(function), items)
        return
    # The function may hold years of data, so each worker reads it once, not with every item.
    with tempfile.TemporaryDirectory(prefix="capfirm-") as folder:
        path = Path(folder) / "function.pickle"
        path.write_bytes(pickle.dumps(wrap_non_picklable_objects(function, keep_wrapper=False)))
        yield from _from_workers(path, items, workers)


def _from_workers(function_path: Path, items: Sequence[Item], workers: int) -> Iterator[Any]:
    """Yield the results of the stored function in order, from a pool of workers."""
    # Only a few calls are handed out ahead, so stopping early just waits for those.
    # Killing the workers instead races with the pool's own thread, which then prints a traceback.
    under_way: deque[Future[Any]] = deque()
    try:
        with ProcessPoolExecutor(
            workers, initializer=_follow, initargs=(os.getpid(),), env=_NO_THREAD_POOLS
        ) as pool:
            for item in items:
                under_way.append(pool.submit(_call_stored, function_path, item))
                if len(under_way) > _CALLS_AHEAD * workers:
                    yield under_way.popleft().result()
            while under_way:
                yield under_way.popleft().result()
    except BrokenProcessPool as error:
        raise CapfirmError(
            "A worker process was killed, perhaps for want of memory; try fewer --workers."
        ) from error


def _call_stored(function_path: Path, item: object) -> object:
    return _stored_function(function_path)(item)


@cache
def _stored_function(path: Path) -> Callable[[object], object]:
    return _on_one_thread(pickle.loads(path.read_bytes()))


def _on_one_thread(function: Callable[[Item], Result]) -> Callable[[Item], Result]:
    """Wrap a function so that BLAS uses one thread.

    Threaded BLAS adds in another order, and on these small matrices it is no faster.
    """
    thread_pools = ThreadpoolController()  # finding them takes milliseconds

    def call(item: Item) -> Result:
        with thread_pools.limit(limits=1):
            return function(item)

    return call


def _follow(parent_id: int) -> None:
    """Make a worker end at once on Ctrl-C, and when its parent is killed."""
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    def watch() -> None:
        while os.getppid() == parent_id:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
