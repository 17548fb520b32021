import decimal
from decimal import Decimal

import numpy as np
import pytest

from capfirm.planning.plan import Dispatch
from capfirm.settlement.accounting import account_day
from capfirm.settlement.results import BasisRun, Money
from tests.settlement.cases import (
    CRE,
    DAY,
    EVENING,
    LINEAR,
    QUADRATIC,
    direct_run,
    evaluation_of,
    round_plant,
    whole_day,
)

NOON, EVENING_PEAK = 48, 76


def account_of(plant, run, basis="ideal", pv_kw=None):
    return account_day(plant, DAY, evaluation_of({basis: run}, pv_kw)).accounts[basis]


def pay_eur(plant, nominated_kw, exported_kw, period=NOON):
    run = direct_run(whole_day({period: nominated_kw / 4}), whole_day({period: exported_kw / 4}))
    account = account_of(plant, run)
    return account.gross_eur[period] - account.penalty_eur[period]


@pytest.mark.parametrize(
    ("penalty", "exported_kw", "pay"),
    [
        (CRE, 550, "13.75"),
        (CRE, 551, "0"),
        (CRE, 450, "11.25"),
        (CRE, 300, "6.1875"),
        ({**CRE, "band_factor": 0}, 300, "6.9375"),  # 7.5 - 0.1 * 37.5^2 / 250
        (QUADRATIC, 550, "13.75"),
        (QUADRATIC, 590, "14.3"),  # 14.75 - 0.0045 * 10^2
        (QUADRATIC, 410, "9.8"),
        (LINEAR, 590, "9.75"),  # 14.75 - 5 * 0.1 * 10
        (LINEAR, 410, "5.25"),
    ],
)
def test_a_period_nominated_at_500_kw_pays_what_the_contract_says(penalty, exported_kw, pay):
    assert pay_eur(round_plant(penalty), 500, exported_kw) == Decimal(pay)


def test_a_window_prices_both_the_export_and_the_penalty():
    plant = round_plant(CRE, windows=[EVENING])
    assert pay_eur(plant, 500, 300, EVENING_PEAK) == 3 * Decimal("6.1875")
    assert pay_eur(plant, 500, 300, EVENING_PEAK - 1) == Decimal("6.1875")
    assert pay_eur(plant, 500, 300, EVENING_PEAK + 8) == Decimal("6.1875")


@pytest.mark.parametrize("deadband_kw", [50, 100 / 3, 23.32, 0.000002, 5000.000006, 0])
def test_rounding_never_tips_an_export_at_the_top_of_the_band_into_unpaid(deadband_kw):
    plant = round_plant(CRE, deadband_kw=deadband_kw)
    nominations = np.random.default_rng(0).uniform(0, 25_000, 96).round(6)
    account = account_of(plant, direct_run(nominations, nominations + deadband_kw * 0.25))
    assert not any(account.penalty_eur)


def test_a_day_is_rounded_to_cents_once_and_half_up():
    exports = np.full(96, 0.04)  # 0.4 cents a period
    exports[0] += 0.01
    account = account_of(round_plant(QUADRATIC), direct_run(exports, exports))
    assert sum(account.gross_eur) == Decimal("0.385000")
    assert account.total == Money(Decimal("0.39"), Decimal("0.00"), Decimal("0.00"))


def test_the_callers_decimal_context_does_not_change_the_accounts():
    with decimal.localcontext(prec=3, rounding=decimal.ROUND_DOWN):
        exports = whole_day({NOON: 123.456})
        account = account_of(round_plant(QUADRATIC), direct_run(exports, exports))
    assert account.total.gross_eur == Decimal("12.35")


def battery_run(discharge_kwh, soc_kwh):
    none = np.zeros(96)
    return BasisRun(
        none, discharge_kwh, Dispatch(none, none, discharge_kwh, discharge_kwh, soc_kwh)
    )


def test_wear_has_its_own_line():
    plant = round_plant(QUADRATIC, {"wear_eur_per_kwh": 0.02})
    account = account_of(plant, battery_run(whole_day({80: 10}), np.zeros(96)))
    assert account.total == Money(Decimal("1.00"), Decimal("0.00"), Decimal("0.20"))
    assert account.total.net_eur == Decimal("0.80")


def test_metered_wear_is_on_what_was_exported_beyond_the_pv():
    plant = round_plant(QUADRATIC, {"wear_eur_per_kwh": 0.02})
    exports = whole_day({40: 50, 41: 100})
    pv_kw = whole_day({40: 400, 41: 280})
    account = account_of(plant, BasisRun(exports, exports, None), "metered", pv_kw)
    assert account.total.wear_eur == Decimal("0.60")


def test_a_gap_in_the_meter_is_not_penalised_as_a_zero_export():
    nominations, exports = whole_day({40: 100, 41: 100}), whole_day({40: 100, 41: np.nan})
    account = account_of(round_plant(QUADRATIC), BasisRun(nominations, exports, None), "metered")
    assert account.total == Money(Decimal("10.00"), Decimal("0.00"), Decimal("0.00"))


def test_the_causal_controller_gives_back_what_energy_missing_at_midnight_earned():
    battery = {"initial_soc_kwh": 500, "discharge_efficiency": 0.8}
    plant = round_plant(QUADRATIC, battery, windows=[EVENING])
    discharge = whole_day({10: 10, EVENING_PEAK: 10})
    # 15 kWh are missing, which gave 12 kWh: the 10 at 0.3 EUR, and 2 of those at 0.1 EUR.
    account = account_of(plant, battery_run(discharge, np.full(96, 485.0)), "causal")
    assert account.penalty_eur[-1] == Decimal("3.2")
    assert account.total.net_eur == Decimal("0.80")


def test_energy_left_over_at_midnight_earns_nothing():
    run = battery_run(whole_day({10: 10}), np.full(96, 300.0))
    assert account_of(round_plant(QUADRATIC), run, "causal").total.net_eur == Decimal("1.00")


@pytest.mark.parametrize(
    ("contract", "revenue"),
    [
        ({}, "300.00"),
        ({"export_limit_kw": 10}, "300.00"),
        ({"windows": [EVENING]}, "700.00"),  # the peak takes 2000 of the 3000 kWh
    ],
)
def test_the_maximum_revenue_sells_all_the_pv_at_the_best_prices(contract, revenue):
    pv_kw = whole_day(dict.fromkeys(range(40, 64), 500))
    settlement = account_day(round_plant(CRE, **contract), DAY, evaluation_of({}, pv_kw))
    assert settlement.max_revenue_eur == Decimal(revenue)
