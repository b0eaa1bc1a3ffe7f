"""These tests try the interval on made-up values, whose bias is known."""

import numpy as np
import pytest
from scipy.stats import binomtest

from pnsde_core.questions.estimate import as_probability, two_levels


@pytest.mark.parametrize("pairs, scatter", [(100, 0.1), (100, 1.5), (800, 1.5)])
def test_the_interval_takes_out_a_bias_that_falls_with_epsilon(pairs, scatter):
    rng, held = np.random.default_rng(0), []
    for _ in range(1000):
        exact, error = rng.normal(size=800), 0.15 + scatter * rng.normal(size=800)
        found = two_levels(exact + error, (exact + error / 8)[:pairs], np.nan)
        held.append(found.lower < 0 < found.upper)
    assert 0.94 < np.mean(held) < 0.998


@pytest.mark.parametrize("hits", [0, 1, 300, 1000])
def test_a_probability_has_clopper_and_pearsons_interval(hits):
    values = 1.0 * (np.arange(1000) < hits)
    found = as_probability(two_levels(values, values[:125], np.nan), 1000, 125)
    assert [found.mean - found.below, found.mean + found.above] == pytest.approx(
        [*binomtest(hits, 1000).proportion_ci()]
    )


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_error_has_the_scale_of_the_values(scale):
    values = np.random.default_rng(0).normal(size=100)
    plain, scaled = (two_levels(k * values, k * values[:20], np.nan) for k in (1, scale))
    assert scaled.sampling_error / scale == pytest.approx(plain.sampling_error)
