from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from capfirm.planning.plan import Dispatch
from capfirm.settlement.indicators import EnergyIndicators
from capfirm.settlement.record import DayRecord
from capfirm.settlement.results import BasisRun
from capfirm.settlement.summary import Shortfall, WorstDay, summarise
from tests.settlement.cases import DAY, direct_run, evaluation_of, whole_day
from tests.settlement.records import DAYS, PLANT, dead_meter, record_of, settled


def test_a_month_is_the_sum_of_its_days_to_the_cent():
    records = [settled(day, oracle=200.049, ideal=100.049, causal=50.051) for day in DAYS]
    summary = summarise(records)
    assert summary.billed.money.net_eur == 30 * Decimal("10.00")  # not 300.147 rounded
    assert summary.shortfall == Shortfall(
        "causal", *map(Decimal, ["750.00", "150.00", "300.00", "149.70"])
    )
    assert summary.shortfall.net_eur == summary.totals["causal"].money.net_eur


def test_each_day_is_billed_on_its_own_basis():
    summary = summarise(
        [
            settled(DAYS[0], oracle=200, ideal=180, causal=170, metered=150),
            settled(DAYS[1], oracle=240, ideal=100, causal=90, provisional=True),
        ]
    )
    assert summary.billed.money.net_eur == 15 + 10
    assert (summary.billed_basis, summary.billed.days) == ("mixed", (DAYS[0], DAYS[1]))
    parts = {basis: part.money.net_eur for basis, part in summary.billed_parts.items()}
    assert parts == {"metered": 15, "ideal": 10}
    assert summary.billed.oracle_percent == pytest.approx(100 * 25 / 44)
    assert summary.billed.energy == EnergyIndicators(0.25, 0.25, 100)
    assert summary.outstanding_days == summary.provisional_days == (DAYS[1],)
    assert summary.shortfall == Shortfall("mixed", 50, 6, 16, 3)
    assert summary.worst_day == WorstDay(DAYS[1], 10, 24)
    assert summary.totals["ideal"].money.net_eur == 28


def test_days_that_are_all_metered_are_billed_on_the_meter():
    summary = summarise([settled(DAY, oracle=200, ideal=180, causal=170, metered=150)])
    assert (summary.billed_basis, summary.billed) == ("metered", summary.totals["metered"])
    assert summary.shortfall == Shortfall("metered", 25, 5, 2, 3)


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


def test_a_dead_meters_noise_gives_no_ratios():
    totals = summarise([dead_meter(DAY)]).totals
    ideal = totals["ideal"]
    assert (ideal.oracle_percent, ideal.max_revenue_percent) == (None, None)
    assert (ideal.energy.production_percent, ideal.energy.charge_percent) == (None, None)
    assert ideal.energy.export_percent == 0.5  # the nomination is large enough to divide by
    assert totals["oracle"].energy.export_percent is None


@pytest.mark.parametrize(
    ("capacity_kwp", "oracle_kwh", "share"), [(1000, 49, None), (1000, 51, 100), (10, 1, 100)]
)
def test_what_is_too_little_to_divide_by_follows_the_plants_size(capacity_kwp, oracle_kwh, share):
    plant = PLANT.model_copy(update={"pv_capacity_kwp": capacity_kwp})
    record = replace(settled(DAY, oracle=oracle_kwh, ideal=oracle_kwh), plant=plant)
    assert summarise([record]).billed.oracle_percent == share


def test_an_oracle_that_loses_money_gives_no_share():
    short = direct_run(whole_day({48: 250}), whole_day({48: 100}))
    evaluation = evaluation_of({"oracle": short, "ideal": short}, whole_day({48: 400}))
    total = summarise([record_of(DAY, evaluation)]).billed
    assert total.oracle_net_eur < -50
    assert total.oracle_percent is None
