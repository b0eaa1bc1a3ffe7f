"""This module gives Gaussian transition densities, in a form that JAX can differentiate."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import multivariate_normal
from jaxtyping import Array, ArrayLike, Float

from pnsde_core import validation
from pnsde_core.cautions import Caution, Code, warn
from pnsde_core.compiler.programs import compiled
from pnsde_core.compiler.tracers import is_traced
from pnsde_core.engine.diagnostics import pulses, stability
from pnsde_core.engine.diagnostics.divergence import DivergenceWarning
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import PIVOT_FLOOR
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE, require_model
from pnsde_core.solvers.conditional.substeps import MAX_SUBSTEPS
from pnsde_core.solvers.filters.limits import off_centre
from pnsde_core.solvers.run import caveats
from pnsde_core.solvers.solver import (
    Solver,
    args_of,
    method_of,
    require_equal_steps,
    scheme_of,
    stabler_than,
)

MOMENTS_UNSOLVED = Code("moments-unsolved")
TOO_LONG_FOR_RATE = Code("too-long-for-rate")
TOO_LONG_FOR_FORCING = Code("too-long-for-forcing")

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
_UNSOLVED = (
    "The step {h:g} is too long for the moment equations{where}, so the result is NaN. The law "
    "spreads over a drift that is far from linear, or its moments blow up or leave the model's "
    "domain, or {parts:,} parts are too few to follow them. Shorten the step."
)
_TOO_LONG = (
    "The step {h:.3g} is too long for the marginalised filter at t = {t:.3g}: {cause}, so its "
    "density can be far off. {remedy}, or go by the conditional solver's, which splits the step."
)
_USE_CONDITIONAL = "That is Solver('conditional')."

# This is empirical. Checking more of a batch's states finds more trouble, and takes longer.
_CHECKED_STATES = 256

# These limits are empirical, and trade a needless warning against a wrong density. The first is on
# a mode's rate times the step. There a linear model's variance is 0.6 to 1.6 of the true one for
# EKF0, and 0.7 or more for EKF1.
_LONGEST = {"ekf0": 0.5, "ekf1": 1.0}
_MOST_MISSED = 0.25  # Of the drift or the variance, by seeing them at the step's ends alone.


def transition(
    model: SDE, solver: Solver, x: ArrayLike, t: ArrayLike, step: float
) -> tuple[Float[Array, "*batch d"], Float[Array, "*batch d d"]]:
    """Return the mean and covariance of X(t + step) given X(t) = x.

    The solver is the marginalised filter, or the conditional solver with its moment equations.
    `x` is one state, (d,), or a batch of them, (..., d). `t` is one time, or one for each state.

    The conditional solver splits a long step as its error asks. Where even that fails, the result
    is NaN. The filter always takes one step. Both have a `DivergenceWarning` for a step that is too
    long, except under `jax.jit` or `jax.grad`.
    """
    model = require_model(model, may_be_traced=True)
    mean, cov, caution = checked_transition(model, solver, x, t, step)
    if not (caution or is_traced(mean)):
        caution = too_long(model, solver, x, t, step)
    warn([caution], DivergenceWarning)
    return mean, cov


def checked_transition(
    model: SDE, solver: Solver, x: ArrayLike, t: ArrayLike, step: float
) -> tuple[Array, Array, Caution | None]:
    """Return the mean, the covariance, and a caution for the caller to pass on."""
    if model.events:
        raise ValueError(
            "A model with events has no Gaussian transition, as a step may stop or reset the path. "
            "Leave its events out, or use ask for the law of its state at a time."
        )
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
    mean, cov, S = program(model.params, args_of(solver, h), h, states, times)
    if is_traced(mean) or not mean.size:
        return mean, cov, None
    is_lost = ~(np.isfinite(mean).all(axis=-1) & np.isfinite(cov).all(axis=(-2, -1)))
    if is_lost.any():
        starts, at, _ = _some(states[is_lost], np.broadcast_to(times, is_lost.shape)[is_lost])
        seen = probe(model, np.vstack([starts, starts]), np.concatenate([at, at + h]))
        if method_of(solver).is_filter or not all(np.isfinite(each).all() for each in seen):
            raise ValueError(_why_not_finite(seen.diffusion, h))
        where = f" from {is_lost.sum():,} of {is_lost.size:,} states" if is_lost.ndim else ""
        return (
            mean,
            cov,
            MOMENTS_UNSOLVED.caution(_UNSOLVED.format(h=h, where=where, parts=MAX_SUBSTEPS)),
        )
    starts, at, some = _some(states, times)
    scale = np.sqrt(np.einsum("...ii->...i", S))
    if (np.linalg.eigvalsh(S / scale[..., None] / scale[..., None, :]) < PIVOT_FLOOR / 2).any():
        raise ValueError(_OUT_OF_PRECISION.format(h=h))
    unstable = stability.in_one_step(
        model, lambda h: scheme.transition_growth(args_of(solver, h), h), starts, at, h
    )
    caution = (
        unstable.describe("" if model.calculus else stabler_than(solver)) if unstable else None
    )
    if not method_of(solver).is_filter:  # Its parts end at each pulse.
        return mean, cov, next(iter(caveats(model)), None)
    spread = np.sqrt(np.abs(np.einsum("...ii->...i", cov))).reshape(-1, model.dimension)[some]
    ends = np.asarray(mean).reshape(-1, model.dimension)[some]
    hidden = pulses.hidden_in_steps(model, at, h, starts, (np.abs(ends - starts) + spread).max(0))
    return mean, cov, caution or next(iter(caveats(model, hidden=hidden)), None)


def longest_step(solver: Solver, rate: float) -> float:
    """Return the longest step on which the solver's density follows a mode of this rate."""
    if not (method_of(solver).is_filter and rate):
        return np.inf
    return _LONGEST[solver.linearisation] / rate


def too_long(model: SDE, solver: Solver, x: ArrayLike, t: ArrayLike, h: float) -> Caution | None:
    """Return a caution if a filter's stable step is too coarse for the model or its prior."""
    if not (method_of(solver).is_filter and np.size(x)):
        return None
    starts, at, _ = _some(_states("x", x, model), _checked("t", t))
    if biased := off_centre(model, solver, starts, at, h):
        return biased
    here = probe(model, starts, at)
    rates = np.abs(np.linalg.eigvals(np.nan_to_num(here.jacobian, posinf=0, neginf=0))).max(axis=1)
    if h > (longest := longest_step(solver, rates.max())):
        cause = f"the model moves at a rate of {rates.max():.3g}"
        step = float(f"{0.95 * longest:.2g}")  # Printing rounds by up to 5%.
        remedy = f"Take steps below {step:g}"
        return TOO_LONG_FOR_RATE.caution(
            _TOO_LONG.format(h=h, t=at[rates.argmax()], cause=cause, remedy=remedy),
            in_python=_USE_CONDITIONAL,
            step=step,
        )
    # Gauss's rule for the mean over the step, against the mean of its two ends.
    nodes, weights = np.polynomial.legendre.leggauss(4)
    seen = [here, *(probe(model, starts, at + h * (1 + node) / 2) for node in (1, *nodes))]
    drift = np.stack([each.drift for each in seen])
    variance = np.stack([(each.diffusion**2).sum(axis=2) for each in seen])
    gap = np.append([1, 1], -weights) / 2
    is_off = np.zeros(len(starts), bool)
    for values, floor in ((drift, np.sqrt(variance.max(axis=0) / h)), (variance, 0)):
        size = np.maximum(np.abs(values).max(axis=0), floor)
        is_off |= (np.abs(np.tensordot(gap, values, 1)) > _MOST_MISSED * size).any(axis=1)
    if not is_off.any():
        return None
    cause = "the model changes in time between the step's ends"
    return TOO_LONG_FOR_FORCING.caution(
        _TOO_LONG.format(h=h, t=at[is_off.argmax()], cause=cause, remedy="Shorten the step"),
        in_python=_USE_CONDITIONAL,
    )


def _some(states: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, slice]:
    """Return the states that are checked, their times, and their rows in the flattened batch."""
    flat = states.reshape(-1, states.shape[-1])
    some = slice(None, None, -(-len(flat) // _CHECKED_STATES))
    return flat[some], np.broadcast_to(times, states.shape[:-1]).ravel()[some], some


def _why_not_finite(sigma: np.ndarray, h: float) -> str:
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
    """Return the log-density of X(t + step) = x_next given X(t) = x.

    The other arguments are as for `transition`. `jax.grad` differentiates it through
    `model.with_params`.
    """
    mean, cov = transition(model, solver, x, t, step)
    arrival = _states("x_next", x_next, model)
    if mean.ndim > 1 and arrival.shape != mean.shape:
        raise ValueError(f"x_next must have the shape of x, {mean.shape}; got {arrival.shape}.")
    density = jnp.asarray(multivariate_normal.logpdf(arrival, mean, cov))
    if not is_traced(density) and (np.isnan(density) & np.isfinite(mean).all(axis=-1)).any():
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
    args: Any,
    h: Array,
    x: Array,
    t: Array,
) -> tuple[Array, ...]:
    def one(x: Array, t: Array) -> tuple[Array, ...]:
        return scheme.transition(Dynamics(structure, params), args, x, t, h)

    return jnp.vectorize(one, signature="(d),()->(d),(d,d),(d,d)")(x, t)
