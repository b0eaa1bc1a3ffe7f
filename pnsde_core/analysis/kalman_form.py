"""This module writes one step of a filter in the matrices of a textbook Kalman filter.

The filters never form these, as they work on d × d blocks. The state vector holds all the
coordinates, then all their slopes, and so on up to the prior's order. Where the residual informs an
unknown parabola, a last block holds the noise σ dβ/dt at the step's end. What is left out of this
form is the measurement noise, which no page has.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.scheme import Step
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.filters.interior import Interior, moments_of
from pnsde_core.solvers.filters.parabola import forcing
from pnsde_core.solvers.solver import Solver, method_of
from pnsde_core.solvers.table import Spread

Vector = Float[np.ndarray, " n"]
Matrix = Float[np.ndarray, "n n"]


class KalmanForm(NamedTuple):
    """This is a step's prediction and measurement. Its update is in the filter's own `Working`.

    The first three fields have the step's start and then its end.
    """

    drift: Float[np.ndarray, "2 d"]  # At the end, it is that of the prediction.
    sigma: Float[np.ndarray, "2 d m"]
    parabola_slope: Float[np.ndarray, "2 m"]
    m: Vector
    P: Matrix
    A: Matrix
    Q: Matrix
    c: Vector | None  # The input, if the parabola is known and is not in `m`.
    C: Matrix | None  # The input's covariance, if the parabola is unknown and is not in `P`.
    H: Float[np.ndarray, "d n"]

    @property
    def predicted_mean(self) -> Vector:
        return self.A @ self.m + (0 if self.c is None else self.c)

    @property
    def predicted_cov(self) -> Matrix:
        return self.A @ self.P @ self.A.T + self.Q + (0 if self.C is None else self.C)

    def rows_of(self, i: int) -> np.ndarray:
        """Return the places in the state vector that belong to coordinate `i`."""
        return np.arange(i, len(self.m), len(self.H))


def kalman_form(model: SDE, solver: Solver, step: Step, inside: Interior) -> KalmanForm:
    """Return the matrices of the step whose interior this is."""
    working, x = inside.working, inside.start[0]
    h, d, spread = float(step.h), model.dimension, method_of(solver).spread
    ends = probe(model, np.stack([x, working.prediction.x]), np.array([step.t, step.t_next]))
    slopes = np.stack([step.B - SQRT6 * step.I, step.B + SQRT6 * step.I]) / h
    E, is_paper = np.eye(d), solver.variant == "paper"
    (A, Q), m = moments_of(solver, h), inside.start.ravel()
    P, c, C = np.zeros((len(m), len(m))), None, None
    H = np.pad(np.hstack([-working.prediction.J1, E]), ((0, 0), (0, len(m) - 2 * d)))

    if spread is Spread.CARRIED:
        G = inside.start_jacobians.reshape(-1, d)
        P = G @ working.outside.P @ G.T
    if spread is Spread.LAW and is_paper:
        # These carry B/√h and I/√(h/2), which are standard normal, into σ dβ/dt.
        start, end = map(np.kron, ([1, -(3**0.5)], [1, 3**0.5]), ends.diffusion / h**0.5)
        G = np.vstack([0 * start, start, end])
        m, P, H = np.append(m, np.zeros(d)), G @ G.T, np.hstack([H, -E])
        A, Q = np.pad(A, (0, 1)) + np.diag([0, 0, 1]), np.pad(Q, (0, 1))
    elif spread is Spread.LAW:
        C = np.pad(working.outside.Gx @ working.outside.Gx.T, (0, d))
    elif not is_paper:
        sigma0, sigma1 = ends.diffusion
        c = np.append(forcing(sigma0, sigma1, step.B, step.I), sigma1 @ slopes[1])
    return KalmanForm(
        ends.drift, ends.diffusion, slopes, m, P, np.kron(A, E), np.kron(Q, E), c, C, H
    )
