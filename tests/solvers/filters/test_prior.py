import mpmath
import pytest
from numpy.testing import assert_allclose

from pnsde_core.solvers.filters.prior import moments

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
    result = moments(theta, ETA, H)
    assert_allclose(result[2:], noise, rtol=5e-15)
    # The exponential multiplies the rounding of its argument by θh.
    assert_allclose(result[:2], transition, rtol=5e-16 * (1 + x))


def test_theta_zero_is_integrated_brownian_motion():
    expected = [H, 1, ETA**2 * H**3 / 3, ETA**2 * H**2 / 2, ETA**2 * H]
    assert_allclose(moments(0.0, ETA, H), expected, rtol=1e-15)
