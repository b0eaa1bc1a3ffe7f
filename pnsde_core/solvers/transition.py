"""The marginalised filter's transition density, in a closed form that JAX can differentiate."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.scipy.stats import multivariate_normal
from jaxtyping import Array, ArrayLike, Float

from pnsde_core import validation
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import dense
from pnsde_core.engine.programs import compiled
from pnsde_core.engine.scheme import Step
from pnsde_core.models.sde import SDE, Params
from pnsde_core.solvers.prior import Prior
from pnsde_core.solvers.solver import Solver, method_of, prior_of, require_solver, scheme_of
from pnsde_core.solvers.update import Filter


def transition(
    model: SDE, solver: Solver, x: ArrayLike, t: ArrayLike, step: float
) -> tuple[Float[Array, "*batch d"], Float[Array, "*batch d d"]]:
    """The mean and covariance of X(t + step) given X(t) = x, under the marginalised filter.

    `x` is one state, (d,), or a batch of them, (..., d). `t` is one time, or one for each state.
    """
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
    mean, cov = program(model.params, prior_of(solver, h), h, states, times)
    if not all(isinstance(part, Tracer) or np.isfinite(part).all() for part in (mean, cov)):
        raise ValueError(
            f"The transition over a step of {h:g} is not finite: the drift or its Jacobian is "
            "undefined at the state or at its prediction. Try a smaller step or another state."
        )
    return mean, cov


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
    return jnp.asarray(multivariate_normal.logpdf(arrival, mean, cov))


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
) -> tuple[Array, Array]:
    def one(x: Array, t: Array) -> tuple[Array, Array]:
        step = Step(t, t + h, h, None, None, None)
        working = scheme.work(Dynamics(structure, params), prior, structure.lift(x), None, step)
        return dense(working.posterior.mean), dense(working.posterior.cov)

    return jnp.vectorize(one, signature="(d),()->(d),(d,d)")(x, t)
