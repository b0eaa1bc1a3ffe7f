"""This module gives the prior and the posterior inside one step, in continuous time.

The end of the step comes from the filter's own update. The rest follows from the prior's
covariance between each time and the end. The symbols are those of update.py.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler.programs import compiled
from pnsde_core.compiler.unrolled import Unrolled
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import dense
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.scheme import Step
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.filters.prior import Prior, moments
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


def interior(
    model: SDE, solver: Solver, x: np.ndarray, P: np.ndarray, step: Step, seed: int
) -> Interior:
    """Look inside the step from N(x, P). Only the mixture filter reads P."""
    h, d, spread = float(step.h), model.dimension, method_of(solver).spread
    program = compiled(_work, Structure.of(model), scheme_of(model, solver))
    working = jax.tree.map(np.asarray, program(model.params, args_of(solver, h), x, P, step))
    (_, z, J1), (_, Gz, P), S = working.prediction, working.outside, working.posterior.S

    u = np.linspace(0, 1, POINTS)[:, None, None]
    so_far = moments(solver.theta, solver.eta, u * h)
    to_go = moments(solver.theta, solver.eta, (1 - u) * h)
    ends = probe(model, np.stack([x, x]), np.array([step.t, step.t_next]))
    E, mu = np.eye(d), ends.drift[0]
    J0 = ends.jacobian[0] if solver.linearisation == "ekf1" else 0 * E
    whole = moments(solver.theta, solver.eta, h)
    R = solver.measurement_noise * h**2
    S0 = (whole.q11 + R) * E - whole.q01 * (J1 + J1.T) + whole.q00 * J1 @ J1.T

    rng = np.random.default_rng(seed)
    variances, axes = np.linalg.eigh(P)
    xi = rng.standard_normal((DRAWS, len(P))) * np.sqrt(variances.clip(min=0)) @ axes.T
    wander = _prior_noise(solver, h, d, rng)
    response = _response_to_parabola(solver, u, h, *ends.diffusion)

    def belief(order: int) -> Belief:
        """Return the belief in this derivative: 0 for X, and 1 for its slope."""
        gain, variance = ((so_far.a, so_far.q00), (so_far.b, so_far.q11))[order]
        with_X, with_slope = ((so_far.q00, so_far.q01), (so_far.q01, so_far.q11))[order]
        mean = (1 - order) * x + gain[:, 0] * mu
        if spread is Spread.LAW:
            G = response[order] * np.sqrt([h, h / 2]).repeat(model.noises)
        else:
            mean = mean + response[order] @ np.concatenate([step.B, step.I])
            carried = spread is Spread.CARRIED
            G = (1 - order) * E + gain * J0 if carried else np.zeros((POINTS, d, 1))
        C0 = with_slope * to_go.b * E - (with_X + with_slope * to_go.a) * J1.T
        C = C0 + G @ P @ Gz.T if solver.variant == "paper" else C0
        K = np.linalg.solve(S, C.mT).mT
        F = G - K @ Gz
        after = F @ P @ F.mT + variance * E - K @ C0.mT - C0 @ K.mT + K @ S0 @ K.mT
        return Belief(
            prior=Curve(mean, deviations(G @ P @ G.mT + variance * E)),
            draws=mean + wander[order] + np.einsum("pij,nj->npi", G, xi),
            posterior=Curve(mean - K @ z, deviations(after)),
        )

    return Interior(np.linspace(step.t, step.t_next, POINTS), belief(0), belief(1), working)


def _response_to_parabola(
    solver: Solver, u: np.ndarray, h: float, sigma0: np.ndarray, sigma1: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices that carry (B, I) into the prior's X and into its slope, at each u."""
    if solver.variant == "paper":
        so_far = moments(solver.theta, solver.eta, u * h)
        kick = np.hstack([sigma0, -SQRT6 * sigma0]) / h
        return so_far.a * kick, so_far.b * kick
    change, sigma = sigma1 - sigma0, sigma0 + u * (sigma1 - sigma0)
    from_B = sigma0 * u + change * u**2 / 2
    from_I = SQRT6 * (sigma0 * (u**2 - u) + change * (2 * u**3 / 3 - u**2 / 2))
    slope = np.concatenate([sigma, SQRT6 * (2 * u - 1) * sigma], axis=2) / h
    return np.concatenate([from_B, from_I], axis=2), slope


def _prior_noise(
    solver: Solver, h: float, d: int, rng: np.random.Generator
) -> Float[np.ndarray, "2 draws points d"]:
    """Draw the prior's own wandering across the step, of X and of its slope."""
    prior = Prior.over(h / (POINTS - 1), theta=solver.theta, eta=solver.eta, measurement_noise=0)
    noise = np.zeros((2, DRAWS, POINTS, d))
    for k, (shared, own) in enumerate(rng.standard_normal((POINTS - 1, 2, DRAWS, d))):
        X, V = noise[:, :, k]
        noise[0, :, k + 1] = X + prior.a * V + prior.l00 * shared
        noise[1, :, k + 1] = prior.b * V + prior.l10 * shared + np.sqrt(prior.rest) * own
    return noise


def _work(
    structure: Structure,
    scheme: Filter,
    params: Params,
    prior: Prior,
    x: Array,
    P: Array,
    step: Step,
) -> Working:
    lift = structure.lift
    step = step._replace(B=lift(step.B), I=lift(step.I))
    working = scheme.work(Dynamics(structure, params), prior, lift(x), lift(P), step)
    return jax.tree.map(dense, working, is_leaf=lambda part: isinstance(part, Unrolled))
