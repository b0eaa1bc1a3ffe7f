"""This module holds Milstein's scheme, and warns where it loses its order."""

import dataclasses

import numpy as np
from jaxtyping import Float

from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.band import Move
from pnsde_core.engine.derivatives import along
from pnsde_core.engine.diagnostics.mean_square import WithMilsteinTerm
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import finite_part
from pnsde_core.engine.scheme import Growth, Proposal, Scheme, Step
from pnsde_core.engine.state import State
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.absorption import absorbed
from pnsde_core.solvers.conditional.commutation import commutes
from pnsde_core.solvers.conditional.edge import truncated_step

AREAS_LEFT_OUT = Code("milstein-leaves-out-areas")


@dataclasses.dataclass(frozen=True)
class Milstein(Scheme):
    """Milstein's scheme adds to Euler–Maruyama how the noise moves its own coefficient.

    That term is ½ Σᵢⱼ (∂gⱼ) gᵢ (Wᵢ Wⱼ − δᵢⱼ h), where gⱼ is column j of σ. It vanishes for additive
    noise. The strong order is 1 where the noises commute, and else ½, as the Lévy areas between
    them are left out. A step evaluates the drift once, and the diffusion with its derivatives.
    """

    def growth(self, args: None, h: float) -> Growth:
        return WithMilsteinTerm([1, 1])

    def advance(self, dynamics: Dynamics, args: None, state: State, step: Step) -> Proposal:
        x, t, W = state["x"], step.t, step.B
        if dynamics.is_additive:
            return Proposal({"x": x + step.h * dynamics.drift(x, t) + dynamics.diffusion(x, t) @ W})
        own_slope = along(dynamics.diffusion, x, t, dynamics.diffusion(x, t) @ W) @ W
        # Outside its domain the noise counts as zero, and so does this term.
        term = finite_part(0.5 * own_slope - step.h * dynamics.correction(x, t))
        move = Move(truncated_step(dynamics, x, step) + term)
        return Proposal({"x": absorbed(dynamics, x, move, step).mean})


def lost_order(
    model: SDE, x: Float[np.ndarray, "points d"], t: Float[np.ndarray, " points"]
) -> Caution | None:
    """Return a caution if the noises do not commute at these points."""
    if model.calculus is None or model.noises == 1 or commutes(model, x, t):
        return None
    return AREAS_LEFT_OUT.caution(
        "These noises do not commute, so Milstein's scheme has strong order ½ here, as "
        "Euler–Maruyama has. Order 1 would need the Lévy areas between the noises."
    )
