"""The base of every table in a plant file."""

import difflib
import re
from datetime import time
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    field_validator,
    model_validator,
)


class Section(BaseModel):
    """Frozen, validated settings that refuse a key they do not know."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        hide_input_in_errors=True,  # a refused address may hold a password
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        """Raise for a key that the table does not have, and suggest the nearest one."""
        if not isinstance(given, dict):
            return given
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given:
            if key not in keys and key not in cls.model_fields:
                nearest = difflib.get_close_matches(str(key).lower(), keys, n=1, cutoff=0.5)
                hint = f"did you mean '{nearest[0]}'?" if nearest else f"use {', '.join(keys)}"
                raise ValueError(f"unknown key '{key}'; {hint}")
        return given

    @field_validator("*", mode="after")
    @classmethod
    def _refuse_null_characters(cls, value: Any) -> Any:
        """Raise for text that the database could not store."""
        for each in value if isinstance(value, tuple) else (value,):
            if isinstance(each, str) and "\0" in each:
                raise ValueError(f"{each!r} holds a null character; remove it")
        return value


def _parse_wall_time(given: Any) -> time:
    """Read a time of day, given as HH:MM or as one of TOML's own times."""
    text = given.isoformat() if isinstance(given, time) else str(given).strip()
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?|24:00", text)
    if not match:
        raise ValueError(f'{given!r} is not a time of day; write it like "16:00"')
    hour, minute = match[1] or 0, match[2] or 0  # "24:00" fills neither group
    return time(int(hour), int(minute))


WallTime = Annotated[time, BeforeValidator(_parse_wall_time)]
"""A local time of day at the plant, to the minute. "24:00" is midnight."""


END_OF_DAY = time.max


def show_time(due: time) -> str:
    """Write a time of day as a plant file does."""
    return "24:00" if due == END_OF_DAY else f"{due:%H:%M}"


def parse_due_time(given: Any) -> time:
    """Read a time of day, keeping "24:00" apart from "00:00"."""
    is_end_of_day = given == END_OF_DAY or str(given).strip() == "24:00"
    return END_OF_DAY if is_end_of_day else _parse_wall_time(given)


def _due_time_as_json(due: time) -> str:
    return "24:00" if due == END_OF_DAY else due.isoformat()


DueTime = Annotated[
    time, BeforeValidator(parse_due_time), PlainSerializer(_due_time_as_json, when_used="json")
]
"""A local time of day at which something is due. "24:00" is the end of that day."""
