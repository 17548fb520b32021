"""Settled days whose money can be worked out by hand."""

from dataclasses import replace
from datetime import timedelta

from capfirm.planning.plan import Plan
from capfirm.settlement.accounting import account_day
from capfirm.settlement.record import DayRecord
from tests.settlement.cases import DAY, QUADRATIC, direct_run, evaluation_of, round_plant, whole_day

PLANT = round_plant(QUADRATIC)
DAYS = [DAY + timedelta(days=offset) for offset in range(30)]


def record_of(day, evaluation, seconds=0.1):
    plan = Plan(evaluation.runs["ideal"].nomination_kwh, "fast", 0.0, 0.0, seconds)
    return DayRecord(PLANT, day, "on_time", None, plan, account_day(PLANT, day, evaluation))


def settled(day, provisional=False, **export_kwh):
    """250 kWh of PV in one period, of which each basis exports, as nominated, its own share."""
    exports = {basis: whole_day({48: kwh}) for basis, kwh in export_kwh.items()}
    runs = {basis: direct_run(kwh, kwh) for basis, kwh in exports.items()}
    if "metered" in runs:
        runs["metered"] = replace(runs["metered"], dispatch=None)
    return record_of(day, evaluation_of(runs, whole_day({48: 1000}), provisional))


def dead_meter(day):
    """A day with 200 kWh nominated, on which the PV meter reports 1 kWh of noise."""
    noise_kwh = whole_day({48: 1})
    runs = {
        "oracle": direct_run(noise_kwh, noise_kwh),
        "ideal": direct_run(whole_day({48: 200}), noise_kwh),
    }
    return record_of(day, evaluation_of(runs, 4 * noise_kwh))
