"""The linear algebra of one path, on plain arrays or on `Unrolled` ones.

The solvers are written once, in matrix notation, and run on either kind. Small models unroll,
which is several times faster; large ones do not, as compile time would grow with d³.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.unrolled import Unrolled, divide, entries_of, equals

# A JAX array or an `Unrolled`. The two never mix, which a union could not express.
Vector: TypeAlias = Any
Matrix: TypeAlias = Any

PIVOT_FLOOR = 4 * float(np.finfo(np.float64).eps)


def unrolls(dimension: int, noises: int) -> bool:
    return dimension <= 4 and noises <= 8


def dense(A: Vector | Matrix) -> Array:
    return jnp.stack(A.entries).reshape(A.shape) if isinstance(A, Unrolled) else A


def like(example: Vector | Matrix, array: Any) -> Vector | Matrix:
    """`array`, as the same kind of thing as `example`."""
    return Unrolled.of(array) if isinstance(example, Unrolled) else jnp.asarray(array)


def strung_together(example: Vector, arrays: Sequence[Array]) -> Vector:
    """The entries of all the arrays, as one vector of the same kind as `example`."""
    if not isinstance(example, Unrolled):
        return jnp.concatenate([jnp.ravel(array) for array in arrays])
    entries = jax.tree.leaves(entries_of(arrays))
    return Unrolled((len(entries),), entries)


def identity(example: Vector | Matrix) -> Matrix:
    return like(example, np.eye(example.shape[0]))


def outer(u: Vector, v: Vector) -> Matrix:
    return u[:, None] @ v[None, :] if isinstance(u, Unrolled) else jnp.outer(u, v)


def side_by_side(A: Matrix, B: Matrix) -> Matrix:
    if not isinstance(A, Unrolled):
        return jnp.hstack([A, B])
    grid = np.hstack([A.grid, B.grid])
    return Unrolled(grid.shape, list(grid.flat))


def diagonal(v: Vector) -> Matrix:
    if not isinstance(v, Unrolled):
        return jnp.diag(v)
    d = v.shape[0]
    return Unrolled((d, d), [v[i] if i == j else 0.0 for i, j in np.ndindex(d, d)])


def diagonal_of(A: Array) -> Array:
    """Return a plain array's diagonal, by operations that one kernel can hold."""
    return jnp.where(np.eye(len(A), dtype=bool), A, 0).sum(axis=0)


def row_sums(A: Matrix) -> Vector:
    return A @ like(A, np.ones(A.shape[1]))


def gram(A: Matrix) -> Matrix:
    """A Aᵀ."""
    return symmetric(A @ A.T)


def sandwich(A: Matrix, P: Matrix) -> Matrix:
    """A P Aᵀ."""
    return symmetric(A @ P @ A.T)


def entrywise(function: Callable[..., Any], *arrays: Any) -> Any:
    """`function` on arrays of one shape. Where all hold a known 0, it must give 0."""
    if not isinstance(arrays[0], Unrolled):
        return function(*arrays)
    rows = zip(*(array.entries for array in arrays), strict=True)
    entries = [0.0 if all(equals(e, 0) for e in row) else function(*row) for row in rows]
    return Unrolled(arrays[0].shape, entries)


def finite_part(A: Any) -> Any:
    """A with 0 in place of what is not finite."""
    return entrywise(lambda a: a if isinstance(a, float) else jnp.where(jnp.isfinite(a), a, 0), A)


def all_finite(*arrays: Any) -> Array:
    return jnp.isfinite(sum(jnp.sum(leaf) for leaf in jax.tree.leaves(arrays)))


def choose(condition: Array, one: Any, other: Any) -> Any:
    return entrywise(lambda a, b: jnp.where(condition, a, b), one, other)


def changed_if(condition: Array, change: Callable[[], Any], kept: Any) -> Any:
    """Return the arrays that `change` gives if the condition holds, and else those of `kept`.

    Plain arrays skip the work where it does not hold. Unrolled ones, in vector lanes, cannot.
    """

    def is_unrolled(part: Any) -> bool:
        return isinstance(part, Unrolled)

    def chosen(new: Any, old: Any) -> Any:
        return choose(condition, new, old)

    if not any(map(is_unrolled, jax.tree.leaves(kept, is_leaf=is_unrolled))):
        return jax.lax.cond(condition, change, lambda: kept)
    return jax.tree.map(chosen, change(), kept, is_leaf=is_unrolled)


def over_columns(function: Callable[[Vector], Any], A: Matrix) -> Any:
    """`function` of each column. Each array that it returns is stacked along a new last axis."""
    if not isinstance(A, Unrolled):
        return jax.vmap(function, in_axes=1, out_axes=-1)(A)

    def stacked(*parts: Unrolled) -> Unrolled:
        grid = np.stack([part.grid for part in parts], axis=-1)
        return Unrolled(grid.shape, list(grid.flat))

    results = [function(A[:, j]) for j in range(A.shape[1])]
    return jax.tree.map(stacked, *results, is_leaf=lambda part: isinstance(part, Unrolled))


def symmetric(A: Matrix) -> Matrix:
    """Remove the rounding that sets A apart from its transpose."""
    if not isinstance(A, Unrolled):
        return (A + A.T) / 2
    return Unrolled(A.shape, [A[min(i, j), max(i, j)] for i, j in np.ndindex(A.shape)])


def solve(S: Matrix, B: Matrix) -> Matrix:
    """S⁻¹ B for a positive definite S, by elimination, which then needs no pivoting.

    Forming S⁻¹ first would lose the digits that a large noise leaves. A pivot that rounding has
    used up is held at rounding level, as if the residual had that much noise.
    """
    if not isinstance(S, Unrolled):
        return _solve_dense(S, B)
    left, right = symmetric(S), B
    for k in range(S.shape[0]):
        if left[k, k] is not S[k, k]:
            left.grid[k, k] = jnp.maximum(left[k, k], PIVOT_FLOOR * S[k, k])
        column = enumerate(left[:, k].entries)
        ratios = [0.0 if i == k else divide(entry, left[k, k]) for i, entry in column]
        multipliers = Unrolled((len(ratios),), ratios)
        left, right = left - outer(multipliers, left[k]), right - outer(multipliers, right[k])
        left.grid[np.arange(len(ratios)) != k, k] = 0.0
    # XLA repeats cheap arithmetic in each result that needs it, but stores a quotient. So ending
    # on true divisions has the gain computed once.
    return Unrolled(B.shape, [divide(right[i, j], left[i, i]) for i, j in np.ndindex(B.shape)])


def _solve_dense(S: Array, B: Array) -> Array:
    """The same elimination, which vectorises over paths where LAPACK would take them one by one."""
    d = len(S)

    def eliminate(k: Array, A: Array) -> Array:
        row = A[k] / jnp.maximum(A[k, k], PIVOT_FLOOR * S[k, k])
        return jnp.where((jnp.arange(d) == k)[:, None], row, A - jnp.outer(A[:, k], row))

    return jax.lax.fori_loop(0, d, eliminate, jnp.hstack([S, B]))[:, d:]


def correlate(P: Matrix, white: Vector) -> Vector:
    """L · white, where L is the Cholesky factor of P, which may be singular."""

    def eliminate(k: int, carry: tuple[Matrix, Vector]) -> tuple[Matrix, Vector]:
        rest, draw = carry
        # A pivot at rounding level marks a direction that has no variance left.
        exhausted = rest[k, k] <= 1e-14 * P[k, k]
        column = rest[k] * jnp.where(exhausted, 0.0, 1 / jnp.sqrt(rest[k, k]))
        return rest - outer(column, column), draw + column * white[k]

    return for_each_row(P, eliminate, (P, white * 0.0))[1]


def for_each_row(A: Vector | Matrix, body: Callable[[Any, Any], Any], carry: Any) -> Any:
    """Run `carry = body(k, carry)` for each row k: in a loop, or written out if A is unrolled."""
    if not isinstance(A, Unrolled):
        return jax.lax.fori_loop(0, A.shape[0], body, carry)
    for k in range(A.shape[0]):
        carry = body(k, carry)
    return carry
