"""Runs a past day of the island demo as if it were live, on a simulated clock."""

from datetime import date, datetime

from capfirm.demo import ISLAND_FIRST_DAY
from capfirm.jobs.context import JobContext
from capfirm.jobs.deliver import deliver, require_arrival
from capfirm.jobs.demo import ORDERED_AT, order_curtailment
from capfirm.jobs.nominate import nominate
from capfirm.jobs.renominate import renominate
from capfirm.jobs.settle import settle
from capfirm.plant.days import ONE_DAY
from capfirm.store import nominations
from capfirm.store.past_rules import record_past_day

CURTAILED_DAY = ISLAND_FIRST_DAY + 3 * ONE_DAY


class _PastContext(JobContext):
    """A context whose clock stands in the past."""

    def reread(self) -> JobContext:
        """Keep the settings: registering them by this clock would rewrite today's deadlines."""
        return self


def run_as_live(context: JobContext, day: date) -> None:
    """Nominate the day, revise it at each gate, deliver each revision, and settle the day.

    What an earlier run has published is not planned again.
    """
    db, plant = context.db, context.plant

    def at(instant: datetime) -> JobContext:
        return _PastContext(db, plant, lambda: instant, context.replay, isolates_solvers=False)

    def send(instant: datetime) -> None:
        require_arrival(context, deliver(at(instant), day))

    def is_published_since(instant: datetime) -> bool:
        published = nominations.published(db, plant.name, day)
        return any(each.revision.published_at >= instant for each in published)

    record_past_day(db, context.registration(), day, context.clock())
    planned_at = context.deadlines().planning_time(day)
    if not is_published_since(planned_at):
        nominate(at(planned_at), day)
        send(planned_at)
    for gate in context.registration().gates(day):
        planned_at = gate.planning_time(plant)
        if not is_published_since(planned_at):
            if day == CURTAILED_DAY and planned_at.astimezone(plant.zone).time() >= ORDERED_AT:
                order_curtailment(context, day)
            renominate(at(planned_at), day, gate)
            send(planned_at)
    send(planned_at)  # an earlier run may have been stopped before it sent the last revision
    settle(context, day)
