import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pnsde_core.solvers.filters.prior import FAMILIES, ORDERS, moments
from tests import oracle

H, ETA = 1.234, 1.7


@pytest.mark.parametrize("x", [1e-14, 1e-8, 1e-4, 0.01, 0.3, 0.999, 1.001, 7, 100, 1000])
def test_full_precision_against_quadrature(x):
    theta = x / H
    with mpmath.workdps(50):
        rate = mpmath.mpf(theta)

        def a(s):
            return -mpmath.expm1(-rate * s) / rate

        def b(s):
            return mpmath.exp(-rate * s)

        knots = [0, H / 1000, H / 100, H / 10, H]
        products = (lambda s: a(s) ** 2, lambda s: a(s) * b(s), lambda s: b(s) ** 2)
        noise = [float(ETA**2 * mpmath.quad(product, knots)) for product in products]
        transition = [float(a(H)), float(b(H))]
    A, Q = moments("ioup", 1, theta, ETA, H)
    assert_allclose(Q[np.triu_indices(2)], noise, rtol=5e-15)
    # The exponential multiplies the rounding of its argument by θh.
    assert_allclose(A[:, 1], transition, rtol=5e-16 * (1 + x))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("family", FAMILIES)
def test_theta_zero_is_integrated_brownian_motion(family, order):
    A, Q = moments(family, order, 0.0, ETA, H)
    for i, j in np.ndindex(A.shape):
        power, scale = 2 * order + 1 - i - j, math.factorial(order - i) * math.factorial(order - j)
        assert Q[i, j] == pytest.approx(ETA**2 * H**power / (power * scale), rel=2e-15)
        assert A[i, j] == pytest.approx(
            H ** (j - i) / math.factorial(j - i) if j >= i else 0, rel=1e-15
        )


def van_loan(family, order, x):
    """Return A and Q for θ = 1 over the time x, with as many digits as the method cancels."""
    F, n = oracle.feedback(family, order, 1.0), order + 1
    blocks = np.block([[F, np.diag(np.eye(n)[-1])], [np.zeros((n, n)), -F.T]])
    with mpmath.workdps(120 + (family != "periodic") * int(x / 2)):
        both = mpmath.expm(mpmath.matrix(blocks) * (mpmath.mpf(x) / 1024)) ** 1024
        A, Q = both[:n, :n], both[:n, n:] * both[:n, :n].T
        return (np.array(each.tolist(), dtype=float) for each in (A, Q))


@pytest.mark.parametrize("x", [1e-8, 0.124, 7, 1000])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_prior_against_van_loan_in_many_digits(family, order, x):
    theta, k = x / H, np.arange(order + 1)
    A, Q = moments(family, order, theta, ETA, H)
    exact_A, exact_Q = van_loan(family, order, x)
    spans = ETA * theta ** (k - order - 0.5)
    exact_Q, sizes = np.outer(spans, spans) * exact_Q, spans * np.sqrt(np.diag(exact_Q))
    # The rounding of θh itself moves a phase by θh times as much.
    assert (np.abs(Q - exact_Q) <= 1e-14 * (1 + x) * np.outer(sizes, sizes)).all()
    assert_allclose(A * theta ** (k - k[:, None]), exact_A, rtol=1e-13 * (1 + x), atol=1e-300)


def test_many_lengths_at_once_are_each_alone():
    lengths = np.array([0, 1e-9, 0.3, 40])
    A, Q = moments("matern", 3, 2.0, ETA, lengths)
    assert_allclose(A[0], np.eye(4))
    for k, h in enumerate(lengths):
        assert_allclose(
            [A[k], Q[k]], moments("matern", 3, 2.0, ETA, h), rtol=1e-9, atol=1e-11 * (k > 2)
        )
