"""Where capfirm keeps its state on disk."""

import os
from pathlib import Path


def home() -> Path:
    """Return the folder that holds capfirm's state: CAPFIRM_HOME, or else ~/.capfirm."""
    return Path(os.environ.get("CAPFIRM_HOME") or "~/.capfirm").expanduser().absolute()


def private_folder(name: str) -> Path:
    """Return a folder under the home. If it is missing, make it for this user alone."""
    folder = home() / name
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def plants_folder() -> Path:
    """Return the folder that holds the registered plants' files, or links to them."""
    return home() / "plants"


def inbox(plant_name: str) -> Path:
    """Return the folder that holds a plant's default drop folders."""
    return home() / "inbox" / plant_name


def plant_files() -> list[Path]:
    """List the registered plants' files. Each is named after its plant."""
    return sorted(path for path in plants_folder().glob("*.toml") if path.name[0] != ".")


def shipped_folder(name: str) -> Path:
    """Find ``dags`` or ``sql``: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name
