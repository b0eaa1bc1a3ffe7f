"""This module carries a path's band over one step.

Most of what a step gets wrong is independent of the other steps, so those variances add. The
Runge–Kutta error is not: on an oscillation every step errs the same way, and the errors add with
their signs. That sum is the *bias* b, a d×2 matrix. The covariance is the independent part
plus b bᵀ.
"""

from typing import NamedTuple

import numpy as np

from pnsde_core.engine.linalg import Matrix, Vector, correlate, like, sandwich, symmetric
from pnsde_core.engine.state import Kept, Start, Variable

BIAS_COLUMNS = 2

# A draw of the bias uses the same normals on every step of a path.
BIAS_NORMALS = Variable((BIAS_COLUMNS,), Start.NORMALS, Kept.NEVER)


class Move(NamedTuple):
    """A move says where one step leads and, if there is a band, what it does to the error."""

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

    def carry_draw(self, error: Vector, white: Vector, bias_normals: Vector) -> Vector:
        """Return one draw of the error after the step.

        `white` are the step's own d normals, and `bias_normals` those of `BIAS_NORMALS`.
        """
        return self.Phi @ error + correlate(self.N, white) + self.bias @ bias_normals


def band_variables(d: int, *, must_be_finite: bool) -> dict[str, Variable]:
    """Declare the covariance and the bias that `Move.carry` takes."""
    return {
        "cov": Variable((d, d), must_be_finite=must_be_finite),
        "bias": Variable((d, BIAS_COLUMNS), kept=Kept.NEVER),
    }


def no_bias(x: Vector) -> Matrix:
    return like(x, np.zeros((x.shape[0], BIAS_COLUMNS)))
