"""The Euler–Maruyama scheme."""

import dataclasses

from jaxtyping import Array
from numpy.polynomial import Polynomial

from pnsde_core.engine.band import Move
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector, gram
from pnsde_core.engine.scheme import CarriesMoments, State, Step
from pnsde_core.solvers.absorption import absorbed
from pnsde_core.solvers.conditional.edge import truncated_step
from pnsde_core.solvers.conditional.moments import carry_through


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
