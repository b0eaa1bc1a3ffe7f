"""The compiled inner loop: walk the leaves from left to right, splitting steps that are too rough.

Paths go one after another, as in vector lanes they would wait for each other. Each has the same
list of *stems*: nodes that cover the span, and that no step may straddle. The stems of all paths
make one queue, of which a call sees a window of fixed size. So nothing but the model is compiled
in, and a call can stop after any step, for the next one to carry on.
"""

import enum
import functools
import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt64

from pnsde_core.compiler.kernel import as_one_kernel
from pnsde_core.engine import linalg
from pnsde_core.engine.band import BIAS_COLUMNS
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.scheme import AdaptiveScheme, Step
from pnsde_core.engine.tree import nodes
from pnsde_core.models.parameters import Params

STIFF_RATE = 2.0

# A stiff step has a program of its own and a lower order, so it must save many steps: the rate
# must have held back the first number of them, and be on course for the second.
_FEWEST_HELD, _HELD_IN_ALL = 512, 5000
_ROUNDING = 1e-14


class Status(enum.IntEnum):
    FINE = 0
    BLEW_UP = 1
    UNDEFINED = 2
    OVER_BUDGET = 3
    STIFF = 4  # Its steps were mostly held back by the rate.


class Constants(NamedTuple):
    params: Params
    t0: float
    t1: float
    bound: float  # A path whose size passes this has blown up.
    roots: int
    stems: int  # For each path.
    known_levels: int
    budget: int
    draws: bool  # Whether to carry a draw of the error.
    keeps_all: bool  # Whether every step gets a row, and not only the last of a stem.


class WalkSettings(NamedTuple):
    """How to walk one path. In a window, each field has a row for each stem."""

    x0: Float[np.ndarray, "rows d"]
    ranges: Float[np.ndarray, "rows d"]  # What they are known to be at least.
    epsilon: Float[np.ndarray, " rows"]
    deepest: Int[np.ndarray, " rows"]
    takes_stiff: np.ndarray
    key: UInt64[np.ndarray, " rows"]


class Window(NamedTuple):
    first: int  # Its place in the queue.
    length: int
    tries: int  # After which the call ends.
    orders: WalkSettings
    stems: Int[np.ndarray, "rows 3"]  # The node, its level, and where its root's table starts.
    noise: Float[np.ndarray, "rows 2 m"]
    table: Float[np.ndarray, "known 2 m"]  # See `Forest.table`.


class Path(NamedTuple):
    """A path so far. The rows that a call returns have the same fields."""

    t: Any
    x: Any
    cov: Any
    bias: Any
    error: Any  # One draw of it.
    born: Any  # The variances that the steps added, had nothing grown or faded since.
    low: Any
    high: Any
    steps: Any
    fallbacks: Any
    held: Any  # The steps that would have been longer but for the rate.
    unresolved: Any  # The steps that passed over a thin feature, as the tree was cut above it.
    level: Any  # Of the last step.
    status: Any

    @classmethod
    def at(cls, t: Any, x: Any) -> "Path":
        zero, d = np.zeros(x.shape), len(x)
        band = np.zeros((d, d)), np.zeros((d, BIAS_COLUMNS))
        return cls(t, x, *band, zero, zero, x, x, *np.zeros(6))


class Place(NamedTuple):
    stem: Any  # In the queue.
    node: Any  # 0 before the stem is entered.
    level: Any
    wanted: Any  # The level to split down to.
    noise: Float[Array, "2 m"]
    stack: Float[Array, "levels 2 m"]  # The right halves that are still to come.


class Carry(NamedTuple):
    place: Place
    path: Path


def start(d: int, m: int) -> Carry:
    place = Place._make([*np.zeros(4, int), np.zeros((2, m)), np.zeros((nodes.DEEPEST + 1, 2, m))])
    return Carry(place, Path.at(np.float64(0), np.zeros(d)))


@functools.cache
def _columns(d: int) -> list[tuple[slice, tuple[int, ...]]]:
    shapes = [np.shape(field) for field in Path.at(0.0, np.zeros(d))]
    ends = itertools.accumulate(map(math.prod, shapes), initial=1)
    return list(zip(itertools.starmap(slice, itertools.pairwise(ends)), shapes, strict=True))


def row_length(d: int) -> int:
    return _columns(d)[-1][0].stop


def first_rows(t0: float, x0: Float[np.ndarray, "paths d"]) -> Float[np.ndarray, "paths row"]:
    rows = np.zeros((len(x0), row_length(x0.shape[1])))
    path = unpacked(rows, x0.shape[1])[1]
    path.t[:], path.x[:], path.low[:], path.high[:] = t0, x0, x0, x0
    return rows


def unpacked(rows: np.ndarray, d: int) -> tuple[np.ndarray, Path]:
    """The stem of each row, and views of its fields."""
    fields = (rows[..., part].reshape(rows.shape[:-1] + shape) for part, shape in _columns(d))
    return rows[..., 0], Path._make(fields)


def run(
    structure: Structure, scheme: AdaptiveScheme, constants: Constants, window: Window, carry: Carry
) -> tuple[Carry, Array, Array, Array]:
    """Returns the carry, the rows, the counts of rows, tries and stems done, and a receipt."""

    def walk(constants: Constants, window: Window, carry: Carry, rows: Array) -> Any:
        def goes_on(loop: Any) -> Array:
            carry, rows, written, tries = loop
            in_window = carry.place.stem < window.first + window.length
            return in_window & (written < len(rows)) & (tries < window.tries)

        def turn(loop: Any) -> Any:
            carry, rows, written, tries = loop
            stem = carry.place.stem
            carry, is_kept = _try(structure, scheme, constants, window, carry)
            # Written on every turn, as XLA would copy the rows to pass them through a branch.
            return (
                carry,
                _put(rows, _packed(stem, carry.path), written),
                written + is_kept,
                tries + 1,
            )

        return jax.lax.while_loop(goes_on, turn, (carry, rows, 0, 0))

    rows = jnp.zeros((len(window.noise), row_length(structure.dimension)))
    (carry, rows, written, tries), receipt = as_one_kernel(walk)(constants, window, carry, rows)
    return carry, rows, jnp.stack([written, tries, carry.place.stem]), receipt


def _try(
    structure: Structure, scheme: AdaptiveScheme, constants: Constants, window: Window, carry: Carry
) -> tuple[Carry, Array]:
    """Try one step. Also says whether the path after it is to be kept as a row."""
    (place, path), dynamics = carry, Dynamics(structure, constants.params)
    order, (stem, stem_level, table_start), noise = jax.tree.map(
        lambda rows: _get(rows, place.stem - window.first),
        (window.orders, window.stems, window.noise),
    )
    number = jax.lax.rem(place.stem, constants.stems)
    enters = place.node == 0
    is_new = enters & (number == 0)
    path = _either(is_new, Path.at(constants.t0, order.x0), path)
    node, level, noise = _either(
        enters, (stem, stem_level, noise), (place.node, place.level, place.noise)
    )
    place = Place(place.stem, node, level, jnp.where(is_new, 0, place.wanted), noise, place.stack)
    speed = scheme.speed(dynamics, path.x, path.t)

    def length(level: Array) -> Array:
        return (constants.t1 - constants.t0) / (constants.roots << level)

    def must_split(place: Place) -> Array:
        too_fast = (length(place.level) * speed > STIFF_RATE) & ~order.takes_stiff
        return ((place.level < place.wanted) | too_fast) & (place.level < order.deepest)

    def left_half(place: Place) -> Place:
        drawn = nodes.split(order.key, place.node, length(place.level), *place.noise)
        node, level = 2 * place.node, place.level + 1
        row = table_start + node - (((node >> level) - 1) << level)
        left, right = (
            jnp.where(level <= constants.known_levels, _get(window.table, row + k), jnp.stack(half))
            for k, half in enumerate(drawn)
        )
        return Place(place.stem, node, level, place.wanted, left, _put(place.stack, right, level))

    place = jax.lax.while_loop(must_split, left_half, place)
    h, position = length(place.level), place.node - (constants.roots << place.level)
    t_next = jnp.minimum(constants.t0 + (position + 1) * h, constants.t1)
    rate = h * speed
    step = Step(path.t, t_next, h, place.noise[0], place.noise[1], None)
    trial = scheme.attempt(dynamics, path.x, step, (rate > STIFF_RATE) & order.takes_stiff)
    move = trial.move

    ranges = jnp.maximum(path.high, trial.high) - jnp.minimum(path.low, trial.low)
    allowed = order.epsilon * jnp.maximum(ranges, order.ranges) + _ROUNDING * jnp.abs(trial.high)
    deviation = jnp.sqrt(jnp.maximum(trial.doubt, 0))
    is_sound = (deviation <= allowed).all() & linalg.all_finite(move) & ~trial.is_unresolved
    has_room = (4 * deviation <= allowed).all()
    may_grow = has_room & ((2 * rate <= STIFF_RATE) | order.takes_stiff)

    def accept() -> Path:
        size, steps = jnp.abs(move.mean).sum(), path.steps + 1
        held = path.held + (has_room & ~may_grow)
        is_last = (number + 1 == constants.stems) & (climb >= place.level - stem_level)
        is_over = (steps >= constants.budget) & ~is_last
        done = (t_next - constants.t0) / (constants.t1 - constants.t0)
        is_costly = (held > _FEWEST_HELD) & (held > _HELD_IN_ALL * done)
        is_stiff = (2 * held > steps) & (is_costly | is_over)
        # A path that outruns the shortest step can overflow, and leave ∞ − ∞.
        is_undefined = jnp.isnan(size) & (rate <= STIFF_RATE)
        status = jnp.select(
            [is_undefined, ~(size <= constants.bound), is_stiff, is_over],
            [Status.UNDEFINED, Status.BLEW_UP, Status.STIFF, Status.OVER_BUDGET],
        )

        def drawn_error() -> Array:
            white = nodes.normals(~order.key, place.node, len(path.x))[0]
            # No node has the number 0.
            lasting = nodes.normals(~order.key, 0 * place.node, BIAS_COLUMNS)[0]
            return move.carry_draw(path.error, white, lasting)

        return Path(
            t_next,
            move.mean,
            *move.carry(path.cov, path.bias),
            jax.lax.cond(constants.draws, drawn_error, lambda: path.error),
            path.born + (move.N * np.eye(len(path.x))).sum(axis=0),
            jnp.minimum(path.low, move.mean),
            jnp.maximum(path.high, move.mean),
            steps,
            path.fallbacks + trial.fell_back,
            held,
            path.unresolved + (trial.is_unresolved & (place.level < nodes.DEEPEST)),
            place.level.astype(float),
            status.astype(float),
        )

    # The next node is the right half beside the nearest left half above this one.
    climb = jax.lax.population_count(place.node ^ (place.node + 1)) - 1
    is_taken = is_sound | (place.level >= order.deepest)
    path = _either(is_taken, accept(), path)
    has_ended = path.status != Status.FINE
    leaves_stem = has_ended | (climb >= place.level - stem_level)
    is_forced = (place.level == stem_level) & (place.level > place.wanted)
    following = (
        jnp.where(has_ended, place.stem - number + constants.stems, place.stem + leaves_stem),
        jnp.where(leaves_stem, 0, (place.node >> climb) + 1),
        place.level - climb,
        # A short stem says nothing of the steps that the path needs.
        jnp.where(is_forced, place.wanted, place.level - may_grow),
        _get(place.stack, place.level - climb),
    )
    again = place._replace(wanted=place.level + 1)[:5]
    place = Place._make([*_either(is_taken, following, again), place.stack])
    return Carry(place, path), is_taken & (leaves_stem | constants.keeps_all)


def _packed(stem: Any, path: Path) -> Array:
    return jnp.concatenate([jnp.ravel(field).astype(float) for field in (stem, *path)])


def _either(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)


def _get(rows: Any, k: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(rows, k, keepdims=False, allow_negative_indices=False)


def _put(rows: Array, row: Array, k: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(rows, row, k, 0, allow_negative_indices=False)
