"""This module freezes a Python function, so that it goes on computing what it first did.

A function may read a global or an attribute that changes after a model is built from it. Compiled
programs are looked up by what the function computed then, so a new model sees the new value and an
old model keeps the old one.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array

from pnsde_core.compiler.precision import require_float64
from pnsde_core.compiler.tracers import is_key, is_traced
from pnsde_core.compiler.traces import Trace, contents

# What JAX raises when a function lacks a rule for a transformation.
_NO_RULE = (TypeError, ValueError, NotImplementedError)


class Frozen:
    """A frozen function is traced once, on `example`, and replays that trace when it is called.

    Call it as the function itself, with arguments of the same shapes and types as `example`. Two
    are equal if they wrap the same function and it gave the same trace.

    Attributes:
        shape: The shape of the result.
        differentiation: "forward", "reverse" if JAX has only that mode for it, or None.
        digest: A hash of what it computes.
    """

    def __init__(self, function: Callable[..., Any], example: tuple[Any, ...]) -> None:
        require_float64()  # The trace would keep float32 for good.
        self.function = function
        self._example = jax.tree.map(
            lambda leaf: np.zeros(np.shape(leaf), _dtype_of(leaf)), example
        )
        traced = jax.make_jaxpr(lambda *arguments: jnp.asarray(function(*arguments)))(
            *self._example
        )
        (result,) = traced.out_avals
        self.shape, self.is_complex = tuple(result.shape), result.dtype.kind == "c"
        self.is_boolean = result.dtype.kind == "b"
        copies = [c if isinstance(c, jax.Array) else np.array(c) for c in traced.consts]
        self.trace = Trace(traced.jaxpr, copies)
        self._vectorises = self._trace_under(lambda f: lambda x: jax.vmap(f)(x[None])) is not None
        # A custom rule for the derivative can read changing values of its own.
        forward = self._trace_under(lambda f: lambda x: jax.jvp(f, (x,), (x,)))
        if forward and "custom_lin" in contents(forward).primitives:
            forward = None  # A custom_vjp leaves this primitive, which cannot be evaluated.
        reverse = None if forward else self._trace_under(jax.jacrev)
        self.differentiation = "forward" if forward else "reverse" if reverse else None
        self.digest = _digest(self.trace, forward or reverse)

    def __call__(self, *arguments: Any) -> Array:
        pairs = zip(jax.tree.leaves(arguments), jax.tree.leaves(self._example), strict=True)
        leaves = [jnp.asarray(leaf, dtype=example.dtype) for leaf, example in pairs]
        return (self._evaluate if self._vectorises else sequential_vmap(self._evaluate))(*leaves)

    @property
    def closes_over_tracer(self) -> bool:
        return is_traced(self.trace.constants)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Frozen) or self.digest != other.digest:
            return False
        # Each access to a method makes a new object, which is equal but not the same.
        bound = hasattr(self.function, "__self__") and self.function == other.function
        return bound or self.function is other.function

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (self.function, self._example)

    def __deepcopy__(self, memo: object) -> "Frozen":
        return self

    def _evaluate(self, *leaves: Any) -> Array:
        (value,) = self.trace.run(*leaves)
        return jnp.asarray(value, dtype=jnp.float64)

    def _trace_under(self, transform: Callable[..., Any]) -> Trace | None:
        """Trace the function under a transformation of its first argument.

        Return None if JAX has no rule for that, or if the result is complex.
        """
        first, *rest = jax.tree.leaves(self._example)
        if self.is_complex:
            return None
        try:
            return Trace.of(jax.make_jaxpr(transform(lambda x: self._evaluate(x, *rest)))(first))
        except _NO_RULE:
            return None


def _dtype_of(leaf: Any) -> np.dtype:
    """Return the type in which to trace a leaf: its own if integer or Boolean, or else float64."""
    dtype = np.result_type(getattr(leaf, "dtype", float))
    return dtype if dtype.kind in "iub" else np.dtype(float)


def _digest(*traces: Trace | None) -> bytes:
    """Hash the operations and the constants of some traces."""
    digest = hashlib.blake2b()
    for trace in filter(None, traces):
        digest.update(str(trace.jaxpr).encode())
        for value in contents(trace).constants:  # The printed form leaves out arrays.
            is_data = not is_traced(value) and not is_key(value)
            digest.update(np.asarray(value).tobytes() if is_data else str(id(value)).encode())
    return digest.digest()
