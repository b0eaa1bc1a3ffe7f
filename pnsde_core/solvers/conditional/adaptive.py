"""This is the conditional solver as it runs with a tolerance, with three kinds of step."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.features import Kind
from pnsde_core.compiler.fusion import without_repeats
from pnsde_core.engine import linalg
from pnsde_core.engine.band import BIAS_NORMALS, Move, band_variables, no_bias
from pnsde_core.engine.derivatives import Function
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import finite_part
from pnsde_core.engine.reach import OFF_BEAT
from pnsde_core.engine.scheme import (
    AdaptiveScheme,
    ErrorEstimate,
    Mode,
    Proposal,
    Step,
    TakesBandThroughEvents,
)
from pnsde_core.engine.state import State, Variable
from pnsde_core.models.sde import Functions
from pnsde_core.solvers import absorption
from pnsde_core.solvers.conditional import crossings, edge, exponential
from pnsde_core.solvers.conditional.step import Sources, expansion

# Whether a path dies out decides all that follows, so there its error is held this many times
# smaller. It is empirical, and cheap: the steps grow with its logarithm.
_FINER_NEAR_ABSORPTION = 1000


@dataclasses.dataclass(frozen=True)
class AdaptiveMean(AdaptiveScheme):
    """This scheme takes the conditional solver's step, and says how large its error is.

    At an edge of the noise it falls back to Euler–Maruyama. With `stiff` it also holds the
    exponential step, which takes longer to compile. It carries no band.
    """

    stiff: bool

    def fastest_rate(self, dynamics: Dynamics, x: Array, t: Array) -> Array:
        """Estimate it from powers of the Jacobian, which needs no eigenvalues and no units."""
        dynamics.require_forward_derivatives()
        J = finite_part(dynamics.jacobian(x, t))
        square = jnp.abs(J @ J)
        fourth, third = ((square * jnp.abs(A).T).sum(axis=1).max() for A in (square, J))
        return jnp.maximum(jnp.sqrt(jnp.sqrt(fourth)), third ** (1 / 3))

    def advance(self, dynamics: Dynamics, mode: Mode, state: State, step: Step) -> Proposal:
        attempt = self._attempt(dynamics, state["x"], step, mode.is_stiff)
        error = attempt.error._replace(bias=attempt.move.bias[:, 0])
        return Proposal({"x": attempt.move.mean}, error)

    def _attempt(self, dynamics: Dynamics, x: Array, step: Step, is_stiff: Array) -> "_Attempt":
        """Take the kind of step that suits this place, and compute no other."""

        def branch(kind: Callable[[Dynamics, Array, Step], _Attempt]) -> Callable[[], _Attempt]:
            return lambda: without_repeats(functools.partial(kind, dynamics))(x, step)

        smooth = [branch(_explicit), branch(_exponential)] if self.stiff else [branch(_explicit)]
        if dynamics.is_additive:
            return _with_features(dynamics, x, step, jax.lax.switch(is_stiff.astype(int), smooth))
        # Near an edge no smooth step is tried. NaN stands in for it, which cannot be accepted.
        zero = np.zeros((len(x), len(x)))
        untried = _Attempt.of(Move(x * np.nan, zero, zero, no_bias(x)))
        kind = jnp.where(edge.expansion_holds(dynamics, x, step), 1 + is_stiff, 0)
        tried = jax.lax.switch(kind, [lambda: untried, *smooth])
        holds = is_stiff | linalg.all_finite(tried.move)
        attempt = jax.lax.cond(holds, lambda: tried, branch(_at_edge))
        attempt = _with_features(dynamics, x, step, attempt)
        return attempt._replace(move=absorption.absorbed(dynamics, x, attempt.move, step))


@dataclasses.dataclass(frozen=True)
class Adaptive(AdaptiveMean, TakesBandThroughEvents):
    """The adaptive scheme also carries the band, and a draw from it."""

    def variables(self, model: Functions) -> dict[str, Variable]:
        d = model.dimension
        return {
            **super().variables(model),
            **band_variables(d, must_be_finite=False),  # In chaos it may overflow on a sound path.
            "error_draw": Variable((d,)),
            "bias_normals": BIAS_NORMALS,
            "added_variance": Variable((d,)),  # By all steps, had nothing grown or faded since.
            "fallbacks": Variable(()),
        }

    def advance(self, dynamics: Dynamics, mode: Mode, state: State, step: Step) -> Proposal:
        attempt = self._attempt(dynamics, state["x"], step, mode.is_stiff)
        after = self.moved(state, attempt.move, step, mode.draws_error)
        return Proposal(
            after | {"fallbacks": state["fallbacks"] + attempt.fell_back}, attempt.error
        )

    def moved(self, state: State, move: Move, step: Step, draws_error: Any = True) -> State:
        (cov, bias), draw = move.carry(state["cov"], state["bias"]), state["error_draw"]
        return {
            "x": move.mean,
            "cov": cov,
            "bias": bias,
            "error_draw": jax.lax.cond(
                draws_error,
                lambda: move.carry_draw(draw, step.white, state["bias_normals"]),
                lambda: draw,
            ),
            "added_variance": state["added_variance"] + linalg.diagonal_of(move.N),
        }


class _Attempt(NamedTuple):
    """An attempt is one kind of step's move, with the parts of its `ErrorEstimate`."""

    move: Move
    variance: Array
    low: Array
    high: Array
    response: Array  # How much of a steady push is left at the step's end: less if it is stiff.
    fell_back: Any = np.False_
    is_unresolved: Any = np.False_

    @classmethod
    def of(cls, move: Move) -> "_Attempt":
        """Return the attempt that is judged by the covariance that its move adds."""
        return cls(move, linalg.diagonal_of(move.N), move.mean, move.mean, jnp.eye(len(move.mean)))

    @property
    def error(self) -> ErrorEstimate:
        is_finite = linalg.all_finite(self.move)
        return ErrorEstimate(self.variance, self.low, self.high, is_finite, self.is_unresolved)


def _explicit(dynamics: Dynamics, x: Array, step: Step) -> _Attempt:
    return _Attempt.of(expansion(dynamics, Sources(), x, step, banded=True))


def _exponential(dynamics: Dynamics, x: Array, step: Step) -> _Attempt:
    mean, Phi, N, phi1 = exponential.advance(dynamics, x, step)
    attempt = _Attempt.of(Move(mean, Phi, N, no_bias(x)))
    variance = attempt.variance + _between_ends(dynamics, x, step, phi1)
    return attempt._replace(variance=variance, response=phi1)


def _at_edge(dynamics: Dynamics, x: Array, step: Step) -> _Attempt:
    """Take an Euler–Maruyama step, and judge it by typical noises in place of its own.

    It is no conditional mean, so accepting it by its own noise would bias the law.
    """
    dynamics, E = dataclasses.replace(dynamics, truncates=True), jnp.eye(len(x))
    typical = jnp.sqrt(step.h) * np.vstack([np.eye(len(step.B)), -np.eye(len(step.B))])
    moves = jax.vmap(lambda B: edge.euler_maruyama(dynamics, x, step._replace(B=B), 1.0))(
        jnp.vstack([step.B, typical])
    )
    own, means = Move(*(part[0] for part in moves)), moves.mean[1:]
    variance = linalg.diagonal_of(moves.N[1:].sum(axis=0)) / 2 + _between_ends(dynamics, x, step, E)
    may_die_out = absorption.may_be_absorbed(dynamics, x, step)
    variance *= jnp.where(may_die_out, _FINER_NEAR_ABSORPTION**2, 1)
    return _Attempt(own, variance, means.min(0), means.max(0), E, fell_back=np.True_)


def _with_features(dynamics: Dynamics, x: Array, step: Step, attempt: _Attempt) -> _Attempt:
    """Add the model's jumps, kinks and thin features to an attempt.

    Each counts in full, and not by its chance, as a controller keeps the steps that look best.
    """

    def damped(function: Function) -> Function:
        return lambda x, t: attempt.response @ finite_part(function(x, t))

    move, drift, diffusion = attempt.move, damped(dynamics.drift), damped(dynamics.diffusion)
    found = crossings.crossing(dynamics, set(Kind), drift, diffusion, x, move, step)
    if not found:
        return attempt
    # A step that falls back has measured the drift's change already, by typical noises.
    Phi = jnp.where(attempt.fell_back, move.Phi, found.Phi)
    N = jnp.where(attempt.fell_back, 0, found.N)
    return attempt._replace(
        move=move._replace(Phi=Phi, N=move.N + N),
        variance=attempt.variance + linalg.diagonal_of(N),
        is_unresolved=found.skipped > crossings.RESOLVED,
    )


def _between_ends(dynamics: Dynamics, x: Array, step: Step, response: Array) -> Array:
    """Return the variance due to the model's change in time between the step's two ends.

    A step that sees its ends alone would miss a forcing whose period fits into it.
    """

    def sway(function: Callable[[Array, Array], Array]) -> Array:
        first, last = function(x, step.t), function(x, step.t_next)
        inner = function(x, step.t + OFF_BEAT * step.h)
        return response @ finite_part(inner - first - OFF_BEAT * (last - first))

    by_noise = (sway(dynamics.diffusion) ** 2).sum(axis=1)
    return (step.h / 2 * sway(dynamics.written_drift)) ** 2 + step.h / 2 * by_noise
