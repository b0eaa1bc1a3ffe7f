"""Two classical schemes: they return a path and say nothing of its error."""

import dataclasses

from jaxtyping import Array
from numpy.polynomial import Polynomial

from pnsde_core.engine.band import Move
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector, gram
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.scheme import CarriesMoments, Scheme, State, Step
from pnsde_core.solvers.absorption import absorbed
from pnsde_core.solvers.edge import truncated_step
from pnsde_core.solvers.moments import carry_through
from pnsde_core.solvers.parabola import forcing


@dataclasses.dataclass(frozen=True)
class EulerMaruyama(CarriesMoments):
    """Strong order 1 for additive noise and ½ otherwise. A step evaluates the drift once."""

    def growth(self, prior: None, h: float) -> Polynomial:
        return Polynomial([1, 1])

    def advance(self, dynamics: Dynamics, prior: None, state: State, step: Step) -> State:
        x = state["x"]
        if not dynamics.is_additive:
            return {"x": absorbed(dynamics, x, Move(truncated_step(dynamics, x, step)), step).mean}
        return {
            "x": x + step.h * dynamics.drift(x, step.t) + dynamics.diffusion(x, step.t) @ step.B
        }

    def carry(
        self, dynamics: Dynamics, prior: None, m: Vector, P: Matrix, t: Array, h: Array
    ) -> tuple[Vector, Matrix]:
        def law(x: Vector) -> tuple[Vector, Matrix]:
            return x + h * dynamics.drift(x, t), h * gram(dynamics.diffusion(x, t))

        return carry_through(law, m, P)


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
