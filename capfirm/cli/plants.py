"""Commands that add, retire, rename and remove plants."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from capfirm.cli.options import PlantArgument


def init(
    name: Annotated[str, typer.Argument(help="Letters, digits, '-' and '_'.")],
    timezone: Annotated[str, typer.Option(help="The plant's IANA time zone.")] = "Europe/Brussels",
    latitude: Annotated[float, typer.Option(help="Degrees north.")] = 50.61,
    longitude: Annotated[float, typer.Option(help="Degrees east.")] = 5.51,
    capacity_kwp: Annotated[float, typer.Option(min=0.001, help="Installed PV.")] = 2000,
    contract: Annotated[
        Literal["paper", "island"],
        typer.Option(help="The terms to start from: the paper's, or an island's evening peak."),
    ] = "paper",
) -> None:
    """Write a commented plant file and register it."""
    from string import Template

    from capfirm.demo import demo_plant
    from capfirm.demo.contracts import terms_text
    from capfirm.jobs.context import register_draft
    from capfirm.plant.folder import file_of
    from capfirm.plant.settings import Plant
    from capfirm.store.database import open_database

    location = {"name": name, "timezone": timezone, "latitude": latitude, "longitude": longitude}
    # Checked first, so that only valid values reach the path and the TOML.
    Plant.model_validate(demo_plant().model_dump() | location | {"pv_capacity_kwp": capacity_kwp})
    template = Path(__file__).with_name("plant_template.toml").read_text(encoding="utf-8")
    text = Template(template).substitute(
        location,
        capacity_kwp=f"{capacity_kwp:.10g}",
        contract=contract,
        terms=terms_text(contract, capacity_kwp),
    )
    with open_database() as db:
        inbox = register_draft(db, name, text).drop_folder("pv")
    inbox.mkdir(parents=True, exist_ok=True)
    print(f"Registered {name}. Put your own site, battery and contract into {file_of(name)}")
    print(f"Then run `capfirm ingest {name} FILE`, or have the logger drop files into {inbox}")
    print("It has no deadlines until you have edited its file or given it data.")


def register(plant: PlantArgument) -> None:
    """Check a plant file and register it, so that it gets DAGs and deadlines."""
    from capfirm.cli.options import plant_path
    from capfirm.jobs.context import register as register_file
    from capfirm.store.database import open_database

    with open_database() as db:
        context = register_file(db, plant_path(plant))
        deadlines = context.deadlines()
    day = deadlines.next_open_day(context.clock())
    due = deadlines.of(day).astimezone(context.plant.zone)
    print(f"Registered {context.plant.name}. {day} is due by {due:%Y-%m-%d %H:%M} plant time.")


def retire(plant: PlantArgument) -> None:
    """End a plant's DAGs and deadlines. Everything that is stored stays."""
    from capfirm.cli.options import plant_name
    from capfirm.jobs import context
    from capfirm.store.database import open_database

    name = plant_name(plant)
    with open_database() as db:
        context.retire(db, name)
    print(f"Retired {name}. `capfirm register FILE` puts it back in service.")


def rename(
    plant: PlantArgument,
    new_name: Annotated[str, typer.Argument(help="Letters, digits, '-' and '_'.")],
) -> None:
    """Give a plant another name, in the database, its file and its default drop folders."""
    from capfirm.cli.options import plant_name
    from capfirm.home import inbox
    from capfirm.jobs.renaming import rename_plant
    from capfirm.store.database import open_database

    name = plant_name(plant)
    with open_database() as db:
        rename_plant(db, name, new_name)
    print(f"Renamed {name} to {new_name}. Its DAGs, and SQL that reads it, take the new name.")
    if inbox(name).is_symlink():
        print(f"Its drop folders are now in {inbox(new_name)}; the old path leads there too.")


def remove(
    plant: PlantArgument,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask for confirmation.")] = False,
) -> None:
    """Delete a plant that was made by mistake, with all that is stored. It cannot be undone."""
    from capfirm.cli.options import plant_name
    from capfirm.errors import InputError
    from capfirm.jobs.renaming import remove_plant
    from capfirm.store import plants
    from capfirm.store.database import open_database
    from capfirm.store.whole_plant import count_rows

    name = plant_name(plant)
    with open_database() as db:
        plants.require(db, name)
        tables = {"files": "batch", "nominations": "nomination", "settlements": "settlement"}
        held = ", ".join(f"{what}: {count_rows(db, table, name)}" for what, table in tables.items())
        question = (
            f"This deletes {name} for good ({held}). `capfirm retire` would keep its data.\n"
            "Type the plant's name to confirm"
        )
        if not yes and typer.prompt(question, default="", show_default=False).strip() != name:
            raise InputError(f"That is not {name}, so nothing was removed.")
        remove_plant(db, name)
    print(f"Removed {name} ({held}). Its plant file and dropped files are still on disk.")
