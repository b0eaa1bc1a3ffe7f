"""A tile is a block of paths and steps, which one call of a compiled loop advances.

A run is cut into tiles of one shape, and the number of steps to take is a traced value. So the
working set stays in the processor's cache, and no call holds the processor for long. There are
widths for a few paths, for many and for thousands. Beyond that, no count of them compiles anything.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler import fusion
from pnsde_core.compiler.kernel import as_one_kernel
from pnsde_core.compiler.layouts import lanes
from pnsde_core.compiler.layouts.unrolled import Unrolled, entries_of
from pnsde_core.compiler.programs import compiled, is_tuned
from pnsde_core.engine import pytrees
from pnsde_core.engine.dynamics import Structure
from pnsde_core.engine.equal_steps import plain
from pnsde_core.engine.equal_steps.step import Carry, Constants, Inputs, over_paths, take_step
from pnsde_core.engine.randomness import GROUP_SIZE
from pnsde_core.engine.scheme import Scheme, Step
from pnsde_core.engine.state import Kept, State, kept

# These are empirical. A larger tile spends less time between calls, and more on padding and on
# waiting for memory.
_NARROW, _WIDE, _WIDE_UNROLLED = 8, 64, 256  # The paths in a tile.
_THOUSANDS = 4096  # More paths than this repay the compiling of a tile that holds a whole group.
_FEWEST_STEPS, _MOST_STEPS = 16, 1024
_NUMBERS_PER_TILE = 2**18

# This size of a step is empirical. Up to it, a kernel takes longer to compile than it would save,
# and sharing one step out among threads takes longer than the step.
_SMALL_STEP = 100
# This is empirical too. XLA multiplies matrices with more rows or columns faster one by one.
_LARGEST_IN_LANES = 10


class Shape(NamedTuple):
    """A shape says how many steps and paths a tile holds. Each shape compiles once."""

    steps: int
    paths: int

    @classmethod
    def suiting(cls, structure: Structure, scheme: Scheme, paths: int) -> "Shape":
        """Choose the tile for this many paths. A few paths of a costly step run one at a time."""
        width = _WIDE
        if structure.unrolled:
            width = GROUP_SIZE if paths > _THOUSANDS else _WIDE_UNROLLED
        if paths <= _NARROW:
            width = 1 if scheme.is_long and not _has_small_step(structure) else _NARROW
        steps = _NUMBERS_PER_TILE // (width * max(structure.dimension**2, structure.noises))
        return cls(int(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS)), width)


class Loop:
    """A loop advances one set of paths, a tile at a time, from the state that it is given."""

    def __init__(
        self, structure: Structure, scheme: Scheme, constants: Constants, state: State
    ) -> None:
        paths, variables = len(state["x"]), scheme.variables(structure.functions)
        if scheme.is_long and any(each.is_shared for each in variables.values()):
            raise ValueError(f"{scheme} is long, so its paths cannot share a variable.")
        if paths == 1:
            structure = structure.plain
        if structure.unrolled:
            state = {name: _unrolled(state[name], each.shape) for name, each in variables.items()}
        self.carry = Carry(state, *np.zeros((3, paths)))
        self._constants = constants
        loop = _run if is_tuned() else plain.run
        in_one_thread = paths == 1 or _has_small_step(structure)  # A kernel's options see to that.
        self._program = compiled(loop, structure, scheme, kernel=in_one_thread)

    def advance(self, inputs: Inputs) -> State:
        """Run one tile, and return what is kept after each step. Read that with `entries`."""
        self.carry, states, *_ = self._program(self._constants, self.carry, inputs)
        return states


def entries(value: Any) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Yield the parts of one of a loop's variables, each with its index in the whole variable.

    An unrolled variable has a part for each entry, and a plain one is a single part.
    """
    if isinstance(value, Unrolled):
        yield from zip(np.ndindex(value.shape), map(np.asarray, value.entries), strict=True)
    else:
        yield (), np.asarray(value)


def _has_small_step(structure: Structure) -> bool:
    size = structure.functions.operations * (structure.dimension + structure.noises)
    return structure.unrolled and size <= _SMALL_STEP


def _unrolled(value: np.ndarray, shape: tuple[int, ...]) -> Any:
    return Unrolled(shape, [value[..., *index] for index in np.ndindex(shape)]) if shape else value


def _run(
    structure: Structure, scheme: Scheme, constants: Constants, carry: Carry, inputs: Inputs
) -> tuple[Carry, State, Any]:
    """Return the carry after the tile, the kept states, and the receipt that a kernel needs."""
    names = kept(scheme.variables(structure.functions), Kept.ALONG_THE_PATH)
    blank = jax.tree.map(
        lambda leaf: jnp.zeros((len(inputs.steps.t), *leaf.shape)),
        {name: carry.state[name] for name in names},
    )
    loop = functools.partial(_loop, structure, scheme)
    if len(carry.status) > 1:
        (carry, states), receipt = loop(constants, carry, inputs, blank), None
    else:
        (carry, states), receipt = as_one_kernel(loop)(constants, carry, inputs, blank)
    return carry, states, receipt


def _loop(
    structure: Structure,
    scheme: Scheme,
    constants: Constants,
    carry: Carry,
    inputs: Inputs,
    blank: State,
) -> tuple[Carry, State]:
    step_all = _on_all_paths(structure, scheme, constants, len(carry.status))

    def lifted(rows: Any) -> Any:
        return (
            Unrolled((len(rows),), list(rows)) if structure.unrolled and rows is not None else rows
        )

    def turn(k: Array, loop: tuple[Carry, State]) -> tuple[Carry, State]:
        carry, states = loop
        (t, t_next, h, *noise), restart, ramps = pytrees.get(inputs[1:], k)
        carry = step_all(carry, Step(t, t_next, h, *map(lifted, noise)), lifted(restart), ramps)
        return carry, pytrees.put(states, k, {name: carry.state[name] for name in states})

    return jax.lax.fori_loop(0, inputs.length, turn, (carry, blank))


def _on_all_paths(
    structure: Structure, scheme: Scheme, constants: Constants, paths: int
) -> Callable[[Carry, Step, Any, Any], Carry]:
    """Map `take_step` over a tile's paths, in the way that XLA compiles best."""
    one_path: Callable[..., Carry] = functools.partial(take_step, structure, scheme)
    if scheme.is_long:
        one_path = fusion.without_repeats(one_path)

    def alone(carry: Carry, step: Step, start: Any, ramps: Any) -> Carry:
        """Step a tile that is one path wide, with no axis for the paths."""
        noise, start = jax.tree.map(lambda leaf: leaf[..., 0], (step[3:], start))
        own = jax.tree.map(lambda leaf: leaf[0], carry)
        after = one_path(constants, own, Step(*step[:3], *noise), start, ramps)
        return jax.tree.map(lambda leaf: leaf[None], after)

    if paths == 1:
        return alone
    if structure.unrolled and scheme.is_long:
        scalars = constants._replace(params=entries_of(constants.params))
        return functools.partial(fusion.in_one_loop(one_path), scalars)
    is_small = max(structure.dimension, structure.noises) <= _LARGEST_IN_LANES
    vmap = lanes.vmap if is_small and not structure.unrolled else jax.vmap
    return functools.partial(over_paths(one_path, structure, scheme, vmap), constants)
