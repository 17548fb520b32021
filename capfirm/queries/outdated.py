"""Finds the live nominations that were planned for other conditions than the present ones."""

from dataclasses import dataclass
from datetime import date, datetime

from capfirm.errors import InadmissibleError
from capfirm.planning.admissibility import check_nomination
from capfirm.plant.conditions import conditions_of, describe_differences
from capfirm.plant.days import local_day
from capfirm.plant.settings import Plant
from capfirm.store import nominations, plans
from capfirm.store.connection import Database
from capfirm.store.events import events_in_force
from capfirm.store.plants import Registration


@dataclass(frozen=True)
class OutdatedNomination:
    day: date
    is_open: bool  # it can still be planned again
    present_digest: str  # of the day's conditions
    differences: str
    breach: str | None  # the first limit of the present conditions that it breaks
    by_hand: bool = False

    @property
    def is_to_be_replanned(self) -> bool:
        return self.is_open and not self.by_hand

    @property
    def explanation(self) -> str:
        """What changed and what follows from it, in full sentences."""
        if self.is_to_be_replanned:
            next_step = "The watchdog plans it again, and `capfirm nominate` does so at once."
        elif self.is_open:
            next_step = "It was given by hand, so it stays until another --file, or --release."
        else:
            next_step = "Its deadline has passed, so it stands."
        parts = [f"Since then: {self.differences}.", self.breach, next_step]
        return " ".join(filter(None, parts))

    def __str__(self) -> str:
        return f"The nomination for {self.day} was planned for other conditions. {self.explanation}"


def outdated_nominations(
    db: Database, registration: Registration, plant: Plant, now: datetime
) -> list[OutdatedNomination]:
    """Compare each live day that has not ended with its conditions under these settings."""
    if not registration.in_service:
        return []
    outdated = []
    for day in nominations.live_days(db, plant.name, local_day(plant, now)):
        binding = nominations.binding(db, plant.name, day)
        assert binding is not None
        stored = plans.load_plan(db, binding.plan_key)
        present = conditions_of(plant, day, events_in_force(db, plant, day, day))
        if stored.conditions.digest == present.digest:
            continue
        breach = None
        try:
            check_nomination(present, stored.plan.nominations_kwh)
        except InadmissibleError as error:
            breach = str(error)
        is_open = now <= registration.deadlines.of(day)
        differences = describe_differences(stored.conditions, present)
        outdated.append(
            OutdatedNomination(
                day, is_open, present.digest, differences, breach, binding.revision.by_hand
            )
        )
    return outdated
