"""Mehrotra's predictor-corrector method on the program."""

import time
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from capfirm.errors import SolverError
from capfirm.planning.problem import Answer, Problem
from capfirm.planning.solvers.fast.normal_equations import PRIMAL_REGULARISATION, NormalEquations
from capfirm.planning.solvers.fast.program import Program

GAP_TOLERANCE = 1e-10  # fine enough to settle the tie-breaks
RESIDUAL_TOLERANCE = 1e-7
MOST_ITERATIONS = 200
STEP_SHARE = 0.995  # of the way to the boundary
START_LEVEL, START_SLACK = 0.2, 0.3

# Caps the rows' weights. Dark mornings, zero ramps and absent batteries leave no interior.
DUAL_REGULARISATION = 1e-8

_THREAD_POOLS = ThreadpoolController()

# Once glibc has freed a large block, it keeps the iterations' temporary arrays on its heap.
# Until then it returns each to the system, and a fifth of the time goes on page faults.
np.empty(30_000_000, dtype=np.uint8)


class Iterate(NamedTuple):
    """A state of the method, or a step between two.

    `slacks` has the rows' slacks and then the kinked rows' overruns; `multipliers` pairs with it.
    """

    point: np.ndarray
    slacks: np.ndarray
    multipliers: np.ndarray


def solve(problem: Problem, time_limit_s: float) -> Answer:
    """Return the optimum, or the last point reached; the lower bound tells which."""
    stop_at = time.monotonic() + time_limit_s
    # Threads would slow matrices this small, and make the last bits depend on their number.
    with _THREAD_POOLS.limit(limits=1, user_api="blas"):
        program = Program(problem)
        state = _start(program)
        for _ in range(MOST_ITERATIONS):
            if time.monotonic() > stop_at:
                raise SolverError(f"it reached its time limit of {time_limit_s:.3g} s")
            newton = Newton(program, state)
            if newton.converged():
                break
            state = newton.advance()
        bound = program.lower_bound(state.multipliers[: len(program.limits)])
    export, _, nomination = program.split(state.point * problem.unit_kwh)
    return Answer(nomination, export, bound * problem.unit_kwh * problem.unit_eur_per_kwh)


def _start(program: Program) -> Iterate:
    """Choose a first state that is low in the box and well centred, though not feasible."""
    point = np.clip(START_LEVEL, program.lowest, (program.lowest + program.highest) / 2)
    row_slacks = np.maximum(program.limits - program.rows(point), START_SLACK)
    # A very mild or very steep charge starts with a multiplier of its own size.
    slacks = np.vstack([row_slacks + np.sqrt(program.give), 1 / (program.slope + 1 / START_SLACK)])
    return Iterate(point, slacks, 1 / slacks)


class Newton:
    """The optimality conditions at one state, and the step that they call for."""

    def __init__(self, program: Program, state: Iterate) -> None:
        self.program, self.state = program, state
        self.rows, self.kinked = rows, kinked = len(program.limits), len(program.slope)
        self.shares = np.append(program.row_shares, program.row_shares[:kinked])
        point, slacks, multipliers = state
        self.gap = self._total(slacks, multipliers)
        self.gradient = program.cost + program.forces(multipliers[:rows])
        self.row_residual = program.rows(point)
        self.row_residual += slacks[:rows]
        self.row_residual -= program.limits
        self.row_residual -= program.give * multipliers[:rows]
        self.row_residual[:kinked] -= slacks[rows:]
        self.overrun_residual = (
            program.slope
            + 2 * program.curvature * slacks[rows:]
            - multipliers[:kinked]
            - multipliers[rows:]
        )

    def converged(self) -> bool:
        """Tell whether the gap and all residuals are within their tolerances."""
        program = self.program
        revenue = abs(np.sum(program.point_shares @ (program.cost * self.state.point)))
        residuals = self.row_residual, self.gradient, self.overrun_residual
        return self.gap <= GAP_TOLERANCE * max(revenue, 1) and all(
            np.abs(residual).max(initial=0) <= RESIDUAL_TOLERANCE for residual in residuals
        )

    def advance(self) -> Iterate:
        """Predict how far the gap could fall, then aim at the central path there."""
        point, slacks, multipliers = self.state
        self._factor()
        predictor = self._direction(-slacks)
        primal, dual = self._step_lengths(predictor, 1.0)
        predicted_gap = self._total(
            slacks + primal * predictor.slacks, multipliers + dual * predictor.multipliers
        )
        centre = (predicted_gap / self.gap) ** 3 * self.gap / (self.shares.sum() * point.shape[1])
        step = self._direction(
            (centre - predictor.slacks * predictor.multipliers) / multipliers - slacks
        )
        primal, dual = self._step_lengths(step, STEP_SHARE)
        return Iterate(
            point + primal * step.point,
            slacks + primal * step.slacks,
            multipliers + dual * step.multipliers,
        )

    def _factor(self) -> None:
        """Weigh the rows and factors the normal equations.

        A row's weight is the inverse of how far it gives way per unit of multiplier.
        """
        program, rows = self.program, self.rows
        self.slack_give = self.state.slacks / self.state.multipliers
        self.overrun_give = 1 / (
            2 * program.curvature + 1 / self.slack_give[rows:] + PRIMAL_REGULARISATION
        )
        give = self.slack_give[:rows] + program.give
        give[: self.kinked] += self.overrun_give
        give += DUAL_REGULARISATION
        self.weights = np.reciprocal(give, out=give)
        self.equations = NormalEquations(program, self.weights)

    def _direction(self, aim: np.ndarray) -> Iterate:
        """Return the Newton step in which slack step + slack_give * multiplier step = aim."""
        program, rows, kinked = self.program, self.rows, self.kinked
        overrun_push = aim[rows:] / self.slack_give[rows:] - self.overrun_residual
        push = self.row_residual + aim[:rows]
        push[:kinked] -= self.overrun_give * overrun_push
        point = self.equations.solve(-self.gradient - program.forces(self.weights * push))
        push += program.rows(point)
        multipliers = np.empty_like(aim)
        np.multiply(self.weights, push, out=multipliers[:rows])
        overruns = self.overrun_give * (multipliers[:kinked] + overrun_push)
        multipliers[rows:] = (aim[rows:] - overruns) / self.slack_give[rows:]
        return Iterate(point, aim - self.slack_give * multipliers, multipliers)

    def _step_lengths(self, step: Iterate, share: float) -> tuple[float, float]:
        """Find the primal and dual step lengths, up to 1, that go `share` of the way to a zero."""
        primal = share / max(share, -np.min(step.slacks / self.state.slacks))
        dual = share / max(share, -np.min(step.multipliers / self.state.multipliers))
        return primal, dual

    def _total(self, slacks: np.ndarray, multipliers: np.ndarray) -> float:
        """Sum slack times multiplier over all rows, weighted by probability: the duality gap."""
        return float(self.shares @ np.vecdot(slacks, multipliers))
