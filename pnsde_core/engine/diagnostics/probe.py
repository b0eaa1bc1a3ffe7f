"""This module evaluates a model's drift, Jacobian and diffusion at chosen points, for NumPy."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import dense
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE

# The points in one call. This is empirical: more need fewer calls, and waste more on padding.
_BATCH = 64
# The relative step of a finite difference. This is empirical: it trades rounding against bias.
_DIFFERENCE_STEP = 1e-6


class Probe(NamedTuple):
    """A probe holds a model's Itô drift, its Jacobian and its diffusion at several points."""

    drift: Float[np.ndarray, "points d"]
    jacobian: Float[np.ndarray, "points d d"]
    diffusion: Float[np.ndarray, "points d m"]

    @property
    def fastest_rate(self) -> float:
        """Return the largest modulus among the eigenvalues of the finite Jacobians."""
        return float(np.abs(self.eigenvalues).max(initial=0.0))

    @property
    def eigenvalues(self) -> np.ndarray:
        """Return the eigenvalues at each point whose Jacobian is finite."""
        return np.linalg.eigvals(self.jacobian[np.isfinite(self.jacobian).all(axis=(1, 2))])


def probe(model: SDE, x: Float[np.ndarray, "points d"], t: Float[np.ndarray, " points"]) -> Probe:
    """Evaluate the model at each state x and its time t."""
    program = compiled(_evaluate, Structure.of(model))
    return Probe(*in_batches(lambda x, t: program(model.params, x, t), x, t, _BATCH))


def in_batches(
    program: Callable[..., Sequence[Array]], x: np.ndarray, t: np.ndarray, size: int
) -> list[np.ndarray]:
    """Run a program on the points (x, t) in batches of `size`, and join each of its results.

    The last batch is padded, so one compiled program serves any number of points.
    """
    padded = np.arange(-(-len(x) // size) * size).clip(max=len(x) - 1)
    batches = [program(x[rows], t[rows]) for rows in padded.reshape(-1, size)]
    return [np.concatenate(parts)[: len(x)] for parts in zip(*batches, strict=True)]


def probe_start(model: SDE) -> Probe:
    """Evaluate the model at its initial state and time."""
    return probe(model, model.x0[None], np.array([model.t0]))


def _evaluate(structure: Structure, params: Params, x: Array, t: Array) -> tuple[Array, ...]:
    """Compute the fields of a `Probe` for one batch. This is the program that is compiled."""
    dynamics = Dynamics(structure, params)

    def at(x: Array, t: Array) -> tuple[Array, ...]:
        state = structure.lift(x)
        jacobian = (
            dynamics.jacobian(state, t)
            if structure.functions.differentiation
            else differences(x, t)
        )
        return tuple(map(dense, (dynamics.drift(state, t), jacobian, dynamics.diffusion(state, t))))

    def differences(x: Array, t: Array) -> Array:
        """Estimate the Jacobian by central differences, which is enough to judge stability."""
        sizes = _DIFFERENCE_STEP * jnp.maximum(jnp.abs(x), 1)
        drift = jax.vmap(lambda push: dense(dynamics.drift(structure.lift(x + push), t)))
        return (drift(jnp.diag(sizes)) - drift(-jnp.diag(sizes))).T / (2 * sizes)

    return jax.vmap(at)(x, t)
