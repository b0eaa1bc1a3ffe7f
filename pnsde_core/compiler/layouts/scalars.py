"""This module rewrites a Python function of small arrays to work on their entries one by one.

Stacking and slicing then cost nothing, and entries that are always zero stay known. A long step on
such a function compiles and runs some twenty times faster.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pnsde_core.compiler.frozen import Frozen
from pnsde_core.compiler.layouts.unrolled import Entrywise, Unrolled, entries_of, plus, times
from pnsde_core.compiler.tracers import is_traced
from pnsde_core.compiler.traces import (
    ENTRYWISE,
    Operation,
    Trace,
    has_own_derivative,
    perform,
    walk,
)

# These only move entries about, and compute nothing on them.
_REARRANGING = set(
    "broadcast_in_dim concatenate copy dynamic_slice dynamic_update_slice gather pad reshape rev "
    "scatter select_n slice split squeeze stack tile transpose".split()
)
# This is empirical. A higher limit rewrites more functions, whose programs grow with every entry.
_LARGEST_ARRAY = 256


class _Unsupported(Exception):
    """The function has an operation that cannot be rewritten on scalars."""


@dataclasses.dataclass(frozen=True)
class OnScalars(Entrywise):
    """This is a frozen function that can also compute its result entry by entry.

    Attributes:
        source: The function on arrays, which a plain call uses.
        trace: A program from the arguments' entries to those entries of the result that vary.
        known: For each entry of the result, its value if that is constant, and else None.
    """

    source: Frozen
    trace: Trace = dataclasses.field(compare=False)
    known: list[float | None] = dataclasses.field(compare=False)

    def __call__(self, *arguments: Any) -> Any:
        return self.source(*arguments)

    @property
    def operations(self) -> int:
        return len(self.trace.jaxpr.eqns)

    def entries(self, x: Sequence[Any] | None, t: Any, params: Any) -> list[Any]:
        parameters = jax.tree.leaves(entries_of(params))
        inputs = [jnp.asarray(value, jnp.float64) for value in (*(x or ()), t, *parameters)]
        results = iter(self.trace.run(*inputs))
        return [next(results) if constant is None else constant for constant in self.known]


@functools.lru_cache(maxsize=64)
def on_scalars(function: Frozen) -> OnScalars | None:
    """Rewrite a function on scalars, or return None if it has no such form.

    A function with a loop, a linear solve or a large array has none.
    """
    shapes = [variable.aval.shape for variable in function.trace.jaxpr.invars]
    known: list[float | None] = []

    def rewritten(*scalars: Any) -> list[Any]:
        supply = iter(scalars)
        inputs = [
            Unrolled(shape, [next(supply) for _ in np.ndindex(shape)]).grid for shape in shapes
        ]
        (result,) = walk(function.trace, inputs, _apply, _constant)
        known.extend(None if is_traced(entry) else float(entry) for entry in result.flat)
        return [jnp.asarray(entry, jnp.float64) for entry in result.flat if is_traced(entry)]

    count = sum(int(np.prod(shape)) for shape in shapes)
    is_real = all(variable.aval.dtype.kind == "f" for variable in function.trace.jaxpr.invars)
    if count > _LARGEST_ARRAY or not is_real or is_traced(function.trace.constants):
        return None
    try:
        return OnScalars(function, Trace.of(jax.make_jaxpr(rewritten)(*np.zeros(count))), known)
    except _Unsupported:
        return None


def _constant(value: Any, aval: Any) -> np.ndarray:
    _require_numpy_dtype(aval)
    return np.asarray(value, aval.dtype)


def _require_numpy_dtype(aval: Any) -> None:
    if not isinstance(aval.dtype, np.dtype):  # It is a random key.
        raise _Unsupported


def _apply(operation: Operation, operands: list[np.ndarray]) -> list[np.ndarray]:
    """Perform one operation entry by entry, or raise `_Unsupported`.

    Constants are plain NumPy arrays. All other values are object arrays of numbers and tracers.
    """
    name, params = operation.primitive.name, operation.params
    types = [variable.aval.dtype for variable in operation.invars]
    for variable in operation.outvars:
        _require_numpy_dtype(variable.aval)
        if variable.aval.size > _LARGEST_ARRAY:
            raise _Unsupported
    if has_own_derivative(operation):  # Rewriting it would lose its custom derivative.
        raise _Unsupported
    if all(operand.dtype != object for operand in operands):
        return _evaluate_constants(operation, operands)
    if name in _REARRANGING and all(
        a.dtype != object or t.kind == "f" for a, t in zip(operands, types, strict=True)
    ):
        return _rearranged(operation, operands, types)
    if name in ("add", "mul") and types[0].kind == "f":
        return [_map_entries(plus if name == "add" else times, *operands)]
    if name in ENTRYWISE:

        def entry(*scalars: Any) -> Any:
            typed = (jnp.asarray(scalar, t) for scalar, t in zip(scalars, types, strict=True))
            return operation.primitive.bind(*typed, **params)

        return [_map_entries(entry, *operands)]
    if name == "reduce_sum":
        return [_summed(operands[0], params["axes"])]
    if name == "dot_general" and params["dimension_numbers"][1] == ((), ()):
        axes = params["dimension_numbers"][0]
        left, right = (
            np.moveaxis(a, along, range(len(along)))
            for a, along in zip(operands, axes, strict=True)
        )
        shared = len(axes[0])
        right = np.expand_dims(right, tuple(range(shared, left.ndim)))
        left = np.expand_dims(left, tuple(range(left.ndim, right.ndim)))
        return [_summed(_map_entries(times, left, right), range(shared))]
    raise _Unsupported


def _evaluate_constants(operation: Operation, operands: list[np.ndarray]) -> list[np.ndarray]:
    """Perform an operation on constants at once, without adding it to the trace."""
    with jax.ensure_compile_time_eval():
        return [np.asarray(result) for result in perform(operation, operands)]


def _rearranged(
    operation: Operation, operands: list[np.ndarray], types: list[np.dtype]
) -> list[np.ndarray]:
    """Perform an operation that only moves entries, such as a slice or a transpose.

    It is applied to the entries' serial numbers, which shows where each entry ends up.
    """
    entries: list[Any] = []

    def numbered(array: np.ndarray, dtype: np.dtype) -> np.ndarray:
        entries.extend(array.astype(object).flat)
        return np.arange(len(entries) - array.size, len(entries), dtype=dtype).reshape(array.shape)

    serials = [numbered(a, t) if t.kind == "f" else a for a, t in zip(operands, types, strict=True)]
    results = _evaluate_constants(operation, serials)
    if operation.params.get("fill_value") is not None or any(np.isnan(r).any() for r in results):
        raise _Unsupported
    return [Unrolled(r.shape, [entries[int(k)] for k in r.flat]).grid for r in results]


def _map_entries(function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    """Apply a function of scalars to each entry of the broadcast arrays."""
    grids = np.broadcast_arrays(*(array.astype(object) for array in arrays))
    return Unrolled(grids[0].shape, list(map(function, *(grid.flat for grid in grids)))).grid


def _summed(array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Sum an object array over some axes, leaving out the entries that are known to be 0."""
    moved = np.moveaxis(array, list(axes), range(len(axes)))
    shape = moved.shape[len(axes) :]
    columns = moved.reshape(-1, int(np.prod(shape))).T
    return Unrolled(shape, [functools.reduce(plus, column, 0.0) for column in columns]).grid
