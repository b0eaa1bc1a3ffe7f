"""This module tells whether a path has met a place where the model has no smooth derivatives.

A prior above order 1 extrapolates with those derivatives. They do not see a jump or a kink, and
near a root they are huge. Each such place is marked by a level, as compiler/levels.py describes.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.cautions import Caution, Code
from pnsde_core.compiler.features import Kind, features
from pnsde_core.compiler.levels import Level, under_roots
from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.diagnostics.probe import in_batches
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import Solver

NOT_SMOOTH = Code("model-not-smooth-for-prior")

# About this many steps are examined, on whole paths. It is empirical: more would miss less, and
# slow every run down.
_STEPS = 2**13
_NUDGE = 1e-6  # A share of the first step.
_BATCH = 512  # The points in one call. It is empirical: more need fewer calls, and more padding.


def roughness(model: SDE, solver: Solver, x: Float[np.ndarray, "paths times d"]) -> Caution | None:
    """Warn if, above order 1, one of the first paths comes within a step of such a place."""
    if solver.order == 1:
        return None
    t = np.linspace(model.t0, model.t1, x.shape[1])
    x = x[: max(1, _STEPS // len(t))].copy()
    # A typed drift guards a root at exactly 0, which would hide one at the start.
    t[0], x[:, 0] = t[0] + _NUDGE * (t[1] - t[0]), x[:, 0] + _NUDGE * (x[:, 1] - x[:, 0])
    program = compiled(_levels, Structure.of(model).plain, optimised=False)
    points = x.reshape(-1, model.dimension), np.tile(t, len(x))
    found = in_batches(functools.partial(program, model.params), *points, size=_BATCH)
    value, distance = (each.reshape(len(x), len(t), each.shape[1]) for each in found)
    with np.errstate(invalid="ignore"):
        is_near = (distance[:, :-1] < np.abs(np.diff(value, axis=1))).any(axis=(0, 2))
    if not is_near.any():
        return None
    return NOT_SMOOTH.caution(
        f"A prior of order {solver.order} needs a smooth model, but a path meets a jump, a kink or "
        f"a root of this one near t = {t[is_near.argmax()]:.4g}. From there the error can exceed "
        "that of order 1, and the band can be far too narrow. Use order 1, or give the conditional "
        "solver a tolerance."
    )


def _levels(structure: Structure, params: Params, x: Array, t: Array) -> tuple[Array, Array]:
    """Return the levels at each point, and how far each is from where something happens."""
    dynamics = Dynamics(structure, params)

    def fields(point: tuple[Array, Array]) -> tuple[Array, Array]:
        return dynamics.drift(*point), dynamics.diffusion(*point)

    def at(point: tuple[Array, Array]) -> Array:
        levels = [each.level for each in features(fields, point, {Kind.JUMP, Kind.KINK})]
        levels += [
            Level(each, repeats=False) for each in under_roots(fields, point, unguarded=False)
        ]
        pairs = [jnp.stack([each.value, each.distance]).reshape(2, -1) for each in levels]
        return jnp.hstack([jnp.zeros((2, 0)), *pairs])

    value, distance = jax.vmap(at, out_axes=1)((x, t))
    return value, distance
