"""The compiled inner loop: a fixed-size tile of paths and steps.

A run is cut into tiles of one shape, and the number of steps to take is a traced value. So the
number of paths and the step size compile nothing, the working set stays in the processor's cache,
and no call holds the processor for long.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler import fusion
from pnsde_core.compiler.kernel import as_one_kernel
from pnsde_core.compiler.unrolled import Unrolled, entries_of
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.scheme import Scheme, State, Step, shape_of
from pnsde_core.models.parameters import Params

_NARROW = 8
_SMALL_STEP = 100  # Up to this, a kernel takes longer to compile than it would save.
_NUMBERS_PER_TILE = 2**18


class Shape(NamedTuple):
    steps: int
    paths: int

    @classmethod
    def suiting(cls, structure: Structure, scheme: Scheme, paths: int) -> "Shape":
        """Few paths of a large step go one by one, each as one kernel."""
        size = structure.functions.operations * (structure.dimension + structure.noises)
        kernel_wins = not structure.unrolled or size > _SMALL_STEP
        width = 256 if structure.unrolled else 64
        if paths <= _NARROW:
            width = 1 if scheme.is_long and kernel_wins else _NARROW
        each = max(structure.dimension**2, structure.noises)
        return cls(int(np.clip(_NUMBERS_PER_TILE // (width * each), 16, 1024)), width)


class Constants(NamedTuple):
    params: Params
    numbers: Any
    h: float
    bound: float  # A path whose size passes this has blown up.


class Inputs(NamedTuple):
    steps: int  # How many of the tile's steps to take.
    t: Float[np.ndarray, " steps+1"]
    B: Float[np.ndarray, "steps m paths"]
    I: Float[np.ndarray, "steps m paths"]
    white: Float[np.ndarray, "steps d paths"] | None


class Carry(NamedTuple):
    state: State
    size: Any  # ‖x‖₁, frozen at the step where a path is lost.
    survived: Any  # The number of steps before that.
    peak: Any


def start(
    structure: Structure,
    scheme: Scheme,
    x0: Float[np.ndarray, "paths d"],
    lasting: Float[np.ndarray, "paths 2"],
) -> Carry:
    paths, d = x0.shape

    def first(name: str) -> Any:
        shape = shape_of(name, d)
        rows = () if name == "cov" and scheme.shares_cov else (paths,)
        value = np.zeros((*rows, *shape))
        if len(shape) == 1:
            value = lasting if name == "lasting" else x0
        if not (structure.unrolled and shape):
            return value
        return Unrolled(shape, [value[..., *index] for index in np.ndindex(shape)])

    names = *scheme.recorded, *scheme.unrecorded, "misfit"
    return Carry({name: first(name) for name in names}, *np.zeros((3, paths)))


def run(
    structure: Structure, scheme: Scheme, constants: Constants, carry: Carry, inputs: Inputs
) -> tuple[Carry, State, Any]:
    """Take `inputs.steps` steps. Returns the carry, the states (steps first), and a receipt."""
    steps = functools.partial(_steps, structure, scheme)
    blank = jax.tree.map(
        lambda leaf: jnp.zeros((len(inputs.B), *leaf.shape)), _recorded(scheme, carry)
    )
    if len(carry.size) > 1:
        (carry, states), receipt = steps(constants, carry, inputs, blank), None
    else:
        (carry, states), receipt = as_one_kernel(steps)(constants, carry, inputs, blank)
    return carry, states, receipt


def _recorded(scheme: Scheme, carry: Carry) -> State:
    return {name: carry.state[name] for name in scheme.recorded}


def _steps(
    structure: Structure,
    scheme: Scheme,
    constants: Constants,
    carry: Carry,
    inputs: Inputs,
    blank: State,
) -> tuple[Carry, State]:
    def one_path(constants: Constants, carry: Carry, t: Array, t_next: Array, noise: Any) -> Carry:
        dynamics, step = Dynamics(structure, constants.params), Step(t, t_next, constants.h, *noise)
        state = carry.state | scheme.advance(dynamics, constants.numbers, carry.state, step)
        size = jnp.where(carry.size <= constants.bound, _size(state), carry.size)
        survived = carry.survived + (size <= constants.bound)
        return Carry(state, size, survived, jnp.maximum(carry.peak, size))

    stepper = fusion.without_repeats(one_path) if scheme.is_long else one_path
    if len(carry.size) == 1:
        all_paths: Callable[..., Carry] = functools.partial(_alone, stepper)
    elif structure.unrolled and scheme.is_long:
        all_paths = fusion.in_one_loop(stepper)
        constants = constants._replace(params=entries_of(constants.params))
    else:
        shared = {name: None if name == "cov" and scheme.shares_cov else 0 for name in carry.state}
        axes = Carry(shared, 0, 0, 0)
        all_paths = jax.vmap(stepper, in_axes=(None, axes, None, None, -1), out_axes=axes)

    def advance(k: Array, loop: tuple[Carry, State]) -> tuple[Carry, State]:
        def row(array: Any, k: Array = k) -> Array:
            return jax.lax.dynamic_index_in_dim(
                array, k, keepdims=False, allow_negative_indices=False
            )

        def store(array: Array, value: Array) -> Array:
            return jax.lax.dynamic_update_index_in_dim(
                array, value, k, 0, allow_negative_indices=False
            )

        noise = jax.tree.map(row, (inputs.B, inputs.I, inputs.white))
        if structure.unrolled:
            noise = jax.tree.map(lambda rows: Unrolled((len(rows),), list(rows)), noise)
        carry = all_paths(constants, loop[0], row(inputs.t), row(inputs.t, k + 1), noise)
        return carry, jax.tree.map(store, loop[1], _recorded(scheme, carry))

    return jax.lax.fori_loop(0, inputs.steps, advance, (carry, blank))


def _alone(stepper: Callable[..., Carry], constants: Constants, carry: Carry, *step: Any) -> Carry:
    """A step of a tile that is one path wide, with no axis for the paths."""
    t, t_next, noise = step
    own, noise = jax.tree.map(lambda a: a[0], carry), jax.tree.map(lambda a: a[..., 0], noise)
    return jax.tree.map(lambda leaf: leaf[None], stepper(constants, own, t, t_next, noise))


def _size(state: State) -> Array:
    """‖x‖₁, or NaN if the covariance is not finite."""
    size = sum(jnp.abs(leaf).sum() for leaf in jax.tree.leaves(state["x"]))
    variances = sum(jnp.sum(leaf) for leaf in jax.tree.leaves(state.get("cov")))
    return jnp.where(size < jnp.inf, size + 0 * variances, size)
