import tracemalloc

import numpy as np
from numpy.testing import assert_array_equal

import pnsde_core as pn
from pnsde_core.engine import randomness
from pnsde_core.solvers import brownian


def test_noise_that_comes_in_blocks_is_the_same_noise(monkeypatch):
    model, solver = pn.load_model("lorenz"), pn.Solver("gaussian")

    def results():
        paths = pn.sample_brownian(model, 100, 300, seed=5)
        finer = pn.sample_brownian(model, 400, seed=5, given=paths)
        return paths.I, finer.B, pn.solve(model, solver, 300, 300, seed=5).sample

    whole = results()
    monkeypatch.setattr(randomness, "_NUMBERS_AT_ONCE", 700)
    monkeypatch.setattr(brownian, "_NUMBERS_AT_ONCE", 5000)
    for got, expected in zip(results(), whole, strict=True):
        assert_array_equal(got, expected)


def test_many_noises_need_little_memory():
    model = pn.SDE(lambda x, t: -x, lambda t: np.full((1, 50), 0.1), 0.0)
    tracemalloc.start()
    pn.solve(model, pn.Solver(), steps=8192, paths=64)  # Its noise is 420 MB.
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6
