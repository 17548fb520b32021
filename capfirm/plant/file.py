"""Reads a plant file, and says what is wrong with it."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from capfirm.errors import PlantFileError
from capfirm.home import plants_folder
from capfirm.parsing.encoding import GUESSED_ENCODING, decode
from capfirm.plant.settings import Plant

_MAX_BYTES = 1_000_000
_SECTIONS_WITH_FOLDERS = ("pv", "export", "soc", "forecast")
_KEYWORD_KEYS = ("kind", "method", "stamp", "sign", "date_order", "decimal")

# What a web page or a word processor puts in place of spaces, minus signs and quotation marks.
_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)""")
_TYPESET = str.maketrans("“”„‘’−–", '"""\'\'--', "\u200b")

_SYNTAX_HINTS = (
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r'=\s*".*\\', "Put a Windows path in single quotes, or write it with /."),
    (r"=\s*\d\d?[:h]\d\d", 'Put a time of day in quotes, like "16:00".'),
    (r"=\s*-?[\d.]+\s*[^\d\s#._]", "Write the number alone; its unit is in the key's name."),
    (r"=\s*-?(\.\d|\d+\.(?!\d)|0\d|\d+ \d)", "Write numbers like 0.5, 5 or 2000."),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b", "Write true or false."),
    (r"=\s*(#|$)", "Give the key a value, or remove the line."),
    (r"=\s*[^\W\d]", "Put text in double quotes."),
    (r"^\s*[\w.]+\s*:", "Write each setting as key = value."),
)
_EXPECTED = {
    "float_parsing": "a number, like 12.5",
    "float_type": "a number, like 12.5",
    "finite_number": "a finite number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "string_type": "text in quotes",
    "path_type": "a path in quotes",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "model_type": "a table, begun by its name in [brackets]",
    "model_attributes_type": "a table, begun by its name in [brackets]",
    "tuple_type": "a list: [a, b], or for tables each begun by its name in [[two brackets]]",
}
_BOUNDS = {"gt": "more than", "ge": "at least", "lt": "less than", "le": "at most"}

Key = tuple[str | int, ...]


def load_plant(path: str | Path) -> Plant:
    """The validated plant. Folders in the file are relative to the file."""
    path = Path(path)
    settings = _read_settings(path)
    for table in _tables(settings):
        for key in {*_KEYWORD_KEYS, *(["name"] if table is settings.get("solver") else [])}:
            if isinstance(table.get(key), str):
                table[key] = unicodedata.normalize("NFKC", table[key]).strip(" .").lower()
        if str(table.get("period_minutes")).isdecimal():  # like every number, also in quotes
            table["period_minutes"] = int(table["period_minutes"])
    for name in _SECTIONS_WITH_FOLDERS:
        section = settings.get(name)
        if isinstance(section, dict) and isinstance(section.get("folder"), str):
            section["folder"] = _folder(path, name, section["folder"])
    try:
        plant = Plant.model_validate(settings)
    except ValidationError as error:
        problems = describe_problems(error)
        several = "\n" if "\n" in problems else " "
        raise PlantFileError(f"{path}:{several}{problems}") from error
    accepted = dict(_leaves(plant.model_dump()))
    for place, value in _leaves(settings):  # pydantic would take true for 1
        if isinstance(value, bool) and not isinstance(accepted.get(place), bool):
            raise PlantFileError(f"{path}: {_dotted(place)}: must be a number, not {_show(value)}")
    return plant


def registered_plant(name: str) -> Plant:
    """The plant in the plants folder's file of this name."""
    path = plants_folder() / f"{name}.toml"
    plant = load_plant(path)
    if plant.name != name:
        raise PlantFileError(f"{path} holds the plant {plant.name}; rename it {plant.name}.toml.")
    return plant


def describe_problems(error: ValidationError) -> str:
    """One line for each wrong setting, named by its key."""
    lines = []
    for problem in error.errors():
        place = problem["loc"]
        if place[:2] == ("contract", "penalty") and len(place) > 2:
            place = (*place[:2], *place[3:])  # pydantic puts the penalty's kind in the path
        if problem["type"].startswith("union_tag"):
            place = (*place, "kind")
        lines.append(f"{_dotted(place)}: {describe_problem(problem)}".removeprefix(": "))
    return "\n".join(lines)


def describe_problem(problem: ErrorDetails) -> str:
    kind, context, given = problem["type"], problem.get("ctx", {}), problem["input"]
    if kind == "missing":
        return "this is missing; add it"
    if kind == "union_tag_not_found":
        return 'this is missing; add it as "quadratic", "linear" or "cre"'
    if kind == "value_error":
        return str(context["error"])
    if kind in ("literal_error", "union_tag_invalid"):
        choices = context.get("expected") or context["expected_tags"]
        given = context.get("tag", given)
        nearest = difflib.get_close_matches(str(given), re.findall(r"'(\w+)'", choices), n=1)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
        return f"must be one of {choices.replace(' or ', ', ')}, not {_show(given)}{hint}"
    bounds = [f"{text} {context[name]:g}" for name, text in _BOUNDS.items() if name in context]
    expected = _EXPECTED.get(kind) or " and ".join(bounds)
    return f"{f'must be {expected}' if expected else problem['msg']}, not {_show(given)}"


def _read_settings(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise PlantFileError(f"Cannot read the plant file {path}: {error.strerror}.") from error
    text, encoding = decode(content)
    if len(content) > _MAX_BYTES or "\0" in text:
        raise PlantFileError(f"{path} is not a plant file. Make one with `capfirm init NAME`.")
    pieces = _STRING_OR_COMMENT.split(text)
    pieces[::2] = [unicodedata.normalize("NFKC", p).translate(_TYPESET) for p in pieces[::2]]
    try:
        settings = tomllib.loads("".join(pieces))
    except tomllib.TOMLDecodeError as error:
        also = " Also save it as UTF-8." if encoding == GUESSED_ENCODING else ""
        raise PlantFileError(f"{path} is not valid TOML: {_explain(error, text)}{also}") from error
    if not settings:
        raise PlantFileError(f"{path} has no settings. Make a plant with `capfirm init NAME`.")
    for place, value in _leaves(settings):
        if encoding == GUESSED_ENCODING and not str(value).isascii():
            raise PlantFileError(
                f"{path}: {_dotted(place)}: the file is not Unicode, so {value!r} may be misread. "
                "Save it as UTF-8."
            )
    return settings


def _explain(error: tomllib.TOMLDecodeError, text: str) -> str:
    at = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(at[1]) - 1] if at else text.rstrip().rpartition("\n")[2]
    if re.search("twice|overwrite", str(error)):
        hint = "Give each key and table once; begin each window with [[contract.windows]]."
    else:
        hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
        hint = next(hints, 'A line holds a [table], or key = 12.5, or key = "text".')
    return f"{error}.\n    {line.strip()[:100]}\n{hint}"


def _folder(plant_file: Path, section: str, folder: str) -> Path:
    if not folder.strip() or re.search(r"[\0-\x1f]", folder):
        raise PlantFileError(
            f"{plant_file}: {section}.folder: {folder!r} is not a folder's name. Write the path "
            "with / or in single quotes, or remove the key."
        )
    try:
        return plant_file.resolve().parent / Path(folder).expanduser()
    except RuntimeError as error:
        raise PlantFileError(
            f"{plant_file}: {section}.folder: no user has the home folder in {folder!r}. "
            "Write the whole path."
        ) from error


def _tables(settings: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for value in settings.values():
        if isinstance(value, dict):
            yield value
            yield from _tables(value)


def _leaves(value: object, place: Key = ()) -> Iterator[tuple[Key, object]]:
    if isinstance(value, dict | list | tuple):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(inner, (*place, key))
    else:
        yield place, value


def _dotted(place: Key) -> str:
    """Entries of a list are counted from 1, as people count them."""
    parts = (f" (number {part + 1})" if isinstance(part, int) else f".{part}" for part in place)
    return "".join(parts).removeprefix(".")


def _show(value: object) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return repr(value) if isinstance(value, str) else str(value).lower()
