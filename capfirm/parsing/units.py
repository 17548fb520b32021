"""Units of power and energy, and where a heading states one."""

import re
from typing import Literal, NamedTuple


class Unit(NamedTuple):
    """A unit's name, what it measures, and its size in kW or kWh."""

    name: str
    kind: Literal["power", "energy", "percent", "other"]
    factor: float  # to kW or kWh


_UNITS = [
    Unit("W", "power", 1e-3),
    Unit("kW", "power", 1.0),
    Unit("MW", "power", 1e3),
    Unit("Ws", "energy", 1 / 3.6e6),
    Unit("Wh", "energy", 1e-3),
    Unit("kWh", "energy", 1.0),
    Unit("MWh", "energy", 1e3),
    Unit("%", "percent", 1.0),
]
_BY_SPELLING = {unit.name.lower(): unit for unit in _UNITS}
_WORDS = {"kilo": "k", "mega": "m", "watt": "w", "hour": "h", "percent": "%", "pct": "%"}

_SYMBOL = r"(?:kilo|mega)?watts?(?:[ -]?hours?)?|[km]?w(?:[·.]?h|ac)?|ws|%|percent|pct"
_PER_AREA_OR_SIZE = (
    r"(?:[km]?wh?|[km]?j) ?(?:(?:[/_ ]|per) ?(?:m(?:\^|\*\*)?-?2|sqm|mq|k?w[pc]?)|[.·]?m\^?-?2)"
)
_OTHER = r"[km]?(?:va?|varh?|vars|vah|ah?|w[pc])|hz|°?[cf]|s|min|h|m/s|m3|eur|usd|[€$£]"


def parse_unit(text: str) -> Unit:
    """Read a unit of power, energy or percent, raising ValueError for anything else."""
    unit = unit_named(text)
    if unit is None or unit.kind == "other":
        raise ValueError(f"{text!r} is not a unit; use {', '.join(u.name for u in _UNITS)}")
    return unit


def unit_named(text: str) -> Unit | None:
    """Return the unit that is the whole of this text, in brackets or not."""
    text = _closed_up(text.strip(" ()[]"))
    spelling = text.lower()
    if text.startswith("mW") or re.fullmatch(f"{_PER_AREA_OR_SIZE}|{_OTHER}", spelling):
        return Unit(text, "other", 1.0)
    if not re.fullmatch(_SYMBOL, spelling):
        return None
    spelling = re.sub(r"(?<=watt)s|(?<=hour)s|ac$|[ ·.-]", "", spelling)
    for word, symbol in _WORDS.items():
        spelling = spelling.replace(word, symbol)
    return _BY_SPELLING[spelling]


def unit_in(heading: str) -> Unit | None:
    """Find the unit in a heading such as "Power (kW)", "pv_kw" or "YieldKwh"."""
    heading = re.sub(r"(?i)\bw/(?=\s(?!m\b|m\^?2)|o\b)", "with", _closed_up(heading))
    if re.search(r"(?i)(?:\b|_)(?:[km]?wh|[km]w)\b|power.*\bw\b", heading):
        heading = re.sub(r"[(\[][ABCRST][)\]]", "", heading)  # a phase, not amperes or Celsius
    bracketed = re.findall(r"[(\[](?:in |en )?([^()\[\]]*)[)\]]", heading)
    delimited = rf"(?i)(?<![^\W_])({_PER_AREA_OR_SIZE}|{_SYMBOL})(?![^\W_])(?<!^w)"
    attached = re.findall(r"(?i:[km]wh|kw)$|(?<=[a-z])(?:Wh|MW|W)$|%$", heading)
    standalone = re.findall(delimited, heading)
    for text in [heading, *reversed(bracketed), *reversed(standalone), *attached]:
        if unit := unit_named(text):
            return unit
    return None


def _closed_up(text: str) -> str:
    """Remove the spaces inside a unit such as "k W" or "kW h"."""
    return re.sub(
        r"(?<![^\W_])(?:[kKM] ?)?W(?: ?h)?(?![^\W_])", lambda u: u[0].replace(" ", ""), text
    )
