"""Solves A' W A x = r, the system of one Newton step, in time linear in the scenarios."""

import numpy as np
from scipy.linalg import blas, lapack

from capfirm.errors import SolverError
from capfirm.planning.solvers.fast.program import (
    NOMINATION_LINES,
    Program,
    differences,
    differences_transposed,
)

# Added to every diagonal, where ties would leave nothing to divide by.
PRIMAL_REGULARISATION = 1e-8
# And this share of the largest terms, so that their rounding errors cannot make a pivot negative.
ROUNDING_GUARD = 1e-15

# Products of up to BLOCK ratios, and their inverses, must stay within floating point.
BLOCK, LEAST_RATIO = 16, 1e-16


class NormalEquations:
    """Factors the system for the rows' weights W: exports, then batteries, then nominations."""

    def __init__(self, program: Program, weights: np.ndarray) -> None:
        self.program = program
        # The rules' coefficients on export, state of charge, stored energy and nomination.
        # Only these six products occur in A' W A.
        on_export, on_soc, on_stored, on_nomination = program.coefficients.T
        squares = [each * each for each in (on_export, on_soc, on_stored, on_nomination)]
        products = np.array([*squares, on_export * on_stored, on_export * on_nomination])
        export, soc, stored, nomination, export_stored, export_nomination = program.mix(
            products, weights
        )
        # Each export is tied only to its own period's stored energy and nomination.
        self.export_give = 1 / (export * (1 + ROUNDING_GUARD) + PRIMAL_REGULARISATION)
        self.export_per_stored = export_stored * self.export_give
        self.export_per_nomination = export_nomination * self.export_give
        self.coupling = -export_stored * self.export_per_nomination
        self._factor_batteries(soc, stored - export_stored * self.export_per_stored)
        self._factor_nominations(
            nomination - export_nomination * self.export_per_nomination,
            weights[-NOMINATION_LINES:],
        )

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        """Pass the right side down to the nominations, then substitute back."""
        for_export, for_soc, for_nomination = self.program.split(right_side)
        for_soc = for_soc - differences_transposed(self.export_per_stored * for_export)
        passed_on = self.coupling * differences(self._solve_batteries(for_soc))
        passed_on += self.export_per_nomination * for_export
        nomination, _ = lapack.dpotrs(
            self.cholesky, for_nomination - self.program.probabilities @ passed_on
        )
        soc = self._solve_batteries(for_soc - differences_transposed(self.coupling * nomination))
        export = (
            self.export_give * for_export
            - self.export_per_stored * differences(soc)
            - self.export_per_nomination * nomination
        )
        return self.program.join(export, soc, nomination)

    def _factor_batteries(self, soc: np.ndarray, stored: np.ndarray) -> None:
        """Factor the tridiagonal K = diag(soc) + D' diag(stored) D, all scenarios end to end."""
        following = np.zeros_like(stored)
        following[:, :-1] = stored[:, 1:]
        diagonal = (soc + stored + following) * (1 + ROUNDING_GUARD) + PRIMAL_REGULARISATION
        self.pivots, self.below, failed = lapack.dpttrf(diagonal.ravel(), -following.ravel()[:-1])
        if failed:
            raise SolverError("its battery equations became singular")

    def _solve_batteries(self, right_side: np.ndarray) -> np.ndarray:
        solution, _ = lapack.dpttrs(self.pivots, self.below, right_side.ravel())
        return solution.reshape(right_side.shape)

    def _factor_nominations(self, through_exports: np.ndarray, own_weights: np.ndarray) -> None:
        """Factor the Schur complement: a diagonal and the ramps, less what batteries absorb."""
        least, most, down, up = own_weights
        ramp, period = down + up, np.arange(self.program.periods)
        diagonal = self.program.probabilities @ through_exports + least + most + ramp
        diagonal[:-1] += ramp[1:]
        upper = -self._absorbed()
        upper[period, period] += diagonal * (1 + ROUNDING_GUARD) + PRIMAL_REGULARISATION
        upper[period[:-1], period[1:]] -= ramp[1:]
        self.cholesky, failed = lapack.dpotrf(upper)
        if failed:
            raise SolverError("its nomination equations became singular")

    def _absorbed(self) -> np.ndarray:
        """Return the upper triangle of the expected diag(coupling) D K^-1 D' diag(coupling).

        docs/solver.md derives its entries from the factors of K.
        """
        shape, probabilities = self.coupling.shape, self.program.probabilities
        ratio = -np.append(0, self.below).reshape(shape)  # from the period before
        inverse_pivot = np.zeros(shape)  # of the period before
        inverse_pivot[:, 1:] = 1 / self.pivots.reshape(shape)[:, :-1]
        left = self.coupling * (1 - ratio)
        left_inverse = left * self._inverse_diagonal().reshape(shape)
        coupling_inverse = self.coupling * inverse_pivot
        right = probabilities[:, None] * (ratio * left_inverse - coupling_inverse)
        upper = np.diag(probabilities @ (left * left_inverse + self.coupling * coupling_inverse))
        upper[:-1, 1:] += _decaying_products(left[:, :-1], ratio[:, :-1], right[:, 1:])
        return upper

    def _inverse_diagonal(self) -> np.ndarray:
        """Solve K^-1[t, t] = 1 / pivot[t] + below[t]^2 * K^-1[t + 1, t + 1] for every t."""
        bands = np.ones((2, len(self.pivots)), order="F")
        bands[0, 1:] = -(self.below**2)
        return blas.dtbsv(1, bands, 1 / self.pivots, diag=1)


def _decaying_products(left: np.ndarray, ratio: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Sum left[i] * ratio[i + 1] ... ratio[j] * right[j] over the scenarios, for i <= j.

    That is a factor in i times a factor in j, so each block of columns is one matrix product.
    """
    size = left.shape[1]
    carried, products = np.empty_like(left), np.zeros((size, size))
    for start in range(0, size, BLOCK):
        end = start + BLOCK
        decay = np.cumprod(np.maximum(ratio[:, start:end], LEAST_RATIO), axis=1)
        carried[:, start:end] = left[:, start:end] / decay
        products[:end, start:end] = carried[:, :end].T @ (right[:, start:end] * decay)
        carried[:, :end] *= decay[:, -1:]
    return np.triu(products)
