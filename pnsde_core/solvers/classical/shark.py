"""This module holds the ShARK scheme."""

import dataclasses

from numpy.polynomial import Polynomial

from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.scheme import Proposal, Scheme, Step
from pnsde_core.engine.state import State
from pnsde_core.solvers.filters.parabola import forcing


@dataclasses.dataclass(frozen=True)
class ShARK(Scheme):
    """ShARK is the shifted additive-noise Runge–Kutta method of Foster, dos Reis and Strange.

    Its strong order is 1.5, at two evaluations of the drift for each step. Pick it when only the
    path matters. It is the filters' reference. The tableau is the one that diffrax gives for it.
    """

    def growth(self, args: None, h: float) -> Polynomial:
        return Polynomial([1, 1, 1 / 2])

    def advance(self, dynamics: Dynamics, args: None, state: State, step: Step) -> Proposal:
        x, h = state["x"], step.h
        sigma0, sigma1 = dynamics.diffusion(x, step.t), dynamics.diffusion(x, step.t_next)
        shifted = x - sigma0 @ step.I * (1 / SQRT6)
        first = dynamics.drift(shifted, step.t)
        second = dynamics.drift(shifted + 5 / 6 * (h * first + sigma0 @ step.B), step.t + 5 / 6 * h)
        x_next = x + h * (0.4 * first + 0.6 * second) + forcing(sigma0, sigma1, step.B, step.I)
        return Proposal({"x": x_next})
