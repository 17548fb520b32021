"""The problem as a program in three unknowns, with inequalities alone.

Production, charge and discharge are left out: they follow from the exports (see `dispatch`).
Energies and prices are scaled to about 1, and the state of charge counts from its opening level.

A rule is a constraint that every scenario has in every period. Points and rows are flat arrays. A
point holds the exports by period and scenario, the states of charge likewise, then the nominations.
Rows hold each rule by period and scenario, then four lines for the nomination's bounds and ramps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from capfirm.compiled import Cube, Matrix, Vector, kernel
from capfirm.planning.problem import PenaltyCurve, Problem

NOMINATION_LINES = 4

Values = np.ndarray | float


class Corner(NamedTuple):
    """The lowest or the highest value of each unknown, by scenario and period."""

    export: np.ndarray
    soc: np.ndarray
    nomination: np.ndarray


@dataclass(frozen=True, eq=False)
class Rule:
    """export * e + soc * s + stored * (s - previous s) + nomination * n <= limit.

    With a `penalty`, the limit may be passed at that cost.
    """

    limit: Values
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
        lowest, highest = _box(problem)
        self.lowest, self.highest = self._join(*lowest), self._join(*highest)
        self.cost = self._join(
            -problem.price_eur_per_kwh / problem.unit_eur_per_kwh,
            0.0,
            problem.nomination_tie_eur_per_kwh / problem.unit_eur_per_kwh,
        )
        rules = sorted(_rules(problem, lowest, highest), key=lambda rule: not rule.kinked)
        self.coefficients = np.array(
            [[r.export, r.soc, r.stored, r.nomination] for r in rules], dtype=float
        )
        self.limits = np.append(
            self._spread([rule.limit for rule in rules]),
            _nomination_limits(problem, lowest.nomination, highest.nomination),
        )
        kinked = [rule.penalty for rule in rules if rule.penalty and rule.kinked]
        self.slope = self._spread([penalty.slope for penalty in kinked])
        self.curvature = self._spread([penalty.curvature for penalty in kinked])
        # A row with a purely quadratic penalty gives way in proportion to its multiplier.
        gives = [0.5 / r.penalty.curvature if r.penalty and not r.kinked else 0.0 for r in rules]
        self.give = np.append(self._spread(gives), np.zeros(NOMINATION_LINES * self.periods))
        # Multipliers are kept per unit of probability, so that all scenarios have one scale.
        shares = self.probabilities[:, None]
        self.row_shares = np.append(
            self._spread([shares] * len(rules)), np.ones(NOMINATION_LINES * self.periods)
        )
        self.point_shares = self._join(shares, shares, 1.0)
        self._by_unknown = self.coefficients.T.copy()
        self._mixed = np.empty((4, self.periods, self.scenarios))

    def split(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Split a point into views of its export, state of charge and nomination."""
        by_scenario = point[: -self.periods].reshape(2, self.periods, self.scenarios)
        return by_scenario[0], by_scenario[1], point[-self.periods :]

    def of_rules(self, rows: np.ndarray) -> np.ndarray:
        """Return a view of the rules' rows, by rule, period and scenario."""
        return rows[: -NOMINATION_LINES * self.periods].reshape(-1, self.periods, self.scenarios)

    def of_nominations(self, rows: np.ndarray) -> np.ndarray:
        """Return a view of the nomination's rows: least, most, ramp down and ramp up, by period."""
        return rows[-NOMINATION_LINES * self.periods :].reshape(NOMINATION_LINES, self.periods)

    def rows(self, point: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Fill and return `out` with the left-hand side of every constraint: A x."""
        _rows(self.coefficients, *self.split(point), self.of_rules(out), self.of_nominations(out))
        return out

    def forces(self, multipliers: np.ndarray) -> np.ndarray:
        """Return what the rows' multipliers add to the gradient: A' y."""
        forces = np.empty_like(self.cost)
        export, soc, nomination = self.split(forces)
        self.mix(self._by_unknown, multipliers, out=self._mixed)
        np.matmul(self._mixed[-1], self.probabilities, out=nomination)
        _forces(self._mixed, self.of_nominations(multipliers), export, soc, nomination)
        return forces

    def mix(self, factors: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
        """Sum over the rules, per period and scenario, once for each line of factors."""
        _mix(factors, self.of_rules(rows), out)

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
        return float(self.point_shares @ point_terms - self.row_shares @ row_terms)

    def _spread(self, parts: list) -> np.ndarray:
        """Lay out parts, each given by scenario and period, end to end with scenarios innermost."""
        spread = np.empty((len(parts), self.periods, self.scenarios))
        for view, values in zip(spread, parts, strict=True):
            view.T[:] = values
        return spread.ravel()

    def _join(self, export: Values, soc: Values, nomination: Values) -> np.ndarray:
        """Build a point from its parts."""
        return np.append(self._spread([export, soc]), np.full(self.periods, nomination))


@kernel
def _rows(
    coefficients: Matrix,
    export: Matrix,
    soc: Matrix,
    nomination: Vector,
    of_rules: Cube,
    of_nominations: Matrix,
) -> None:
    """Set the left-hand sides, for each period t and scenario s."""
    rules, periods, scenarios = of_rules.shape
    for t in range(periods):
        for rule in range(rules):
            on_export, on_soc = coefficients[rule, 0], coefficients[rule, 1]
            on_stored, nominated = coefficients[rule, 2], coefficients[rule, 3] * nomination[t]
            for s in range(scenarios):
                stored = soc[t, s] - soc[t - 1, s] if t else soc[t, s]
                of_rules[rule, t, s] = (
                    on_export * export[t, s] + on_soc * soc[t, s] + on_stored * stored + nominated
                )
        ramp = nomination[t] - nomination[t - 1] if t else nomination[t]
        of_nominations[0, t], of_nominations[1, t] = -nomination[t], nomination[t]
        of_nominations[2, t], of_nominations[3, t] = -ramp, ramp


@kernel
def _mix(factors: Matrix, of_rules: Cube, mixed: Cube) -> None:
    """Set `mixed` to the factors times the rules, passing over the many factors that are 0."""
    rows, sums = of_rules.reshape((len(of_rules), -1)), mixed.reshape((len(mixed), -1))
    for line in range(len(factors)):
        total = sums[line]
        total[:] = 0.0
        for rule in range(len(rows)):
            factor, values = factors[line, rule], rows[rule]
            if factor != 0:
                for cell in range(len(total)):
                    total[cell] += factor * values[cell]


@kernel
def _forces(
    mixed: Cube, of_nominations: Matrix, export: Matrix, soc: Matrix, nomination: Vector
) -> None:
    """Set the forces on exports and states of charge, and add the nomination's own rows."""
    on_export, on_soc, on_stored = mixed[0], mixed[1], mixed[2]
    least, most = of_nominations[0], of_nominations[1]
    down, up = of_nominations[2], of_nominations[3]
    periods, scenarios = export.shape
    for t in range(periods):
        last = t + 1 == periods
        for s in range(scenarios):
            export[t, s] = on_export[t, s]
            soc[t, s] = on_soc[t, s] + (on_stored[t, s] - (0.0 if last else on_stored[t + 1, s]))
        ramps = up[t] - down[t] - (0.0 if last else up[t + 1] - down[t + 1])
        nomination[t] += most[t] - least[t] + ramps


def _box(problem: Problem) -> tuple[Corner, Corner]:
    """Return the lowest and highest point.

    A limit that the day's PV cannot reach is tightened, so that all values stay near 1.
    """
    battery, pv = problem.battery, problem.pv_kwh
    opening, closing = problem.opening_soc_kwh, problem.closing_soc_kwh
    reach = pv.sum(axis=1).max() + problem.unit_kwh + np.abs(opening - closing).max()
    lowest_soc = np.full_like(pv, max(battery.min_soc_kwh - opening, -reach))
    lowest_soc[:, -1] = closing - opening
    highest_soc = np.full_like(pv, min(battery.capacity_kwh - opening, reach))
    highest_export = np.minimum(
        pv + problem.discharge_limit_kwh, np.minimum(problem.export_cap_kwh, reach)
    )
    most = np.minimum(problem.most_kwh, problem.least_kwh.max() + reach)
    unit = problem.unit_kwh
    return (
        Corner(np.zeros_like(pv), lowest_soc / unit, problem.least_kwh / unit),
        Corner(highest_export / unit, highest_soc / unit, most / unit),
    )


def _rules(problem: Problem, lowest: Corner, highest: Corner) -> list[Rule]:
    """List every rule: the bounds, the battery's, and those that carry a penalty."""
    bounds = [
        Rule(0.0, export=-1),
        Rule(highest.export, export=1),
        Rule(-lowest.soc, soc=-1),
        Rule(highest.soc, soc=1),
    ]
    largest = max(part.max() for part in highest)
    return bounds + _battery_rules(problem) + _penalised_rules(problem, largest)


def _nomination_limits(problem: Problem, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Return the limits of the nomination's rows: least, most, ramp down and ramp up."""
    beyond_reach = most.max() + 1
    ramp = np.minimum(problem.ramp_kwh / problem.unit_kwh, beyond_reach)
    ramp[0] = beyond_reach
    return np.array([-least, most, ramp, ramp])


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
