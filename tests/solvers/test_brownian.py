import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pnsde_core as pn

SPAN = 1.234
MODEL = pn.SDE(lambda x, t: -x, lambda t: jnp.ones((1, 2)), [0.0], 0.3, 0.3 + SPAN)


def assert_standard_and_independent(brownian):
    h = SPAN / brownian.steps
    white = np.hstack([brownian.B / np.sqrt(h), brownian.I / np.sqrt(h / 2)])
    white = white.reshape(brownian.paths, -1)
    assert_allclose(white.mean(axis=0), 0, atol=0.02)
    assert_allclose(np.cov(white.T), np.eye(white.shape[1]), atol=0.03)


def test_law_of_drawn_merged_and_refined_steps():
    brownian = pn.sample_brownian(MODEL, 6, paths=50_000, seed=1)
    assert_standard_and_independent(brownian)
    assert_standard_and_independent(brownian.coarsen(3))
    assert_standard_and_independent(pn.sample_brownian(MODEL, 8, given=brownian.coarsen(3)))


def test_sign_of_the_bend_against_a_fine_paths_time_integral():
    fine = pn.sample_brownian(MODEL, 2**14, paths=20, seed=2)
    W = np.concatenate([np.zeros((20, 1, 2)), fine.B.cumsum(axis=1)], axis=1)
    time_average = np.trapezoid(W, axis=1) / fine.steps
    whole = fine.coarsen(fine.steps)
    u = np.linspace(0, 1, 2001)[None, :, None]
    parabola = whole.B * u + np.sqrt(6) * u * (u - 1) * whole.I
    assert np.abs(whole.I).mean() > 0.3
    assert_allclose(np.trapezoid(parabola, u, axis=1), time_average, atol=1e-4)


def test_coarsening_in_stages_is_coarsening_at_once():
    fine = pn.sample_brownian(MODEL, 60, paths=3, seed=3)
    assert_allclose(fine.coarsen(3).coarsen(5).I, fine.coarsen(15).I, atol=1e-14)


def test_refined_paths_coarsen_back():
    coarse = pn.sample_brownian(MODEL, 5, paths=3, seed=4)
    back = pn.sample_brownian(MODEL, 40, given=coarse).coarsen(8)
    assert_allclose([back.B, back.I], [coarse.B, coarse.I], atol=1e-14)


def test_a_path_depends_on_the_seed_and_not_on_the_number_of_paths():
    many = pn.sample_brownian(MODEL, 4, paths=1100, seed=5)
    assert_array_equal(many.B[:600], pn.sample_brownian(MODEL, 4, paths=600, seed=5).B)
    assert len(np.unique(many.B)) == many.B.size
    assert not np.isin(pn.sample_brownian(MODEL, 4, seed=6).B, many.B).any()


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda b: pn.reference(MODEL.with_span(0, 2), b.coarsen(2).repeat(2)), "last 1.234.*2"),
        (lambda b: b.coarsen(4), "Cannot merge 6 steps in groups of 4"),
        (lambda b: pn.sample_brownian(MODEL, 18, given=b), "power of two"),
        (lambda b: pn.Brownian(b.B, b.I[:, :3]), r"\(1, 6, 2\) and \(1, 3, 2\)"),
        (lambda b: pn.Brownian(b.B * np.nan, b.I), "B must be finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(pn.sample_brownian(MODEL, 6))
