"""This module recognises tracers: the values that have no numbers yet, as JAX is tracing them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer


def is_traced(tree: object) -> bool:
    """Return whether any leaf of a pytree is a tracer."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def is_key(value: object) -> bool:
    """Return whether the value is a typed random key, whose numbers NumPy cannot read."""
    return isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def is_under_jit() -> bool:
    """Return whether JAX is recording a program, so that even constants give tracers."""
    return is_traced(jax.device_put(0.0))


def numpy_for(*trees: object) -> Any:
    """Return `jax.numpy` if any leaf is an array of JAX's or a tracer, and else NumPy."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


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
        f"{name} is being traced by JAX, as under jax.grad, jax.jit or jax.vmap, and its "
        "numbers are needed here. Make this call outside the transform. On equal steps, "
        "solve, reference, calibrate, z_scores, log_likelihood and transition take traced values."
    )
