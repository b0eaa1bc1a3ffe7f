"""This module gives the prior and the posterior inside one step, in continuous time.

The end of the step comes from the filter's own update. The rest follows from the prior's
covariance between each time and the end. The symbols are those of update.py.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler.layouts.unrolled import Unrolled
from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import dense
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.randomness import Seed, entropy_of
from pnsde_core.engine.scheme import Step
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.filters.prior import Matrices, Prior, moments
from pnsde_core.solvers.filters.update import Filter, Working
from pnsde_core.solvers.solution import deviations
from pnsde_core.solvers.solver import Solver, args_of, method_of, scheme_of
from pnsde_core.solvers.table import Spread

# These are empirical. More points draw smoother curves, and more draws crowd the picture.
POINTS = 129
DRAWS = 6


class Curve(NamedTuple):
    mean: Float[np.ndarray, "points d"]
    std: Float[np.ndarray, "points d"]


class Belief(NamedTuple):
    """A belief is the filter's law of X, or of its slope, across the step."""

    prior: Curve
    draws: Float[np.ndarray, "draws points d"]  # From the prior.
    posterior: Curve


class Interior(NamedTuple):
    """The interior holds the beliefs inside one step, and the update that ends it."""

    t: Float[np.ndarray, " points"]
    state: Belief
    slope: Belief
    working: Working
    start: Float[np.ndarray, "q+1 d"]  # It is Y. An unknown parabola counts as flat in it.
    start_jacobians: Float[np.ndarray, "q+1 d d"]


def moments_of(solver: Solver, h: float | np.ndarray) -> tuple[Matrices, Matrices]:
    """Return A and Q of the solver's prior over a time h."""
    return moments(solver.prior, solver.order, solver.theta, solver.eta, h)


def interior(
    model: SDE, solver: Solver, x: np.ndarray, P: np.ndarray, step: Step, seed: Seed
) -> Interior:
    """Look inside the step from N(x, P). Only the mixture filter reads P."""
    h, d, spread = float(step.h), model.dimension, method_of(solver).spread
    program = compiled(_work, Structure.of(model), scheme_of(model, solver), optimised=False)
    if spread is Spread.LAW:
        step = step._replace(B=0 * step.B, I=0 * step.I)
    found = program(model.params, args_of(solver, h), x, P, step)
    working, Y, jacobians = jax.tree.map(np.asarray, found)
    (_, z, J1), (_, Gz, P), S = working.prediction, working.outside, working.posterior.S

    u = np.linspace(0, 1, POINTS)
    (A, Q), (A_to_go, _) = moments_of(solver, u * h), moments_of(solver, (1 - u) * h)
    # These hold one number for each point, which multiplies a matrix.
    variances, with_end = Q[..., None, None], (Q @ A_to_go.mT)[..., None, None]
    (q00, q01), (_, q11) = Q[-1, :2, :2]
    E, R = np.eye(d), solver.measurement_noise * h**2
    S0 = (q11 + R) * E - q01 * (J1 + J1.T) + q00 * J1 @ J1.T

    rng = np.random.default_rng(entropy_of(seed))
    spreads, axes = np.linalg.eigh(P)
    xi = rng.standard_normal((DRAWS, len(P))) * np.sqrt(spreads.clip(min=0)) @ axes.T
    wander = _prior_noise(solver, h, d, rng)
    sigma = probe(model, np.stack([x, x]), np.array([step.t, step.t_next])).diffusion
    response = _response_to_parabola(solver, A, h, *sigma)

    def belief(k: int) -> Belief:
        """Return the belief in this derivative: 0 for X, and 1 for its slope."""
        mean, variance = A[:, k] @ Y, variances[:, k, k]
        if solver.variant != "paper":  # The paper's Y holds the parabola already.
            mean = mean + response[k] @ np.concatenate([step.B, step.I])
        if spread is Spread.LAW:
            G = response[k] * np.sqrt([h, h / 2]).repeat(model.noises)
        elif spread is Spread.CARRIED:
            G = np.tensordot(A[:, k], jacobians, 1)
        else:
            G = np.zeros((POINTS, d, 1))
        C0 = with_end[:, k, 1] * E - with_end[:, k, 0] * J1.T
        C = C0 + G @ P @ Gz.T if solver.variant == "paper" else C0
        K = np.linalg.solve(S, C.mT).mT
        F = G - K @ Gz
        after = F @ P @ F.mT + variance * E - K @ C0.mT - C0 @ K.mT + K @ S0 @ K.mT
        return Belief(
            prior=Curve(mean, deviations(G @ P @ G.mT + variance * E)),
            draws=mean + wander[k] + np.einsum("pij,nj->npi", G, xi),
            posterior=Curve(mean - K @ z, deviations(after)),
        )

    t = np.linspace(step.t, step.t_next, POINTS)
    return Interior(t, belief(0), belief(1), working, Y, jacobians)


def _response_to_parabola(
    solver: Solver, A: Matrices, h: float, sigma0: np.ndarray, sigma1: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices that carry (B, I) into the prior's X and its slope, at each point."""
    if solver.variant == "paper":
        kick = np.hstack([sigma0, -SQRT6 * sigma0]) / h
        return A[:, 0, 1, None, None] * kick, A[:, 1, 1, None, None] * kick
    u = np.linspace(0, 1, POINTS)[:, None, None]
    change, sigma = sigma1 - sigma0, sigma0 + u * (sigma1 - sigma0)
    from_B = sigma0 * u + change * u**2 / 2
    from_I = SQRT6 * (sigma0 * (u**2 - u) + change * (2 * u**3 / 3 - u**2 / 2))
    slope = np.concatenate([sigma, SQRT6 * (2 * u - 1) * sigma], axis=2) / h
    return np.concatenate([from_B, from_I], axis=2), slope


def _prior_noise(
    solver: Solver, h: float, d: int, rng: np.random.Generator
) -> Float[np.ndarray, "q+1 draws points d"]:
    """Draw the prior's own wandering across the step, of X and of each derivative."""
    A, Q = moments_of(solver, h / (POINTS - 1))
    white = rng.standard_normal((POINTS - 1, len(A), DRAWS, d))
    noise = np.zeros((len(A), DRAWS, POINTS, d))
    for k, fresh in enumerate(np.einsum("ij,kjnd->kind", np.linalg.cholesky(Q), white)):
        noise[:, :, k + 1] = np.tensordot(A, noise[:, :, k], 1) + fresh
    return noise


def _work(
    structure: Structure,
    scheme: Filter,
    params: Params,
    prior: Prior,
    x: Array,
    P: Array,
    step: Step,
) -> tuple[Working, Array, Array]:
    """Return the step's working, Y and its Jacobians. This is the program that is compiled."""
    lift = structure.lift
    step = step._replace(B=lift(step.B), I=lift(step.I))
    dynamics, x = Dynamics(structure, params), lift(x)
    working = scheme.work(dynamics, prior, x, lift(P), step)
    parts = working, scheme.start(dynamics, x, step), scheme.start_jacobians(dynamics, x, step)
    working, Y, jacobians = jax.tree.map(dense, parts, is_leaf=lambda a: isinstance(a, Unrolled))
    return working, jnp.stack(Y), jnp.stack(jacobians)
