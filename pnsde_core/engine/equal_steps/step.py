"""This module has what both back ends share: one step of one path, and what goes in and out."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from pnsde_core.engine import hook, linalg, pytrees
from pnsde_core.engine.dynamics import Dynamics, Ramp, Structure
from pnsde_core.engine.events import firing
from pnsde_core.engine.hook import Status
from pnsde_core.engine.scheme import Scheme, Step
from pnsde_core.engine.state import State
from pnsde_core.models.parameters import Params


class Constants(NamedTuple):
    """The constants are the traced values that stay the same throughout a run."""

    params: Params
    args: Any  # The scheme's.
    bound: float  # A path whose size passes this has blown up.


class Inputs(NamedTuple):
    """The inputs drive one tile. Each array has the steps first, and any paths last."""

    length: int | None  # How many of the steps to take, if not all. The rest are padding.
    steps: Step
    # Where this is not NaN, a step starts from it and not from where the last one ended.
    restarts: Float[np.ndarray, "steps d paths"] | None = None
    ramps: Mapping[str, Ramp] | None = None  # The parameters that vary, over each step.


class Carry(NamedTuple):
    """The carry is what one tile hands to the next. A path that has ended is still advanced."""

    state: State
    status: Any
    survived: Any  # The number of steps before the one at which the path ended.
    peak: Any  # The largest ‖x‖₁ up to that one.


def take_step(
    structure: Structure,
    scheme: Scheme,
    constants: Constants,
    carry: Carry,
    step: Step,
    start: Any,
    ramps: Any,
) -> Carry:
    """Take one step of one path, from `start` if that is given and is not NaN."""
    state = carry.state
    if start is not None:
        x = linalg.entrywise(lambda new, x: jnp.where(jnp.isnan(new), x, new), start, state["x"])
        state = state | {"x": x}
    dynamics = Dynamics(structure, constants.params, ramps=ramps or {})
    if structure.functions.events:
        state = pytrees.where(carry.survived == 0, firing.at_start(dynamics, state, step.t), state)
    proposal = scheme.advance(dynamics, constants.args, state, step)
    after = hook.after_step(scheme, dynamics, step, state, proposal.state, constants.bound)
    was_fine = carry.status == float(Status.FINE)
    status = jnp.where(was_fine, after.status, carry.status)
    peak = jnp.where(was_fine, jnp.maximum(carry.peak, after.size), carry.peak)
    return Carry(after.state, status, carry.survived + (status == float(Status.FINE)), peak)


def over_paths(
    one_path: Callable[..., Carry], structure: Structure, scheme: Scheme, vmap: Any = jax.vmap
) -> Callable[..., Carry]:
    """Map a function with the last five arguments of `take_step` over the paths, by `vmap`."""
    variables = scheme.variables(structure.functions)
    axes = Carry({name: None if each.is_shared else 0 for name, each in variables.items()}, 0, 0, 0)
    step_axes = Step(t=None, t_next=None, h=None, B=-1, I=-1, white=-1)
    return vmap(one_path, (None, axes, step_axes, -1, None), axes)
