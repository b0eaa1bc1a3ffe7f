"""This module runs a scheme over equal steps inside a JAX transform, on the plain back end.

It does in JAX what `run.py` does in NumPy, and draws the same random numbers. No value is known
here, so nothing can be checked or warned of.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.engine.diagnostics.divergence import Losses, bound_from
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.equal_steps import plain
from pnsde_core.engine.equal_steps.run import grid_of
from pnsde_core.engine.equal_steps.step import Carry, Constants, Inputs
from pnsde_core.engine.hook import Status
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.randomness import Purpose, Seed, normals
from pnsde_core.engine.record import Record
from pnsde_core.engine.scheme import Scheme, Step
from pnsde_core.engine.state import Kept, State, initial_state, kept
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE, closes_over_tracer, functions_of


def run(model: SDE, scheme: Scheme, args: Any, noise: Parabolas, x0: Any, seed: Seed) -> Record:
    """Solve each path of the noise, from its row of x0 or else from the model's start."""
    (paths, steps, _), d = noise.B.shape, model.dimension
    structure = Structure(functions_of(model), unrolled=False)
    own = functools.partial(normals, seed, Purpose.SOLVER, steps)
    start = initial_state(
        scheme.variables(structure.functions),
        jnp.broadcast_to(model.x0 if x0 is None else x0, (paths, d)),
        functools.partial(own, at_start=True),
    )
    white = own((paths, steps, d)) if scheme.draws else None
    t, h = grid_of(model, steps), np.full(steps, (model.t1 - model.t0) / steps)
    paths_last = jax.tree.map(lambda each: each.transpose(1, 2, 0), (*noise, white))
    # A cache would keep the tracer alive.
    is_cached = not (closes_over_tracer(structure.functions) or scheme.closes_over_tracer)
    states, totals, peak, at, undefined = (_cached_run if is_cached else _run)(
        structure, scheme, model.params, args, model.x0, start, Step(t[:-1], t[1:], h, *paths_last)
    )
    return Record(states, totals, peak, Losses(at, undefined))


def nan_where(is_lost: Any, values: Any) -> Any:
    """Return the values, with NaN in each row that is lost.

    A product makes their derivatives NaN too. With `where`, those would pass for 0.
    """
    mark = jnp.where(is_lost, jnp.nan, 1)
    return values * jnp.expand_dims(mark, range(mark.ndim, values.ndim))


def _run(
    structure: Structure,
    scheme: Scheme,
    params: Params,
    args: Any,
    x0: Any,
    start: State,
    steps: Step,
) -> tuple[Any, ...]:
    """Return the fields of a `Record`, and then those of its `Losses`."""
    steps, variables = jax.tree.map(jnp.asarray, steps), scheme.variables(structure.functions)
    dynamics, x0, t0 = Dynamics(structure, params), jnp.asarray(x0), steps.t[0]
    fields = dynamics.drift(x0, t0), dynamics.diffusion(x0, t0)
    bound = jax.lax.stop_gradient(bound_from(start["x"], *fields, steps.t_next[-1] - t0))
    carry = Carry(start, *jnp.zeros((3, len(start["x"]))))
    carry, later = plain.run(
        structure, scheme, Constants(params, args, bound), carry, Inputs(None, steps)
    )
    survived = carry.survived.astype(int)
    is_lost = jnp.arange(len(steps.t) + 1) > survived[:, None]

    def whole(name: str) -> Array:
        values = jnp.concatenate([start[name][None], later[name]])
        if variables[name].is_shared:
            return values[None]
        return nan_where(is_lost, values.swapaxes(0, 1))

    states = {name: whole(name) for name in later}
    totals = {name: carry.state[name] for name in kept(variables, Kept.AT_THE_END)}
    at = jnp.append(steps.t_next, jnp.inf)[survived]
    return states, totals, carry.peak, at, carry.status == Status.UNDEFINED


_cached_run = jax.jit(_run, static_argnums=(0, 1))
