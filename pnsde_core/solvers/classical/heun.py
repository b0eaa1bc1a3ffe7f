"""This module holds the stochastic Heun scheme."""

import dataclasses

from jaxtyping import Array
from numpy.polynomial import Polynomial

from pnsde_core.engine import linalg
from pnsde_core.engine.band import Move
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Vector
from pnsde_core.engine.scheme import Proposal, Scheme, Step
from pnsde_core.engine.state import State, Variable
from pnsde_core.models.sde import Functions
from pnsde_core.solvers.absorption import absorbed
from pnsde_core.solvers.conditional import edge


@dataclasses.dataclass(frozen=True)
class Heun(Scheme):
    """Heun's scheme averages the drift and the noise at the two ends of an Euler step.

    That converges to Stratonovich's solution, so an Itô model's drift is converted first. Its
    strong order is 1 where the noises commute, and else ½. A step evaluates the drift and the
    diffusion twice. Near an edge or a switch of the noise the conversion fails, and the step falls
    back to Euler–Maruyama.
    """

    def variables(self, model: Functions) -> dict[str, Variable]:
        return super().variables(model) | ({"fallbacks": Variable(())} if model.calculus else {})

    def growth(self, args: None, h: float) -> Polynomial:
        return Polynomial([1, 1, 1 / 2])

    def advance(self, dynamics: Dynamics, args: None, state: State, step: Step) -> Proposal:
        def increment(x: Vector, t: Array) -> Vector:
            return step.h * dynamics.stratonovich_drift(x, t) + dynamics.diffusion(x, t) @ step.B

        x = state["x"]
        first = increment(x, step.t)
        y = x + 0.5 * (first + increment(x + first, step.t_next))
        if dynamics.is_additive:
            return Proposal({"x": y})
        holds = linalg.all_finite(y)
        if edge.has_root_or_jump(dynamics, x, step.t):  # A smooth noise gets the textbook's step.
            holds &= edge.expansion_holds(dynamics, x, step)
        move = Move(linalg.choose(holds, y, edge.truncated_step(dynamics, x, step)))
        y = absorbed(dynamics, x, move, step).mean
        return Proposal({"x": y, "fallbacks": state["fallbacks"] + ~holds})
