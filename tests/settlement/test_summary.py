from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest

from capfirm.planning.plan import Dispatch, Plan
from capfirm.settlement.accounting import account_day
from capfirm.settlement.indicators import EnergyIndicators
from capfirm.settlement.record import DayRecord
from capfirm.settlement.results import BasisRun
from capfirm.settlement.summary import Shortfall, WorstDay, summarise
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


def test_a_month_is_the_sum_of_its_days_to_the_cent():
    records = [settled(day, oracle=200.049, ideal=100.049, causal=50.051) for day in DAYS]
    summary = summarise(records)
    assert summary.billed.money.net_eur == 30 * Decimal("10.00")  # not 300.147 rounded
    assert summary.shortfall == Shortfall(
        "causal", *map(Decimal, ["750.00", "150.00", "300.00", "149.70"])
    )
    assert summary.shortfall.net_eur == summary.totals["causal"].money.net_eur


def test_a_month_with_some_metered_days_bills_only_those():
    summary = summarise(
        [
            settled(DAYS[0], oracle=200, ideal=180, causal=170, metered=150),
            settled(DAYS[1], oracle=240, ideal=100, causal=90, provisional=True),
        ]
    )
    assert (summary.billed_basis, summary.billed.days) == ("metered", (DAYS[0],))
    assert summary.billed.money.net_eur == 15
    assert summary.billed.oracle_percent == 75
    assert summary.outstanding_days == summary.provisional_days == (DAYS[1],)
    assert summary.shortfall == Shortfall("metered", 25, 5, 2, 3)
    assert summary.totals["ideal"].money.net_eur == 28


def test_without_a_causal_run_nothing_is_put_down_to_control():
    summary = summarise([settled(DAY, oracle=200, ideal=180)])
    assert summary.shortfall == Shortfall("ideal", 25, 5, 2, 0)


def test_missed_and_unmeasured_days_are_listed_and_not_counted():
    good, missed, unmeasured = (settled(day, oracle=200, ideal=180) for day in DAYS[:3])
    summary = summarise(
        [
            good,
            replace(missed, state="missed"),
            replace(unmeasured, settlement=None),
            DayRecord(PLANT, DAYS[3], "none"),
        ]
    )
    assert summary.settled_days == (DAYS[0],)
    assert summary.missed_days == (DAYS[1],)
    assert summary.unsettled_days == (DAYS[2],)
    assert summary.billed.money.net_eur == 18


def test_no_days_give_no_totals_rather_than_zeros():
    summary = summarise([])
    assert (summary.totals, summary.billed, summary.shortfall, summary.pv) == ({}, None, None, None)


def test_the_worst_day_is_the_one_furthest_below_the_oracle():
    records = [settled(DAYS[0], oracle=10, ideal=1), settled(DAYS[1], oracle=200, ideal=150)]
    assert summarise(records).worst_day == WorstDay(DAYS[1], 15, 20)


def test_the_papers_indicators():
    pv_kw = whole_day({47: 600, 48: 600})  # 300 kWh, on one day of two
    production, charge = whole_day({47: 150, 48: 90}), whole_day({48: 60})
    discharge = whole_day({49: 60})
    export = production + discharge - charge
    dispatch = Dispatch(production, charge, discharge, export, whole_day({48: 1000}))
    sunny = BasisRun(whole_day({47: 150, 48: 90, 49: 60}), export, dispatch)
    dark = direct_run(np.zeros(96), np.zeros(96))
    summary = summarise(
        [
            record_of(DAYS[0], evaluation_of({"oracle": sunny, "ideal": sunny}, pv_kw), 0.1),
            record_of(DAYS[1], evaluation_of({"oracle": dark, "ideal": dark}), 0.3),
        ]
    )
    pv, total = summary.pv, summary.billed
    assert (pv.mean_kw, pv.max_kw, pv.max_percent, pv.total_mwh) == (6.25, 600, 60, 0.3)
    assert pv.std_kw == pytest.approx((2 * 600**2 / 192 - 6.25**2) ** 0.5)
    assert summary.mean_solve_seconds == pytest.approx(0.2)
    assert total.energy == EnergyIndicators(0.3, 0.24, 80, 0.24, 80, 25, 50)
    assert (total.max_revenue_eur, total.money.gross_eur, total.max_revenue_percent) == (30, 24, 80)
    assert total.money.penalty_eur == Decimal("10.15")  # 0.0045 * 47.5^2
    assert total.money.net_eur == Decimal("13.85")


def test_a_dark_day_has_no_ratios():
    dark = direct_run(np.zeros(96), np.zeros(96))
    total = summarise([record_of(DAY, evaluation_of({"oracle": dark, "ideal": dark}))]).billed
    assert total.oracle_percent is total.energy.export_percent is None
