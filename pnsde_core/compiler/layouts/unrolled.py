"""This module has small vectors and matrices whose every entry is a JAX value of its own.

Under `vmap` each entry becomes one contiguous vector over the paths, so a 2×2 product compiles to a
few SIMD loops where a batched matrix product would spend its time on overhead. Entries that are the
Python numbers 0 and 1 fold away while tracing. That is how EKF0, whose Jacobians are zero, shares
EKF1's formulas and pays for none of them.
"""

import abc
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np


class Entrywise(abc.ABC):
    """An entrywise function of a model can give its entries one by one, so zeros stay known."""

    @abc.abstractmethod
    def entries(self, x: Sequence[Any] | None, t: Any, params: Any) -> list[Any]:
        """Return the result's entries in row-major order, with constants as Python floats.

        `x` has the state's entries, or is None for a function of the time alone.
        """


def equals(entry: Any, constant: float) -> bool:
    """Return whether an entry is known, while tracing, to be this constant."""
    return isinstance(entry, float) and entry == constant


def plus(a: Any, b: Any) -> Any:
    """Return a + b, with no operation if either is known to be 0."""
    if equals(a, 0):
        return b
    return a if equals(b, 0) else a + b


def times(a: Any, b: Any) -> Any:
    """Return a · b, with no operation if either is known to be 0 or 1."""
    if equals(a, 0) or equals(b, 0):
        return 0.0
    if equals(a, 1):
        return b
    return a if equals(b, 1) else a * b


def divide(a: Any, b: Any) -> Any:
    """Return a / b, with no operation if a is known to be 0."""
    return 0.0 if equals(a, 0) else a / b


def _dot(row: np.ndarray, column: np.ndarray) -> Any:
    return functools.reduce(plus, map(times, row, column))


@jax.tree_util.register_pytree_node_class
class Unrolled:
    """An unrolled array keeps each entry as a separate scalar, in the object array `grid`.

    It supports `+`, `-`, `@`, `.T`, indexing, and `*` by a scalar.
    """

    __array_ufunc__ = None  # NumPy scalars must defer to `__rmul__`.

    def __init__(self, shape: tuple[int, ...], entries: Sequence[Any]) -> None:
        self.grid = np.fromiter(entries, dtype=object, count=len(entries)).reshape(shape)

    @classmethod
    def of(cls, array: Any) -> "Unrolled":
        """Unroll an array. The entries of a NumPy array become known constants."""
        if isinstance(array, np.ndarray):
            return cls(array.shape, array.ravel().tolist())
        return cls(array.shape, [array[index] for index in np.ndindex(array.shape)])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape

    @property
    def entries(self) -> list[Any]:
        return list(self.grid.flat)

    @property
    def T(self) -> "Unrolled":
        return Unrolled(self.shape[::-1], list(self.grid.T.flat))

    def reshape(self, *shape: int) -> "Unrolled":
        return Unrolled(shape, self.entries)

    def swapaxes(self, one: int, other: int) -> "Unrolled":
        grid = self.grid.swapaxes(one, other)
        return Unrolled(grid.shape, list(grid.flat))

    def __getitem__(self, index: Any) -> Any:
        part = self.grid[index]
        return Unrolled(part.shape, list(part.flat)) if isinstance(part, np.ndarray) else part

    def __add__(self, other: "Unrolled") -> "Unrolled":
        pairs = zip(self.entries, other.entries, strict=True)
        return Unrolled(self.shape, [plus(a, b) for a, b in pairs])

    def __neg__(self) -> "Unrolled":
        return Unrolled(self.shape, [-entry for entry in self.entries])

    def __sub__(self, other: "Unrolled") -> "Unrolled":
        return self + -other

    def __mul__(self, scalar: Any) -> "Unrolled":
        return Unrolled(self.shape, [times(scalar, entry) for entry in self.entries])

    __rmul__ = __mul__

    def __matmul__(self, other: "Unrolled") -> Any:
        rows, columns = self.grid.reshape(-1, self.shape[-1]), np.atleast_2d(other.grid.T)
        products = [_dot(row, column) for row in rows for column in columns]
        shape = self.shape[:-1] + other.shape[1:]
        return Unrolled(shape, products) if shape else products[0]

    def tree_flatten(self) -> tuple[list[Any], tuple[int, ...]]:
        return self.entries, self.shape

    @classmethod
    def tree_unflatten(cls, shape: tuple[int, ...], entries: Sequence[Any]) -> "Unrolled":
        return cls(shape, entries)


def entries_of(tree: Any) -> Any:
    """Return a pytree with each array unrolled, so that all its leaves are scalars."""
    return jax.tree.map(lambda leaf: Unrolled.of(leaf) if np.ndim(leaf) else leaf, tree)
