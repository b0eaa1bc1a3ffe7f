"""This module takes a forecast of a linear model further than steps could.

It serves a drift J x + c that does not change in time. With additive noise, the law at any later
time is a known Gaussian. With other noise and one coordinate, a stable model's law stops changing.
"""

from collections.abc import Sequence

import numpy as np
import scipy
from jaxtyping import Float

from pnsde_core.engine.diagnostics.probe import Probe, probe
from pnsde_core.fitting.problem import dependence
from pnsde_core.fitting.problem.inputs import Inputs, values_at
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.fitting.simulation.paths import Paths, root
from pnsde_core.models.sde import SDE

_DECAYS = 25  # After this many of its time constants, 10⁻¹¹ of the start is left.
_SLOWEST_SHARE = 0.025  # So many draws of the parameters may lag, as the band leaves as many out.
_POINTS = 32  # The drift must be linear at this many states, of all sizes and signs.
_ROUNDING = 1e-11


def last_simulated(
    models: Sequence[SDE], data: Observations, inputs: Inputs, near: float, end: float
) -> float:
    """Return the time up to which a forecast needs steps. It is `end` unless the model is linear.

    The models are draws of one model's parameters. Steps are cheap up to the time `near`.
    """
    model, steady = models[0], max([near, *(each.t[-1] for each in inputs.values())])
    # With several coordinates, noise that grows with the state can upset a stable drift.
    if steady >= end or (model.calculus and model.dimension > 1):
        return end
    if dependence.on_time(model, data.formulas) or not _is_linear(model, inputs, steady):
        return end
    if model.calculus is None:
        return steady
    x = np.abs(model.x0)[None] + 1
    rates = [-_probe(each, inputs, x, steady).jacobian.item() for each in models]
    rate = np.quantile(rates, _SLOWEST_SHARE)
    return min(end, steady + _DECAYS / rate) if rate > 0 else end


def continued(
    model: SDE, inputs: Inputs, x: Paths, t: float, later: np.ndarray, rng: np.random.Generator
) -> Paths:
    """Draw where each of the states x, which are at the last simulated time t, is `later`."""
    if model.calculus:
        return x
    at_zero = _probe(model, inputs, np.zeros((1, model.dimension)), t)
    c, J, sigma = at_zero.drift[0], at_zero.jacobian[0], at_zero.diffusion[0]
    with np.errstate(all="ignore"):  # An unstable model overflows, and its paths count as lost.
        Phi, shift, Q = _transition(J, c, sigma @ sigma.T, later - t)
        roots = np.array([root(each) if np.isfinite(each).all() else each for each in Q])
        noise = np.einsum("pti,tij->ptj", rng.standard_normal(x.shape), roots)
        return np.einsum("tij,ptj->pti", Phi, x) + shift + noise


def _transition(
    J: np.ndarray, c: np.ndarray, noise: np.ndarray, h: Float[np.ndarray, " times"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Φ, b and Q, such that a state x has the law N(Φ x + b, Q) after each time h.

    Van Loan's block exponential gives them over a short time, which is then doubled. Over a long
    time it would overflow, even for a stable model.
    """
    d, doublings = len(c), np.ceil(np.log2(np.maximum(1, h * np.linalg.norm(J, 1))))
    A = np.block([[J, c[:, None]], [np.zeros((1, d + 1))]])  # One more coordinate stays at 1.
    blocks = np.block([[-A, np.pad(noise, (0, 1))], [0 * A, A.T]])
    blocks = scipy.linalg.expm(blocks * (h / 2**doublings)[:, None, None])
    Phi = blocks[:, d + 1 :, d + 1 :].mT
    Q = Phi @ blocks[:, : d + 1, d + 1 :]
    Phi, b, Q = Phi[:, :d, :d], Phi[:, :d, d:], Q[:, :d, :d]
    for n in range(int(doublings.max())):
        doubled = Phi @ Phi, Phi @ b + b, Phi @ Q @ Phi.mT + Q
        is_short = (n < doublings)[:, None, None]
        Phi, b, Q = (np.where(is_short, *pair) for pair in zip(doubled, (Phi, b, Q), strict=True))
    return Phi, b[..., 0], Q


def _is_linear(model: SDE, inputs: Inputs, t: float) -> bool:
    white = np.random.default_rng(0).standard_normal((_POINTS, model.dimension))
    x = (np.abs(model.x0) + 1) * white * np.logspace(-3, 6, _POINTS)[:, None]
    x = np.abs(x) if model.calculus else x  # Such noise often has no value below 0.
    probed = _probe(model, inputs, x, t)
    f, J = probed.drift, probed.jacobian[0]
    with np.errstate(all="ignore"):
        sizes = np.abs(f[0]) + (np.abs(x) + np.abs(x[0])) @ np.abs(J).T
        return bool((np.abs(f - f[0] - (x - x[0]) @ J.T) <= _ROUNDING * sizes).all())


def _probe(model: SDE, inputs: Inputs, x: Float[np.ndarray, "points d"], t: float) -> Probe:
    times = np.full(len(x), t)
    return probe(model, x, times, values_at(inputs, times))
