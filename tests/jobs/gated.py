"""A plant with gates. The day is 11 March 2012, on which Denver's clocks go forward."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

from capfirm.jobs import renominate as job
from capfirm.store import nominations, plans

DAY, PAST = date(2012, 3, 11), date(2012, 3, 7)
NOON = 44  # the period, in a day of 23 hours


def at(wall_time, day=DAY):
    return datetime.fromisoformat(f"{day} {wall_time}").replace(tzinfo=ZoneInfo("America/Denver"))


def gate_tables(*pairs):
    return "".join(f'[[contract.gates]]\nat = "{due}"\nfrom = "{start}"\n' for due, start in pairs)


GATES = gate_tables(("10:00", "12:00"), ("14:00", "16:00"))


def revise(context, **options):
    return job.renominate(context, *job.next_gate(context), **options)


def binding_kwh(context, day=DAY):
    rows = nominations.binding_periods(context.db, "golden", day)
    return [float(row.energy_kwh) for row in rows]


def binding_plan(context):
    return plans.load_plan(context.db, nominations.binding(context.db, "golden", DAY).plan_key)
