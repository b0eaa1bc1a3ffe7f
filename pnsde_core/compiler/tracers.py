"""This module recognises tracers: the values that have no numbers yet, as JAX is tracing them."""

from typing import Any

import jax
from jax.core import Tracer


def is_traced(tree: object) -> bool:
    """Return whether any leaf of a pytree is a tracer."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def shares_trace(value: Any, moved: Any) -> bool:
    """Return whether `value` belongs to the same JAX transformation as the tracer `moved`.

    Inside `jax.jvp`, that says whether it depends on the arguments that are being differentiated.
    """
    return isinstance(value, Tracer) and value._trace is moved._trace


def require_untraced(name: str, value: object) -> None:
    """Raise `ValueError` if JAX is tracing a value whose numbers NumPy needs."""
    if is_traced(value):
        raise being_traced(name)


def being_traced(name: str) -> ValueError:
    """Return the error which says that `name` cannot be used under a JAX transformation."""
    return ValueError(
        f"{name} is being traced by JAX, as under jax.grad, jax.jit or jax.vmap. The solvers "
        "return NumPy arrays, so call them outside those. For gradients, use transition or "
        "transition_log_density with model.with_params."
    )
