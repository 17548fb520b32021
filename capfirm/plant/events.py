"""What the operator knows of some hours: an outage, a limit or a curtailment order."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Literal, cast, get_args
from zoneinfo import ZoneInfo

from capfirm.errors import InputError
from capfirm.plant.days import EARLIEST_DAY, LATEST_DAY, ONE_DAY, day_start
from capfirm.plant.settings import Plant

EventKind = Literal["pv", "battery", "limit", "curtailment"]
KINDS: tuple[EventKind, ...] = get_args(EventKind)

_KINDS_WITH_A_SHARE = ("pv", "battery")
_LONGEST_REASON = 1000


@dataclass(frozen=True)
class Event:
    """An event from `start` up to, but not including, `end`. It has a `share` or a `kw`."""

    kind: EventKind
    start: datetime
    end: datetime
    share: float | None = None  # of the array, or of the battery's power, that is in service
    kw: float | None = None  # the cap on exports
    reason: str = ""
    known_at: datetime | None = None  # None: in time for every plan
    id: int | None = None
    entered_by: str = ""
    cancelled_at: datetime | None = None
    cancelled_by: str | None = None
    cancel_reason: str | None = None

    @property
    def value(self) -> float:
        value = self.kw if self.share is None else self.share
        assert value is not None
        return value

    @property
    def effect(self) -> str:
        """The kind and the value in a few words, such as "pv at 50%"."""
        amount = f"{self.kw:,.10g} kW" if self.share is None else f"{100 * self.share:.4g}%"
        return f"{self.kind} at {amount}"

    def overlaps(self, start: datetime, end: datetime) -> bool:
        return self.start < end and start < self.end

    def __str__(self) -> str:
        name = "event" if self.id is None else f"event {self.id}"
        return f"{name} ({', '.join(filter(None, [self.effect, self.reason]))})"


def known_at(events: Iterable[Event], instant: datetime) -> list[Event]:
    """Return the events that had been entered, and not yet cancelled, at this instant."""
    return [
        event
        for event in events
        if (event.known_at is None or event.known_at <= instant)
        and (event.cancelled_at is None or instant < event.cancelled_at)
    ]


def on_day(events: Iterable[Event], plant: Plant, day: date) -> tuple[Event, ...]:
    """Return the events that cover some part of a delivery day."""
    start, end = day_start(plant, day), day_start(plant, day + ONE_DAY)
    return tuple(event for event in events if event.overlaps(start, end))


def parse_event(
    zone: ZoneInfo, kind: str, start: str, end: str, share: str = "", kw: str = "", reason: str = ""
) -> Event:
    """Read an event as a person wrote it, in a command, a form or a file. Blank is not given."""
    kind = kind.strip().lower()
    if kind not in KINDS:
        raise InputError(f"{kind!r} is not a kind of event; use {', '.join(KINDS)}.")
    begins_at, ends_at = parse_time(start, zone), parse_time(end, zone)
    if ends_at <= begins_at:
        raise InputError(
            f"The event ends at {end.strip()}, which is not after its start at {start.strip()}. "
            "Give a later end; it is excluded."
        )
    wanted, other = ("share", "kw") if kind in _KINDS_WITH_A_SHARE else ("kw", "share")
    given = {"share": share.strip(), "kw": kw.strip()}
    if given[other] or not given[wanted]:
        raise InputError(f"A {kind} event needs a value for {wanted}, and none for {other}.")
    return Event(
        cast(EventKind, kind),
        begins_at,
        ends_at,
        share=_share(share) if given["share"] else None,
        kw=_number(kw, math.inf, "a power; give 0 kW or more, like 500") if given["kw"] else None,
        reason=parse_reason(reason),
    )


def parse_reason(text: str) -> str:
    """Put a reason on one line, without characters that a terminal would act on."""
    reason = " ".join(re.sub(r"[\0-\x1f\x7f-\x9f]", " ", text).split())
    if len(reason) > _LONGEST_REASON:
        raise InputError(f"The reason is too long; keep it to {_LONGEST_REASON} characters.")
    return reason


def parse_time(text: str, zone: ZoneInfo) -> datetime:
    """Read an ISO 8601 time, which is local unless it has an offset, and return it in UTC."""
    written, is_end_of_day = re.subn(r"(?<=\d[T ])24:00", "00:00", text.strip().upper())
    try:
        time = datetime.fromisoformat(re.sub(r" (?=\d:)", " 0", written))
    except ValueError:
        raise InputError(f"{text!r} is not a time; write it like 2027-03-02T09:00.") from None
    if not EARLIEST_DAY <= time.date() <= LATEST_DAY:
        raise InputError(f"{text} is out of range; give a day from {EARLIEST_DAY} to {LATEST_DAY}.")
    time += is_end_of_day * ONE_DAY
    if time.tzinfo:
        return time.astimezone(UTC)
    first, second = (time.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    is_plain_day = len(written) <= len("2027-03-02")  # a day begins, whatever the clocks do
    if first.utcoffset() != second.utcoffset() and not is_plain_day:
        is_skipped = first.astimezone(UTC) > second.astimezone(UTC)
        fault = "does not exist" if is_skipped else "is ambiguous, as it comes twice"
        choices = " or ".join(each.isoformat(timespec="minutes") for each in (first, second))
        raise InputError(
            f"{text.strip()} {fault} in {zone}, where the clocks change. Add its offset: {choices}."
        )
    return first.astimezone(UTC)


def _share(text: str) -> float:
    if text.strip().endswith("%"):
        return _number(text.strip(" %"), 100, "a percentage; give one from 0 to 100") / 100
    return _number(text, 1, "a share; give one from 0 to 1")


def _number(text: str, most: float, expected: str) -> float:
    """Read a number from 0 to `most`. A comma is a decimal mark, unless it may part thousands."""
    text = text.strip()
    may_be_thousands = re.fullmatch(r"[1-9]\d{0,2},\d{3}", text)
    try:
        value = float(text if may_be_thousands else text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and 0 <= value <= most):
        raise InputError(f"{text!r} is not {expected}.")
    return abs(value)  # -0 is 0
