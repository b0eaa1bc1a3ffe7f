"""The plain back end is `lax.scan` over the steps and `vmap` over the paths, on plain arrays.

It relies on none of XLA's habits, so it runs under any transform and on any device. The tuned loop
in `tile.py` gives the same numbers, up to rounding.
"""

import functools
from typing import Any

import jax

from pnsde_core.engine.dynamics import Structure
from pnsde_core.engine.equal_steps.step import Carry, Constants, Inputs, over_paths, take_step
from pnsde_core.engine.gradients import with_finite_slopes
from pnsde_core.engine.scheme import Scheme
from pnsde_core.engine.state import Kept, State, kept


def run(
    structure: Structure, scheme: Scheme, constants: Constants, carry: Carry, inputs: Inputs
) -> tuple[Carry, State]:
    """Take the steps on all the paths. Return the last carry, and what is kept after each step."""
    names = kept(scheme.variables(structure.functions), Kept.ALONG_THE_PATH)
    step_all = over_paths(functools.partial(take_step, structure, scheme), structure, scheme)
    if inputs.length is None:  # Only a whole run is differentiated.
        # A gradient then stores each step's carry, and not its thousands of intermediate values.
        step_all = jax.checkpoint(with_finite_slopes(step_all), prevent_cse=False)

    def turn(loop: tuple[Any, Carry], row: tuple[Any, ...]) -> tuple[tuple[Any, Carry], State]:
        k, before = loop
        if inputs.length is None:
            carry = step_all(constants, before, *row)
        else:
            carry = jax.lax.cond(
                k < inputs.length, lambda: step_all(constants, before, *row), lambda: before
            )
        return (k + 1, carry), {name: carry.state[name] for name in names}

    (_, carry), states = jax.lax.scan(turn, (0, carry), inputs[1:])
    return carry, states
