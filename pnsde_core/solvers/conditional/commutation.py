"""This module tests whether the noises commute, which sets the order that a solver can reach."""

import jax
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler.programs import compiled
from pnsde_core.engine import linalg
from pnsde_core.engine.derivatives import along
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE

# These are empirical. More points miss less, and take longer. A smaller relative tolerance notices
# a slighter failure to commute, and may mistake rounding for one.
_POINTS = 64
_TOLERANCE = 1e-9


def commutes(model: SDE, x: Float[np.ndarray, "points d"], t: Float[np.ndarray, " points"]) -> bool:
    """Return whether (∂gᵢ) gⱼ = (∂gⱼ) gᵢ for all columns g of σ, at a sample of the points.

    The two sides need agree only up to rounding.
    """
    some = np.linspace(0, len(x) - 1, _POINTS).astype(int)
    slopes = np.asarray(
        compiled(_slopes, Structure.of(model), optimised=False)(model.params, x[some], t[some])
    )
    slopes = slopes[np.isfinite(slopes).all(axis=(1, 2, 3))]
    size = np.abs(slopes).max(axis=(0, 2, 3), keepdims=True, initial=0)
    return bool((np.abs(slopes - slopes.swapaxes(2, 3)) <= _TOLERANCE * size).all())


def _slopes(structure: Structure, params: Params, x: Array, t: Array) -> Array:
    """Return (∂gᵢ) gⱼ, indexed by point, coordinate, i and j."""
    sigma = Dynamics(structure, params).diffusion

    def at(point: Array, t: Array) -> Array:
        x = structure.lift(point)
        return linalg.dense(linalg.over_columns(lambda g: along(sigma, x, t, g), sigma(x, t)))

    return jax.vmap(at)(x, t)
