"""Values that JAX is tracing, which have no numbers yet."""

from typing import Any

import jax
from jax.core import Tracer


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def follows(value: Any, moved: Any) -> bool:
    """Whether a value was computed from those that the innermost `jax.jvp` moves."""
    return isinstance(value, Tracer) and value._trace is moved._trace


def require_untraced(name: str, value: object) -> None:
    """Refuse a value that JAX is tracing, where NumPy needs its numbers."""
    if is_traced(value):
        raise being_traced(name)


def being_traced(name: str) -> ValueError:
    return ValueError(
        f"{name} is being traced by JAX, as under jax.grad, jax.jit or jax.vmap. The solvers "
        "return NumPy arrays, so call them outside those. For gradients, use transition or "
        "transition_log_density with model.with_params."
    )
