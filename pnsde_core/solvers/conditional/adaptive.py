"""The steps among which the conditional solver chooses when it is given a tolerance."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.fusion import without_repeats
from pnsde_core.engine import linalg
from pnsde_core.engine.band import Move, no_bias
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import finite_part
from pnsde_core.engine.scheme import AdaptiveScheme, Attempt, Step
from pnsde_core.solvers import absorption
from pnsde_core.solvers.conditional import crossings, edge, exponential
from pnsde_core.solvers.conditional.step import Sources, expansion

_OFF_BEAT = (3 - math.sqrt(5)) / 2  # A share of the step that no period divides.
# Whether a path dies out decides all that follows, so there its error is held this many times
# smaller. It is empirical, and cheap: the steps grow with its logarithm.
_FINER_NEAR_ABSORPTION = 1000


@dataclasses.dataclass(frozen=True)
class Adaptive(AdaptiveScheme):
    """The expansion; Euler–Maruyama at an edge; and, if `stiff`, the exponential step."""

    stiff: bool

    def speed(self, dynamics: Dynamics, x: Array, t: Array) -> Array:
        """A spectral radius that needs no eigenvalues, and does not depend on units."""
        dynamics.require_forward_derivatives()
        J = finite_part(dynamics.jacobian(x, t))
        square = jnp.abs(J @ J)
        fourth, third = ((square * jnp.abs(A).T).sum(axis=1).max() for A in (square, J))
        return jnp.maximum(jnp.sqrt(jnp.sqrt(fourth)), third ** (1 / 3))

    def attempt(self, dynamics: Dynamics, x: Array, step: Step, is_stiff: Array) -> Attempt:
        def branch(kind: Callable[[Dynamics, Array, Step], _Outcome]) -> Callable[[], _Outcome]:
            return lambda: without_repeats(functools.partial(kind, dynamics))(x, step)

        smooth = [branch(_explicit), *[branch(_exponential)] * self.stiff]
        if dynamics.is_additive:
            trial, response = jax.lax.switch(is_stiff.astype(int), smooth)
            return crossings.judged(dynamics, x, trial, step, response)
        is_clear = edge.is_clear(dynamics, x, step)
        # What is not a number can be neither accepted nor taken for an expansion that held.
        zero = np.zeros((len(x), len(x)))
        none = _judged(Move(x * np.nan, zero, zero, no_bias(x)))
        kind = jnp.where(is_clear, 1 + is_stiff, 0)
        tried = jax.lax.switch(kind, [lambda: _Outcome(none, jnp.eye(len(x))), *smooth])
        holds = is_stiff | linalg.all_finite(tried.trial.move)
        trial, response = jax.lax.cond(holds, lambda: tried, branch(_at_edge))
        trial = crossings.judged(dynamics, x, trial, step, response)
        return trial._replace(move=absorption.absorbed(dynamics, x, trial.move, step))


class _Outcome(NamedTuple):
    trial: Attempt
    response: Array  # How much of a steady push is left at the step's end: less if it is stiff.


def _explicit(dynamics: Dynamics, x: Array, step: Step) -> _Outcome:
    move = expansion(dynamics, Sources(), x, step, banded=True)
    return _Outcome(_judged(move), jnp.eye(len(x)))


def _exponential(dynamics: Dynamics, x: Array, step: Step) -> _Outcome:
    mean, Phi, N, phi1 = exponential.advance(dynamics, x, step)
    trial = _judged(Move(mean, Phi, N, no_bias(x)))
    doubt = trial.doubt + _between_ends(dynamics, x, step, phi1)
    return _Outcome(trial._replace(doubt=doubt), phi1)


def _at_edge(dynamics: Dynamics, x: Array, step: Step) -> _Outcome:
    """This is no conditional mean, so accepting it by its own noise would bias the law."""
    dynamics, E = dataclasses.replace(dynamics, truncates=True), jnp.eye(len(x))
    typical = jnp.sqrt(step.h) * np.vstack([np.eye(len(step.B)), -np.eye(len(step.B))])
    moves = jax.vmap(lambda B: edge.euler_maruyama(dynamics, x, step._replace(B=B), 1.0))(
        jnp.vstack([step.B, typical])
    )
    own, means = Move(*(part[0] for part in moves)), moves.mean[1:]
    doubt = linalg.diagonal_of(moves.N[1:].sum(axis=0)) / 2 + _between_ends(dynamics, x, step, E)
    doubt *= jnp.where(absorption.may_be_absorbed(dynamics, x, step), _FINER_NEAR_ABSORPTION**2, 1)
    return _Outcome(Attempt(own, doubt, means.min(0), means.max(0), np.True_, np.False_), E)


def _between_ends(dynamics: Dynamics, x: Array, step: Step, response: Array) -> Array:
    """For steps that see their two ends alone, and would miss a forcing whose period fits."""

    def sway(function: Callable[[Array, Array], Array]) -> Array:
        first, last = function(x, step.t), function(x, step.t_next)
        inner = function(x, step.t + _OFF_BEAT * step.h)
        return response @ finite_part(inner - first - _OFF_BEAT * (last - first))

    by_noise = (sway(dynamics.diffusion) ** 2).sum(axis=1)
    return (step.h / 2 * sway(dynamics.written_drift)) ** 2 + step.h / 2 * by_noise


def _judged(move: Move) -> Attempt:
    return Attempt(move, linalg.diagonal_of(move.N), move.mean, move.mean, np.False_, np.False_)
