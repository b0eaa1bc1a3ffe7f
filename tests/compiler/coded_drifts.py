"""Drifts that one kernel cannot hold, or only just can. Run as a script by test_kernel.py."""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import pnsde_core as pn

TABLE = np.linspace(-9, 9, 50_000)


def coupled(d):
    A = np.eye(d) + np.random.default_rng(d).normal(size=(d, d)) / d
    return lambda x, t, p: -A @ jnp.tanh(x)


DRIFTS = {
    "scatter": (3, lambda x, t, p: (-x).at[jnp.array([0, 0, 2])].add(jnp.sin(x) / 3)),
    "sort": (3, lambda x, t, p: jnp.sort(x) / 4 - x),
    "solve": (3, lambda x, t, p: -jnp.linalg.solve(jnp.eye(3) + jnp.outer(x, x), x)),
    "cond": (
        2,
        lambda x, t, p: jax.lax.cond(t < 0.5, lambda: -x, lambda: -(x**3) * jnp.log2(2 + x**2)),
    ),
    "table": (1, lambda x, t, p: jnp.interp(x, TABLE, -np.tanh(TABLE))),
    "fft": (4, lambda x, t, p: jnp.fft.irfft(jnp.fft.rfft(x) * jnp.array([0, -1, -4]))),
    "unread parameter": (1, lambda x, t, p: jnp.where(True, -x, p["k"])),
    "empty parameter": (1, lambda x, t, p: p["none"].sum() - x),
    "7 coordinates": (7, coupled(7)),
    "50 coordinates": (50, coupled(50)),
}


def worst_error(name):
    """Of a tolerance and of equal steps, against Heun's method on the same Brownian path."""
    d, drift = DRIFTS[name]
    noise, params = np.linspace(0.1, 0.5, d)[:, None], {"k": 2.0, "none": np.zeros(0)}
    if name != "empty parameter":
        del params["none"]
    model = pn.SDE(drift, lambda t, p: noise, np.linspace(1, 2, d), params=params)
    adaptive = pn.solve(model, pn.Solver("conditional", tolerance=1e-3), 4)
    fine, x = adaptive.brownian(2048), model.x0
    equal = pn.solve(model, pn.Solver("conditional"), brownian=fine)
    slope, h = jax.jit(lambda x, t: drift(x, t, params)), 1 / 2048
    for k, B in enumerate(fine.B[0]):
        first = np.asarray(slope(x, k * h))
        x = (
            x
            + h / 2 * (first + np.asarray(slope(x + h * first + noise @ B, k * h + h)))
            + noise @ B
        )
    return max(np.abs(each.mean[0, -1] - x).max() for each in (adaptive, equal))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(worst_error(name), flush=True)
