"""The flags that settle how a measurement file is read, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from capfirm.errors import InputError


def _flag(kind: Any, flag: str, metavar: str | None, text: str) -> Any:
    """Return the annotation that makes a parameter an optional flag of this group."""
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading the file")
    return Annotated[kind | None, option]


_FLAGS = {
    "timezone": _flag(
        str, "--timezone", "TZ", "The clock of times with no offset: Europe/Paris, or UTC+2."
    ),
    "columns": _flag(
        list[str], "--column", "NAME", "The values' column, by name or number. Repeat to add up."
    ),
    "where": _flag(
        list[str], "--where", "COLUMN=VALUE", "Read only these rows; * stands for any text."
    ),
    "unit": _flag(str, "--unit", "UNIT", "W, kW, MW, Ws, Wh, kWh, MWh, or % of the battery."),
    "counter": _flag(
        bool, "--counter/--no-counter", None, "Whether energy adds up from row to row."
    ),
    "sign": _flag(str, "--sign", "positive|negative", "The sign with which output is written."),
    "stamp": _flag(str, "--stamp", "start|end", "Which end of its row a time marks."),
    "time_column": _flag(
        str, "--time-column", "NAME", "The column of times, if there are several."
    ),
    "date_order": _flag(str, "--date-order", "dmy|mdy|ymd", "How to read 01/02/2024."),
    "decimal": _flag(str, "--decimal", "point|comma", "The decimal mark, for 1,234 and its like."),
    "sheet": _flag(
        str, "--sheet", "NAME", "The sheet of a workbook, or the files of a zip archive."
    ),
}


def with_read_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags in place of its parameter `read_overrides`.

    That parameter receives the flags that were given, checked, for `ReadOptions.overridden`.
    """

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        flags = {key: arguments.pop(key, None) for key in _FLAGS}
        given = {key: value for key, value in flags.items() if value not in (None, [])}
        command(**arguments, read_overrides=_checked(given))

    signature = inspect.signature(command)
    own = [each for name, each in signature.parameters.items() if name != "read_overrides"]
    added = [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for key, flag in _FLAGS.items()
    ]
    with_flags.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {each.name: each.annotation for each in own + added}
    return with_flags


def _checked(given: dict[str, object]) -> dict[str, object]:
    """Validate the flags that were given, and name the first wrong one in an InputError."""
    from pydantic import ValidationError

    from capfirm.plant.problems import describe_problem
    from capfirm.plant.sources import ReadOptions

    try:
        return ReadOptions.model_validate(given).model_dump(exclude_unset=True)
    except ValidationError as error:
        problem = error.errors()[0]
        flag = str(problem["loc"][0]).replace("_", "-")
        raise InputError(f"--{flag}: {describe_problem(problem)}.") from error
