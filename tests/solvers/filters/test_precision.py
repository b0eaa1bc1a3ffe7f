import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from tests.evidence import statistical

MARGINALISED = pn.Solver("marginalised")


def loud(quiet_coordinates, s=1e5):
    rest = "".join(f"dz{i} = -z{i} dt; z{i}(0) = 1\n" for i in range(quiet_coordinates))
    return pn.parse_model(
        f"dx = -x dt + s dW; dy = -2y dt + 0.7 s dW; x(0) = 0; y(0) = 0; s = {s}\n{rest}"
    )


@pytest.mark.parametrize("steps", [1000, 1024])
@pytest.mark.parametrize("s", [1e5, 1e8])
@pytest.mark.parametrize("quiet_coordinates", [statistical(2), 3])
def test_a_large_noise_gives_the_exact_law_in_small_and_large_models(quiet_coordinates, s, steps):
    model = loud(quiet_coordinates, s)
    brownian = pn.sample_brownian(model, steps, 1000)
    ends = pn.solve(model, MARGINALISED, brownian=brownian).sample[:, -1, :2] / s
    exact = np.sqrt([(1 - np.exp(-2)) / 2, 0.49 * (1 - np.exp(-4)) / 4])
    assert_allclose(ends.std(axis=0), exact, rtol=0.07)
    assert_allclose(ends, pn.reference(model, brownian)[:, -1, :2] / s, atol=0.005)


@pytest.mark.parametrize("quiet_coordinates", [0, 3])
def test_running_out_of_precision_is_not_blamed_on_the_drift(quiet_coordinates):
    model = loud(quiet_coordinates)
    with pytest.raises(ValueError, match="Floating point runs out") as caught:
        pn.transition(model, MARGINALISED, model.x0, 0, 0.001)
    assert "drift" not in str(caught.value)
    remedy = pn.Solver("marginalised", eta=1e5)
    density = pn.transition_log_density(model, remedy, model.x0, 0, 0.001, model.x0)
    assert np.isfinite(density)
