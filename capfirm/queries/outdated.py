"""Finds the live nominations that were planned for other conditions than the present ones."""

from dataclasses import dataclass
from datetime import date, datetime

from capfirm.errors import InadmissibleError
from capfirm.planning.admissibility import check_nomination
from capfirm.planning.plan import Plan
from capfirm.plant.conditions import DayConditions, conditions_of, describe_differences
from capfirm.plant.days import local_day
from capfirm.plant.gates import DayGate
from capfirm.plant.settings import Plant
from capfirm.store import nominations, plans
from capfirm.store.connection import Database
from capfirm.store.events import events_in_force
from capfirm.store.plants import Registration


@dataclass(frozen=True)
class OutdatedNomination:
    day: date
    is_open: bool  # it can still be planned again, as a whole or at a gate
    present_digest: str  # of the day's conditions
    differences: str
    breach: str | None  # the first limit of the present conditions that it breaks
    by_hand: bool = False
    gate: DayGate | None = None  # the next one, once the deadline has passed

    @property
    def is_to_be_replanned(self) -> bool:
        return self.is_open and not self.by_hand

    @property
    def explanation(self) -> str:
        """What changed and what follows from it, in full sentences."""
        command = "renominate" if self.gate else "nominate"
        if self.is_to_be_replanned:
            next_step = f"The watchdog plans it again, and `capfirm {command}` does so at once."
        elif self.is_open:
            next_step = (
                f"It was given by hand, so it stays until `capfirm {command}` gets another --file, "
                "or --release."
            )
        else:
            next_step = "Its deadline has passed, and no later revision can mend it."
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
        lineage = nominations.lineage(db, plant.name, day)
        binding, stored = lineage[-1].revision, plans.load_plan(db, lineage[-1].plan_key)
        present = conditions_of(plant, day, events_in_force(db, plant, day, day))
        if stored.conditions.digest != present.digest:
            is_whole = now <= registration.deadlines.of(day)
            gate = None if is_whole else registration.next_gate(day, now)
            is_open, planned_for = is_whole or gate is not None, stored.conditions
        elif binding.gate and _breach(present, stored.plan):
            # The gate's plan knew these conditions, but could not bring the whole day within them.
            gate, is_open = None, False
            earlier = (plans.load_plan(db, each.plan_key).conditions for each in lineage[::-1])
            planned_for = next(each for each in earlier if each.digest != present.digest)
        else:
            continue
        differences = describe_differences(planned_for, present)
        breach = _breach(present, stored.plan)
        outdated.append(
            OutdatedNomination(
                day, is_open, present.digest, differences, breach, binding.by_hand, gate
            )
        )
    return outdated


def _breach(conditions: DayConditions, plan: Plan) -> str | None:
    try:
        check_nomination(conditions, plan.nominations_kwh)
    except InadmissibleError as error:
        return str(error)
    return None
