"""What holds on any plant and day. Each seed is one random plant, contract and day."""

import numpy as np
import pytest

from capfirm.planning.dispatch import deliver
from capfirm.planning.plan import Dispatch
from capfirm.planning.problem import build_problem
from capfirm.planning.solve import solve_dispatch, solve_nomination, solve_oracle
from capfirm.plant.conditions import conditions_of
from tests.planning.cases import assert_passes_both_checks, random_case


def tolerance_eur(plant, objective_eur):
    """2e-5 of the objective, and of an hour at full power for days that earn next to nothing."""
    return 2e-5 * (abs(objective_eur) + 0.1 * plant.pv_capacity_kwp)


def assert_physical(plant, pv_kw, dispatch):
    """Limits hold exactly, and balances to the last bits."""
    battery, hours = plant.battery, plant.contract.period_hours
    for values, least, most in (
        (dispatch.production_kwh, 0, pv_kw * hours),
        (dispatch.charge_kwh, 0, battery.charge_kw * hours),
        (dispatch.discharge_kwh, 0, battery.discharge_kw * hours),
        (dispatch.export_kwh, 0, plant.contract.export_limit_kw * hours),
        (dispatch.soc_kwh, battery.min_soc_kwh, battery.capacity_kwh),
    ):
        assert np.all((least <= values) & (values <= most))
    assert not np.any((dispatch.charge_kwh > 0) & (dispatch.discharge_kwh > 0))
    assert dispatch.soc_kwh[-1] == battery.initial_soc_kwh
    last_bits = {"rel": 0, "abs": 1e-13 * plant.pv_capacity_kwp}
    assert dispatch.export_kwh == pytest.approx(
        dispatch.production_kwh + dispatch.discharge_kwh - dispatch.charge_kwh, **last_bits
    )
    assert np.diff(dispatch.soc_kwh, prepend=battery.initial_soc_kwh) == pytest.approx(
        dispatch.charge_kwh * battery.charge_efficiency
        - dispatch.discharge_kwh / battery.discharge_efficiency,
        **last_bits,
    )


def assert_paid(plant, nominations_kwh, dispatch):
    """Under `cre`, no export is over the edge, as it is or as it is stored."""
    if plant.contract.penalty.kind == "cre":
        band_kwh = plant.contract.deadband_kw * plant.contract.period_hours
        for export_kwh in (dispatch.export_kwh, dispatch.export_kwh.round(6)):
            assert np.all(export_kwh - nominations_kwh - band_kwh <= 0)
            assert np.all(export_kwh <= nominations_kwh + band_kwh)


@pytest.mark.parametrize("seed", range(40))
def test_the_solvers_agree_and_their_nominations_are_admissible(seed):
    plant, day, pv_kw, probabilities = random_case(seed)
    fast, highs = (
        solve_nomination(plant.with_settings(solver={"name": name}), day, pv_kw, probabilities)
        for name in ("fast", "highs")
    )
    assert (fast.solver, highs.solver) == ("fast", "highs")
    assert abs(fast.objective_eur - highs.objective_eur) <= tolerance_eur(plant, fast.objective_eur)
    for plan in (fast, highs):
        assert_passes_both_checks(plant, day, plan.nominations_kwh)


@pytest.mark.parametrize("seed", [*range(100, 120), 163])
def test_dispatch_is_physical_and_no_plan_beats_the_oracle(seed, solver):
    plant, day, pv_kw, probabilities = random_case(seed)
    nominations_kwh = solve_nomination(plant, day, pv_kw, probabilities).nominations_kwh
    plant, measured_kw = plant.with_settings(solver=solver), pv_kw[-1]
    oracle, oracle_dispatch = solve_oracle(plant, day, measured_kw)
    ideal, fallbacks = solve_dispatch(conditions_of(plant, day), nominations_kwh, measured_kw)
    assert oracle.fallbacks == fallbacks == ()
    for nominated, dispatch in (
        (oracle.nominations_kwh, oracle_dispatch),
        (nominations_kwh, ideal),
    ):
        assert_physical(plant, measured_kw, dispatch)
        assert_paid(plant, nominated, dispatch)
    ideal_eur = build_problem(conditions_of(plant, day), measured_kw).objective_eur(
        nominations_kwh, ideal.export_kwh[None], ideal.discharge_kwh[None]
    )
    assert oracle.objective_eur <= ideal_eur + tolerance_eur(plant, ideal_eur)


@pytest.mark.parametrize("seed", range(200, 212))
def test_the_objective_is_what_the_nomination_earns_in_each_scenario(seed):
    plant, day, pv_kw, probabilities = random_case(seed)
    plan = solve_nomination(plant, day, pv_kw, probabilities)
    expected_eur = 0
    for scenario_kw, probability in zip(pv_kw, probabilities, strict=True):
        dispatch, _ = solve_dispatch(conditions_of(plant, day), plan.nominations_kwh, scenario_kw)
        expected_eur += probability * build_problem(
            conditions_of(plant, day), scenario_kw
        ).objective_eur(
            plan.nominations_kwh, dispatch.export_kwh[None], dispatch.discharge_kwh[None]
        )
    assert abs(plan.objective_eur - expected_eur) <= tolerance_eur(plant, expected_eur)


@pytest.mark.parametrize("seed", range(300, 340))
def test_any_wish_for_exports_becomes_a_physical_dispatch(seed):
    plant, day, pv_kw, _ = random_case(seed)
    problem = build_problem(conditions_of(plant, day), pv_kw[0])
    random = np.random.default_rng(seed)
    nominations_kwh, wanted_kwh = random.random((2, pv_kw.shape[1])) * problem.unit_kwh
    wanted_kwh = (wanted_kwh - 0.2 * problem.unit_kwh) * random.choice([0.1, 1, 10])
    delivered = deliver(problem, nominations_kwh.round(6), wanted_kwh[None])
    dispatch = Dispatch(*(values[0] for values in vars(delivered).values()))
    assert_physical(plant, pv_kw[0], dispatch)
    assert_paid(plant, nominations_kwh.round(6), dispatch)
