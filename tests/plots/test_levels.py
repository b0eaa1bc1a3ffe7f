"""A level is drawn as a line only where it is a threshold on the coordinate shown."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.plots.levels import thresholds

MODEL = pn.parse_model("dx = dW; dy = x dt; x(0) = 0.5; y(0) = 0; a = 3")
T = np.linspace(0, 1, 5)


@pytest.mark.parametrize(
    "level, lines",
    [
        (lambda x, t, p: p["a"] * jnp.exp(-t) - x[0], [3 * np.exp(-T)]),
        (lambda x, t, p: jnp.log(x[0]) - 1, [np.e + 0 * T]),
        (lambda x, t, p: -x[0], [0 * T]),
        (lambda x, t, p: jnp.abs(x[0]) - 1 - t, [-1 - T, 1 + T]),
        (lambda x, t, p: x[0] - x[1] - 1, []),
        (lambda x, t, p: jnp.maximum(x[0], x[1]) - 9, []),
        (lambda x, t, p: x[1] - 1, []),
        (lambda x, t, p: t - 0.5, []),
        (lambda x, t, p: jnp.sin(x[0]), []),
    ],
)
def test_a_level_has_a_line_for_each_threshold_on_the_coordinate_alone(level, lines):
    found = thresholds(level, MODEL, "x", T)
    assert_allclose(found, np.reshape(lines, (-1, len(T))), atol=1e-11)
