"""Fetches conda-forge's build of PostgreSQL into a cache that all of a user's homes share."""

import asyncio
import fcntl
import os
import shutil
import sys
from pathlib import Path

from capfirm.errors import StoreError
from capfirm.home import home

_REQUEST_LIMIT_S = 300


def fetched_folders() -> list[Path]:
    """List the folders of the programs that have been fetched."""
    readable = [cache for cache in _caches() if os.access(cache, os.R_OK | os.X_OK)]
    return [folder for cache in readable for folder in cache.glob("postgresql-*/bin")]


def fetch_postgres(major: int) -> Path:
    """Fetch a major version unless it is there, and return the folder of its programs."""
    cache = _writable_cache()
    target = cache / f"postgresql-{major}"
    with (cache / "fetch.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            _tell("Waiting for another capfirm process, which is fetching PostgreSQL.")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not (target / "bin" / "postgres").exists():
            _fetch_whole(major, target)
    return target / "bin"


def _caches() -> list[Path]:
    """List the user's cache, then the one for an account that cannot write to that."""
    # Not Path.home(), which raises for a user who has no entry in the password file.
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folders = [Path(user_cache) / "capfirm", home() / "cache"]
    return [each for each in folders if each.is_absolute()]


def _can_write(folder: Path) -> bool:
    """Tell whether this user may write into a folder, or create it."""
    nearest = next(each for each in (folder, *folder.parents) if os.access(each, os.F_OK))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _writable_cache() -> Path:
    """Create the first cache that this user may write to, and return it."""
    caches = list(filter(_can_write, _caches()))
    if not caches:
        raise StoreError(f"It cannot be fetched, as neither ~/.cache nor {home()} is writable.")
    caches[0].mkdir(mode=0o700, parents=True, exist_ok=True)
    return caches[0]


def _fetch_whole(major: int, target: Path) -> None:
    """Build the installation aside and rename it, so that no half of one is ever used."""
    mirror = os.environ.get("CAPFIRM_CONDA_CHANNEL")
    source = "CAPFIRM_CONDA_CHANNEL" if mirror else "conda-forge"  # a mirror's URL may be secret
    _tell(f"Fetching PostgreSQL {major} (about 40 MB) from {source} into {target}, once.")
    scratch = target.with_name("unfinished")
    shutil.rmtree(scratch, ignore_errors=True)  # what an interrupted fetch left
    try:
        asyncio.run(_install(mirror or "conda-forge", major, scratch, target))
        os.sync()  # or a power cut could leave empty files under the final name
        shutil.rmtree(target, ignore_errors=True)
        (scratch / "prefix").rename(target)
    except Exception as error:  # rattler's errors have no base class of their own
        last_line = (str(error).strip() or repr(error)).splitlines()[-1]
        cause = last_line.removeprefix("Caused by: ").rstrip(".")
        raise StoreError(f"Fetching it from {source} failed: {cause}.") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    _tell(f"Fetched PostgreSQL {major}.")


async def _install(channel: str, major: int, scratch: Path, target: Path) -> None:
    """Install PostgreSQL into `scratch`/prefix, with the paths that it will have at `target`."""
    import rattler
    from rattler.networking import RetryMiddleware

    client = rattler.Client([RetryMiddleware(max_retries=1)], timeout=_REQUEST_LIMIT_S)
    packages = await rattler.solve(
        [channel],
        [f"postgresql {major}.*"],
        gateway=rattler.Gateway(cache_dir=scratch / "index", client=client),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(
        packages,
        scratch / "prefix",
        alternative_target_prefix=target,
        cache_dir=scratch / "packages",
        client=client,
        show_progress=sys.stderr.isatty(),
    )


def _tell(message: str) -> None:
    """Print a message on standard error, since standard output may be a dump or JSON."""
    print(message, file=sys.stderr, flush=True)
