"""What holds for any plant, contract and day."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from capfirm.control.controllers import run_causal, run_greedy
from capfirm.planning.solve import solve_nomination
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import periods
from capfirm.settlement.accounting import account_day
from capfirm.settlement.evaluation import evaluate_day
from capfirm.settlement.results import BasisRun
from capfirm.settlement.summary import split_shortfall
from tests.plants import make_plant
from tests.settlement.cases import DAY, cloudy_kw, evaluation_of, frame, scenario_set

KINDS = ["quadratic", "linear", "cre"]
CLOCK_CHANGES = [date(2021, 3, 28), date(2021, 10, 31)]


@st.composite
def plants(draw, kind):
    def one_of(*values):
        return draw(st.sampled_from(values))

    kw = one_of(2000, 30, 466.4, 100_000)
    capacity = kw * one_of(0.5, 0.1, 2, 0)
    least = capacity * one_of(0, 0.1)
    peak = {"from": "19:00", "to": "21:00", "price_eur_per_kwh": 0.3, "min_nomination_kw": kw / 5}
    strength = {
        "quadratic": {"eur_per_kwh2": one_of(9, 0.5, 0) / kw},
        "linear": {"price_factor": one_of(5, 1, 0.5)},
        "cre": {"band_factor": one_of(4, 0)},
    }
    return make_plant(
        pv_capacity_kwp=kw,
        battery={
            "capacity_kwh": capacity,
            "min_soc_kwh": least,
            "initial_soc_kwh": min(capacity, least + (capacity - least) * one_of(0, 0.37, 1)),
            "charge_kw": kw * one_of(0.5, 0.03),
            "discharge_kw": kw * one_of(0.5, 0.03),
            "charge_efficiency": one_of(1, 0.9),
            "discharge_efficiency": one_of(1, 0.85),
            "wear_eur_per_kwh": one_of(0, 0.02),
        },
        contract={
            "period_minutes": one_of(60, 30, 15),
            "price_eur_per_kwh": one_of(0.1, 0.045, 0),
            "export_limit_kw": kw * one_of(1, 0.3),
            "ramp_kw_per_period": kw * one_of(0.075, 0.02),
            "deadband_kw": kw * one_of(0.05, 1 / 30, 0),
            "penalty": {"kind": kind, **strength[kind]},
            "windows": one_of([], [peak]),
        },
    )


@st.composite
def nominated_days(draw, kind):
    plant, day = draw(plants(kind)), draw(st.sampled_from([DAY, *CLOCK_CHANGES]))
    pv_kw = cloudy_kw(plant, draw(st.integers(0, 10_000)), day, count=5)
    scenarios = scenario_set(plant, pv_kw[1:], day)
    nominations_kwh = solve_nomination(plant, day, scenarios.pv_kw).nominations_kwh
    return plant, day, nominations_kwh, scenarios, pv_kw[0] * draw(st.sampled_from([1, 0.1, 0]))


def assert_within_limits(plant, pv_kw, dispatch):
    battery, hours = plant.battery, plant.contract.period_hours
    slack = 1e-9 * plant.pv_capacity_kwp
    for values, least, most in [
        (dispatch.production_kwh, 0, pv_kw * hours),
        (dispatch.charge_kwh, 0, np.minimum(battery.charge_kw * hours, dispatch.production_kwh)),
        (dispatch.discharge_kwh, 0, battery.discharge_kw * hours),
        (dispatch.export_kwh, 0, plant.contract.export_limit_kw * hours),
        (dispatch.soc_kwh, battery.min_soc_kwh, battery.capacity_kwh),
        (np.minimum(dispatch.charge_kwh, dispatch.discharge_kwh), 0, 0),
    ]:
        assert np.all((least - slack <= values) & (values <= most + slack))
    assert dispatch.export_kwh == pytest.approx(
        dispatch.production_kwh + dispatch.discharge_kwh - dispatch.charge_kwh, abs=slack
    )
    assert np.diff(dispatch.soc_kwh, prepend=battery.initial_soc_kwh) == pytest.approx(
        dispatch.charge_kwh * battery.charge_efficiency
        - dispatch.discharge_kwh / battery.discharge_efficiency,
        abs=slack,
    )


def exact_net_eur(account):
    return float(sum(account.gross_eur) - sum(account.penalty_eur) - sum(account.wear_eur))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_energy_balances_within_limits_and_no_basis_beats_one_that_knows_more(kind, data):
    plant, day, nominations_kwh, scenarios, pv_kw = data.draw(nominated_days(kind))
    evaluation = evaluate_day(
        plant, day, nominations_kwh, scenarios, frame(plant, pv_kw, first=day)
    )
    greedy = run_greedy(conditions_of(plant, day), nominations_kwh, evaluation.pv_kw)
    greedy_run = BasisRun(nominations_kwh, greedy.export_kwh, greedy)
    for run in [*evaluation.runs.values(), greedy_run]:
        assert_within_limits(plant, evaluation.pv_kw, run.dispatch)

    settlement = account_day(plant, day, evaluation)
    net = {basis: exact_net_eur(account) for basis, account in settlement.accounts.items()}
    greedy_account = account_day(plant, day, evaluation_of({"causal": greedy_run}, pv_kw)).accounts
    # The solvers prove their optimum to 2e-5 of the day's money.
    slack = 2e-5 * max(abs(net["oracle"]), abs(net["ideal"]), 0.01 * plant.pv_capacity_kwp) + 1e-3
    assert float(settlement.max_revenue_eur) + 0.006 >= net["oracle"]
    assert net["oracle"] + slack >= net["ideal"]
    assert net["ideal"] + slack >= max(net["causal"], exact_net_eur(greedy_account["causal"]))
    shortfall = split_shortfall([settlement])
    assert shortfall.net_eur == settlement.accounts["causal"].total.net_eur


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_the_causal_controllers_past_does_not_change_when_the_future_does(kind, data):
    plant, day, nominations_kwh, scenarios, pv_kw = data.draw(nominated_days(kind))
    count = len(periods(plant, day))
    now = data.draw(st.integers(count // 3, 2 * count // 3))
    other_kw = pv_kw.copy()
    other_kw[now:] = data.draw(st.sampled_from([0, plant.pv_capacity_kwp]))
    first, second = (
        run_causal(conditions_of(plant, day), nominations_kwh, each, scenarios)
        for each in (pv_kw, other_kw)
    )
    for name, values in vars(first).items():
        assert np.array_equal(values[:now], getattr(second, name)[:now])
