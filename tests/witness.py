"""diffrax on our models, as an outside witness. The benchmarks use this too."""

import functools

import diffrax
import jax
import jax.numpy as jnp
import numpy as np


class GivenNoise(diffrax.AbstractPath):
    W: jax.Array
    H: jax.Array
    t0: float
    t1: float

    def evaluate(self, t0, t1=None, left=True, use_levy=False):
        k = jnp.round((t0 - self.t0) / (self.t1 - self.t0) * len(self.W)).astype(int)
        return diffrax.SpaceTimeLevyArea(t1 - t0, self.W[k], self.H[k]) if use_levy else self.W[k]


def on_our_paths(model, solver, brownian):
    def solve(W, H):
        return diffeqsolve(model, solver, GivenNoise(W, H, model.t0, model.t1), len(W))

    return np.asarray(jax.jit(jax.vmap(solve))(brownian.B, -brownian.I / np.sqrt(6)))


def terms(model, noise, *, as_written=False):
    """Most of its solvers are Stratonovich's, so an Itô drift is converted here, by JAX alone."""

    def diffusion(t, x, _=None):
        return model.diffusion(*[x] * bool(model.calculus), t, model.params)

    def drift(t, x, _):
        written = model.drift(x, t, model.params)
        if model.calculus != "ito" or as_written:
            return written
        slopes = jax.jacfwd(functools.partial(diffusion, t))(x)
        return written - 0.5 * jnp.einsum("ijk,kj->i", slopes, diffusion(t, x))

    return diffrax.MultiTerm(diffrax.ODETerm(drift), diffrax.ControlTerm(diffusion, noise))


def diffeqsolve(model, solver, noise, steps, adjoint=None, every_step=True):
    return diffrax.diffeqsolve(
        terms(model, noise),
        solver,
        model.t0,
        model.t1,
        (model.t1 - model.t0) / steps,
        jnp.asarray(model.x0),
        saveat=diffrax.SaveAt(t0=True, steps=True) if every_step else diffrax.SaveAt(t1=True),
        max_steps=steps,
        adjoint=adjoint or diffrax.ForwardMode(),
    ).ys
