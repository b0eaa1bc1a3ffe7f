"""This module has the filters' priors, which are linear SDEs that each coordinate follows alone.

A prior of order q models Y = (X, X′, … X⁽q⁾). Each entry's derivative is the next entry, and the
last one's is a linear pull, which its *family* sets, plus η times white noise. Over a time h it
maps Y to A Y plus Gaussian noise of covariance Q.

The paper's prior is "ioup" at order 1: dX = V dt, dV = −θ V dt + η dW. The others are standard for
ODEs. Using them here is this project's addition, and docs/priors.md has the evidence.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from pnsde_core.compiler.tracers import numpy_for

ORDERS = (1, 2, 3, 4)

# The Taylor series of Q₀₀ / (η² h³) in −θh, which reaches full precision for θh < 1.
_Q00_SERIES = [(2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(24)]
# Up to this θh, this many terms of the series for A and Q leave out less than rounding does.
_SERIES_REACH, _TERMS = 0.125, 24
_MOST_HALVINGS = 40  # Of a traced θh, which may thus be up to 10¹¹.
# Between these, a product of two variances neither underflows nor overflows.
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-150, 1e150

Matrices = Float[np.ndarray, "*times q+1 q+1"]


class Family(NamedTuple):
    """A family of priors pulls on X⁽q⁾ with the sum over k of −pull(q, k) θ^(q+1−k) X⁽ᵏ⁾."""

    title: str
    theta_is: str
    pull: Callable[[int, int], float]


# The keys are public names, which programs and links rely on.
FAMILIES = {
    "ioup": Family("IOUP", "mean reversion", lambda q, k: k == q),
    "matern": Family("Matérn", "inverse time scale", lambda q, k: math.comb(q + 1, k)),
    "periodic": Family("periodic", "angular frequency", lambda q, k: k == q - 1),
}
PAPERS_PRIOR = "ioup", 1


def moments(
    prior: str, order: int, theta: float, eta: float, h: float | np.ndarray
) -> tuple[Matrices, Matrices]:
    """Return the transition matrix A and the process noise Q over a time h, for any θh ≥ 0.

    θ and η may be traced. The series is then used for every prior, as it is smooth at θ = 0.
    """
    h, xp = np.asarray(h, dtype=np.float64), numpy_for(theta, eta)
    if (prior, order) == PAPERS_PRIOR and xp is np:
        return _in_closed_form(theta, eta, h)
    # Van Loan's matrix exponential overflows at large θh. So halve h, and double back afterwards.
    reach = theta * h.max(initial=0) / _SERIES_REACH
    halvings = xp.maximum(xp.frexp(reach if xp is np else jax.lax.stop_gradient(reach))[1], 0)
    short, k = h * 0.5**halvings, np.arange(order + 1)
    # With `short` as the unit of time, the entries of F are of order 1 at most.
    pulls = [
        -FAMILIES[prior].pull(order, j) * (theta * short) ** (order + 1 - j) for j in k.tolist()
    ]
    F = np.eye(order + 1, k=1) + (k == order)[:, None] * xp.stack(pulls, axis=-1)[..., None, :]
    A, Q = _doubled(*_by_series(F), halvings)
    short = short[..., None]
    spans = short ** (order + 0.5 - k)
    # Above its diagonal, A has positive powers of the time. Below it, A vanishes with the time.
    units = xp.where(short > 0, short, 1)[..., None] ** (k - k[:, None])
    A = xp.where(short[..., None] > 0, A * units, np.eye(order + 1))
    return A, eta**2 * spans[..., :, None] * Q * spans[..., None, :]


def _by_series(F: Matrices) -> tuple[Matrices, Matrices]:
    """Return exp(F) and ∫₀¹ exp(sF) G exp(sFᵀ) ds, where the noise G acts on the last entry."""
    E = np.eye(F.shape[-1])
    G = np.diag(E[-1])

    def horner(k: Any, A: Matrices, Q: Matrices) -> tuple[Matrices, Matrices]:
        FQ, n = F @ Q, _TERMS - k
        return E + F @ A / n, G + (FQ + FQ.mT) / (n + 1)

    return _repeated(horner, E + 0 * F, G + 0 * F, _TERMS, _TERMS)


def _doubled(A: Matrices, Q: Matrices, times: Any) -> tuple[Matrices, Matrices]:
    """Return A and Q over a time that has been doubled this many times."""
    return _repeated(lambda _, A, Q: (A @ A, Q + A @ Q @ A.mT), A, Q, times, _MOST_HALVINGS)


def _repeated(
    update: Callable[..., Any], A: Matrices, Q: Matrices, times: Any, most: int
) -> tuple[Matrices, Matrices]:
    """Apply `update(k, A, Q)` for each k below `times`. If traced, that must be at most `most`."""
    if numpy_for(A) is np:
        return functools.reduce(lambda pair, k: update(k, *pair), range(times), (A, Q))

    def turn(k: Any, pair: Any) -> Any:
        return jax.lax.cond(k < times, lambda: update(k, *pair), lambda: pair)

    # Reverse mode needs a loop of a fixed length.
    return jax.lax.fori_loop(0, most, turn, (A, Q * jnp.where(times <= most, 1, jnp.nan)))


def _in_closed_form(theta: float, eta: float, h: np.ndarray) -> tuple[Matrices, Matrices]:
    """Return A and Q of the paper's prior, to full precision."""
    x = theta * h
    once, twice = _mean_decay(x), _mean_decay(2 * x)
    # The closed form cancels for small θh. Each branch gets only arguments that suit it.
    series = np.polynomial.polynomial.polyval(-np.minimum(x, 1), _Q00_SERIES)
    closed = (1 - 2 * once + twice) / np.maximum(x, 1) ** 2
    q00, q01 = eta**2 * h**3 * np.where(x < 1, series, closed), eta**2 * (h * once) ** 2 / 2
    A = np.stack([1 + 0 * h, h * once, 0 * h, np.exp(-x)], axis=-1)
    Q = np.stack([q00, q01, q01, eta**2 * h * twice], axis=-1)
    return A.reshape(*h.shape, 2, 2), Q.reshape(*h.shape, 2, 2)


def _mean_decay(x: np.ndarray) -> np.ndarray:
    """Return (1 − e⁻ˣ)/x, which is 1 at x = 0.

    SciPy has this, but importing it would add a tenth of a second to the dashboard's start.
    """
    return np.divide(-np.expm1(-x), x, out=np.ones_like(x), where=x > 0)


class Prior(NamedTuple):
    """This is what an update needs of one step of the prior: how it moves X and the slope X′.

    `a` and `b` are the first two rows of A. The noise on X and X′ is (l00 ε, l10 ε + ε'), where ε
    is standard normal and ε' is independent of it. `rest` is the variance of ε' plus the
    measurement noise R, which enters in the same place.
    """

    a: tuple[float, ...]
    b: tuple[float, ...]
    l00: float
    l10: float
    rest: float

    @classmethod
    def over(
        cls, h: Any, *, prior: str, order: int, theta: float, eta: float, measurement_noise: float
    ) -> "Prior":
        """Return the prior for a step of length h, or for an array of such lengths.

        Raise `ValueError` if its variances are too large or too small to compute with. If a setting
        is traced, that gives NaN, as a value out of its range does.
        """
        xp = numpy_for(theta, eta, measurement_noise)
        with np.errstate(all="ignore"):
            A, Q = moments(prior, order, theta, xp.float64(eta), h)
            l00 = xp.sqrt(Q[..., 0, 0])
            l10 = Q[..., 0, 1] / l00
            rest = Q[..., 1, 1] - l10**2 + measurement_noise * h * h
        variances = xp.array([Q[..., 0, 0], rest])
        is_in_range = xp.all((variances > _LEAST_VARIANCE) & (variances < _MOST_VARIANCE))
        if xp is not np:
            is_valid = is_in_range & (theta >= 0) & (eta > 0) & (measurement_noise >= 0)
            l00 = l00 * jnp.where(is_valid, 1, jnp.nan)
        elif not is_in_range:
            raise ValueError(
                f"With θ = {theta:g}, η = {eta:g} and a step of {np.min(h):g}, the prior's "
                "variance is out of floating-point range. Bring θ and η nearer to 1, or rescale "
                "time."
            )
        number: Any = float if xp is np and not np.ndim(h) else xp.asarray
        a, b = (tuple(map(number, xp.moveaxis(A[..., row, :], -1, 0))) for row in (0, 1))
        return cls(a, b, number(l00), number(l10), number(rest))

    @property
    def is_like_the_papers(self) -> bool:
        """This says whether it has order 1, and X itself pulls on nothing."""
        return len(self.a) == 2 and self.b[0] == 0

    def extrapolate(self, Y: Sequence[Any]) -> tuple[Any, Any]:
        """Return X and X′ at the step's end. The entries of Y may be vectors or matrices."""
        x, slope = (
            functools.reduce(operator.add, map(operator.mul, Y, row)) for row in (self.a, self.b)
        )
        return x, slope
