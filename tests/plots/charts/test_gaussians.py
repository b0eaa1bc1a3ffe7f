import numpy as np
import pytest

from pnsde_core.plots.charts.gaussians import ellipse


def test_an_ellipse_holds_95_percent():
    mean, cov = np.array([1.0, -2.0]), np.array([[2.0, 1.3], [1.3, 1.0]])

    def distance(x):
        return np.einsum("ni,ij,nj->n", x - mean, np.linalg.inv(cov), x - mean)

    edge = distance(ellipse(mean, cov).T)
    draws = np.random.default_rng(0).multivariate_normal(mean, cov, 100_000)
    assert np.ptp(edge) < 1e-10
    assert np.mean(distance(draws) < edge[0]) == pytest.approx(0.95, abs=0.003)
