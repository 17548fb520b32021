"""Arguments, options and output that several commands share."""

import getpass
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

import typer

if TYPE_CHECKING:
    from capfirm.plant.settings import Plant

Item = TypeVar("Item")

PlantArgument = Annotated[
    str, typer.Argument(metavar="PLANT", help="A plant file, or the name of a registered plant.")
]
Day = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The delivery day.")]
FirstDay = Annotated[str, typer.Option("--from", metavar="YYYY-MM-DD", help="First day.")]
LastDay = Annotated[str, typer.Option("--to", metavar="YYYY-MM-DD", help="Last day, included.")]
Method = Annotated[
    Literal["auto", "forecast", "history", "ideal"] | None,
    typer.Option(help="Scenario method, instead of the plant file's. 'ideal' is hindsight."),
]
EventFile = Annotated[
    Path | None,
    typer.Option("--events", metavar="FILE.csv", help="Events, as kind,from,to,share,kw."),
]
NominationFile = Annotated[
    Path | None, typer.Option(metavar="F.csv", help="Publish this, in the form of `export`.")
]
FileKind = Literal["pv", "export", "soc", "forecast"]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]


def read_plant(reference: str) -> "Plant":
    """Load the plant that a PLANT argument names, without touching the database."""
    from capfirm.plant.doubts import doubts
    from capfirm.plant.file import load_plant

    plant = load_plant(plant_path(reference))
    for doubt in doubts(plant):
        warn(doubt)
    return plant


def plant_name(reference: str) -> str:
    """Return the name of the plant that a PLANT argument means, without registering it."""
    from capfirm.plant.file import load_plant
    from capfirm.plant.settings import names_a_file

    return load_plant(Path(reference)).name if names_a_file(reference) else reference


def plant_path(reference: str) -> Path:
    """Return the path of the plant file that a PLANT argument means."""
    from capfirm.errors import PlantFileError
    from capfirm.home import plant_files
    from capfirm.plant.settings import names_a_file

    if names_a_file(reference):
        return Path(reference)
    registered = {path.stem: path for path in plant_files()}
    if reference not in registered:
        raise PlantFileError(
            f"{reference!r} is neither a plant file nor a registered plant that has one "
            f"(those that do: {', '.join(registered) or 'none'}). "
            "Give a file's path, or make a plant with `capfirm init NAME`."
        )
    return registered[reference]


def user_name() -> str:
    """Return the name under which this user's entries are recorded."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return f"user {os.getuid()}"


def warn(message: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def with_progress(items: Iterable[Item], total: int, description: str) -> Iterator[Item]:
    """Yield the items, with a progress bar on standard error."""
    from rich.console import Console
    from rich.progress import track

    yield from track(items, description, total=total, console=Console(stderr=True))
