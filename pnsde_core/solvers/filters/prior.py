"""This module has the filters' prior: an integrated Ornstein–Uhlenbeck process on each coordinate.

The prior models a coordinate X and its slope V by dX = V dt, dV = −θ V dt + η dW. Over a time h it
maps (X, V) to (X + a V, b V) plus Gaussian noise of covariance [[q00, q01], [q01, q11]]. At θ = 0
this is integrated Brownian motion.
"""

import math
from typing import Any, NamedTuple

import numpy as np

# The Taylor series of q00 / (η² h³) in −θh, which reaches full precision for θh < 1.
_Q00_SERIES = [(2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(24)]
# Between these, a product of two variances neither underflows nor overflows.
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-150, 1e150


class Moments(NamedTuple):
    """These are the coefficients of the prior's transition, named as in the module docstring."""

    a: Any
    b: Any
    q00: Any
    q01: Any
    q11: Any


def moments(theta: float, eta: float, h: float | np.ndarray) -> Moments:
    """Return the prior's transition over a time h, to full precision for every θh ≥ 0."""
    x = theta * np.asarray(h, dtype=np.float64)
    once, twice = _mean_decay(x), _mean_decay(2 * x)
    # The closed form cancels for small θh. Each branch gets only arguments that suit it.
    series = np.polynomial.polynomial.polyval(-np.minimum(x, 1), _Q00_SERIES)
    closed = (1 - 2 * once + twice) / np.maximum(x, 1) ** 2
    return Moments(
        a=h * once,
        b=np.exp(-x),
        q00=eta**2 * h**3 * np.where(x < 1, series, closed),
        q01=eta**2 * (h * once) ** 2 / 2,
        q11=eta**2 * h * twice,
    )


def _mean_decay(x: np.ndarray) -> np.ndarray:
    """Return (1 − e⁻ˣ)/x, which is 1 at x = 0.

    SciPy has this, but importing it would add a tenth of a second to the dashboard's start.
    """
    return np.divide(-np.expm1(-x), x, out=np.ones_like(x), where=x > 0)


class Prior(NamedTuple):
    """This is one step of the prior, with its noise factored.

    The noise is (l00 ε, l10 ε + ε'), where ε is standard normal and ε' is independent of it. `rest`
    is the variance of ε' plus the measurement noise R, which enters in the same place.
    """

    a: float
    b: float
    l00: float
    l10: float
    rest: float

    @classmethod
    def over(cls, h: Any, *, theta: float, eta: float, measurement_noise: float) -> "Prior":
        """Return the prior for a step of length h, or for an array of such lengths.

        Raise `ValueError` if its variances are too large or too small to compute with.
        """
        with np.errstate(all="ignore"):
            a, b, q00, q01, q11 = moments(theta, np.float64(eta), np.float64(h))
            l00 = np.sqrt(q00)
            l10 = q01 / l00
            rest = q11 - l10**2 + measurement_noise * h * h
        if not all(np.all((v > _LEAST_VARIANCE) & (v < _MOST_VARIANCE)) for v in (q00, rest)):
            raise ValueError(
                f"With θ = {theta:g}, η = {eta:g} and a step of {np.min(h):g}, the prior's "
                "variance is out of floating-point range. Bring θ and η nearer to 1, or rescale "
                "time."
            )
        return cls(*(value if np.ndim(h) else float(value) for value in (a, b, l00, l10, rest)))
