"""The problem as a program in three unknowns, with inequalities alone.

Production, charge and discharge are left out: they follow from the exports (see `dispatch`).
Energies and prices are scaled to about 1, and the state of charge counts from its opening level.

Every array has a column for each period. A point has a line for each scenario's export, one for
each scenario's state of charge, and a last one for the nomination. A rule is a constraint that
every scenario has in every period. Rows have a line for each rule and scenario, then four for the
nomination's bounds and ramps.
"""

from dataclasses import dataclass

import numpy as np

from capfirm.planning.problem import PenaltyCurve, Problem

NOMINATION_LINES = 4


@dataclass(frozen=True, eq=False)
class Rule:
    """export * e + soc * s + stored * (s - previous s) + nomination * n <= limit.

    With a `penalty`, the limit may be passed at that cost.
    """

    limit: np.ndarray | float
    export: float = 0.0
    soc: float = 0.0
    stored: float = 0.0
    nomination: float = 0.0
    penalty: PenaltyCurve | None = None

    @property
    def kinked(self) -> bool:
        """Whether the penalty has a slope, and so needs an unknown of its own: the overrun."""
        return self.penalty is not None and bool(self.penalty.slope.any())


class Program:
    """Minimise cost . point + the rules' penalties, where rows(point) <= limits."""

    def __init__(self, problem: Problem) -> None:
        self.scenarios, self.periods = problem.pv_kwh.shape
        self.probabilities = problem.probabilities
        self.lowest, self.highest = _box(problem)
        self.cost = self.join(
            -problem.price_eur_per_kwh / problem.unit_eur_per_kwh,
            0.0,
            problem.nomination_tie_eur_per_kwh / problem.unit_eur_per_kwh,
        )
        rules = sorted(self._rules(problem), key=lambda rule: not rule.kinked)
        self.coefficients = np.array([[r.export, r.soc, r.stored, r.nomination] for r in rules])
        self.limits = np.vstack(
            [self._lines([rule.limit for rule in rules]), self._nomination_limits(problem)]
        )
        kinked = [rule.penalty for rule in rules if rule.penalty and rule.kinked]
        self.slope = self._lines([penalty.slope for penalty in kinked])
        self.curvature = self._lines([penalty.curvature for penalty in kinked])
        # A row with a purely quadratic penalty gives way in proportion to its multiplier.
        gives = [0.5 / r.penalty.curvature if r.penalty and not r.kinked else 0.0 for r in rules]
        self.give = np.vstack([self._lines(gives), np.zeros((NOMINATION_LINES, self.periods))])
        # Multipliers are kept per unit of probability, so that all scenarios have one scale.
        self.row_shares = np.append(
            np.tile(self.probabilities, len(rules)), np.ones(NOMINATION_LINES)
        )
        self.point_shares = np.append(np.tile(self.probabilities, 2), 1.0)

    def split(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Split a point into views of its export, state of charge and nomination."""
        return point[: self.scenarios], point[self.scenarios : -1], point[-1]

    def join(self, *parts: np.ndarray | float) -> np.ndarray:
        """Build a point from its export, state of charge and nomination."""
        point = np.empty((2 * self.scenarios + 1, self.periods))
        for view, part in zip(self.split(point), parts, strict=True):
            view[:] = part
        return point

    def rows(self, point: np.ndarray) -> np.ndarray:
        """Return the left-hand side of every constraint: A x."""
        export, soc, nomination = self.split(point)
        terms = np.empty((4, *export.shape))
        terms[0], terms[1], terms[2], terms[3] = export, soc, differences(soc), nomination
        rows = np.empty_like(self.limits)
        np.matmul(self.coefficients, terms.reshape(4, -1), out=self.by_rule(rows))
        ramp = differences(nomination)
        rows[-NOMINATION_LINES:] = -nomination, nomination, -ramp, ramp
        return rows

    def forces(self, multipliers: np.ndarray) -> np.ndarray:
        """Return what the rows' multipliers add to the gradient: A' y."""
        export, soc, stored, nomination = self.mix(self.coefficients.T, multipliers)
        least, most, down, up = multipliers[-NOMINATION_LINES:]
        own = most - least + differences_transposed(up - down)
        return self.join(
            export, soc + differences_transposed(stored), self.probabilities @ nomination + own
        )

    def by_rule(self, rows: np.ndarray) -> np.ndarray:
        """Return a view of the rules' rows with one line for each rule."""
        return rows[:-NOMINATION_LINES].reshape(len(self.coefficients), -1)

    def mix(self, factors: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Sum over the rules, per scenario and period, one for each line of factors."""
        return (factors @ self.by_rule(rows)).reshape(-1, self.scenarios, self.periods)

    def lower_bound(self, multipliers: np.ndarray) -> float:
        """Return the Lagrangian's minimum over the box: valid for any multipliers of 0 or more."""
        kinked, curved = len(self.slope), self.curvature > 0
        multipliers = multipliers.copy()
        np.minimum(multipliers[:kinked], self.slope, out=multipliers[:kinked], where=~curved)
        row_terms = multipliers * (self.limits + 0.5 * self.give * multipliers)
        above_slope = np.maximum(multipliers[:kinked] - self.slope, 0)
        row_terms[:kinked] += above_slope**2 / (4 * np.where(curved, self.curvature, 1))
        gradient = self.cost + self.forces(multipliers)
        point_terms = gradient * np.where(gradient > 0, self.lowest, self.highest)
        return float(np.sum(self.point_shares @ point_terms) - np.sum(self.row_shares @ row_terms))

    def _lines(self, per_rule: list) -> np.ndarray:
        """Spread each rule's values over one line for each scenario."""
        lines = np.empty((len(per_rule), self.scenarios, self.periods))
        for view, values in zip(lines, per_rule, strict=True):
            view[:] = values
        return lines.reshape(-1, self.periods)

    def _rules(self, problem: Problem) -> list[Rule]:
        """List every rule: the bounds, the battery's, and those that carry a penalty."""
        _, lowest_soc, _ = self.split(self.lowest)
        highest_export, highest_soc, _ = self.split(self.highest)
        bounds = [
            Rule(0.0, export=-1),
            Rule(highest_export, export=1),
            Rule(-lowest_soc, soc=-1),
            Rule(highest_soc, soc=1),
        ]
        return bounds + _battery_rules(problem) + _penalised_rules(problem, self.highest.max())

    def _nomination_limits(self, problem: Problem) -> np.ndarray:
        """Return the limits of the nomination's rows: least, most, ramp down and ramp up."""
        beyond_reach = self.highest[-1].max() + 1
        ramp = np.minimum(problem.ramp_kwh / problem.unit_kwh, beyond_reach)
        ramp[0] = beyond_reach
        return np.array([-self.lowest[-1], self.highest[-1], ramp, ramp])


def differences(levels: np.ndarray) -> np.ndarray:
    """Return each period's level less the one before: D x."""
    result = levels.copy()
    result[..., 1:] -= levels[..., :-1]
    return result


def differences_transposed(values: np.ndarray) -> np.ndarray:
    """Return each period's value less the one after: D' y."""
    result = values.copy()
    result[..., :-1] -= values[..., 1:]
    return result


def _box(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and highest point.

    Limits beyond the day's reach are drawn in, for scale.
    """
    battery, pv = problem.battery, problem.pv_kwh
    opening, closing = problem.opening_soc_kwh, problem.closing_soc_kwh
    reach = pv.sum(axis=1).max() + problem.unit_kwh + abs(opening - closing)
    lowest_soc = np.full_like(pv, max(battery.min_soc_kwh - opening, -reach))
    lowest_soc[:, -1] = closing - opening
    highest_soc = np.full_like(pv, min(battery.capacity_kwh - opening, reach))
    highest_export = np.minimum(
        pv + problem.discharge_limit_kwh, np.minimum(problem.export_cap_kwh, reach)
    )
    most = np.minimum(problem.most_kwh, problem.least_kwh.max() + reach)
    lowest = np.vstack([np.zeros_like(pv), lowest_soc, problem.least_kwh])
    highest = np.vstack([highest_export, highest_soc, most])
    return lowest / problem.unit_kwh, highest / problem.unit_kwh


def _battery_rules(problem: Problem) -> list[Rule]:
    """Limit the battery's gain to what is left of the PV after export, less its losses."""
    pv, charge_limit = problem.pv_kwh / problem.unit_kwh, problem.charge_limit_kwh
    charging = problem.battery.charge_efficiency
    discharging = 1 / problem.battery.discharge_efficiency
    rules = [Rule(rate * pv, export=rate, stored=1) for rate in sorted({charging, discharging})]
    if np.any(charge_limit < problem.pv_kwh):
        rules.append(Rule(charging * charge_limit / problem.unit_kwh, stored=1))
    return rules


def _penalised_rules(problem: Problem, highest: float) -> list[Rule]:
    """Build the rules for the band's two edges, and for wear on exports beyond the PV."""
    unit, price = problem.unit_kwh, problem.unit_eur_per_kwh
    wear = problem.battery.wear_eur_per_kwh + problem.discharge_tie_eur_per_kwh
    none = np.zeros_like(problem.price_eur_per_kwh)
    rules = []
    for limit_kwh, export, nomination, penalty in (
        (problem.band_kwh, -1, 1, problem.shortfall),
        (np.where(problem.penalised, problem.band_kwh, np.inf), 1, -1, problem.excess),
        (problem.pv_kwh, 1, 0, PenaltyCurve(none + wear, none)),
    ):
        limit = np.minimum(limit_kwh / unit, highest + 1)
        if penalty:
            slope, curvature = penalty.slope / price, penalty.curvature * unit / price
            free = (slope == 0) & (curvature == 0)
            if free.all():
                continue
            # An overrun that costs nothing would drift without end, so put its row out of reach.
            limit = np.where(free, highest + 1, limit)
            penalty = PenaltyCurve(slope, np.where(free, 1.0, curvature))
        rules.append(Rule(limit, export=export, nomination=nomination, penalty=penalty))
    return rules
