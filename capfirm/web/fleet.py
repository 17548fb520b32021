"""The fleet view: where each plant stands, those that need attention first."""

from dataclasses import replace
from datetime import date, datetime
from typing import NamedTuple

from capfirm.plant.days import local_day, month_of
from capfirm.queries.records import Takings, stored_state, takings
from capfirm.queries.status import PlantStatus, fleet_status, plant_file_problems
from capfirm.reports import marks, wording
from capfirm.reports.deliveries import delivery_marks
from capfirm.reports.html import Block, Card, Document, Message, Stat
from capfirm.reports.marks import Mark, Notice
from capfirm.reports.tables import Link
from capfirm.reports.wording import basis_name, counted, duration, euros, short_day
from capfirm.settlement.record import DayState
from capfirm.store.connection import Database
from capfirm.store.plants import Registration, require
from capfirm.web.urls import Urls

_REFRESH_S = 60
_MOST_ALERTS = 3

_AT_RISK = Mark("at risk", "bad", "This needs a person now.")
_NOTE = Mark("note", "plain", "Good to know.")
_PLANT_FILE = Mark("plant file", "bad", "The plant's file cannot be used as it is.")
_ALERT = Mark("alert", "warning", "Raised in the last 24 hours.")
_OVERDUE = Mark("PV overdue", "warning", "Measurements should have arrived by now.")
_OUT_OF_SERVICE = Mark("not in service", "plain", "The plant has no deadlines.")


def fleet_document(db: Database, now: datetime, urls: Urls) -> Document:
    """Build the fleet view, with a card for each plant and the most urgent first."""
    statuses = sorted(fleet_status(db, now), key=_urgency)
    blocks: list[Block] = [_card(db, status, now, urls) for status in statuses]
    problems = plant_file_problems(db, now)
    if not statuses:
        text = "Write a plant file and register it, or look around with `capfirm up --demo`."
        blocks.append(Message("No plants yet", text, "capfirm init NAME"))
    troubled = sum(map(_needs_attention, statuses))
    facts = [counted(len(statuses), "plant"), "times are each plant's own"]
    attention = Mark(f"{troubled} to look at", "warning", "These plants come first.")
    return Document(
        title="Fleet",
        subtitle=" · ".join(facts) if statuses else "",
        marks=[attention] if troubled else [],
        notices=[Notice(_PLANT_FILE, f"{name}: {problem}") for name, problem in problems.items()],
        blocks=blocks,
        credits=marks.credits(status.plant for status in statuses),
        refresh_s=_REFRESH_S,
    )


def _needs_attention(status: PlantStatus) -> bool:
    return bool(status.risks or status.fallbacks or status.measurements_overdue or status.alerts)


class _Urgency(NamedTuple):
    """The order of the cards. False sorts first, so a plant at risk leads."""

    safe: bool
    untroubled: bool
    out_of_service: bool


def _urgency(status: PlantStatus) -> _Urgency:
    return _Urgency(
        safe=not status.risks,
        untroubled=not _needs_attention(status),
        out_of_service=not status.in_service,
    )


def _card(db: Database, status: PlantStatus, now: datetime, urls: Urls) -> Card:
    """Build a plant's card: its nominations, its data, its revenue and its alerts."""
    plant, last = status.plant, status.last_settled_day
    shown_day = last if last and not status.in_service else local_day(plant, now)
    registration = require(db, plant.name)
    month = takings(db, registration, *month_of(shown_day), now)
    month_url = urls.month(plant.name, shown_day)
    stats = [
        _today(db, registration, status, now, urls),
        _nomination("Tomorrow", status, status.tomorrow, status.state, urls),
        _deadline(status, now),
        _freshness(status, now),
        _last_day(status, urls),
        _revenue(f"Net, {shown_day:%B %Y}", month, month_url, count_days=True),
    ]
    alerts = status.alerts[::-1]
    notices = [Notice(_AT_RISK, risk) for risk in status.risks]
    notices += [Notice(_NOTE, note) for note in status.notes]
    notices += [Notice(marks.FALLBACK, f"{fallback}.") for fallback in status.fallbacks]
    notices += [
        Notice(_ALERT, f"{wording.plant_time(plant, alert.raised_at)}: {alert.message}")
        for alert in alerts[:_MOST_ALERTS]
    ]
    if older := alerts[_MOST_ALERTS:]:
        notices.append(Notice(_ALERT, f"And {len(older)} more in the last 24 hours."))
    return Card(Link(plant.name, month_url), wording.plant_line(plant), stats, notices)


def _today(
    db: Database, registration: Registration, status: PlantStatus, now: datetime, urls: Urls
) -> Stat:
    """Show the state of today's nomination, and the next gate that can revise it."""
    today = local_day(status.plant, now)
    state = stored_state(db, registration, today, now)
    stat = _nomination("Today", status, today, state, urls)
    if status.next_gate:
        due = status.next_gate.due_at.astimezone(status.plant.zone)
        return replace(stat, detail=f"{stat.detail}; next gate at {due:%H:%M}")
    return stat


def _nomination(label: str, status: PlantStatus, day: date, state: DayState, urls: Urls) -> Stat:
    """Show the state of a day's nomination and of its delivery."""
    mark = _OUT_OF_SERVICE if state == "none" and not status.in_service else marks.STATES[state]
    sent = delivery_marks([each for each in status.deliveries if each.day == day])
    return Stat(label, "", short_day(day), [mark, *sent], urls.day(status.plant.name, day))


def _deadline(status: PlantStatus, now: datetime) -> Stat:
    """Show how long it is until the next deadline."""
    if not status.in_service:
        return Stat("Next deadline", wording.ABSENT)
    due = status.next_deadline.astimezone(status.plant.zone)
    detail = f"{due:%a %H:%M %Z}, for {short_day(status.next_day)}"
    return Stat("Next deadline", f"in {duration(status.next_deadline - now)}", detail)


def _freshness(status: PlantStatus, now: datetime) -> Stat:
    """Show the age of the newest measurement and of the newest forecast."""

    def age(instant: datetime) -> str:
        return f"{duration(now - instant)} {'ago' if instant <= now else 'ahead'}"

    data_marks = []
    if status.measurements_overdue:
        data_marks.append(_OVERDUE)
    if status.replay and status.in_service:
        data_marks.append(marks.REPLAYED)
    issued_at = status.forecast_issued_at
    return Stat(
        "Newest PV data",
        age(status.measured_until) if status.measured_until else "none",
        f"Forecast issued {age(issued_at)}" if issued_at else "No forecast",
        data_marks,
    )


def _last_day(status: PlantStatus, urls: Urls) -> Stat:
    """Show the net revenue of the last settled day."""
    day = status.last_settled_day
    if not day or not status.last_takings:
        return Stat("Last settled day", wording.ABSENT)
    label = f"Net, {short_day(day)} {day.year}"
    return _revenue(label, status.last_takings, urls.day(status.plant.name, day))


def _revenue(label: str, taken: Takings, url: str, count_days: bool = False) -> Stat:
    """Show the net revenue of some days, with its basis and their marks."""
    inherited = marks.labelled(taken.marks)
    if not taken.days_billed:
        return Stat(label, wording.ABSENT, "No day is settled", inherited, url)
    detail = basis_name(taken.basis)
    if count_days:
        detail += f", {counted(taken.days_billed, 'day')}"
    if taken.days_backfilled:
        detail += f"; {counted(taken.days_backfilled, 'backfilled day')} left out"
    return Stat(label, euros(taken.net_eur), detail, inherited, url)
