"""What a reader must know before trusting a figure, and whose data it rests on."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from capfirm import demo
from capfirm.plant.settings import Plant
from capfirm.reports.wording import counted, day_list
from capfirm.settlement.record import DayRecord, DayState

OPEN_METEO_CREDIT = "Weather data by Open-Meteo.com, CC BY 4.0."
CREDIT_LINKS = {OPEN_METEO_CREDIT: "https://open-meteo.com/"}  # its licence asks for one

_MOST_REASONS = 5


@dataclass(frozen=True)
class Mark:
    """A short label on a day or a figure, such as "provisional", with its meaning."""

    label: str
    tone: Literal["good", "info", "warning", "bad", "plain"]
    meaning: str


@dataclass(frozen=True)
class Notice:
    """A sentence for the reader, shown under a mark."""

    mark: Mark
    text: str


MISSED = Mark("missed", "bad", "Nothing was published by the deadline, so nothing is settled.")
FALLBACK = Mark("fallback", "warning", "An input or a solver failed, so a lesser plan was used.")
PROVISIONAL = Mark(
    "provisional", "warning", "The data is lacking or doubtful, so figures may change."
)
HINDSIGHT = Mark(
    "hindsight", "info", "Planned on the day's own measured PV, which no real plan can know."
)
REPLAYED = Mark("replayed", "info", "The PV was measured in another year.")
BACKFILL = Mark("backfill", "plain", "Simulated after the deadline, not nominated in real time.")
UNSETTLED = Mark("unsettled", "plain", "Nominated, and waiting for measurements.")
UNMETERED = Mark("unmetered", "warning", "Billed on simulated exports until metered ones arrive.")
CHANGED = Mark("changed", "warning", "The settlement changed, or was withdrawn, after it was made.")
TO_SETTLE_AGAIN = Mark("to settle again", "warning", "Its inputs changed after it was settled.")
OUTDATED = Mark("outdated", "bad", "The binding nomination was planned for other conditions.")
UNDELIVERED = Mark("undelivered", "bad", "The schedule has not reached every destination.")
BY_HAND = Mark("by hand", "info", "A person gave the nomination, so no automatic run displaces it.")
FILED = Mark("filed by hand", "warning", "Sent by other means, and recorded after the deadline.")

STATES: dict[DayState, Mark] = {
    "on_time": Mark("on time", "good", "Published before the deadline."),
    "degraded": Mark("degraded", "warning", "Published before the deadline, after a fallback."),
    "pending": Mark("pending", "plain", "Not published yet; the deadline has not passed."),
    "missed": MISSED,
    "backfill": BACKFILL,
    "filed": FILED,
    "none": Mark("not nominated", "plain", "The plant was not in service at the deadline."),
}

_APPLIES: dict[Mark, Callable[[DayRecord], object]] = {
    MISSED: lambda record: record.state == "missed",
    FALLBACK: lambda record: record.plan and record.plan.fallbacks,
    PROVISIONAL: lambda record: record.settlement and record.settlement.evaluation.provisional,
    HINDSIGHT: lambda record: record.scenarios and record.scenarios.hindsight,
    REPLAYED: lambda record: record.replay,
    BACKFILL: lambda record: record.state == "backfill",
    BY_HAND: lambda record: _binds_by_hand(record, "live"),
    FILED: lambda record: record.state == "filed" or _binds_by_hand(record, "filed"),
    CHANGED: lambda record: record.settlement_changes,
    TO_SETTLE_AGAIN: lambda record: record.pending_changes,
    OUTDATED: lambda record: record.outdated_because,
    UNDELIVERED: lambda record: any(each.is_outstanding for each in record.deliveries),
}


def _binds_by_hand(record: DayRecord, kind: str) -> bool:
    """Say whether a person's revision of this kind binds in any period."""
    in_force = [each for each in record.revisions if each.binding or each.binds_in_part]
    return any(each.by_hand and each.kind == kind for each in in_force)


def marks_of(*records: DayRecord) -> tuple[Mark, ...]:
    """Return the marks that apply to at least one of the days."""
    return tuple(mark for mark, applies in _APPLIES.items() if any(map(applies, records)))


def labelled(labels: Sequence[str]) -> tuple[Mark, ...]:
    """Return the marks of a day that have these labels."""
    return tuple(mark for mark in _APPLIES if mark.label in labels)


def notices(records: Sequence[DayRecord]) -> list[Notice]:
    """List the notices of the days' marks, with the reasons for outdated and unsettled days."""
    outdated = {
        record.day: f"{OUTDATED.meaning} {record.outdated_because}"
        for record in records
        if record.outdated_because
    }
    pending = {
        record.day: f"These figures do not show yet that {'; '.join(record.pending_changes)}."
        for record in records
        if record.pending_changes
    }
    unsettled = {each.day: each.unsettled_because for each in records if each.unsettled_because}
    general = [
        notice(mark, [record for record in records if _APPLIES[mark](record)], len(records))
        for mark in marks_of(*records)
        if mark not in (OUTDATED, TO_SETTLE_AGAIN)
    ]
    return [
        *_reasons(OUTDATED, outdated, len(records)),
        *_reasons(TO_SETTLE_AGAIN, pending, len(records)),
        *general,
        *_reasons(UNSETTLED, unsettled, len(records)),
    ]


def _reasons(mark: Mark, reasons: Mapping[date, str], of_days: int) -> list[Notice]:
    """Make a notice of each of the first few days' reasons, and count the others."""
    listed = [
        Notice(mark, reason if of_days == 1 else f"{day_list([day])}: {reason}")
        for day, reason in reasons.items()
    ]
    if len(listed) <= _MOST_REASONS:
        return listed
    others = counted(len(listed) - _MOST_REASONS, "more day")
    return [*listed[:_MOST_REASONS], Notice(mark, f"The CSV gives the reasons for {others}.")]


def notice(mark: Mark, marked: Sequence[DayRecord], of_days: int) -> Notice:
    """Say which days carry a mark, out of `of_days` days, and what the mark means."""
    if of_days == 1:
        return Notice(mark, mark.meaning)
    if len(marked) == of_days:
        return Notice(mark, f"Every day. {mark.meaning}")
    days = day_list([record.day for record in marked])
    return Notice(mark, f"{counted(len(marked), 'day')} ({days}). {mark.meaning}")


def credits(plants: Iterable[Plant], records: Iterable[DayRecord] = ()) -> list[str]:
    """List the attributions owed for the demo's data and for Open-Meteo's forecasts."""
    plants = list(plants)
    open_meteo = any(plant.forecast.open_meteo for plant in plants) or any(
        record.scenarios and "Open-Meteo" in record.scenarios.reason for record in records
    )
    names = {plant.name for plant in plants}
    owed = {
        demo.CREDIT: not names.isdisjoint(demo.PLANT_FILES),
        demo.INVENTED: demo.ISLAND in names,
        OPEN_METEO_CREDIT: open_meteo,
    }
    return [credit for credit, is_owed in owed.items() if is_owed]
