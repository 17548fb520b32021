"""Both solvers pass the same tests."""

import itertools

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from capfirm.errors import InputError
from capfirm.planning import problem
from capfirm.planning.solve import solve_dispatch, solve_nomination, solve_oracle
from capfirm.plant.conditions import conditions_of
from tests.planning.cases import (
    OPTIMA_EUR,
    ORDINARY_DAY,
    assert_passes_both_checks,
    reference_case,
)
from tests.plants import make_plant

NO_BATTERY = {"capacity_kwh": 0}
FREE_RAMP = {"period_minutes": 60, "ramp_kw_per_period": 2000, "deadband_kw": 0}
DEAR_EVENING = [{"from": "19:00", "to": "20:00", "price_eur_per_kwh": 0.3}]


def at_noon(*powers_kw):
    """Hourly scenarios with PV from 12:00 to 13:00 alone."""
    return np.outer(powers_kw, np.arange(24) == 12)


def reference_runs():
    """HiGHS needs tens of seconds for a hundred scenarios, so that run joins the long tests."""
    for name, solver in itertools.product(OPTIMA_EUR, ("fast", "highs")):
        slow = (name, solver) == ("hundred-scenarios", "highs")
        yield pytest.param(name, solver, marks=[pytest.mark.system] if slow else [])


@pytest.mark.parametrize(("name", "solver_name"), list(reference_runs()))
def test_reference_days_are_solved_to_their_optimum(name, solver_name):
    plant, day, pv_kw = reference_case(name, solver={"name": solver_name, "time_limit_s": 600})
    plan = solve_nomination(plant, day, pv_kw)
    assert (plan.solver, plan.fallbacks) == (solver_name, ())
    assert plan.objective_eur == pytest.approx(OPTIMA_EUR[name], rel=1e-5, abs=1e-5)
    assert 0 <= plan.relative_gap < 1e-5
    assert_passes_both_checks(plant, day, plan.nominations_kwh)


@pytest.mark.parametrize(("chance_of_cloud", "nomination_kwh"), [(0.5, 105), (0.1, 145)])
def test_probabilities_weigh_the_scenarios(solver, chance_of_cloud, nomination_kwh):
    # In the sun the plant exports 5 kWh beyond the nomination, where the penalty's slope reaches
    # the price. So each kWh nominated earns 0.045 in the sun and costs 0.009 (n - 100) in cloud.
    plant = make_plant(solver=solver, battery=NO_BATTERY, contract=FREE_RAMP)
    plan = solve_nomination(
        plant, ORDINARY_DAY, at_noon(100, 1000), [chance_of_cloud, 1 - chance_of_cloud]
    )
    assert plan.nominations_kwh[12] == pytest.approx(nomination_kwh, abs=0.2)


def test_impossible_and_repeated_scenarios_change_nothing(solver):
    plant, day, pv_kw = reference_case("hourly", solver=solver)
    plain = solve_nomination(plant, day, pv_kw[:2])
    padded = solve_nomination(plant, day, pv_kw[[1, 0, 2, 0]], [0.5, 0.25, 0, 0.25])
    assert padded.nominations_kwh.tolist() == plain.nominations_kwh.tolist()


@pytest.mark.parametrize(
    ("wear_eur_per_kwh", "discharged_kwh", "revenue_eur"),
    [(0, 72, 72 * 0.3), (0.2, 72, 72 * 0.1), (0.25, 0, 100 * 0.045)],
)
def test_energy_is_stored_only_if_that_pays_for_losses_and_wear(
    solver, wear_eur_per_kwh, discharged_kwh, revenue_eur
):
    plant = make_plant(
        solver=solver,
        battery={
            "charge_efficiency": 0.9,
            "discharge_efficiency": 0.8,
            "wear_eur_per_kwh": wear_eur_per_kwh,
        },
        contract={**FREE_RAMP, "windows": DEAR_EVENING},
    )
    plan, dispatch = solve_oracle(plant, ORDINARY_DAY, at_noon(100)[0])
    assert dispatch.discharge_kwh.sum() == pytest.approx(discharged_kwh, abs=1e-3)
    assert -plan.objective_eur == pytest.approx(revenue_eur, rel=1e-5)


@pytest.mark.parametrize(
    ("penalty", "export_kwh"),
    [
        ({"kind": "quadratic", "eur_per_kwh2": 0.0045}, 605),
        ({"kind": "linear", "price_factor": 5}, 600),
        ({"kind": "linear", "price_factor": 0.5}, 1000),
        ({"kind": "cre"}, 600),
    ],
)
def test_the_ideal_controller_passes_the_band_only_while_that_pays(solver, penalty, export_kwh):
    contract = {**FREE_RAMP, "deadband_kw": 100, "penalty": penalty}
    plant = make_plant(solver=solver, battery=NO_BATTERY, contract=contract)
    dispatch, _ = solve_dispatch(
        conditions_of(plant, ORDINARY_DAY), at_noon(500)[0], at_noon(1000)[0]
    )
    assert dispatch.export_kwh[12] == pytest.approx(export_kwh, abs=0.2)


@pytest.mark.parametrize(
    ("pv_factor", "changes"),
    [
        (1e7, {}),
        (1, {"contract": {"export_limit_kw": 1e30, "ramp_kw_per_period": 1e30}}),
        (1, {"contract": {"penalty": {"kind": "linear", "price_factor": 1e4}}}),
        (1, {"contract": {"penalty": {"kind": "quadratic", "eur_per_kwh2": 1e3}}}),
        (1, {"contract": {"penalty": {"kind": "quadratic", "eur_per_kwh2": 1e-12}}}),
        (1, {"battery": {"wear_eur_per_kwh": 1e4}}),
        (1, {"battery": {"capacity_kwh": 1e9, "charge_kw": 1e9, "discharge_kw": 1e9}}),
    ],
)
def test_settings_that_stand_for_no_limit_or_a_hard_one_are_solved(pv_factor, changes):
    plant, day, pv_kw = reference_case("hourly", **changes)
    fast = solve_nomination(plant, day, pv_factor * pv_kw)
    highs = solve_nomination(plant.with_settings(solver={"name": "highs"}), day, pv_factor * pv_kw)
    assert fast.solver == "fast"
    assert fast.objective_eur == pytest.approx(highs.objective_eur, rel=1e-4)


def test_dark_periods_nominate_zero_where_that_is_free(solver):
    plant, day, pv_kw = reference_case(
        "ten-scenarios", solver=solver, contract={"ramp_kw_per_period": 2000}
    )
    plan, _ = solve_oracle(plant, day, pv_kw[0])
    assert np.all(plan.nominations_kwh[pv_kw[0] == 0] == 0)
    assert -plan.objective_eur == pytest.approx(0.045 * pv_kw[0].sum() / 4, rel=1e-5)


def test_a_dark_day_nominates_only_its_window_and_the_ramps_to_it(solver):
    plan = solve_nomination(*reference_case("contract-cre-evening-dark", solver=solver))
    expected = [0] * 75 + [25] + [100] * 8 + [62.5, 25] + [0] * 10
    assert plan.nominations_kwh.tolist() == expected


def test_a_lossless_battery_does_not_cycle_for_nothing(solver):
    plant, day, pv_kw = reference_case(
        "one-scenario", solver=solver, contract={"ramp_kw_per_period": 2000}
    )
    _, dispatch = solve_oracle(plant, day, pv_kw[0])
    assert dispatch.charge_kwh.sum() < 1e-4 * dispatch.export_kwh.sum()


@pytest.mark.parametrize("name", ["one-scenario", "lossy-battery", "contract-linear"])
def test_breaking_ties_costs_under_a_millionth(name, monkeypatch):
    case = reference_case(name)
    with_ties = solve_nomination(*case)
    monkeypatch.setattr(problem, "DARK_NOMINATION_TIE", 0)
    monkeypatch.setattr(problem, "DISCHARGE_TIE", 0)
    assert with_ties.objective_eur == pytest.approx(solve_nomination(*case).objective_eur, rel=1e-6)


def test_answers_are_the_same_to_the_bit_on_any_number_of_threads(solver):
    case = reference_case(
        "hundred-scenarios" if solver["name"] == "fast" else "hourly", solver=solver
    )
    answers = set()
    for threads in (1, 4, 1):
        with threadpool_limits(threads):
            plan = solve_nomination(*case)
        answers.add((plan.objective_eur, plan.relative_gap, plan.nominations_kwh.tobytes()))
    assert len(answers) == 1


@pytest.mark.parametrize(
    ("pv_kw", "probabilities", "message"),
    [
        (np.zeros((2, 95)), None, "has 96 periods"),
        (np.zeros((0, 96)), None, "one row for each scenario"),
        (np.where(np.arange(96) == 40, np.nan, 0), None, "Scenario 1 has nan kW in period 41"),
        (np.full((1, 96), -1), None, "0 kW or more"),
        (np.zeros((2, 96)), [1], "one for each of the 2 scenarios"),
        (np.zeros((2, 96)), [0.5, 0.6], "add up to 1"),
        (np.zeros((2, 96)), [1.5, -0.5], "none below 0"),
        (np.zeros((2, 96)), [np.nan, 1], "probabilities"),
    ],
)
def test_unusable_scenarios_are_refused_with_the_reason(pv_kw, probabilities, message):
    with pytest.raises(InputError, match=message):
        solve_nomination(make_plant(), ORDINARY_DAY, pv_kw, probabilities)


@pytest.mark.parametrize("nominations", [np.zeros(92), np.full(96, -1), np.full(96, np.nan)])
def test_unusable_nominations_are_not_dispatched(nominations):
    with pytest.raises(InputError, match="give 96 values"):
        solve_dispatch(conditions_of(make_plant(), ORDINARY_DAY), nominations, np.zeros(96))


def test_the_oracle_takes_one_day_and_not_scenarios():
    with pytest.raises(InputError, match="one for each period"):
        solve_oracle(make_plant(), ORDINARY_DAY, np.zeros((2, 96)))
