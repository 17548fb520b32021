"""Lets root run PostgreSQL, which refuses to run as root."""

import os
import shutil
import subprocess
from pathlib import Path

from capfirm.errors import StoreError

_NOBODY = 65534
# In a user namespace the server is nobody, yet owns root's files.
_IN_NAMESPACE = ["unshare", "--user", f"--map-user={_NOBODY}", f"--map-group={_NOBODY}"]
# Containers often forbid that. There the server really is nobody, and keeps root's access to
# files, without which it could not reach a home or a cache under /root.
_AS_NOBODY = [
    "setpriv",
    f"--reuid={_NOBODY}",
    f"--regid={_NOBODY}",
    "--clear-groups",
    "--inh-caps=+dac_override",
    "--ambient-caps=+dac_override",
    "--securebits=+no_setuid_fixup",
]


def without_root(data_folder: Path, log_file: Path) -> list[str]:
    """Return what must precede a server program's command, and give its user these files."""
    if os.geteuid() != 0:
        return []
    for prefix, owner in ((_IN_NAMESPACE, 0), (_AS_NOBODY, _NOBODY)):
        if _works(prefix):
            _hand_over(data_folder, owner)
            _hand_over(log_file, owner)
            return prefix
    raise StoreError(
        "PostgreSQL will not run as root, and this system lets neither unshare nor setpriv run "
        "it as another user. Run capfirm as an ordinary user, or set CAPFIRM_DATABASE_URL to a "
        "PostgreSQL of your own."
    )


def _works(prefix: list[str]) -> bool:
    """Tell whether this system has the prefix's program, and allows what it does."""
    if not shutil.which(prefix[0]):
        return False
    return subprocess.call([*prefix, "true"], stderr=subprocess.DEVNULL) == 0


def _hand_over(top: Path, owner: int) -> None:
    """Give `owner` a file or folder that root last used in the other way, but no other user's."""
    other_way = _NOBODY if owner == 0 else 0
    if top.exists() and top.stat().st_uid == other_way:
        # The top comes last, so that an interrupted handover is taken up again.
        for path in (*top.rglob("*"), top):
            os.chown(path, owner, owner, follow_symlinks=False)
