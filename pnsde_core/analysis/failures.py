"""The settings in which a filter is known to give a wrong answer."""

import numpy as np
from scipy.linalg import expm, matrix_balance

from pnsde_core.engine.probe import probe, probe_start
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.prior import Prior
from pnsde_core.solvers.solver import Solver, flaw_of, march_of, method_of, prior_of
from pnsde_core.solvers.table import Flaw, Spread

_STEPS = 2048
_NOTICEABLE_ERROR = 0.05
_COST_OF_UNITS = 4


def known_failure(model: SDE, solver: Solver) -> str | None:
    """Why this solver fails on this model, in a sentence; None if it is not known to."""
    flaw = flaw_of(solver)
    if flaw is Flaw.SHRINKS_NOISE:
        bias = (
            "The paper's marginalised EKF1 is biased at every step size where noise reaches a "
            "coordinate only through the drift: conditioning on the residual then shrinks the "
            "Brownian increment's own variance."
        )
        full_noise = np.linalg.matrix_rank(probe_start(model).diffusion[0]) == model.dimension
        return bias + " This model starts with noise on every coordinate, so it may escape." * bool(
            full_noise
        )
    if flaw is Flaw.MISREADS_CURVATURE and jacobian_varies_with_noise(model):
        return (
            "The paper's mixture EKF1 does not converge, or only very slowly, on models like this "
            "one: the drift's Jacobian changes along a noisy direction, so the update mistakes "
            "the noise for evidence about earlier errors."
        )
    return None


def jacobian_varies_with_noise(model: SDE) -> bool:
    """Whether the Jacobian changes when points along a few paths are pushed by each noise.

    A finite push is used, as the second derivative can vanish at a point: the double well's does.
    """
    x, t = _typical_points(model)
    here = probe(model, x, t)
    for push in np.moveaxis(here.diffusion, 2, 0) * 0.1 * np.sqrt(model.t1 - model.t0):
        there = probe(model, x + push, t).jacobian
        with np.errstate(invalid="ignore"):
            if (np.abs(there - here.jacobian) > 1e-9 * np.abs(here.jacobian) + 1e-300).any():
                return True
    return False


def dependence_on_units(model: SDE, solver: Solver, steps: int) -> str | None:
    """A sentence, if EKF1 would do much better here with the coordinates in other units.

    The prior has one η for all coordinates, so EKF1's mean depends on their scales. This compares
    its step on the model's linearisation with the same step in units that balance the Jacobian.
    """
    gain_is_the_priors = solver.variant == "drift_only" or method_of(solver).spread is Spread.RUNS
    if solver.linearisation != "ekf1" or not gain_is_the_priors or model.dimension == 1:
        return None
    J = probe(model, *_typical_points(model)).jacobian
    J, h = J[np.isfinite(J).all(axis=(1, 2))], (model.t1 - model.t0) / steps
    prior = prior_of(solver, h)
    if not len(J):
        return None
    coupling = np.abs(J).mean(axis=0) * (1 - np.eye(model.dimension))
    _, (units, _) = matrix_balance(coupling, permute=False, separate=True)
    rescale = units / units[:, None]
    with np.errstate(all="ignore"):
        exact = expm(h * J * rescale)
        given, balanced = (
            steps * np.linalg.norm(step - exact, axis=(1, 2)).mean()
            for step in (_ekf1_step(prior, J) * rescale, _ekf1_step(prior, J * rescale))
        )
    if not given > max(_NOTICEABLE_ERROR, _COST_OF_UNITS * balanced):
        return None
    small, large = model.names[units.argmin()], model.names[units.argmax()]
    return (
        "EKF1's prior has one η for all coordinates, so its answer depends on their units, and "
        f"here that costs accuracy: {large} moves on a scale about {units.max() / units.min():g} "
        f"times that of {small}. Its band does not show this. Measure {large} in larger units, or "
        "use EKF0."
    )


def _ekf1_step(prior: Prior, J: np.ndarray) -> np.ndarray:
    """The matrix that one step applies to x on dx = Jx dt, in the symbols of the update."""
    E = np.eye(J.shape[-1])
    D, U = prior.l10 * E - prior.l00 * J, E + prior.a * J
    K = prior.l00 * D.mT @ np.linalg.pinv(D @ D.mT + prior.rest * E, hermitian=True)
    return U - K @ (prior.b * J - J @ U)


def _typical_points(model: SDE) -> tuple[np.ndarray, np.ndarray]:
    march = march_of(model, "shark", _STEPS, keep=np.arange(0, _STEPS, _STEPS // 16))
    return march.run(4).states["x"].reshape(-1, model.dimension), np.tile(march.t[march.keep], 4)
