"""The reference statement of the problem, in Pyomo, to be read beside the paper.

Energies are per period, in units of `Problem.unit_kwh`; prices are in units of
`Problem.unit_eur_per_kwh`. So one set of tolerances serves a roof and a power station.
The variable `square` stands for curvature * deviation^2: the solver holds it up with tangents.
Throughout, s is a scenario, t a period, n the nomination and soc the state of charge.
"""

import pyomo.environ as pyo

from capfirm.planning.problem import PenaltyCurve, Problem


def penalty_curves(problem: Problem) -> dict[str, PenaltyCurve]:
    """Return the scaled penalty on each side of the band that may be left."""
    price, unit = problem.unit_eur_per_kwh, problem.unit_kwh
    sides = {"shortfall": problem.shortfall, "excess": problem.excess}
    return {
        side: PenaltyCurve(curve.slope / price, curve.curvature * unit / price)
        for side, curve in sides.items()
        if curve
    }


def build_model(problem: Problem) -> pyo.ConcreteModel:
    """Build the Pyomo model: its sets, each family of constraints, and the objective."""
    model = pyo.ConcreteModel()
    model.scenarios = pyo.RangeSet(0, problem.pv_kwh.shape[0] - 1)
    model.periods = pyo.RangeSet(0, problem.pv_kwh.shape[1] - 1)
    model.sides = pyo.Set(initialize=list(penalty_curves(problem)))
    _add_nominations(model, problem)
    _add_ramp_limits(model, problem)
    _add_flows(model, problem)
    _add_energy_balance(model)
    _add_battery_dynamics(model, problem)
    _add_final_charge(model, problem)
    _add_deviations(model, problem)
    _add_objective(model, problem)
    return model


def _add_nominations(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Add the nominations: least[t] <= n[t] <= most[t]."""
    least = (problem.least_kwh / problem.unit_kwh).tolist()
    most = (problem.most_kwh / problem.unit_kwh).tolist()
    model.nomination = pyo.Var(model.periods, bounds=lambda _, t: (least[t], most[t]))


def _add_ramp_limits(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Limit the ramps: |n[t] - n[t-1]| <= ramp[t], from the second period on."""
    ramp = (problem.ramp_kwh / problem.unit_kwh).tolist()
    model.ramp = pyo.Constraint(
        range(1, len(ramp)),
        rule=lambda m, t: (-ramp[t], m.nomination[t] - m.nomination[t - 1], ramp[t]),
    )


def _add_flows(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Add production, charge, discharge and export, each from zero to its limit."""
    unit, each = problem.unit_kwh, (model.scenarios, model.periods)
    pv = (problem.pv_kwh / unit).tolist()
    model.production = pyo.Var(*each, bounds=lambda _, s, t: (0, pv[s][t]))
    charge = (problem.charge_limit_kwh / unit).tolist()
    model.charge = pyo.Var(*each, bounds=lambda _, s, t: (0, charge[t]))
    discharge = (problem.discharge_limit_kwh / unit).tolist()
    model.discharge = pyo.Var(*each, bounds=lambda _, s, t: (0, discharge[t]))
    export = (problem.export_cap_kwh / unit).tolist()
    model.export = pyo.Var(*each, bounds=lambda _, s, t: (0, export[t]))


def _add_energy_balance(model: pyo.ConcreteModel) -> None:
    """Balance each period: export = production + discharge - charge."""

    @model.Constraint(model.scenarios, model.periods)
    def balance(m: pyo.Model, s: int, t: int) -> pyo.Expression:
        return m.export[s, t] == m.production[s, t] + m.discharge[s, t] - m.charge[s, t]


def _add_battery_dynamics(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Track the charge: soc[t] = soc[t-1] + η_c * charge - discharge / η_d.

    η_c and η_d are the efficiencies. The day starts at the opening charge, and soc stays between
    the battery's minimum and its capacity.
    """
    battery, unit, each = problem.battery, problem.unit_kwh, (model.scenarios, model.periods)
    opening = problem.opening_soc_kwh / unit
    model.soc = pyo.Var(*each, bounds=(battery.min_soc_kwh / unit, battery.capacity_kwh / unit))

    @model.Constraint(*each)
    def dynamics(m: pyo.Model, s: int, t: int) -> pyo.Expression:
        return m.soc[s, t] == (
            (m.soc[s, t - 1] if t else opening)
            + battery.charge_efficiency * m.charge[s, t]
            - m.discharge[s, t] / battery.discharge_efficiency
        )


def _add_final_charge(model: pyo.ConcreteModel, problem: Problem) -> None:
    """End the day at the closing charge: closing <= soc[last] <= max(initial, opening).

    A day that opens with more need not get rid of it.
    """
    least = (problem.closing_soc_kwh / problem.unit_kwh).tolist()
    most = max(problem.battery.initial_soc_kwh, problem.opening_soc_kwh) / problem.unit_kwh
    model.day_end = pyo.Constraint(
        model.scenarios, rule=lambda m, s: (least[s], m.soc[s, m.periods.last()], most)
    )


def _add_deviations(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Bound the deviations: shortfall >= n - band - export, excess >= export - n - band.

    Where an excess is forbidden, it is 0. In a period with no penalty, only the cap limits it.
    """
    band, each = problem.band_kwh / problem.unit_kwh, (model.scenarios, model.periods)
    unpenalised_excess = (~problem.penalised * problem.export_cap_kwh / problem.unit_kwh).tolist()
    model.deviation = pyo.Var(model.sides, *each, within=pyo.NonNegativeReals)
    model.square = pyo.Var(model.sides, *each, within=pyo.NonNegativeReals)

    @model.Constraint(*each)
    def band_bottom(m: pyo.Model, s: int, t: int) -> pyo.Expression:
        return m.nomination[t] - band - m.export[s, t] <= m.deviation["shortfall", s, t]

    @model.Constraint(*each)
    def band_top(m: pyo.Model, s: int, t: int) -> pyo.Expression:
        allowed = m.deviation["excess", s, t] if problem.excess else unpenalised_excess[t]
        return m.export[s, t] - m.nomination[t] - band <= allowed


def _add_objective(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Minimise the expected penalties and wear, less the revenue, plus the tie-breaks.

    It is multiplied by the number of scenarios, to keep its terms above the solver's tolerance.
    """
    unit_price = problem.unit_eur_per_kwh
    price = (problem.price_eur_per_kwh / unit_price).tolist()
    wear = (problem.battery.wear_eur_per_kwh + problem.discharge_tie_eur_per_kwh) / unit_price
    tie = (problem.nomination_tie_eur_per_kwh / unit_price).tolist()
    slopes = {side: curve.slope.tolist() for side, curve in penalty_curves(problem).items()}
    weights = (problem.probabilities * len(model.scenarios)).tolist()

    def cost(s: int, t: int) -> pyo.Expression:
        penalty = sum(
            slopes[side][t] * model.deviation[side, s, t] + model.square[side, s, t]
            for side in model.sides
        )
        return penalty + wear * model.discharge[s, t] - price[t] * model.export[s, t]

    model.cost = pyo.Objective(
        expr=sum(weights[s] * cost(s, t) for s in model.scenarios for t in model.periods)
        + len(model.scenarios) * sum(tie[t] * model.nomination[t] for t in model.periods)
    )
