"""These functions read, write and choose pytrees inside a compiled loop.

They use only operations that one kernel can hold, and leave out JAX's handling of a negative index.
"""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

Tree = TypeVar("Tree")


def get(rows: Tree, k: Array) -> Tree:
    """Return row k of each array."""
    return jax.tree.map(
        lambda a: jax.lax.dynamic_index_in_dim(a, k, keepdims=False, allow_negative_indices=False),
        rows,
    )


def put(rows: Tree, k: Array, row: Tree) -> Tree:
    """Return the arrays with row k of each replaced."""
    return jax.tree.map(
        lambda a, b: jax.lax.dynamic_update_index_in_dim(a, b, k, 0, allow_negative_indices=False),
        rows,
        row,
    )


def where(condition: Array, one: Tree, other: Tree) -> Tree:
    """Return `one` if the condition holds, and else `other`."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)
