"""Amends the terms of days that are nominated already: for a dated change, or to reprice them."""

from collections.abc import Iterable
from datetime import date, datetime

from capfirm.errors import InputError, PlantFileError
from capfirm.plant.conditions import conditions_of, describe_differences
from capfirm.plant.days import LATEST_DAY, local_day
from capfirm.plant.settings import Plant
from capfirm.store import changes, plants
from capfirm.store.connection import Database
from capfirm.store.plants import Registration
from capfirm.store.terms import DayTerms, amend_terms, terms_of_days


def follow_edit(db: Database, before: Plant, registration: Registration, now: datetime) -> None:
    """Carry an edit of the plant file to the nominated days that no new plan will bring it to.

    Final days take only its dated changes. A day by hand takes all of it while it is open, as a
    whole or at a gate.
    """
    present, next_open_day = registration.plant, registration.deadlines.next_open_day(now)
    edits = _edits_of_changes(before, present)
    today = local_day(present, now)
    for terms in terms_of_days(db, present.name, min([today, *edits]), LATEST_DAY):
        causes = " and ".join(cause for day, cause in edits.items() if day <= terms.day)
        is_open = terms.day >= next_open_day or registration.next_gate(terms.day, now)
        if terms.is_by_hand and is_open:
            _amend(db, terms, present.on(terms.day), causes or "the plant file was edited", now)
        elif causes:
            try:
                _amend(db, terms, terms.plant.with_changes_of(present, terms.day), causes, now)
            except PlantFileError as error:
                _record(db, terms._replace(problem=str(error)), causes, now)


def reprice(db: Database, plant: Plant, days: Iterable[date], now: datetime) -> None:
    """Put these nominated days under the given settings, for this and every later settlement."""
    with db.transaction(lock=plants.settings_lock(plant.name)):
        for day in days:
            for terms in terms_of_days(db, plant.name, day, day):
                if not plants.has_same_periods(terms.plant, plant):
                    raise InputError(f"{day} was nominated in other periods; leave it out.")
                _amend(db, terms, plant.on(day), "the day was repriced", now)


def _edits_of_changes(before: Plant, present: Plant) -> dict[date, str]:
    """Say what happened to each dated change that differs, by its first day."""
    edits = {}
    for day in sorted({change.first_day for change in before.changes + present.changes}):
        old, new = (
            [change for change in plant.changes if change.first_day == day]
            for plant in (before, present)
        )
        if old != new:
            done = "edited" if old and new else "entered" if new else "removed"
            edits[day] = f"the change from {day} was {done}"
    return edits


def _amend(db: Database, terms: DayTerms, plant: Plant, cause: str, now: datetime) -> None:
    """Store the day's new settings, unless they come to the same terms with the same dated keys."""
    old, new = conditions_of(terms.plant, terms.day), conditions_of(plant, terms.day)
    amended = terms._replace(plant=plant, problem=None)
    if differences := describe_differences(old, new):
        _record(db, amended, f"{cause} ({differences})", now)
    elif terms.problem:
        _record(db, amended, cause, now)
    elif terms.plant.changes != plant.changes:
        amend_terms(db, amended, cause, now)


def _record(db: Database, terms: DayTerms, cause: str, now: datetime) -> None:
    """Store new terms, and queue the day to be settled on them."""
    with db.transaction(lock=plants.inputs_lock(terms.plant.name)):
        amend_terms(db, terms, cause, now)
        changes.note_change(db, terms.plant.name, [terms.day], cause)
