"""Solves A' W A x = r, the system of one Newton step, in time linear in the scenarios.

docs/solver.md derives the steps. In the loops, t is a period and s a scenario. Scenarios are
innermost, so that the processor takes several at once through each recurrence over the periods.
"""

import numpy as np
from scipy.linalg import lapack

from capfirm.compiled import Cube, Matrix, Vector, kernel, summing_kernel
from capfirm.errors import SolverError
from capfirm.planning.solvers.fast.program import Program

# Added to every diagonal, where ties would leave nothing to divide by.
PRIMAL_REGULARISATION = 1e-8
# And this share of the largest terms, so that their rounding errors cannot make a pivot negative.
ROUNDING_GUARD = 1e-15
# Products of ratios stop here, short of the subnormal numbers on which processors are slow.
LEAST_DECAY = 1e-100

# The products of the rules' coefficients that occur in A' W A.
EXPORT, SOC, STORED, NOMINATION, EXPORT_STORED, EXPORT_NOMINATION = range(6)
# What is kept of the factorisation, for each period and scenario.
EXPORT_GIVE, EXPORT_PER_STORED, EXPORT_PER_NOMINATION, COUPLING, INVERSE_PIVOT, RATIO = range(6)


class NormalEquations:
    """Factors the system for the rows' weights W: exports, then batteries, then nominations."""

    def __init__(self, program: Program) -> None:
        self.program = program
        export, soc, stored, nomination = program.coefficients.T
        self.products = np.array(
            [export**2, soc**2, stored**2, nomination**2, export * stored, export * nomination]
        )
        self.terms = np.empty((6, program.periods, program.scenarios))
        self.factors = np.empty_like(self.terms)
        self.scratch = np.empty((3, program.periods, program.scenarios))
        self.schur = np.zeros((program.periods, program.periods))

    def factor(self, weights: np.ndarray) -> None:
        """Factor the system for these weights of the rows."""
        program, factors, schur = self.program, self.factors, self.schur
        program.mix(self.products, weights, out=self.terms)
        _eliminate_exports(self.terms, factors)
        _factor_batteries(self.terms[SOC], self.terms[STORED], factors)
        if not factors[INVERSE_PIVOT].min() > 0:
            raise SolverError("its battery equations became singular")
        left, right, own = self.scratch
        _split_absorbed(factors, left, right, own)
        _fill_absorbed(left, factors[RATIO], right, own, program.probabilities, schur)
        through_exports = self.terms[NOMINATION] @ program.probabilities
        _add_nomination_rows(through_exports, program.of_nominations(weights), schur)
        # LAPACK reads by columns, so it sees the upper triangle as the lower one.
        self.cholesky, failed = lapack.dpotrf(schur.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise SolverError("its nomination equations became singular")

    def solve(self, right_side: np.ndarray, out: np.ndarray) -> None:
        """Pass the right side down to the nominations, then substitute back."""
        for_export, for_soc, for_nomination = self.program.split(right_side)
        export, soc, nomination = self.program.split(out)
        nomination[:] = 0
        _substitute(self.factors, for_export, for_soc, nomination, export, soc)
        passed_on = np.multiply(self.terms[EXPORT_NOMINATION], export, out=self.scratch[0])
        remaining = for_nomination - passed_on @ self.program.probabilities
        nomination[:], _ = lapack.dpotrs(self.cholesky, remaining, lower=True)
        _substitute(self.factors, for_export, for_soc, nomination, export, soc)


@kernel
def _eliminate_exports(terms: Cube, factors: Cube) -> None:
    """Remove each export, which is tied only to its own period's stored energy and nomination."""
    _, periods, scenarios = terms.shape
    for t in range(periods):
        for s in range(scenarios):
            give = 1 / (terms[EXPORT, t, s] * (1 + ROUNDING_GUARD) + PRIMAL_REGULARISATION)
            with_stored, with_nomination = (
                terms[EXPORT_STORED, t, s],
                terms[EXPORT_NOMINATION, t, s],
            )
            factors[EXPORT_GIVE, t, s] = give
            factors[EXPORT_PER_STORED, t, s] = per_stored = with_stored * give
            factors[EXPORT_PER_NOMINATION, t, s] = per_nomination = with_nomination * give
            factors[COUPLING, t, s] = -with_stored * per_nomination
            terms[STORED, t, s] -= with_stored * per_stored
            terms[NOMINATION, t, s] -= with_nomination * per_nomination


@kernel
def _factor_batteries(soc: Matrix, stored: Matrix, factors: Cube) -> None:
    """Factor each scenario's tridiagonal K = diag(soc) + D' diag(stored) D."""
    periods, scenarios = soc.shape
    for t in range(periods):
        for s in range(scenarios):
            following = stored[t + 1, s] if t + 1 < periods else 0.0
            diagonal = (soc[t, s] + stored[t, s] + following) * (1 + ROUNDING_GUARD)
            ratio = stored[t, s] * factors[INVERSE_PIVOT, t - 1, s] if t else 0.0
            pivot = diagonal + PRIMAL_REGULARISATION - ratio * stored[t, s]
            factors[RATIO, t, s], factors[INVERSE_PIVOT, t, s] = ratio, 1 / pivot


@kernel
def _split_absorbed(factors: Cube, left: Matrix, right: Matrix, own: Matrix) -> None:
    """Find the parts of diag(coupling) D K^-1 D' diag(coupling), which the batteries absorb.

    Its diagonal is `own`. Above that, [i, j] is left[i] * ratio[i + 1] ... ratio[j - 1] * right[j].
    """
    periods, scenarios = left.shape
    from_later = np.zeros(scenarios)
    for t in range(periods - 1, -1, -1):
        for s in range(scenarios):
            ratio, coupling = factors[RATIO, t, s], factors[COUPLING, t, s]
            inverse = factors[INVERSE_PIVOT, t, s] + from_later[s]  # the diagonal of K^-1
            from_later[s] = ratio * ratio * inverse
            before = coupling * factors[INVERSE_PIVOT, t - 1, s] if t else 0.0
            left[t, s] = kept = coupling * (1 - ratio)
            right[t, s] = ratio * kept * inverse - before
            own[t, s] = kept * kept * inverse + coupling * before


@summing_kernel
def _fill_absorbed(
    left: Matrix, ratio: Matrix, right: Matrix, own: Matrix, probabilities: Vector, schur: Matrix
) -> None:
    """Set the upper triangle to minus the expectation of what the batteries absorb."""
    periods, scenarios = left.shape
    carried = np.zeros(scenarios)
    for i in range(periods):
        total = 0.0
        for s in range(scenarios):
            total += probabilities[s] * own[i, s]
            carried[s] = probabilities[s] * left[i, s]
        schur[i, i] = -total
        for j in range(i + 1, periods):
            total = 0.0
            for s in range(scenarios):
                total += carried[s] * right[j, s]
                decayed = carried[s] * ratio[j, s]
                carried[s] = decayed if abs(decayed) > LEAST_DECAY else 0.0
            schur[i, j] = -total


@kernel
def _add_nomination_rows(through_exports: Vector, weights: Matrix, schur: Matrix) -> None:
    """Add the weights of the nomination's bounds and ramps, and what the exports leave."""
    least, most, down, up = weights[0], weights[1], weights[2], weights[3]
    periods = len(through_exports)
    for t in range(periods):
        diagonal = through_exports[t] + least[t] + most[t] + down[t] + up[t]
        if t + 1 < periods:
            diagonal += down[t + 1] + up[t + 1]
            schur[t, t + 1] -= down[t + 1] + up[t + 1]
        schur[t, t] += diagonal * (1 + ROUNDING_GUARD) + PRIMAL_REGULARISATION


@kernel
def _substitute(
    factors: Cube,
    for_export: Matrix,
    for_soc: Matrix,
    nomination: Vector,
    export: Matrix,
    soc: Matrix,
) -> None:
    """Solve for each scenario's state of charge and exports, given the nominations."""
    periods, scenarios = soc.shape
    for_stored = export  # its room is free until the last loop
    for t in range(periods):
        for s in range(scenarios):
            from_export = factors[EXPORT_PER_STORED, t, s] * for_export[t, s]
            for_stored[t, s] = from_export + factors[COUPLING, t, s] * nomination[t]
    for t in range(periods):
        for s in range(scenarios):
            following = for_stored[t + 1, s] if t + 1 < periods else 0.0
            earlier = factors[RATIO, t, s] * soc[t - 1, s] if t else 0.0
            soc[t, s] = for_soc[t, s] - (for_stored[t, s] - following) + earlier
    for t in range(periods - 1, -1, -1):
        for s in range(scenarios):
            later = factors[RATIO, t + 1, s] * soc[t + 1, s] if t + 1 < periods else 0.0
            soc[t, s] = soc[t, s] * factors[INVERSE_PIVOT, t, s] + later
    for t in range(periods):
        for s in range(scenarios):
            stored = soc[t, s] - soc[t - 1, s] if t else soc[t, s]
            export[t, s] = (
                factors[EXPORT_GIVE, t, s] * for_export[t, s]
                - factors[EXPORT_PER_STORED, t, s] * stored
                - factors[EXPORT_PER_NOMINATION, t, s] * nomination[t]
            )
