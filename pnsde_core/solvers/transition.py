"""Gaussian transition densities, in a form that JAX can differentiate."""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import multivariate_normal
from jaxtyping import Array, ArrayLike, Float

from pnsde_core import validation
from pnsde_core.compiler.programs import compiled
from pnsde_core.compiler.tracers import is_traced
from pnsde_core.engine import pulses, stability
from pnsde_core.engine.divergence import DivergenceWarning
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import PIVOT_FLOOR
from pnsde_core.engine.probe import probe
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE, require_model
from pnsde_core.solvers.solution import doubts
from pnsde_core.solvers.solver import Solver, method_of, numbers_of, require_equal_steps, scheme_of

_OUT_OF_PRECISION = (
    "Floating point runs out over a step of {h:g}: the noise is so much larger than the prior's "
    "variance that the density's narrow direction is lost to rounding. Raise η, take a longer "
    "step, or rescale the model so that its noise is nearer to 1."
)
_SINGULAR = (
    "The transition over a step of {h:g} has no density: its covariance is singular, as when no "
    "noise reaches a coordinate, or the step is too long. Give each coordinate some noise, or "
    "shorten the step."
)
_PATHS_GO_FURTHER = (
    " That limit is the density's alone: a variance decays twice as fast as a path, so paths stay "
    "stable on steps twice as long."
)
_CHECKED_STATES = 256


def transition(
    model: SDE, solver: Solver, x: ArrayLike, t: ArrayLike, step: float
) -> tuple[Float[Array, "*batch d"], Float[Array, "*batch d d"]]:
    """The mean and covariance of X(t + step) given X(t) = x.

    The solver is the marginalised filter, or the conditional solver with its moment equations.
    `x` is one state, (d,), or a batch of them, (..., d). `t` is one time, or one for each state.
    """
    mean, cov, caution = checked_transition(require_model(model), solver, x, t, step)
    if caution:
        warnings.warn(DivergenceWarning(caution), stacklevel=2)
    return mean, cov


def checked_transition(
    model: SDE, solver: Solver, x: ArrayLike, t: ArrayLike, step: float
) -> tuple[Array, Array, str | None]:
    """The mean, the covariance, and a caution for the caller to pass on."""
    if not method_of(require_equal_steps(solver, "a transition density")).has_transition:
        raise ValueError(
            "Only the marginalised filter and the conditional solver have a transition density; "
            f"got {solver.algorithm!r}. Use Solver('marginalised', ...) or Solver('conditional')."
        )
    h = validation.positive_number("step", step)
    states, times = _states("x", x, model), _checked("t", t)
    if times.shape not in ((), states.shape[:-1]):
        raise ValueError(
            f"t must be one time or have shape {states.shape[:-1]}, as x has shape "
            f"{states.shape}; got shape {times.shape}."
        )
    scheme = scheme_of(model, solver)
    program = compiled(_moments, Structure.of(model), scheme, nestable=True)
    numbers = numbers_of(solver, h)
    mean, cov, S = program(model.params, numbers, h, states, times)
    if is_traced(mean) or not mean.size:
        return mean, cov, None
    some = slice(None, None, -(-mean.size // (model.dimension * _CHECKED_STATES)))
    starts = states.reshape(-1, model.dimension)[some]
    at = np.broadcast_to(times, states.shape[:-1]).ravel()[some]
    if not (np.isfinite(mean).all() and np.isfinite(cov).all()):
        raise ValueError(_why_not_finite(model, starts, at, h))
    scale = np.sqrt(np.einsum("...ii->...i", S))
    if (np.linalg.eigvalsh(S / scale[..., None] / scale[..., None, :]) < PIVOT_FLOOR / 2).any():
        raise ValueError(_OUT_OF_PRECISION.format(h=h))
    unstable = stability.in_one_step(model, scheme.transition_growth(numbers, h), starts, at, h)
    caution = unstable and unstable.describe(ekf1_helps=model.calculus is None)
    if unstable and not method_of(solver).is_filter:
        caution = unstable.describe(ekf1_helps=not model.calculus, whose="the moment equations'")
        caution += _PATHS_GO_FURTHER
    variances = np.einsum("...ii->...i", cov)
    if not caution and (variances < -1e-12 * variances.max(axis=-1, keepdims=True)).any():
        raise ValueError(f"A step of {h:g} is too long here: a variance is negative. Shorten it.")
    spread = np.sqrt(np.abs(variances)).reshape(-1, model.dimension)[some]
    ends = np.asarray(mean).reshape(-1, model.dimension)[some]
    hidden = pulses.hidden_in_steps(model, at, h, starts, (np.abs(ends - starts) + spread).max(0))
    return mean, cov, caution or next(iter(doubts(model, hidden=hidden)), None)


def _why_not_finite(model: SDE, x: np.ndarray, t: np.ndarray, h: float) -> str:
    sigma = probe(model, np.vstack([x, x]), np.concatenate([t, t + h])).diffusion
    if np.isfinite(sigma).all() and np.abs(sigma).max() > 1e100:
        return _OUT_OF_PRECISION.format(h=h)
    culprit = "the drift or its Jacobian" if np.isfinite(sigma).all() else "the noise"
    return (
        f"The transition over a step of {h:g} is not finite: {culprit} is undefined at the start "
        "of the step or at its end. Try a smaller step or another state."
    )


def transition_log_density(
    model: SDE, solver: Solver, x: ArrayLike, t: ArrayLike, step: float, x_next: ArrayLike
) -> Float[Array, "*batch"]:
    """The log-density of X(t + step) = x_next given X(t) = x. Arguments are as for `transition`.

    `jax.grad` differentiates it through `model.with_params`.
    """
    mean, cov = transition(model, solver, x, t, step)
    arrival = _states("x_next", x_next, model)
    if mean.ndim > 1 and arrival.shape != mean.shape:
        raise ValueError(f"x_next must have the shape of x, {mean.shape}; got {arrival.shape}.")
    density = jnp.asarray(multivariate_normal.logpdf(arrival, mean, cov))
    if not is_traced(density) and np.isnan(density).any():
        raise ValueError(
            (_OUT_OF_PRECISION if method_of(solver).is_filter else _SINGULAR).format(h=step)
        )
    return density


def _checked(name: str, value: Any) -> Any:
    return value.astype(float) if is_traced(value) else validation.finite_array(name, value)


def _states(name: str, value: ArrayLike, model: SDE) -> Any:
    states = _checked(name, value)
    if states.shape == () and model.dimension == 1:
        return states[None]
    if states.shape[-1:] != (model.dimension,):
        raise ValueError(
            f"{name} must have shape ({model.dimension},) or (..., {model.dimension}); "
            f"got shape {states.shape}."
        )
    return states


def _moments(
    structure: Structure,
    scheme: Any,
    params: Params,
    numbers: Any,
    h: Array,
    x: Array,
    t: Array,
) -> tuple[Array, ...]:
    def one(x: Array, t: Array) -> tuple[Array, ...]:
        return scheme.transition(Dynamics(structure, params), numbers, x, t, h)

    return jnp.vectorize(one, signature="(d),()->(d),(d,d),(d,d)")(x, t)
