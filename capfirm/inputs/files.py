"""What every input file shares: size limits, and errors that name the file and the fix."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from capfirm.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_ROWS = 20_000_000
MAX_CELLS = 200_000_000


def read_bytes(path: str | Path) -> bytes:
    """Read a file's content, refusing one that is over the size limit."""
    path = Path(path)
    with naming(path):
        try:
            check_limit(path.stat().st_size, MAX_FILE_BYTES, "bytes")
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)  # a pipe has no size to ask for
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}. Check the path.") from error
        check_limit(len(content), MAX_FILE_BYTES, "bytes")
    return content


def check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} is over the limit of {limit:,}. Split the file.")


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Put the file's name before the message of any InputError raised inside, once.

    Running out of memory becomes such an error too.
    """
    prefix = f"{Path(path).name}: "
    try:
        yield
    except MemoryError as error:
        raise InputError(f"{prefix}there is too little memory to read it. Split it.") from error
    except InputError as error:
        if not str(error).startswith(prefix):
            error.args = (f"{prefix}{error}",)
        raise


def setting(key: str, *values: str) -> str:
    """Describe how to give a reading option, on the command line and in the plant file."""
    flag = "--column" if key == "columns" else f"--{key.replace('_', '-')}"
    choices = " or ".join(f"{flag} {value}" for value in values) or flag
    return f"{choices} (`{key}` in the plant file)"


def listing(names: Sequence[object], most: int = 12) -> str:
    """Quote the first `most` names for a message, and count the rest."""
    shown = ", ".join(repr(str(name)[:80]) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
