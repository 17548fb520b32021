"""Reads a plant file, and says what is wrong with it."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from capfirm.errors import PlantFileError
from capfirm.parsing.encoding import GUESSED_ENCODING, decode
from capfirm.plant.destinations import names_a_folder, names_a_template
from capfirm.plant.problems import Key, describe_problems, dotted, show_value
from capfirm.plant.secrets import without_secrets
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


def load_plant(path: str | Path) -> Plant:
    """Read and validate a plant file.

    Parameters
    ----------
    path : str or pathlib.Path
        The TOML file. A relative folder that it names starts at the file's own folder.

    Returns
    -------
    Plant
        The plant's settings, frozen.

    Raises
    ------
    CapfirmError
        If the file cannot be read, is not TOML, or holds a wrong setting. The message names
        the line or the keys, and says how to mend them.
    """
    path = Path(path)
    settings = _read_settings(path)
    _normalise_choices(settings)
    _resolve_folders(settings, path)
    try:
        plant = Plant.model_validate(settings)
    except ValidationError as error:
        problems = without_secrets(describe_problems(error))
        separator = "\n" if "\n" in problems else " "
        raise PlantFileError(f"{path}:{separator}{problems}") from error
    _refuse_booleans_as_numbers(settings, plant, path)
    return plant


def _read_settings(path: Path) -> dict[str, Any]:
    """Decode and parse the file, without validating its settings."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise PlantFileError(f"Cannot read the plant file {path}: {error.strerror}.") from error
    text, encoding = decode(content)
    if len(content) > _MAX_BYTES or "\0" in text:
        raise PlantFileError(f"{path} is not a plant file. Make one with `capfirm init NAME`.")
    try:
        settings = tomllib.loads(_plain_punctuation(text))
    except tomllib.TOMLDecodeError as error:
        also = " Also save it as UTF-8." if encoding == GUESSED_ENCODING else ""
        raise PlantFileError(f"{path} is not valid TOML: {_explain(error, text)}{also}") from error
    if not settings:
        raise PlantFileError(f"{path} has no settings. Make a plant with `capfirm init NAME`.")
    for place, value in _leaves(settings):
        if encoding == GUESSED_ENCODING and not str(value).isascii():
            raise PlantFileError(
                f"{path}: {dotted(place)}: the file is not Unicode, so "
                f"{without_secrets(repr(value))} may be misread. Save it as UTF-8."
            )
    return settings


def _plain_punctuation(text: str) -> str:
    """Replace typeset spaces, dashes and quotation marks, except in strings and comments."""
    pieces = _STRING_OR_COMMENT.split(text)  # every second piece is a string or a comment
    pieces[::2] = [unicodedata.normalize("NFKC", code).translate(_TYPESET) for code in pieces[::2]]
    return "".join(pieces)


def _normalise_choices(settings: dict[str, Any]) -> None:
    """Respell, in place, the values that come from a fixed list, such as "CRE" or "15"."""
    for table in _tables(settings):
        is_solver = table is settings.get("solver")
        keyword_keys = (*_KEYWORD_KEYS, "name") if is_solver else _KEYWORD_KEYS
        for key in keyword_keys:
            if isinstance(table.get(key), str):
                table[key] = unicodedata.normalize("NFKC", table[key]).strip(" .").lower()
        if str(table.get("period_minutes")).isdecimal():  # like every number, also in quotes
            table["period_minutes"] = int(table["period_minutes"])


def _resolve_folders(settings: dict[str, Any], plant_file: Path) -> None:
    """Make the paths of drop folders and of destinations absolute, in place."""
    for name in _SECTIONS_WITH_FOLDERS:
        section = settings.get(name)
        if isinstance(section, dict) and isinstance(section.get("folder"), str):
            section["folder"] = _folder(plant_file, f"{name}.folder", section["folder"])
    tables = settings.get("delivery")
    is_path = {"to": names_a_folder, "format": names_a_template, "key_file": bool}
    for table in tables if isinstance(tables, list) else ():
        for key in is_path.keys() & table.keys() if isinstance(table, dict) else ():
            if isinstance(table[key], str) and is_path[key](table[key].strip()):
                table[key] = str(_folder(plant_file, f"delivery.{key}", table[key].strip()))


def _refuse_booleans_as_numbers(settings: dict[str, Any], plant: Plant, path: Path) -> None:
    """Raise if the file has true or false for a number, which pydantic takes as 1 or 0."""
    accepted = dict(_leaves(plant.model_dump()))
    for place, value in _leaves(settings):
        own_place = place[2:] if place[0] == "changes" else place  # a change is kept as written
        if isinstance(value, bool) and not isinstance(accepted.get(own_place), bool):
            raise PlantFileError(
                f"{path}: {dotted(place)}: must be a number, not {show_value(value)}"
            )


def _explain(error: tomllib.TOMLDecodeError, text: str) -> str:
    """Describe a TOML syntax error, with the line at fault and a hint on how to mend it."""
    line_number = re.search(r"line (\d+)", str(error))
    last_line = text.rstrip().split("\n")[-1]  # an error at the end of the file names no line
    line = text.split("\n")[int(line_number[1]) - 1] if line_number else last_line
    if re.search("twice|overwrite", str(error)):
        hint = "Give each key and table once; begin each window with [[contract.windows]]."
    else:
        hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
        hint = next(hints, 'A line holds a [table], or key = 12.5, or key = "text".')
    return f"{error}.\n    {without_secrets(line.strip())[:100]}\n{hint}"


def _folder(plant_file: Path, key: str, folder: str) -> Path:
    """Return the absolute path of a folder that the plant file names."""
    if not folder.strip() or re.search(r"[\0-\x1f]", folder):
        raise PlantFileError(
            f"{plant_file}: {key}: {without_secrets(repr(folder))} is not a folder's name. "
            "Write the path with / or in single quotes, or remove the key."
        )
    try:
        return plant_file.resolve().parent / Path(folder).expanduser()
    except RuntimeError as error:
        raise PlantFileError(
            f"{plant_file}: {key}: no user has the home folder in {folder!r}. Write the whole path."
        ) from error


def _tables(settings: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield every table in the settings, at any depth."""
    for value in settings.values():
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, dict):
                yield each
                yield from _tables(each)


def _leaves(value: object, place: Key = ()) -> Iterator[tuple[Key, object]]:
    """Yield the key and the value of every setting that is neither a table nor a list."""
    if isinstance(value, dict | list | tuple):
        entries = value.items() if isinstance(value, dict) else enumerate(value)
        for key, inner in entries:
            yield from _leaves(inner, (*place, key))
    else:
        yield place, value
