"""Time zones as people write them."""

import difflib
import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

_FIXED = re.compile(r"(?:UTC|GMT)? ?([+-]) ?(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


def find_zone(text: str) -> tzinfo | None:
    """Read an IANA zone or a fixed offset such as UTC+2 (two hours east), or return None."""
    text = text.strip()
    if text.upper() in {"UTC", "GMT", "Z"}:
        return UTC
    if fixed := _FIXED.fullmatch(text):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    name = _names().get(text.lower().replace(" ", "_"))
    return ZoneInfo(name) if name else None


def parse_zone(text: str) -> tzinfo:
    """Read a zone as `find_zone` does, but raise ValueError with a suggestion if it is none."""
    zone = find_zone(text)
    if zone is None:
        nearest = difflib.get_close_matches(text, _names().values(), n=1) or ["Europe/Paris"]
        raise ValueError(
            f"{text!r} is not a time zone; use an IANA name such as {nearest[0]!r}, "
            "or a fixed offset such as 'UTC+2'"
        )
    return zone


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
