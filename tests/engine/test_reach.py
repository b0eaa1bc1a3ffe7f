"""How far a level strays inside a step, against the same paths in fine detail."""

import jax
import jax.numpy as jnp
import numpy as np

import pnsde_core as pn
from pnsde_core.engine.reach import level_bounds
from pnsde_core.engine.scheme import Step

MODEL = pn.parse_model(
    "dx = v dt; dv = -4 sin(x) dt + 0.8 dW1 + 0.3 dW2; x(0.3) = 1; v(0.3) = 0; t = 0.3 .. 2.3"
)


def levels(x, t):
    """One with noise, one that has it through the drift alone, and a curved one that moves."""
    return jnp.array([x[1], x[0], x[0] ** 2 + x[1] ** 2 - t])


def test_a_level_stays_within_its_reach_and_comes_near_it():
    steps, each, paths = 16, 128, 100
    fine = pn.sample_brownian(MODEL, steps * each, paths)
    x, coarse = pn.reference(MODEL, fine), fine.coarsen(each)
    t = np.linspace(MODEL.t0, MODEL.t1, steps * each + 1)

    def one(x, y, t, B, I):
        drift, diffusion = MODEL.drift, MODEL.diffusion
        motion = lambda x, t: drift(x, t, {}), lambda x, t: diffusion(t, {})
        return level_bounds(levels, *motion, x, y, Step(t, t + 2 / steps, 2 / steps, B, I, None))

    ends = x[:, :-1:each], x[:, each::each], np.tile(t[:-1:each], (paths, 1))
    found = jax.jit(jax.vmap(jax.vmap(one)))(*ends, coarse.B, coarse.I)
    inside = jax.vmap(jax.vmap(levels), (0, None))(x, t)[:, 1:].reshape(paths, steps, each, 3)
    above = inside.max(axis=2) - np.maximum(found.start, found.end)
    below = np.minimum(found.start, found.end) - inside.min(axis=2)
    used = np.maximum(above, below) / found.reach
    assert (used.max(axis=(0, 1)) > 0.4).all() and used[..., :2].max() < 1
    # The bound is to first order in the noise, so a curved level passes it now and then.
    assert np.mean(used[..., 2] > 1) < 0.002
