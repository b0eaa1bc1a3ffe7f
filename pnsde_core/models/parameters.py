"""A model's parameters: any pytree of numbers, whose top level gives them their names."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import jax
import numpy as np

from pnsde_core import validation
from pnsde_core.compiler.tracers import is_traced

Params: TypeAlias = Any


def checked(params: Params) -> Params:
    """A copy that shares no array or container with the original."""
    if isinstance(params, Mapping):
        return {name: _value(name, value) for name, value in params.items()}
    return _leaves("", params)


def with_ints_kept(params: Params) -> Params:
    """In a form in which `checked` does not take them for floats."""
    return jax.tree.map(lambda leaf: np.int64(leaf) if type(leaf) is int else leaf, params)


def by_name(params: Params) -> dict[str, Any]:
    """The keys of a dict, the fields of a named tuple or a dataclass, or else the positions."""
    if isinstance(params, Mapping):
        return dict(params)
    entries = jax.tree.leaves_with_path(params, is_leaf=lambda part: part is not params)
    return {jax.tree_util.keystr(path, simple=True): part for path, part in entries if path}


def changed(params: Params, values: Mapping[str, Any], *, keeps_types: bool) -> Params:
    """With `keeps_types`, what holds whole numbers must go on holding them."""
    named = by_name(params)
    for name, value in values.items():
        old = named[validation.one_of("parameter", name, named)]
        named[name] = _like(name, old, value, keeps_types)
    if isinstance(params, Mapping) or not values:
        return named if values else params
    top: Any = jax.tree.structure(params, is_leaf=lambda part: part is not params)
    return top.unflatten(named.values())


def as_floats(params: Params) -> Params:
    """Zeros of the same shapes, with floats in place of whole numbers."""
    return jax.tree.map(lambda a: np.zeros(np.shape(a), bool if _kind(a) == "b" else float), params)


def has_whole_numbers(params: Params) -> bool:
    return any(_kind(leaf) in "iu" for leaf in jax.tree.leaves(params))


def _value(name: str, value: Any) -> Any:
    """A plain number is a float, and a list of rows that make a rectangle is one array."""
    if _is_plain(value):
        return value
    if type(value) not in (int, list, tuple) or is_traced(value):
        return _leaves(name, value)
    try:
        array = np.asarray(value)
    except ValueError:
        return _leaves(name, value)
    if array.dtype.kind not in "iuf":
        return _leaves(name, value)
    return _leaf(name, array if array.ndim else float(value))


def _leaves(name: str, tree: Any) -> Any:
    return jax.tree.map_with_path(
        lambda path, leaf: _leaf(f"{name}{jax.tree_util.keystr(path)}", leaf), tree
    )


def _leaf(name: str, value: Any) -> Any:
    if is_traced(value):
        return value
    if isinstance(value, bool | np.bool_) or _kind(value) in "iub":
        return np.array(value)[()]
    array = validation.finite_array(f"Parameter {name}" if name else "params", value)
    return float(array) if array.ndim == 0 else array.copy()


def _like(name: str, old: Any, value: Any, keeps_types: bool) -> Any:
    if _is_plain(old) and _is_plain(value):
        return value
    structure: Any = jax.tree.structure(old)
    new = _value(name, value) if jax.tree_util.all_leaves([old]) else _leaves(name, value)
    if value is None or structure != jax.tree.structure(new):
        shape = f"shape {np.shape(old)}" if jax.tree_util.all_leaves([old]) else "structure"
        raise ValueError(f"Parameter {name} must keep its {shape}, as in {old!r}; got {value!r}.")

    def leaf(before: Any, after: Any) -> Any:
        if np.shape(after) != np.shape(before):
            raise ValueError(
                f"Parameter {name} must keep its shape {np.shape(before)}; "
                f"got shape {np.shape(after)}."
            )
        if (_kind(before) == "b") != (_kind(after) == "b"):
            wanted = "True or False" if _kind(before) == "b" else "real numbers"
            raise ValueError(f"Parameter {name} must hold {wanted}; got {after!r}.")
        if is_traced(after) or _kind(before) == "b":
            return after
        if _kind(before) != "f" and np.all(after == np.round(after)):
            return np.asarray(after).astype(np.result_type(before, np.int64))[()]
        if _kind(before) != "f" and keeps_types:
            raise ValueError(
                f"Parameter {name} must hold whole numbers, as the model uses such as they are, "
                f"for an index or the like; got {after!r}. Or build the model with floats in it."
            )
        return _leaf(name, np.asarray(after, float))

    return jax.tree.map(leaf, old, new)


def _is_plain(value: Any) -> bool:
    """The usual case. A fit meets it many thousand times, and skips the walk through a tree."""
    return type(value) is float and math.isfinite(value)


def _kind(leaf: Any) -> str:
    """NumPy's letter for its type."""
    return getattr(getattr(leaf, "dtype", None), "kind", "i" if type(leaf) is int else "f")
