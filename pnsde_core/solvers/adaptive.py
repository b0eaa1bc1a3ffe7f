"""The steps among which the conditional solver chooses when it is given a tolerance."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.fusion import without_repeats
from pnsde_core.engine import linalg
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import finite_part
from pnsde_core.engine.scheme import Steered, Step, Trial
from pnsde_core.solvers import edge, exponential
from pnsde_core.solvers.conditional import Sources, expansion

_OFF_BEAT = (3 - math.sqrt(5)) / 2  # A share of the step that no period divides.


@dataclasses.dataclass(frozen=True)
class Adaptive(Steered):
    """The expansion; Euler–Maruyama at an edge; and, if `stiff`, the exponential step."""

    stiff: bool

    def speed(self, dynamics: Dynamics, x: Array, t: Array) -> Array:
        """A spectral radius that needs no eigenvalues, and does not depend on units."""
        dynamics.require_forward_derivatives()
        J = finite_part(dynamics.jacobian(x, t))
        square = jnp.abs(J @ J)
        fourth, third = ((square * jnp.abs(A).T).sum(axis=1).max() for A in (square, J))
        return jnp.maximum(jnp.sqrt(jnp.sqrt(fourth)), third ** (1 / 3))

    def attempt(self, dynamics: Dynamics, x: Array, step: Step, is_stiff: Array) -> Trial:
        def branch(kind: Callable[[Dynamics, Array, Step], Trial]) -> Callable[[], Trial]:
            return lambda: without_repeats(functools.partial(kind, dynamics))(x, step)

        smooth = [branch(_explicit), *[branch(_exponential)] * self.stiff]
        if dynamics.is_additive:
            return jax.lax.switch(is_stiff.astype(int), smooth)
        is_clear = edge.is_clear(dynamics, x, step)
        # What is not a number can be neither accepted nor taken for an expansion that held.
        none = _judged(x * np.nan, *np.zeros((2, len(x), len(x))))
        kind = jnp.where(is_clear, 1 + is_stiff, 0)
        trial = jax.lax.switch(kind, [lambda: none, *smooth])
        holds = is_stiff | linalg.all_finite(trial[:3])
        return jax.lax.cond(holds, lambda: trial, branch(_at_edge))


def _explicit(dynamics: Dynamics, x: Array, step: Step) -> Trial:
    return _judged(*expansion(dynamics, Sources(), x, step, banded=True))


def _exponential(dynamics: Dynamics, x: Array, step: Step) -> Trial:
    *move, phi1 = exponential.advance(dynamics, x, step)
    trial = _judged(*move)
    return trial._replace(doubt=trial.doubt + _between_ends(dynamics, x, step, phi1))


def _at_edge(dynamics: Dynamics, x: Array, step: Step) -> Trial:
    """This is no conditional mean, so accepting it by its own noise would bias the law."""
    dynamics = dataclasses.replace(dynamics, truncates=True)
    typical = jnp.sqrt(step.h) * np.vstack([np.eye(len(step.B)), -np.eye(len(step.B))])
    means, Phis, Ns = jax.vmap(lambda B: edge.euler_maruyama(dynamics, x, step._replace(B=B), 1.0))(
        jnp.vstack([step.B, typical])
    )
    doubt = _variances(Ns[1:].sum(axis=0)) / 2 + _between_ends(dynamics, x, step, jnp.eye(len(x)))
    return Trial(
        means[0], Phis[0], Ns[0], doubt, means[1:].min(0), means[1:].max(0), jnp.array(True)
    )


def _between_ends(dynamics: Dynamics, x: Array, step: Step, response: Array) -> Array:
    """For steps that see their two ends alone, and would miss a forcing whose period fits."""

    def sway(function: Callable[[Array, Array], Array]) -> Array:
        first, last = function(x, step.t), function(x, step.t_next)
        inner = function(x, step.t + _OFF_BEAT * step.h)
        return response @ finite_part(inner - first - _OFF_BEAT * (last - first))

    by_noise = (sway(dynamics.diffusion) ** 2).sum(axis=1)
    return (step.h / 2 * sway(dynamics.written_drift)) ** 2 + step.h / 2 * by_noise


def _judged(mean: Array, Phi: Array, N: Array) -> Trial:
    return Trial(mean, Phi, N, _variances(N), mean, mean, jnp.array(False))


def _variances(N: Array) -> Array:
    return jnp.where(np.eye(len(N), dtype=bool), N, 0).sum(axis=0)
