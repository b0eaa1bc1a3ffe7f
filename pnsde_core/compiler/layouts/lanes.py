"""This module vectorises a function over paths, with the paths on the last axis of every array.

`jax.vmap` moves the paths to the front at nearly every operation. XLA's innermost loops then run
over a handful of coordinates, and it multiplies small matrices one path at a time. With the paths
last, each path has a SIMD *lane*, and a small product is a short sum of long vectors.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from pnsde_core.compiler.fusion import stored
from pnsde_core.compiler.traces import ENTRYWISE, Operation, Trace, inside, perform, reached, walk

# These are empirical. XLA does a sum of more terms, as writing it out would compile slowly. It
# also does a product with a larger shared factor, as that is one large product for all the paths.
_MOST_TERMS = 64
_LARGEST_SHARED_FACTOR = 128

# These name the axes on which they act, so one more axis at the end changes nothing.
_ON_NAMED_AXES = set(
    "concatenate optimization_barrier reduce_and reduce_max reduce_min reduce_or reduce_sum rev "
    "split squeeze stack unstack".split()
)
# After this many arrays these take indices, or a value to pad with, which the paths must share.
_ARRAYS_BEFORE_INDICES = {"dynamic_slice": 1, "dynamic_update_slice": 2, "gather": 1, "pad": 1}


class _Lanes(NamedTuple):
    """This is a value that differs from path to path. Any other value is shared by all."""

    array: Array  # Its last axis is the paths.


def vmap(function: Callable[..., Any], in_axes: tuple[Any, ...], out_axes: Any) -> Any:
    """Return the same function as `jax.vmap` does, computed with the mapped axis last."""

    def mapped(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        inputs = [
            leaf if axis is None else _Lanes(jnp.moveaxis(leaf, axis, -1))
            for leaf, axis in zip(leaves, _axes_of(arguments, in_axes), strict=True)
        ]
        (paths,) = {each.array.shape[-1] for each in inputs if _varies(each)}
        one_path = [each.array[..., 0] if _varies(each) else each for each in inputs]
        examples = jax.tree.unflatten(structure, one_path)
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
        results = _Interpreter(paths).run(Trace.of(traced), inputs)
        axes = _axes_of(shapes, out_axes)
        if any(axis is None and _varies(each) for each, axis in zip(results, axes, strict=True)):
            raise ValueError(
                "A result with no axis must not depend on the paths, nor leave a cond."
            )
        outputs = [
            result if axis is None else jnp.moveaxis(_spread(result, paths), -1, axis)
            for result, axis in zip(results, axes, strict=True)
        ]
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return mapped


class _Interpreter(NamedTuple):
    """An interpreter runs the trace of one path on this many paths at once."""

    paths: int

    def run(self, trace: Trace, inputs: Sequence[Any]) -> list[Any]:
        return walk(trace, inputs, self._apply)

    def _apply(self, operation: Operation, operands: list[Any]) -> list[Any]:
        """Perform one operation on all the paths. One that has no rule here goes to `jax.vmap`."""
        if not any(map(_varies, operands)):
            return perform(operation, operands)
        name = operation.primitive.name
        if name == "scan" and _only_carries(operation):
            return self._loop(operation, operands)
        if name == "cond" and not (operation.effects or operation.params.get("branches_platforms")):
            results = self._chosen(operation, *operands)
        elif name in ENTRYWISE:
            shape = operation.outvars[0].aval.shape
            results = perform(operation, [_spread(each, self.paths, shape) for each in operands])
        elif name == "dot_general" and _is_short_sum(operation, operands):
            results = [self._product(operation, operands)]
        elif name == "reduce_sum" and _is_short_sum(operation, operands):
            terms = _terms(operands[0].array, operation.params["axes"])
            results = [functools.reduce(lax.add, terms)]
        elif extended := self._with_last_axis(operation, operands):
            results = extended
        else:
            axes = [-1 if _varies(each) else None for each in operands]
            arrays = [each.array if _varies(each) else each for each in operands]
            results = jax.vmap(functools.partial(perform, operation), (axes,), -1)(arrays)
        return list(map(_Lanes, results))

    def _with_last_axis(self, operation: Operation, operands: list[Any]) -> list[Array] | None:
        """Perform an operation on axes so that it leaves the paths whole, or else return None."""
        name, params, paths = operation.primitive.name, operation.params, self.paths
        rank = operation.outvars[0].aval.ndim if operation.outvars else 0
        count = _ARRAYS_BEFORE_INDICES.get(name, len(operands))
        arrays, indices = operands[:count], operands[count:]
        if any(map(_varies, indices)):
            return None

        def extended(**last: Any) -> dict[str, Any]:
            return params | {key: (*params[key], entry) for key, entry in last.items()}

        match name:
            case "broadcast_in_dim":
                params = extended(shape=paths, broadcast_dimensions=rank)
            case "reshape" if params["dimensions"] is None:
                params = extended(new_sizes=paths)
            case "transpose":
                params = extended(permutation=rank)
            case "slice":
                strides = params["strides"] and (*params["strides"], 1)
                params = extended(start_indices=0, limit_indices=paths) | {"strides": strides}
            case "pad":
                params = extended(padding_config=(0, 0, 0))
            case "gather":
                numbers = params["dimension_numbers"]
                numbers = numbers._replace(offset_dims=(*numbers.offset_dims, rank))
                params = extended(slice_sizes=paths) | {"dimension_numbers": numbers}
            case "dynamic_slice" if indices:
                params, indices = extended(slice_sizes=paths), [*indices, _zero(operation)]
            case "dynamic_update_slice" if indices:
                indices = [*indices, _zero(operation)]
            case _ if name not in _ON_NAMED_AXES:
                return None
        arrays = [_spread(each, paths) for each in arrays]
        return perform(operation.replace(params=params), [*arrays, *indices])

    def _product(self, operation: Operation, factors: list[Any]) -> Array:
        """Compute a `dot_general` as a sum of entrywise products.

        Each entry of a factor is read many times, and XLA would compute it afresh each time. So the
        factors and the result are stored.
        """
        summed, batch = operation.params["dimension_numbers"]
        shape = (*operation.outvars[0].aval.shape, self.paths)
        free_axes = iter(range(len(batch[0]), len(shape)))

        def terms(factor: Any, atom: Any, inner: Sequence[int], outer: Sequence[int]) -> Any:
            rest = [axis for axis in range(atom.aval.ndim) if axis not in inner]
            axes = [outer.index(axis) if axis in outer else next(free_axes) for axis in rest]
            if _varies(factor):
                factor, axes = stored(factor.array), [*axes, len(shape) - 1]
            order = np.argsort(axes).tolist()
            return [
                lax.broadcast_in_dim(lax.transpose(term, order), shape, sorted(axes))
                for term in _terms(factor, inner)
            ]

        left, right = map(terms, factors, operation.invars, summed, batch)
        return stored(functools.reduce(lax.add, map(lax.mul, left, right)))

    def _chosen(self, operation: Operation, index: Any, *operands: Any) -> list[Array]:
        """Compute each branch of a `cond` that any path takes, and give each path its own."""
        avals, index = [atom.aval for atom in operation.outvars], _spread(index, self.paths)

        def taken(branch: Trace) -> list[Array]:
            return [_spread(each, self.paths) for each in self.run(branch, operands)]

        def skipped() -> list[Array]:
            return [jnp.zeros((*aval.shape, self.paths), aval.dtype) for aval in avals]

        branches = [
            lax.cond(jnp.any(index == k), functools.partial(taken, branch), skipped)
            for k, branch in enumerate(inside(operation))
        ]
        return [
            lax.select_n(jnp.broadcast_to(index, cases[0].shape), *cases)
            for cases in zip(*branches, strict=True)
        ]

    def _loop(self, operation: Operation, operands: list[Any]) -> list[Any]:
        """Run a `scan` that only carries values. Its counter stays shared, to index with."""
        body, count = next(inside(operation)), len(operands) - len(operation.outvars)
        flags, before = list(map(_varies, operands)), None
        while flags != before:
            before = flags
            flags = [*flags[:count], *map(max, flags[count:], reached(body, flags))]

        def carried(values: Sequence[Any]) -> list[Any]:
            pairs = zip(values, flags[count:], strict=True)
            return [_Lanes(_spread(each, self.paths)) if varies else each for each, varies in pairs]

        def turn(_: Array, carry: list[Any]) -> list[Any]:
            return carried(self.run(body, [*operands[:count], *carry]))

        return lax.fori_loop(0, operation.params["length"], turn, carried(operands[count:]))


def _varies(value: Any) -> bool:
    return isinstance(value, _Lanes)


def _spread(value: Any, paths: int, shape: tuple[int, ...] | None = None) -> Array:
    """Return a value as an array with the paths last, broadcast to `shape` if that is given."""
    array = value.array if _varies(value) else value
    own = np.shape(array)[:-1] if _varies(value) else np.shape(array)
    shape = own if shape is None else shape
    axes = [*range(len(own)), *[len(shape)] * _varies(value)]
    return lax.broadcast_in_dim(array, (*shape, paths), axes)


def _terms(array: Array, axes: Sequence[int]) -> Sequence[Array]:
    """Return the terms of the array's sum over these axes."""
    moved = jnp.moveaxis(array, axes, range(len(axes)))
    return jnp.unstack(moved.reshape(-1, *moved.shape[len(axes) :]))


def _is_short_sum(operation: Operation, operands: list[Any]) -> bool:
    """Return whether a `dot_general` or a `reduce_sum` is better written out term by term."""
    params, avals = operation.params, [atom.aval for atom in operation.invars + operation.outvars]
    axes = params["axes"] if "axes" in params else params["dimension_numbers"][0][0]
    return (
        math.prod(avals[0].shape[axis] for axis in axes) <= _MOST_TERMS
        and all(_varies(each) or np.size(each) <= _LARGEST_SHARED_FACTOR for each in operands)
        and all(aval.size and aval.dtype == np.float64 for aval in avals)
    )


def _only_carries(operation: Operation) -> bool:
    """Return whether a `scan` neither reads nor writes a row of an array at each turn."""
    body = next(inside(operation)).jaxpr
    pairs = zip([*operation.invars, *operation.outvars], [*body.invars, *body.outvars], strict=True)
    return all(outer.aval.shape == inner.aval.shape for outer, inner in pairs)


def _zero(operation: Operation) -> np.ndarray:
    """Return 0, in the type of the operation's indices."""
    return np.zeros((), operation.invars[-1].aval.dtype)


def _axes_of(tree: Any, axes: Any) -> list[int | None]:
    """Return the axis of each leaf of a tree, from axes that are given as to `jax.vmap`."""
    found: list[int | None] = []

    def note(axis: int | None, part: Any) -> None:
        found.extend(axis for _ in jax.tree.leaves(part))

    jax.tree.map(note, axes, tree, is_leaf=lambda axis: axis is None)
    return found
