"""The solver `highs`: the Pyomo model as a linear program, refined by tangent cuts."""

import math
import time
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from capfirm.errors import SolverError
from capfirm.planning.problem import Answer, Problem
from capfirm.planning.solvers.model import build_model, penalty_curves

GAP_TOLERANCE = 5e-6
MOST_ROUNDS = 200
FIRST_TANGENT_SLOPES = (0.5, 4.0)  # in prices: a deviation is worth about one price at the margin
OPTIONS: dict[str, bool | str | float] = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "off",  # at these tolerances it can call a feasible day infeasible
    "parallel": "off",  # the same answer on any number of cores
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-8,
}


def solve(problem: Problem, time_limit_s: float) -> Answer:
    """Solve the linear program, adding tangent cuts until the bounds on J meet.

    Each round's optimum bounds J from below, and its true cost bounds J from above.
    """
    stop_at = time.monotonic() + time_limit_s
    relaxation = Relaxation(problem)
    best, best_cost_eur = None, math.inf
    for _ in range(MOST_ROUNDS):
        answer = relaxation.solve(stop_at - time.monotonic())
        if answer is None:
            if best is None:
                raise SolverError(f"it reached its time limit of {time_limit_s:.3g} s")
            return replace(best, out_of_time=True)
        understated = relaxation.understated()
        cost_eur = answer.lower_bound_eur + relaxation.expected_eur(understated)
        if best is None or cost_eur < best_cost_eur:
            best, best_cost_eur = answer, cost_eur
        best = replace(best, lower_bound_eur=answer.lower_bound_eur)
        tolerance_eur = GAP_TOLERANCE * problem.gap_scale_eur(best_cost_eur)
        if best_cost_eur - best.lower_bound_eur <= tolerance_eur:
            return best
        # Squares that together miss under half of the tolerance need no tangent.
        negligible = 0.5 * tolerance_eur / relaxation.expected_eur(understated > 0)
        relaxation.refine(understated > negligible)
    raise SolverError(f"it did not converge in {MOST_ROUNDS} rounds of cuts")


class Relaxation:
    """The model in HiGHS, which keeps its basis from one round to the next."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.unit_eur = problem.unit_kwh * problem.unit_eur_per_kwh
        self.curvature = np.array(
            [
                np.broadcast_to(c.curvature, problem.pv_kwh.shape)
                for c in penalty_curves(problem).values()
            ]
        )
        model = build_model(problem)
        self.highs, position = _load(model)
        self.nomination, self.export, self.deviation, self.square = (
            np.reshape([position[id(each)] for each in variable.values()], shape)
            for variable, shape in (
                (model.nomination, -1),
                (model.export, problem.pv_kwh.shape),
                (model.deviation, self.curvature.shape),
                (model.square, self.curvature.shape),
            )
        )
        self.solution = np.zeros(len(position))
        curved = self.curvature > 0
        for slope in FIRST_TANGENT_SLOPES:
            self._add_tangents(curved, slope / (2 * self.curvature[curved]))

    def solve(self, time_left_s: float) -> Answer | None:
        """Solve the program with the cuts so far, or return None if time runs out."""
        if time_left_s <= 0:
            return None
        # HiGHS counts its limit over all the runs of one model.
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + time_left_s)
        self.highs.run()
        status = self.highs.getModelStatus()
        if status == highspy.HighsModelStatus.kTimeLimit:
            return None
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"HiGHS ended with: {self.highs.modelStatusToString(status)}")
        self.solution = np.array(self.highs.getSolution().col_value)
        return Answer(
            self.solution[self.nomination] * self.problem.unit_kwh,
            self.solution[self.export] * self.problem.unit_kwh,
            self.highs.getObjectiveValue() * self.unit_eur / len(self.export),
        )

    def understated(self) -> np.ndarray:
        """Return how far each square's variable lies under the true square."""
        true_squares = self.curvature * self.solution[self.deviation] ** 2
        return np.maximum(true_squares - self.solution[self.square], 0)

    def expected_eur(self, per_side: np.ndarray) -> float:
        """Convert scaled costs per side, scenario and period to their expected total in EUR."""
        return self.unit_eur * self.problem.expected_total(per_side.sum(axis=0))

    def refine(self, where: np.ndarray) -> None:
        """Make these squares exact at the last solution's deviations."""
        self._add_tangents(where, self.solution[self.deviation[where]])

    def _add_tangents(self, where: np.ndarray, at: np.ndarray) -> None:
        """Add the cuts square >= curvature * (2 * at * deviation - at^2)."""
        curvature, count = self.curvature[where], len(at)
        columns = np.column_stack([self.square[where], self.deviation[where]]).ravel()
        factors = np.column_stack([np.ones(count), -2 * curvature * at]).ravel()
        lower, upper = -curvature * at**2, np.full(count, np.inf)
        self.highs.addRows(count, lower, upper, 2 * count, 2 * np.arange(count), columns, factors)


def _load(model: pyo.ConcreteModel) -> tuple[highspy.Highs, dict[int, int]]:
    """Load the model into HiGHS, and return that with each variable's column, by its id.

    Pyomo's own interface to HiGHS adds cuts one by one, and takes over the process's output.
    """
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    highs = highspy.Highs()
    for option, value in OPTIONS.items():
        highs.setOptionValue(option, value)
    count, matrix = len(form.columns), form.A.tocsr()
    lower, upper = np.array([each.bounds for each in form.columns], dtype=float).T
    highs.addVars(count, lower, np.where(np.isnan(upper), np.inf, upper))
    highs.changeColsCost(count, np.arange(count), form.c.toarray().ravel())
    sense = np.array([row.bound_type for row in form.rows])  # -1 for >=, 0 for ==, 1 for <=
    lower, upper = np.where(sense > 0, -np.inf, form.rhs), np.where(sense < 0, np.inf, form.rhs)
    highs.addRows(len(sense), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    return highs, {id(each): column for column, each in enumerate(form.columns)}
