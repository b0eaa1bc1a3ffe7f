"""This module holds the Euler–Maruyama scheme."""

import dataclasses

from jaxtyping import Array
from numpy.polynomial import Polynomial

from pnsde_core.engine.band import Move
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector, gram
from pnsde_core.engine.scheme import CarriesMoments, Proposal, Step
from pnsde_core.engine.state import State
from pnsde_core.solvers.absorption import absorbed
from pnsde_core.solvers.conditional.edge import truncated_step
from pnsde_core.solvers.conditional.moments import carry_through


@dataclasses.dataclass(frozen=True)
class EulerMaruyama(CarriesMoments):
    """Euler–Maruyama holds the drift and the noise at their values at the start of each step.

    Its strong order is 1 for additive noise, and ½ otherwise. A step evaluates the drift once.
    """

    def growth(self, args: None, h: float) -> Polynomial:
        return Polynomial([1, 1])

    def advance(self, dynamics: Dynamics, args: None, state: State, step: Step) -> Proposal:
        x, t = state["x"], step.t
        if dynamics.is_additive:
            x_next = x + step.h * dynamics.drift(x, t) + dynamics.diffusion(x, t) @ step.B
        else:
            x_next = absorbed(dynamics, x, Move(truncated_step(dynamics, x, step)), step).mean
        return Proposal({"x": x_next})

    def carry(
        self, dynamics: Dynamics, args: None, m: Vector, P: Matrix, t: Array, h: Array
    ) -> tuple[Vector, Matrix]:
        def law(x: Vector) -> tuple[Vector, Matrix]:
            return x + h * dynamics.drift(x, t), h * gram(dynamics.diffusion(x, t))

        return carry_through(law, m, P)
