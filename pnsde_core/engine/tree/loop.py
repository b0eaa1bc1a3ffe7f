"""The compiled loop joins the cursor, the scheme, the controller and the path's record.

Paths go one after another, as in vector lanes they would wait for each other. A call sees a window
of fixed size on the queue of segments. So nothing but the model and the scheme is compiled in, and
a call can stop after any step, for the next one to carry on.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler.kernel import as_one_kernel
from pnsde_core.engine import hook, pytrees
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.events import approach, firing
from pnsde_core.engine.hook import Status
from pnsde_core.engine.scheme import AdaptiveScheme, Mode, Step
from pnsde_core.engine.state import State, initial_state
from pnsde_core.engine.tree import nodes
from pnsde_core.engine.tree.controller import Controller, Memory, status_after
from pnsde_core.engine.tree.cursor import Cursor, Layout, Segment
from pnsde_core.engine.tree.path import Path, row_format
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import Functions


class Constants(NamedTuple):
    """The constants are the traced values that stay the same for all paths."""

    params: Params
    layout: Layout
    bound: float  # A path whose size passes this has blown up.
    budget: int  # Of steps, for one path.
    draws_error: bool = False  # Whether the scheme is to carry a draw of its error.
    keeps_all: bool = False  # Whether every step gets a row, and not only a segment's last.
    keeps_firings: bool = False  # Whether a step gets a row if an event fires at its end.
    shallowest: int = 0  # No step is longer than a node at this level.


class Window(NamedTuple):
    """A window is a stretch of the queue. Its first three fields have a row for each segment."""

    segments: Segment
    controllers: Controller
    x0: Float[np.ndarray, "rows d"]
    table: Float[np.ndarray, "known 2 m"]  # The known noise, from `Forest.table`.
    first: int  # The queue position of its first row.
    length: int  # The rows after this many are padding.
    tries: int  # The call ends after trying this many steps.


class Carry(NamedTuple):
    """The carry is what one turn of the loop, or one call, hands to the next."""

    cursor: Cursor
    memory: Memory
    path: Path

    @classmethod
    def first(cls, scheme: AdaptiveScheme, model: Functions) -> "Carry":
        """Return the carry at the head of the queue. Its path only sets the shapes."""
        state = initial_state(scheme.variables(model), np.zeros(model.dimension), np.zeros)
        path = Path.starting(np.float64(0), state)
        return cls(Cursor.first(model.noises), _blank_memory(scheme, model), path)


def run(
    structure: Structure, scheme: AdaptiveScheme, constants: Constants, window: Window, carry: Carry
) -> tuple[Carry, Array, Array, Array]:
    """Try steps until the window, the tries or the room for rows is used up.

    Returns:
        The carry; the rows; the number of rows written, of tries and of segments done; and the
        receipt that a kernel needs.
    """
    form = row_format(scheme, structure.functions)

    def walk(constants: Constants, window: Window, carry: Carry, rows: Array) -> Any:
        def goes_on(loop: Any) -> Array:
            carry, rows, written, tries = loop
            in_window = carry.cursor.position < window.first + window.length
            return in_window & (written < len(rows)) & (tries < window.tries)

        def turn(loop: Any) -> Any:
            before, rows, written, tries = loop
            carry, is_kept = _try_step(structure, scheme, constants, window, before)
            # It is written on every turn, as XLA would copy the rows to pass them through a branch.
            rows = pytrees.put(rows, written, form.pack(before.cursor.position, carry.path))
            return carry, rows, written + is_kept, tries + 1

        return jax.lax.while_loop(goes_on, turn, (carry, rows, 0, 0))

    rows = jnp.zeros((len(window.x0), form.width))
    (carry, rows, written, tries), receipt = as_one_kernel(walk)(constants, window, carry, rows)
    return carry, rows, jnp.stack([written, tries, carry.cursor.position]), receipt


def _blank_memory(scheme: AdaptiveScheme, model: Functions) -> Memory:
    levels = scheme.watched_levels + approach.count_levels(model)
    return Memory(np.int64(0), np.int64(0), np.zeros(levels) if levels else None)


def _begun(scheme: AdaptiveScheme, dynamics: Dynamics, state: State, t: Any) -> State:
    """Return a path's first state, once the scheme has seen it and its events have fired."""
    state = state | scheme.at_start(dynamics, state, t)
    return firing.at_start(dynamics, state, t) if dynamics.structure.functions.events else state


def _try_step(
    structure: Structure, scheme: AdaptiveScheme, constants: Constants, window: Window, carry: Carry
) -> tuple[Carry, Array]:
    """Try one step. Return the carry after it, and whether its path is to be kept as a row."""
    layout, variables = constants.layout, scheme.variables(structure.functions)
    dynamics, cursor = Dynamics(structure, constants.params), carry.cursor
    rows = window.segments, window.controllers, window.x0
    segment, controller, x0 = pytrees.get(rows, cursor.position - window.first)

    def normals(node: Array, shape: tuple[int, ...], is_needed: Any) -> Array:
        """Draw the scheme's own normals for a node, from another key than the Brownian path's."""
        return jax.lax.cond(
            constants.draws_error & is_needed,
            lambda: nodes.normals(~segment.key, node, shape[0])[0],
            lambda: jnp.zeros(shape),
        )

    is_new = cursor.begins_path(layout)
    # No node has the number 0, so the draws at a path's start use it.
    start = initial_state(variables, x0, lambda shape: normals(0 * cursor.node, shape, is_new))
    if structure.functions.events or scheme.watched_levels:
        start = jax.lax.cond(
            is_new, lambda: _begun(scheme, dynamics, start, layout.t0), lambda: start
        )
    fresh = _blank_memory(scheme, structure.functions), Path.starting(layout.t0, start)
    memory, path = pytrees.where(is_new, fresh, (carry.memory, carry.path))
    memory = memory._replace(level=jnp.maximum(memory.level, constants.shallowest))

    rate = scheme.fastest_rate(dynamics, path.x, path.t)
    cursor = cursor.entered(segment).split_while(
        lambda level: controller.must_split(memory, level, layout.length(level) * rate),
        layout,
        segment,
        window.table,
    )
    level, h, t_next = cursor.level, layout.length(cursor.level), cursor.end_time(layout)

    B, I = cursor.noise
    step = Step(path.t, t_next, h, B, I, white=normals(cursor.node, x0.shape, True))
    mode = Mode(controller.wants_stiff_step(h * rate), constants.draws_error, controller.hints)
    proposed, error = scheme.advance(dynamics, mode, path.state, step)
    assert error is not None, "An adaptive scheme must estimate its error."
    travel = None
    if structure.functions.events:
        error, travel = approach.with_events(
            dynamics, error, path.state, proposed["x"], step, layout.t0
        )
    verdict = controller.judge(memory, path, error, level, h * rate)
    memory = memory.after(verdict, level, segment.level)

    state, status, _ = hook.after_step(
        scheme, dynamics, step, path.state, proposed, constants.bound, travel
    )
    is_finished, is_wanted = scheme.has_finished(state), constants.keeps_all
    if structure.functions.events:
        t_next = jnp.minimum(t_next, state["stopped_at"])  # It may have stopped at its start.
        is_finished |= state["stopped_at"] < np.inf
        is_wanted |= constants.keeps_firings & (state["firings"] > path.state["firings"]).any()
    longer = path.extended(t_next, state, level, error.is_unresolved)
    done = (t_next - layout.t0) / (layout.t1 - layout.t0)
    is_last = cursor.ends_path(layout, segment) | is_finished
    is_over_budget = (longer.steps >= constants.budget) & ~is_last
    status = status_after(status, h * rate, memory, longer.steps, done, is_over_budget)

    path = pytrees.where(verdict.accepts, longer._replace(status=status), path)
    has_ended = (path.status != Status.FINE) | is_finished
    is_kept = verdict.accepts & (has_ended | cursor.ends_segment(segment) | is_wanted)
    cursor = cursor.moved_on(layout, segment, verdict.accepts, to_next_path=has_ended)
    return Carry(cursor, memory, path), is_kept
