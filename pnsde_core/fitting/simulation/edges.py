"""A simulated value past the edge of the model's domain, such as a rate below 0 under a root."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.programs import compiled
from pnsde_core.engine import linalg
from pnsde_core.engine.diagnostics.probe import in_batches
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.fitting.simulation.paths import Paths, Route
from pnsde_core.models.parameters import Params

_BATCH, _HALVINGS = 1024, 40


def held_inside(route: Route, x: Paths, t: np.ndarray) -> Paths:
    """The solver lets a path go on there without noise. This puts it on the edge."""
    model = route.model
    if model.calculus is None:
        return x
    program, inside = compiled(_held, Structure.of(model)), np.median(route.x0, axis=0)
    points, times = x.reshape(-1, x.shape[-1]), np.tile(t, len(x))
    (held,) = in_batches(lambda x, t: [program(model.params, inside, x, t)], points, times, _BATCH)
    return held.reshape(x.shape)


def _held(structure: Structure, params: Params, inside: Array, x: Array, t: Array) -> Array:
    """One coordinate at a time moves towards `inside`, if that alone is enough."""
    dynamics = Dynamics(structure, params)

    @jax.vmap
    def is_inside(x: Array, t: Array) -> Array:
        return jnp.isfinite(linalg.dense(dynamics.diffusion(structure.lift(x), t))).all()

    def along(i: Array, x: Array) -> Array:
        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            is_good = is_inside(x.at[:, i].set(middle), t)
            return jnp.where(is_good, middle, ends[0]), jnp.where(is_good, ends[1], middle)

        moved = x.at[:, i].set(inside[i])
        helps = is_inside(moved, t) & ~is_inside(x, t) & jnp.isfinite(x[:, i])
        edge, _ = jax.lax.fori_loop(0, _HALVINGS * helps.any(), halve, (moved[:, i], x[:, i]))
        return x.at[:, i].set(jnp.where(helps, edge, x[:, i]))

    return jax.lax.fori_loop(0, x.shape[1], along, x)
