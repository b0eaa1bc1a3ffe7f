"""Whether equal steps have passed over a thin feature of the model, such as a wall."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.cautions import Caution, Code
from pnsde_core.compiler.features import Kind
from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.band import Move
from pnsde_core.engine.diagnostics import switches
from pnsde_core.engine.diagnostics.probe import in_batches
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.scheme import Step
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE, functions_of
from pnsde_core.solvers.conditional.crossings import crossing

THIN_FEATURE = Code("thin-feature")

_PATHS, _STEPS = 8, 2**16  # The most that are looked at. One path always is.
_BATCH = 512
_UNSEEN = 16  # In widths. Empirical: on a shorter move, some point of the step feels the feature.


def has_thin_features(model: SDE) -> bool:
    is_differentiable = functions_of(model).differentiation == "forward"
    return is_differentiable and Kind.THIN in switches.switches_of(model).in_state


def stepped_over(
    model: SDE, x: Float[np.ndarray, "paths times d"], widths: float = _UNSEEN
) -> Caution | None:
    """Return a warning if one of the first paths, known at every step, has passed over one."""
    if not has_thin_features(model):
        return None
    steps = x.shape[1] - 1
    x, t = x[: np.clip(_STEPS // steps, 1, _PATHS)], np.linspace(model.t0, model.t1, steps + 1)
    ends = np.stack([x[:, :-1], x[:, 1:]], axis=2).reshape(-1, 2, model.dimension)
    starts, h = np.tile(t[:-1], len(x)), t[1] - t[0]
    program = compiled(_widths_moved, Structure.of(model).plain)
    (moved,) = in_batches(lambda x, t: [program(model.params, h, x, t)], ends, starts, _BATCH)
    if not (moved > widths).any():
        return None
    return THIN_FEATURE.caution(
        f"The step {h:.3g} passes over a thin feature of the model, such as a wall or a steep "
        f"switch, at about t = {starts[moved > widths].min():.4g}. The path may be wrong from "
        "there on, and its band need not show it. Give the conditional solver a tolerance."
    )


def _widths_moved(structure: Structure, params: Params, h: Array, ends: Array, t: Array) -> Array:
    """Return how many widths each step moves past a thin feature that has any effect.

    Each is taken as a straight line, since only its ends are known.
    """
    dynamics, still = Dynamics(structure, params), jnp.zeros(structure.noises)

    def one(ends: Array, t: Array) -> Array:
        x, y = ends
        move, step = Move(y, jnp.eye(len(x))), Step(t, t + h, h, still, still, None)
        found = crossing(
            dynamics, {Kind.THIN}, lambda *_: (y - x) / h, dynamics.diffusion, x, move, step
        )
        assert found is not None
        return jnp.where(found.N.any(), found.skipped, 0)

    return jax.vmap(one)(ends, t)
