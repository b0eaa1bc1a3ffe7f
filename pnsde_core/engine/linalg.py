"""This module has the linear algebra of one path, on plain arrays or on `Unrolled` ones.

The solvers are written once, in matrix notation, and run on either kind. Small models are unrolled,
which is several times faster. Large ones are not, as compile time would grow with d³.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.layouts.unrolled import Unrolled, divide, entries_of, equals

# A JAX array or an `Unrolled`. The two never mix, which a union could not express.
Vector: TypeAlias = Any
Matrix: TypeAlias = Any

# These are empirical. Higher limits make more models run fast, and take longer to compile.
_MAX_UNROLLED_DIMENSION = 4
_MAX_UNROLLED_NOISES = 8

# Below these shares of its diagonal entry, a pivot is taken for rounding. They are empirical:
# smaller ones keep more of a nearly singular matrix, and risk dividing by rounding errors.
PIVOT_FLOOR = 4 * float(np.finfo(np.float64).eps)  # `solve` raises such a pivot to this.
_CHOLESKY_CUTOFF = 1e-14  # `correlate` drops its direction.


def unrolls(dimension: int, noises: int) -> bool:
    """Return whether a model of this size is small enough to run on `Unrolled` arrays."""
    return dimension <= _MAX_UNROLLED_DIMENSION and noises <= _MAX_UNROLLED_NOISES


def dense(A: Vector | Matrix) -> Array:
    """Return a vector or a matrix of either kind as a plain JAX array."""
    return jnp.stack(A.entries).reshape(A.shape) if isinstance(A, Unrolled) else A


def like(example: Vector | Matrix, array: Any) -> Vector | Matrix:
    """Return `array` as an `Unrolled` if `example` is one, and else as a plain JAX array."""
    return Unrolled.of(array) if isinstance(example, Unrolled) else jnp.asarray(array)


def concatenate(example: Vector, arrays: Sequence[Array]) -> Vector:
    """Concatenate the entries of all the arrays into one vector of the same kind as `example`."""
    if not isinstance(example, Unrolled):
        return jnp.concatenate([jnp.ravel(array) for array in arrays])
    entries = jax.tree.leaves(entries_of(arrays))
    return Unrolled((len(entries),), entries)


def identity(example: Vector | Matrix) -> Matrix:
    """Return the identity matrix of the same kind as `example`, and with as many rows."""
    return like(example, np.eye(example.shape[0]))


def outer(u: Vector, v: Vector) -> Matrix:
    return u[:, None] @ v[None, :] if isinstance(u, Unrolled) else jnp.outer(u, v)


def hstack(A: Matrix, B: Matrix) -> Matrix:
    """Join two matrices horizontally, or two vectors end to end, as `hstack` does."""
    if not isinstance(A, Unrolled):
        return jnp.hstack([A, B])
    grid = np.hstack([A.grid, B.grid])
    return Unrolled(grid.shape, list(grid.flat))


def diagonal(v: Vector) -> Matrix:
    """Return the diagonal matrix with the entries of v."""
    if not isinstance(v, Unrolled):
        return jnp.diag(v)
    d = v.shape[0]
    return Unrolled((d, d), [v[i] if i == j else 0.0 for i, j in np.ndindex(d, d)])


def diagonal_of(A: Array) -> Array:
    """Return a plain array's diagonal, using only operations that are safe in a kernel."""
    return jnp.where(np.eye(len(A), dtype=bool), A, 0).sum(axis=0)


def row_sums(A: Matrix) -> Vector:
    return A @ like(A, np.ones(A.shape[1]))


def gram(A: Matrix) -> Matrix:
    """Return A Aᵀ, exactly symmetric."""
    return symmetric(A @ A.T)


def sandwich(A: Matrix, P: Matrix) -> Matrix:
    """Return A P Aᵀ, exactly symmetric."""
    return symmetric(A @ P @ A.T)


def entrywise(function: Callable[..., Any], *arrays: Any) -> Any:
    """Apply an entrywise function to arrays of one shape.

    It must give 0 where all its arguments are 0, as it is skipped where they are known to be.
    """
    if not isinstance(arrays[0], Unrolled):
        return function(*arrays)
    rows = zip(*(array.entries for array in arrays), strict=True)
    entries = [0.0 if all(equals(e, 0) for e in row) else function(*row) for row in rows]
    return Unrolled(arrays[0].shape, entries)


def finite_part(A: Any) -> Any:
    """Return A with 0 in place of each entry that is not finite."""
    return entrywise(lambda a: a if isinstance(a, float) else jnp.where(jnp.isfinite(a), a, 0), A)


def all_finite(*arrays: Any) -> Array:
    """Return whether the sum of all the entries is finite, which it is only if each of them is."""
    return jnp.isfinite(sum(jnp.sum(leaf) for leaf in jax.tree.leaves(arrays)))


def choose(condition: Array, one: Any, other: Any) -> Any:
    """Return `one` if the traced condition holds, and else `other`."""
    return entrywise(lambda a, b: jnp.where(condition, a, b), one, other)


def update_if(condition: Array, change: Callable[[], Any], kept: Any) -> Any:
    """Return the arrays that `change` gives if the condition holds, and else those of `kept`.

    With plain arrays, the work is skipped where the condition fails. Unrolled ones run many paths
    in SIMD lanes, so they compute both and select.
    """

    def is_unrolled(part: Any) -> bool:
        return isinstance(part, Unrolled)

    def chosen(new: Any, old: Any) -> Any:
        return choose(condition, new, old)

    if not any(map(is_unrolled, jax.tree.leaves(kept, is_leaf=is_unrolled))):
        return jax.lax.cond(condition, change, lambda: kept)
    return jax.tree.map(chosen, change(), kept, is_leaf=is_unrolled)


def over_columns(function: Callable[[Vector], Any], A: Matrix) -> Any:
    """Apply a function to each column, and stack each array that it returns on a new last axis."""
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
    """Return S⁻¹ B for a positive definite S, by elimination, which then needs no pivoting.

    Forming S⁻¹ first would lose the digits that a large noise leaves. A pivot that has cancelled to
    less than rounding is raised to `PIVOT_FLOOR` times its diagonal entry, as if the filter's
    residual had that much noise.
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
    """Solve by the same elimination on plain arrays.

    It vectorises over paths, where LAPACK would take them one by one.
    """
    d = len(S)

    def eliminate(k: Array, A: Array) -> Array:
        row = A[k] / jnp.maximum(A[k, k], PIVOT_FLOOR * S[k, k])
        return jnp.where((jnp.arange(d) == k)[:, None], row, A - jnp.outer(A[:, k], row))

    return jax.lax.fori_loop(0, d, eliminate, jnp.hstack([S, B]))[:, d:]


def solve_general(A: Array, b: Array) -> Array:
    """Return A⁻¹ b for any plain square matrix, by elimination with partial pivoting.

    A small one is written out, which is up to ten times as fast as LAPACK on a batch.
    """
    if len(b) > _MAX_UNROLLED_DIMENSION:
        return jnp.linalg.solve(A, b)
    M, i = jnp.hstack([A, b[:, None]]), np.arange(len(b))[:, None]
    for k in range(len(b)):
        is_pivot = i == jnp.argmax(jnp.where(i >= k, jnp.abs(M[:, k, None]), -1))
        row, M = jnp.where(is_pivot, M, 0).sum(axis=0), jnp.where(is_pivot, M[k], M)
        M = jnp.where(i == k, row / row[k], M - jnp.outer(M[:, k], row / row[k]))
    return M[:, -1]


def correlate(P: Matrix, white: Vector) -> Vector:
    """Turn standard normals into a draw from N(0, P), where P may be singular.

    The draw is L · white, where L is the Cholesky factor of P.
    """

    def eliminate(k: int, carry: tuple[Matrix, Vector]) -> tuple[Matrix, Vector]:
        rest, draw = carry
        # A pivot at rounding level marks a direction that has no variance left.
        exhausted = rest[k, k] <= _CHOLESKY_CUTOFF * P[k, k]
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
