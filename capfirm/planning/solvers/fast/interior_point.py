"""Mehrotra's predictor-corrector method on the program."""

import time
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from capfirm.compiled import Vector, kernel, summing_kernel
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

# Once glibc has freed a large block, it keeps each solve's arrays on its heap. Until then it
# returns them to the system, and the next solve spends its time on page faults.
np.empty(30_000_000, dtype=np.uint8)


class Iterate(NamedTuple):
    """A state of the method.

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
        newton = Newton(program, _start(program))
        for _ in range(MOST_ITERATIONS):
            if time.monotonic() > stop_at:
                raise SolverError(f"it reached its time limit of {time_limit_s:.3g} s")
            if newton.converged():
                break
            newton.advance()
        bound = program.lower_bound(newton.state.multipliers[: len(program.limits)])
    export, _, nomination = program.split(newton.state.point * problem.unit_kwh)
    bound_eur = bound * problem.unit_kwh * problem.unit_eur_per_kwh
    return Answer(nomination, export.T.copy(), bound_eur)


def _start(program: Program) -> Iterate:
    """Choose a first state that is low in the box and well centred, though not feasible."""
    point = np.clip(START_LEVEL, program.lowest, (program.lowest + program.highest) / 2)
    left_sides = program.rows(point, out=np.empty_like(program.limits))
    row_slacks = np.maximum(program.limits - left_sides, START_SLACK)
    # A very mild or very steep charge starts with a multiplier of its own size.
    slacks = np.append(row_slacks + np.sqrt(program.give), 1 / (program.slope + 1 / START_SLACK))
    return Iterate(point, slacks, 1 / slacks)


class Newton:
    """Moves a state towards the optimality conditions, reusing its arrays from step to step.

    The step of a slack or a multiplier is held as its growth: a share of its present value.
    """

    def __init__(self, program: Program, state: Iterate) -> None:
        self.program, self.state = program, state
        self.rows, self.kinked = len(program.limits), len(program.slope)
        self.shares = np.append(program.row_shares, program.row_shares[: self.kinked])
        self.total_share = self.shares.sum()
        self.equations = NormalEquations(program)
        self.point_step = np.empty_like(state.point)
        self.slack_growth, self.multiplier_growth = np.empty((2, len(state.slacks)))
        self.row_residual, self.weights, self.row_steps = np.empty((3, self.rows))
        self.gap = float(self.shares @ (state.slacks * state.multipliers))
        self._measure()

    def converged(self) -> bool:
        """Tell whether the gap and all residuals are within their tolerances."""
        program = self.program
        revenue = abs(program.point_shares @ (program.cost * self.state.point))
        residuals = self.row_residual, self.gradient, self.overrun_residual
        return self.gap <= GAP_TOLERANCE * max(revenue, 1) and all(
            np.abs(residual).max(initial=0) <= RESIDUAL_TOLERANCE for residual in residuals
        )

    def advance(self) -> None:
        """Predict how far the gap could fall, then aim at the central path there."""
        point, slacks, multipliers = self.state
        pairs = slacks, multipliers, self.slack_growth, self.multiplier_growth
        self.equations.factor(self.weights)
        self.slack_growth.fill(-1.0)
        predicted_gap = _gap_after(self.shares, *pairs, *self._find_step(1.0))
        _aim_at((predicted_gap / self.gap) ** 3 * self.gap / self.total_share, *pairs)
        primal, dual = self._find_step(STEP_SHARE)
        point += primal * self.point_step
        self.gap = _grow(self.shares, *pairs, primal, dual)
        self._measure()

    def _measure(self) -> None:
        """Find the residuals of the present state, and the rows' weights."""
        program, rows, kinked = self.program, self.rows, self.kinked
        point, slacks, multipliers = self.state
        self.gradient = program.cost + program.forces(multipliers[:rows])
        program.rows(point, out=self.row_residual)
        _weigh(program.limits, program.give, slacks, multipliers, self.row_residual, self.weights)
        # A kinked row also gives way by its overrun.
        overruns, curvature = slacks[rows:], 2 * program.curvature
        self.row_residual[:kinked] -= overruns
        marginal_cost = program.slope + curvature * overruns
        self.overrun_residual = marginal_cost - multipliers[:kinked] - multipliers[rows:]
        self.overrun_give = 1 / (curvature + multipliers[rows:] / overruns + PRIMAL_REGULARISATION)
        self.weights[:kinked] /= 1 + self.weights[:kinked] * self.overrun_give

    def _find_step(self, share: float) -> tuple[float, float]:
        """Find the Newton step in which each pair's growths add up to the aim in `slack_growth`.

        Returns the primal and dual step lengths, up to 1, that go `share` of the way to a zero.
        """
        program, rows, kinked = self.program, self.rows, self.kinked
        _, slacks, multipliers = self.state
        aim, growth = self.slack_growth, self.multiplier_growth
        # The multipliers' steps if the point stood still; `growth` has room for them.
        pushes = growth[:rows]
        _push(self.weights, self.row_residual, slacks, aim, pushes)
        overrun_push = aim[rows:] * multipliers[rows:] - self.overrun_residual
        pushes[:kinked] -= self.weights[:kinked] * self.overrun_give * overrun_push
        self.equations.solve(-self.gradient - program.forces(pushes), out=self.point_step)
        program.rows(self.point_step, out=self.row_steps)
        _share_aim(self.weights, self.row_steps, multipliers, aim, growth)
        overrun_steps = self.overrun_give * (growth[:kinked] * multipliers[:kinked] + overrun_push)
        overrun_growth = overrun_steps / slacks[rows:]
        growth[rows:] = aim[rows:] - overrun_growth
        self.slack_growth[rows:] = overrun_growth
        return share / max(share, -self.slack_growth.min()), share / max(share, -growth.min())


# Each loop below does in one pass over the rows what would take NumPy several.


@kernel
def _weigh(
    limits: Vector,
    give: Vector,
    slacks: Vector,
    multipliers: Vector,
    residuals: Vector,
    weights: Vector,
) -> None:
    """Turn the left-hand sides in `residuals` into residuals, and set the weights.

    A row's weight is the inverse of how far it gives way per unit of multiplier.
    """
    for row in range(len(limits)):
        slack, multiplier = slacks[row], multipliers[row]
        residuals[row] = residuals[row] + slack - limits[row] - give[row] * multiplier
        weights[row] = multiplier / (slack + (give[row] + DUAL_REGULARISATION) * multiplier)


@kernel
def _push(weights: Vector, residuals: Vector, slacks: Vector, aim: Vector, pushes: Vector) -> None:
    for row in range(len(pushes)):
        pushes[row] = weights[row] * (residuals[row] + aim[row] * slacks[row])


@kernel
def _share_aim(
    weights: Vector, row_steps: Vector, multipliers: Vector, aim: Vector, pushes: Vector
) -> None:
    """Turn the pushes into the multipliers' growth, and the rest of the aim into the slacks'."""
    for row in range(len(weights)):
        pushes[row] = growth = (pushes[row] + weights[row] * row_steps[row]) / multipliers[row]
        aim[row] -= growth


@kernel
def _aim_at(
    centre: float, slacks: Vector, multipliers: Vector, slack_growth: Vector, growth: Vector
) -> None:
    """Aim each slack times its multiplier at `centre`, correcting for the predictor's error."""
    for row in range(len(slacks)):
        error = slack_growth[row] * growth[row]
        slack_growth[row] = centre / (slacks[row] * multipliers[row]) - 1 - error


@summing_kernel
def _gap_after(
    shares: Vector,
    slacks: Vector,
    multipliers: Vector,
    slack_growth: Vector,
    growth: Vector,
    primal: float,
    dual: float,
) -> float:
    """Return the duality gap that a step would leave: the expected sum of slack * multiplier."""
    gap = 0.0
    for row in range(len(shares)):
        kept = (1 + primal * slack_growth[row]) * (1 + dual * growth[row])
        gap += shares[row] * slacks[row] * multipliers[row] * kept
    return gap


@summing_kernel
def _grow(
    shares: Vector,
    slacks: Vector,
    multipliers: Vector,
    slack_growth: Vector,
    growth: Vector,
    primal: float,
    dual: float,
) -> float:
    """Take the step, and return the duality gap that it leaves."""
    gap = 0.0
    for row in range(len(shares)):
        slacks[row] = slack = slacks[row] * (1 + primal * slack_growth[row])
        multipliers[row] = multiplier = multipliers[row] * (1 + dual * growth[row])
        gap += shares[row] * slack * multiplier
    return gap
