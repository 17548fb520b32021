"""Enters and cancels events. The watchdog and the catch-up then bring the days up to date."""

from dataclasses import dataclass
from datetime import date

from capfirm.errors import InputError
from capfirm.jobs.context import JobContext
from capfirm.plant.days import ONE_DAY, local_day, show_days
from capfirm.plant.events import Event, on_day, parse_reason
from capfirm.queries.records import usable_gate
from capfirm.store import changes, events, nominations, plants


@dataclass(frozen=True)
class EventOutcome:
    """What was done with an event, and which nominated days it covers."""

    event: Event
    done: str
    open_days: tuple[date, ...] = ()
    days_by_hand: tuple[date, ...] = ()  # open too
    final_days: tuple[date, ...] = ()
    days_with_a_gate: tuple[date, ...] = ()  # past the deadline, with a gate ahead

    def __str__(self) -> str:
        follows = {
            "To be planned again by the watchdog, or now by `capfirm nominate`": self.open_days,
            "To be revised for its next gate by the watchdog, or now by `capfirm renominate`": (
                self.days_with_a_gate
            ),
            "Nominated by hand, and so not planned again": self.days_by_hand,
            "Past the deadline, so only the settlement follows": self.final_days,
        }
        lines = [f"{text}: {show_days(days)}." for text, days in follows.items() if days]
        return "\n".join([f"The {self.event} {self.done}.", *lines])


def add_event(context: JobContext, event: Event, entered_by: str) -> EventOutcome:
    """Store an event, unless the very same one is in force."""
    db, name = context.db, context.plant.name
    with db.transaction(lock=plants.inputs_lock(name)):
        for stored in events.all_events(db, name):
            if not stored.cancelled_at and _statement(stored) == _statement(event):
                return EventOutcome(stored, "was entered before; nothing changed")
        stored = events.add_event(db, name, event, entered_by, context.clock())
        return _reconcile(context, stored, "was entered")


def cancel_event(context: JobContext, event_id: int, by: str, reason: str = "") -> EventOutcome:
    """Take an event out of force for all of its hours, past ones too."""
    db, name = context.db, context.plant.name
    with db.transaction(lock=plants.inputs_lock(name)):
        event = next((each for each in events.all_events(db, name) if each.id == event_id), None)
        if event is None:
            raise InputError(f"{name} has no event {event_id}; see `capfirm event list {name}`.")
        if event.cancelled_at:
            return EventOutcome(event, "was cancelled before; nothing changed")
        events.cancel_event(db, event, by, parse_reason(reason), context.clock())
        return _reconcile(context, event, "was cancelled")


def _statement(event: Event) -> tuple[object, ...]:
    return event.kind, event.start, event.end, event.value, event.reason


def _reconcile(context: JobContext, event: Event, done: str) -> EventOutcome:
    """Queue the nominated days that the event bears on, to be settled on it."""
    db, plant = context.db, context.plant
    first, last = local_day(plant, event.start), local_day(plant, event.end)
    nominated = sorted(nominations.nominated_days(db, plant.name, first - ONE_DAY))
    near = [day for day in nominated if day <= last + ONE_DAY]
    covered = [day for day in near if on_day([event], plant, day)]
    # A limit also moves the level at which its neighbours meet it at midnight.
    joined = [day for day in near if plant.on(day).contract.ramp_across_midnight]
    touched = covered + joined if event.kind == "limit" else covered
    changes.note_change(db, plant.name, touched, f"{event} {done}")
    registration, now = context.registration(), context.clock()
    closed = [day for day in covered if day < registration.deadlines.next_open_day(now)]
    final = tuple(day for day in closed if not usable_gate(db, registration, day, now))
    by_hand = tuple(day for day in covered if day not in final and _is_by_hand(context, day))
    automatic = tuple(day for day in covered if day not in (*closed, *by_hand))
    gated = tuple(day for day in closed if day not in final + by_hand)
    return EventOutcome(event, done, automatic, by_hand, final, gated)


def _is_by_hand(context: JobContext, day: date) -> bool:
    binding = nominations.binding(context.db, context.plant.name, day)
    return bool(binding and binding.revision.by_hand)
