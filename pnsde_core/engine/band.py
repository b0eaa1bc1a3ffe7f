"""How a step carries a path's band on.

Most of what a step gets wrong is independent of the other steps, so those variances add. The
Runge–Kutta error is not: on an oscillation every step errs the same way, and the errors add with
their signs. That sum is the *bias* b, a d×2 matrix. The covariance is the independent part
plus b bᵀ.
"""

from typing import NamedTuple

import numpy as np

from pnsde_core.engine.linalg import Matrix, Vector, correlate, like, sandwich, symmetric

BIAS_COLUMNS = 2


class Move(NamedTuple):
    """Where one step leads, and what it does to the error. Without a band it has the mean alone."""

    mean: Vector
    Phi: Matrix = None  # How earlier errors grow.
    N: Matrix = None  # The independent covariance that the step adds.
    bias: Matrix = None  # What it adds to b.

    def carry(self, cov: Matrix, bias: Matrix) -> tuple[Matrix, Matrix]:
        """Return the covariance and the bias after the step."""
        grown = self.Phi @ bias
        # (g + e)(g + e)ᵀ − g gᵀ, as the covariance already holds the first part.
        cross = self.bias @ (grown + 0.5 * self.bias).T
        return sandwich(self.Phi, cov) + self.N + symmetric(cross + cross.T), grown + self.bias

    def carry_draw(self, error: Vector, white: Vector, lasting: Vector) -> Vector:
        """Return one draw of the error after the step.

        `white` are the step's own d normals, and `lasting` two that the path keeps throughout.
        """
        return self.Phi @ error + correlate(self.N, white) + self.bias @ lasting


def no_bias(x: Vector) -> Matrix:
    return like(x, np.zeros((x.shape[0], BIAS_COLUMNS)))
