"""The marginalised filter's transition density, in a closed form that JAX can differentiate."""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.scipy.stats import multivariate_normal
from jaxtyping import Array, ArrayLike, Float

from pnsde_core import validation
from pnsde_core.engine import stability
from pnsde_core.engine.divergence import DivergenceWarning
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import PIVOT_FLOOR, dense
from pnsde_core.engine.probe import probe
from pnsde_core.engine.programs import compiled
from pnsde_core.engine.scheme import Step
from pnsde_core.models.sde import SDE, Params, require_model
from pnsde_core.solvers.prior import Prior
from pnsde_core.solvers.solver import Solver, method_of, prior_of, require_solver, scheme_of
from pnsde_core.solvers.update import Filter

_OUT_OF_PRECISION = (
    "Floating point runs out over a step of {h:g}: the noise is so much larger than the prior's "
    "variance that the density's narrow direction is lost to rounding. Raise η, take a longer "
    "step, or rescale the model so that its noise is nearer to 1."
)
_CHECKED_STATES = 256


def transition(
    model: SDE, solver: Solver, x: ArrayLike, t: ArrayLike, step: float
) -> tuple[Float[Array, "*batch d"], Float[Array, "*batch d d"]]:
    """The mean and covariance of X(t + step) given X(t) = x, under the marginalised filter.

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
    if not method_of(require_solver(solver)).has_transition:
        raise ValueError(
            f"Only the marginalised filter has a transition density; got {solver.algorithm!r}, "
            "whose step depends on the Brownian path. Use Solver('marginalised', ...)."
        )
    h = validation.positive_number("step", step)
    states, times = _states("x", x, model), _checked("t", t)
    if times.shape not in ((), states.shape[:-1]):
        raise ValueError(
            f"t must be one time or have shape {states.shape[:-1]}, as x has shape "
            f"{states.shape}; got shape {times.shape}."
        )
    program = compiled(_moments, Structure.of(model), scheme_of(solver), nestable=True)
    prior = prior_of(solver, h)
    mean, cov, S = program(model.params, prior, h, states, times)
    if isinstance(mean, Tracer) or not mean.size:
        return mean, cov, None
    some = slice(None, None, -(-mean.size // (model.dimension * _CHECKED_STATES)))
    starts = states.reshape(-1, model.dimension)[some]
    at = np.broadcast_to(times, states.shape[:-1]).ravel()[some]
    if not (np.isfinite(mean).all() and np.isfinite(cov).all()):
        raise ValueError(_why_not_finite(model, starts, at, h))
    scale = np.sqrt(np.einsum("...ii->...i", S))
    if (np.linalg.eigvalsh(S / scale[..., None] / scale[..., None, :]) < PIVOT_FLOOR / 2).any():
        raise ValueError(_OUT_OF_PRECISION.format(h=h))
    unstable = stability.in_one_step(model, scheme_of(solver).growth(prior, h), starts, at, h)
    return mean, cov, unstable and unstable.describe(ekf1_helps=True)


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
    if not isinstance(density, Tracer) and np.isnan(density).any():
        raise ValueError(_OUT_OF_PRECISION.format(h=step))
    return density


def _checked(name: str, value: Any) -> Any:
    return (
        value.astype(float) if isinstance(value, Tracer) else validation.finite_array(name, value)
    )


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
    scheme: Filter,
    params: Params | None,
    prior: Prior,
    h: Array,
    x: Array,
    t: Array,
) -> tuple[Array, ...]:
    def one(x: Array, t: Array) -> tuple[Array, ...]:
        step = Step(t, t + h, h, None, None, None)
        working = scheme.work(Dynamics(structure, params), prior, structure.lift(x), None, step)
        return tuple(
            map(dense, (working.posterior.mean, working.posterior.cov, working.posterior.S))
        )

    return jnp.vectorize(one, signature="(d),()->(d),(d,d),(d,d)")(x, t)
