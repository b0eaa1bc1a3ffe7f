"""The ShARK scheme."""

import dataclasses

from numpy.polynomial import Polynomial

from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.scheme import Scheme, State, Step
from pnsde_core.solvers.filters.parabola import forcing


@dataclasses.dataclass(frozen=True)
class ShARK(Scheme):
    """The shifted additive-noise Runge–Kutta method of Foster, dos Reis and Strange.

    Strong order 1.5, at two evaluations of the drift for each step. Pick it when only the path
    matters. It is the filters' reference. The tableau is the one that diffrax gives for its ShARK.
    """

    def growth(self, prior: None, h: float) -> Polynomial:
        return Polynomial([1, 1, 1 / 2])

    def advance(self, dynamics: Dynamics, prior: None, state: State, step: Step) -> State:
        x, h = state["x"], step.h
        sigma0, sigma1 = dynamics.diffusion(x, step.t), dynamics.diffusion(x, step.t_next)
        shifted = x - sigma0 @ step.I * (1 / SQRT6)
        first = dynamics.drift(shifted, step.t)
        second = dynamics.drift(shifted + 5 / 6 * (h * first + sigma0 @ step.B), step.t + 5 / 6 * h)
        return {"x": x + h * (0.4 * first + 0.6 * second) + forcing(sigma0, sigma1, step.B, step.I)}
