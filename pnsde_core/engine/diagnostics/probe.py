"""This module evaluates a model's drift, Jacobian and diffusion at chosen points, for NumPy."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import dense
from pnsde_core.models.parameters import Params, replaced
from pnsde_core.models.sde import SDE

# The points in one call. This is empirical: more need fewer calls, and waste more on padding.
_BATCH, _BATCH_OF_VALUES = 64, 2048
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


def probe(
    model: SDE,
    x: Float[np.ndarray, "points d"],
    t: Float[np.ndarray, " points"],
    varying: Mapping[str, Float[np.ndarray, " points"]] | None = None,
) -> Probe:
    """Evaluate the model at each state x and its time t, and at each value of `varying` params."""
    program = functools.partial(
        compiled(_evaluate, Structure.of(model), optimised=False), model.params
    )
    return Probe(*in_batches(program, x, t, varying or {}, size=_BATCH))


def in_batches(
    program: Callable[..., Sequence[Array]], x: np.ndarray, *others: Any, size: int
) -> list[np.ndarray]:
    """Run a program on the points x in batches of `size`, and join each of its results.

    The `others` are its further arguments, whose arrays have a row for each point too.
    The last batch is padded, so one compiled program serves any number of points.
    """
    padded = np.arange(-(-len(x) // size) * size).clip(max=len(x) - 1)
    batches = [
        program(*jax.tree.map(operator.itemgetter(rows), (x, *others)))
        for rows in padded.reshape(-1, size)
    ]
    return [np.concatenate(parts)[: len(x)] for parts in zip(*batches, strict=True)]


def values_at(
    function: Callable[..., Any],
    model: SDE,
    x: Float[np.ndarray, "points d"],
    t: Float[np.ndarray, " points"],
) -> Float[np.ndarray, "points n"]:
    """Return a short `function(x, t, params)`, such as a level, with a row for each point."""
    program = functools.partial(compiled(_values, function, optimised=False), model.params)
    return in_batches(program, x, t, size=_BATCH_OF_VALUES)[0]


def _values(function: Callable[..., Any], params: Params, x: Array, t: Array) -> list[Array]:
    return [jax.vmap(lambda x, t: jnp.ravel(function(x, t, params)))(x, t)]


def probe_start(model: SDE) -> Probe:
    """Evaluate the model at its initial state and time."""
    return probe(model, model.x0[None], np.array([model.t0]))


def _evaluate(structure: Structure, params: Params, *points: Any) -> tuple[Array, ...]:
    """Compute the fields of a `Probe` for one batch. This is the program that is compiled."""

    def at(x: Array, t: Array, varying: Mapping[str, Array]) -> tuple[Array, ...]:
        dynamics, state = Dynamics(structure, replaced(params, varying)), structure.lift(x)
        jacobian = (
            dynamics.jacobian(state, t)
            if structure.functions.differentiation
            else differences(dynamics, x, t)
        )
        return tuple(map(dense, (dynamics.drift(state, t), jacobian, dynamics.diffusion(state, t))))

    def differences(dynamics: Dynamics, x: Array, t: Array) -> Array:
        """Estimate the Jacobian by central differences, which is enough to judge stability."""
        sizes = _DIFFERENCE_STEP * jnp.maximum(jnp.abs(x), 1)
        drift = jax.vmap(lambda push: dense(dynamics.drift(structure.lift(x + push), t)))
        return (drift(jnp.diag(sizes)) - drift(-jnp.diag(sizes))).T / (2 * sizes)

    return jax.vmap(at)(*points)
