"""This module tells whether equal steps have passed over a thin feature, such as a wall."""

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

# At most this many paths and steps are examined, but always one whole path. These are empirical:
# more would miss less, and slow every run down.
_PATHS, _STEPS = 8, 2**16
_BATCH = 512  # The steps in one call. It is empirical: more need fewer calls, and more padding.
# On a move of fewer widths than this, some point of the step feels the feature. It is empirical: a
# lower limit would miss less, and raise more false alarms.
_MAX_WIDTHS = 16


def has_thin_features(model: SDE) -> bool:
    """Return whether the model may have a thin feature, and the derivatives to measure it."""
    is_differentiable = functions_of(model).differentiation == "forward"
    return is_differentiable and Kind.THIN in switches.switches_of(model).in_state


def stepped_over(
    model: SDE, x: Float[np.ndarray, "paths times d"], widths: float = _MAX_WIDTHS
) -> Caution | None:
    """Return a warning if one of the first paths moves more than `widths` across a thin feature.

    The move is that of one step, in units of the feature's width. x must have every step of the
    run.
    """
    if not has_thin_features(model):
        return None
    steps = x.shape[1] - 1
    x, t = x[: np.clip(_STEPS // steps, 1, _PATHS)], np.linspace(model.t0, model.t1, steps + 1)
    ends = np.stack([x[:, :-1], x[:, 1:]], axis=2).reshape(-1, 2, model.dimension)
    starts, h = np.tile(t[:-1], len(x)), t[1] - t[0]
    program = compiled(_widths_moved, Structure.of(model).plain, optimised=False)
    (moved,) = in_batches(lambda x, t: [program(model.params, h, x, t)], ends, starts, size=_BATCH)
    if not (moved > widths).any():
        return None
    return THIN_FEATURE.caution(
        f"The step {h:.3g} passes over a thin feature of the model, such as a wall or a steep "
        f"switch, at about t = {starts[moved > widths].min():.4g}. The path may be wrong from "
        "there on, and its band need not show it. Give the conditional solver a tolerance."
    )


def _widths_moved(structure: Structure, params: Params, h: Array, ends: Array, t: Array) -> Array:
    """Return how many widths each step moves past a thin feature that has any effect.

    Each step is taken as a straight line, since only its ends are known.
    """
    dynamics, no_noise = Dynamics(structure, params), jnp.zeros(structure.noises)

    def one(ends: Array, t: Array) -> Array:
        x, y = ends
        move, step = Move(y, jnp.eye(len(x))), Step(t, t + h, h, no_noise, no_noise, None)
        found = crossing(
            dynamics, {Kind.THIN}, lambda *_: (y - x) / h, dynamics.diffusion, x, move, step
        )
        assert found is not None
        return jnp.where(found.N.any(), found.skipped, 0)

    return jax.vmap(one)(ends, t)
