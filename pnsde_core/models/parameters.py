"""This module validates and changes a model's parameters.

The parameters are any pytree of numbers. Its top level gives them their names.
"""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from pnsde_core import validation
from pnsde_core.compiler.tracers import is_traced

Params: TypeAlias = Any


def checked(params: Params) -> Params:
    """Return a validated copy, which shares no array or container with the original."""
    if isinstance(params, Mapping):
        return {name: _checked_value(name, value) for name, value in params.items()}
    return _checked_leaves("", params)


def with_ints_kept(params: Params) -> Params:
    """Turn Python's ints into NumPy's, which `checked` does not convert to floats."""
    return jax.tree.map(lambda leaf: np.int64(leaf) if type(leaf) is int else leaf, params)


def by_name(params: Params) -> dict[str, Any]:
    """Return the top level of the pytree as a dict.

    The names are the keys of a dict, the fields of a named tuple or dataclass, or else the
    positions.
    """
    if isinstance(params, Mapping):
        return dict(params)
    entries = jax.tree.leaves_with_path(params, is_leaf=lambda part: part is not params)
    return {jax.tree_util.keystr(path, simple=True): part for path, part in entries if path}


def changed(params: Params, values: Mapping[str, Any], *, keeps_types: bool) -> Params:
    """Return the parameters with new values for some names, each of the same shape as before.

    With `keeps_types`, a parameter that holds integers must go on holding them.
    """
    named, accepted = by_name(params), {}
    for name, value in values.items():
        old = named[validation.one_of("parameter", name, named)]
        accepted[name] = _checked_replacement(name, old, value, keeps_types)
    return replaced(params, accepted)


def replaced(params: Params, values: Mapping[str, Any]) -> Params:
    """Return the parameters with new values for some names. Nothing is checked."""
    if not values:
        return params
    named = by_name(params) | dict(values)
    if isinstance(params, Mapping):
        return named
    top_level: Any = jax.tree.structure(params, is_leaf=lambda part: part is not params)
    return top_level.unflatten(named.values())


def float_zeros_like(params: Params) -> Params:
    """Return zeros of the same shapes to trace with, with floats in place of integers."""
    return jax.tree.map(
        lambda a: np.zeros(np.shape(a), bool if _dtype_kind(a) == "b" else float), params
    )


def has_whole_numbers(params: Params) -> bool:
    return any(_dtype_kind(leaf) in "iu" for leaf in jax.tree.leaves(params))


def _checked_value(name: str, value: Any) -> Any:
    """Validate what stands under one key of a dict.

    A Python number becomes a float, and a list of rows that make a rectangle becomes one array.
    """
    if _is_finite_float(value):
        return value
    if type(value) not in (int, list, tuple):
        return _checked_leaves(name, value)
    try:
        array = (jnp if is_traced(value) else np).asarray(value)
    except (TypeError, ValueError):
        return _checked_leaves(name, value)
    if array.dtype.kind not in "iuf":
        return _checked_leaves(name, value)
    return _checked_leaf(name, array if array.ndim else float(value))


def _checked_leaves(name: str, tree: Any) -> Any:
    return jax.tree.map_with_path(
        lambda path, leaf: _checked_leaf(f"{name}{jax.tree_util.keystr(path)}", leaf), tree
    )


def _checked_leaf(name: str, value: Any) -> Any:
    """Return a finite copy of one leaf. Tracers pass as they are, and integers keep their type."""
    if is_traced(value):
        return value
    if isinstance(value, bool | np.bool_) or _dtype_kind(value) in "iub":
        return np.array(value)[()]
    array = validation.finite_array(f"Parameter {name}" if name else "params", value)
    return float(array) if array.ndim == 0 else array.copy()


def _checked_replacement(name: str, old: Any, value: Any, keeps_types: bool) -> Any:
    """Validate a parameter's new value against the structure, shapes and types of the old."""
    if _is_finite_float(old) and _is_finite_float(value):
        return value
    structure: Any = jax.tree.structure(old)
    new = (
        _checked_value(name, value)
        if jax.tree_util.all_leaves([old])
        else _checked_leaves(name, value)
    )
    if value is None or structure != jax.tree.structure(new):
        shape = f"shape {np.shape(old)}" if jax.tree_util.all_leaves([old]) else "structure"
        raise ValueError(f"Parameter {name} must keep its {shape}, as in {old!r}; got {value!r}.")

    def conformed(before: Any, after: Any) -> Any:
        if np.shape(after) != np.shape(before):
            raise ValueError(
                f"Parameter {name} must keep its shape {np.shape(before)}; "
                f"got shape {np.shape(after)}."
            )
        if (_dtype_kind(before) == "b") != (_dtype_kind(after) == "b"):
            wanted = "True or False" if _dtype_kind(before) == "b" else "real numbers"
            raise ValueError(f"Parameter {name} must hold {wanted}; got {after!r}.")
        if is_traced(after) or _dtype_kind(before) == "b":
            return after
        if _dtype_kind(before) != "f" and np.all(after == np.round(after)):
            return np.asarray(after).astype(np.result_type(before, np.int64))[()]
        if _dtype_kind(before) != "f" and keeps_types:
            raise ValueError(
                f"Parameter {name} must hold whole numbers, as the model uses such as they are, "
                f"for an index or the like; got {after!r}. Or build the model with floats in it."
            )
        return _checked_leaf(name, np.asarray(after, float))

    return jax.tree.map(conformed, old, new)


def _is_finite_float(value: Any) -> bool:
    """Return whether the value is a finite Python float, which is the usual case.

    A fit meets it many thousand times, and can then skip the walk through a pytree.
    """
    return type(value) is float and math.isfinite(value)


def _dtype_kind(leaf: Any) -> str:
    """Return NumPy's letter for the leaf's type: "b", "i", "u" or "f" for a real number."""
    return getattr(getattr(leaf, "dtype", None), "kind", "i" if type(leaf) is int else "f")
