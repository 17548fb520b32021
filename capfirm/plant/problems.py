"""Says what is wrong with a setting, in words that tell what to write instead."""

import difflib
import re

from pydantic import ValidationError
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from capfirm.errors import PlantFileError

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
    "dict_type": "a table, with keys written like contract.price_eur_per_kwh",
    "tuple_type": "a list: [a, b], or for tables each begun by its name in [[two brackets]]",
}
_BOUNDS = {"gt": "more than", "ge": "at least", "lt": "less than", "le": "at most"}

Key = tuple[str | int, ...]
"""The way to a setting, through table names and list positions."""


def describe_problems(error: ValidationError, within: Key = ()) -> str:
    """Describe each wrong setting on a line of its own, which starts with its key."""
    lines = []
    for problem in error.errors():
        place = (*within, *problem["loc"])
        if place[:2] == ("contract", "penalty") and len(place) > 2:
            place = (*place[:2], *place[3:])  # pydantic puts the penalty's kind in the path
        if problem["type"].startswith("union_tag"):
            place = (*place, "kind")
        lines.append(f"{dotted(place)}: {describe_problem(problem)}".removeprefix(": "))
    return "\n".join(lines)


def describe_problem(problem: ErrorDetails) -> str:
    """Put one of pydantic's validation errors into words that say what to write instead."""
    kind, details, given = problem["type"], problem.get("ctx", {}), problem["input"]
    if kind == "missing":
        return "this is missing; add it"
    if kind == "union_tag_not_found":
        return 'this is missing; add it as "quadratic", "linear" or "cre"'
    if kind == "value_error":
        return str(details["error"])
    if kind in ("literal_error", "union_tag_invalid"):
        choices = details.get("expected") or details["expected_tags"]
        given = details.get("tag", given)
        nearest = difflib.get_close_matches(str(given), re.findall(r"'(\w+)'", choices), n=1)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
        return f"must be one of {choices.replace(' or ', ', ')}, not {show_value(given)}{hint}"
    bounds = [f"{text} {details[name]:g}" for name, text in _BOUNDS.items() if name in details]
    expected = _EXPECTED.get(kind) or " and ".join(bounds)
    complaint = f"must be {expected}" if expected else problem["msg"]
    return f"{complaint}, not {show_value(given)}"


def dotted(place: Key) -> str:
    """Write a key for a message, counting the entries of a list from 1."""
    parts = (f" (number {part + 1})" if isinstance(part, int) else f".{part}" for part in place)
    return "".join(parts).removeprefix(".")


def show_value(value: object) -> str:
    """Write a value for a message, much as it stands in the file."""
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return repr(value) if isinstance(value, str) else str(value).lower()


class SettingError(PlantFileError, ValidationError):
    """A setting that was given in Python is wrong. Released programs catch it as pydantic's."""

    _message = ""

    @classmethod
    def of(cls, error: ValidationError, message: str) -> "SettingError":
        """Give pydantic's error a message that names the keys and the fix."""
        problems = [
            InitErrorDetails(
                type=PydanticCustomError(each["type"], each["msg"]),
                loc=each["loc"],
                input=each["input"],
            )
            for each in error.errors()
        ]
        made = cls.from_exception_data(error.title, problems, hide_input=True)
        made._message = message
        return made

    def __str__(self) -> str:
        return self._message

    def __reduce__(self) -> tuple[type[PlantFileError], tuple[str]]:
        return PlantFileError, (self._message,)  # pydantic cannot send these between processes
