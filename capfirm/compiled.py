"""Compiles numerical loops with Numba, and keeps the machine code on disk for later processes."""

import inspect
import logging
from collections.abc import Callable
from functools import cache
from typing import Annotated, TypeVar

import numba
import numpy as np

from capfirm.home import private_folder

Function = TypeVar("Function", bound=Callable[..., object])

# Contiguous arrays: of floats, by their number of axes, and a vector of whole numbers.
Vector = Annotated[np.ndarray, numba.float64[::1]]
Matrix = Annotated[np.ndarray, numba.float64[:, ::1]]
Cube = Annotated[np.ndarray, numba.float64[:, :, ::1]]
Counts = Annotated[np.ndarray, numba.int64[::1]]

_LOG = logging.getLogger("capfirm")
_SCALARS = {float: numba.float64, int: numba.int64}


def kernel(function: Function) -> Function:
    """Compile a function for its annotated types, as its module is imported.

    So a process that imports before it forks, or before it starts a clock, has nothing left to
    compile. Indices are not checked. A kernel must use nothing from another file, because Numba
    renews the stored code only when the kernel's own file changes.
    """
    return _compile(function, set())


def summing_kernel(function: Function) -> Function:
    """Compile a `kernel` that may reorder its sums for speed, in the same way in every run."""
    return _compile(function, {"reassoc"})


def _compile(function: Function, liberties: set[str]) -> Function:
    """Load or compile the function, with the first folder that can keep its code."""
    annotations = [each.annotation for each in inspect.signature(function).parameters.values()]
    types = tuple(_SCALARS.get(each) or each.__metadata__[0] for each in annotations)
    options = {"error_model": "numpy", "fastmath": liberties, "nogil": True}
    # Numba tries the given folder, then the package's own, then the user's cache.
    usual_folder = numba.config.CACHE_DIR
    for in_home in (False, True):
        try:
            numba.config.CACHE_DIR = str(private_folder("compiled")) if in_home else usual_folder
            return numba.njit([types], cache=True, **options)(function)
        except Exception as error:  # no folder to write in, a full disk, or a damaged file
            _LOG.info("The code of %s cannot be kept: %s", function.__name__, error)
            failure = error
        finally:
            numba.config.CACHE_DIR = usual_folder
    compiled = numba.njit([types], **options)(function)
    _warn_once(type(failure).__name__)
    return compiled


@cache
def _warn_once(cause: str) -> None:
    _LOG.warning(
        "Compiled code cannot be kept on disk (%s), so each process spends seconds compiling; "
        "set NUMBA_CACHE_DIR to an empty folder that this user can write in.",
        cause,
    )
