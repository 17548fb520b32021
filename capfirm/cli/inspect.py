"""`capfirm inspect`: how a file is read."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from capfirm.cli.options import AsJson, FileKind, read_plant, warn
from capfirm.cli.read_flags import with_read_flags

_DAYS_SHOWN = 14


@with_read_flags
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Measurements or a forecast.")],
    read_overrides: dict[str, object],
    plant_reference: Annotated[
        str | None,
        typer.Option(
            "--plant",
            metavar="PLANT",
            help="Use this plant's settings, and check the file against its position and size.",
        ),
    ] = None,
    kind: Annotated[
        FileKind | None,
        typer.Option(help="What the file holds. A plain file says it; another is taken as PV."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show how a file is read and each day's energy. Nothing is stored."""
    from capfirm.inputs.inspection import inspect_file
    from capfirm.plant.days import wall_clock

    plant = read_plant(plant_reference) if plant_reference else None
    report = inspect_file(file, plant, kind, read_overrides, wall_clock())
    if as_json:
        print(json.dumps(report, indent=2, allow_nan=False))
    else:
        _print_facts(report)
        _print_days(report)
    for warning in report["warnings"]:
        warn(warning)


def _print_facts(report: dict[str, Any]) -> None:
    """Print how the file was read, one fact on each line."""
    for key, value in report.items():
        if isinstance(value, dict):
            value = ", ".join(f"{count} {name}" for name, count in value.items() if count)
        elif isinstance(value, list | tuple):
            value = "; ".join(value)
        if key not in ("daily_kwh", "daily_unit", "warnings") and value != "":
            text = f"{value:g}" if isinstance(value, float) else str(value)
            printable = "".join(c if c.isprintable() else "?" for c in text)
            print(f"{key.replace('_', ' ').capitalize():<14}{printable}")


def _print_days(report: dict[str, Any]) -> None:
    """Print each day's energy and the total, leaving out the middle of a long list."""
    lines = [f"{day}{kwh:>16,.3f}" for day, kwh in report["daily_kwh"].items()]
    if len(lines) > _DAYS_SHOWN + 1:
        half = _DAYS_SHOWN // 2
        lines[half:-half] = [f"({len(lines) - _DAYS_SHOWN} more days; --json lists all)"]
    if lines:
        total = sum(report["daily_kwh"].values())
        print(f"\n{'Day':<10}{report['daily_unit']:>16}", *lines, sep="\n")
        print(f"{'Total':<10}{total:>16,.3f}")
