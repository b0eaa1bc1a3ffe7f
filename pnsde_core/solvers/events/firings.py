"""This module lists where the events of a run fired, from the counts that its paths keep."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.diagnostics.probe import in_batches
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.events import firing
from pnsde_core.engine.events.memory import event_variables
from pnsde_core.engine.record import Record
from pnsde_core.engine.state import State, initial_state
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE

_BATCH = 256  # The starts in one call. More need fewer calls, and waste more on padding.


class Rows(NamedTuple):
    """These are states of whole paths, in order. They include each one at which an event fired."""

    path: Int[np.ndarray, " rows"]
    t: Float[np.ndarray, " rows"]
    state: State


def started(model: SDE, x0: Float[np.ndarray, "paths d"] | None = None) -> State:
    """Return the state of each start, once the events whose conditions hold there have fired.

    Its entry "was_due" marks those that fired just in time, as a date at the start does.
    """
    program = compiled(_started, Structure.of(model), optimised=False)
    starts = model.x0[None] if x0 is None else x0
    found = in_batches(functools.partial(program, model.params, model.t0), starts, size=_BATCH)
    return dict(zip(("x", "firings", "before_firing", "was_due"), found, strict=True))


def _started(structure: Structure, params: Params, t0: Any, x0: Any) -> tuple[Any, ...]:
    dynamics = Dynamics(structure, params)

    def one(x: Any) -> tuple[Any, ...]:
        state = initial_state(event_variables(structure.functions), x, np.zeros) | {"x": x}
        state = firing.at_start(dynamics, state, t0)
        return state["x"], state["firings"], state["before_firing"], firing.is_due(dynamics, x, t0)

    return jax.vmap(one)(x0)


def rows_on_grid(record: Record, t: np.ndarray) -> Iterator[Rows]:
    """Yield the states after each of a run's equal steps."""
    paths, times = record.states["x"].shape[:2]
    state = {
        name: record.states[name][:, 1:].reshape(-1, *record.states[name].shape[2:])
        for name in ("firings", "before_firing")
    }
    yield Rows(np.arange(paths).repeat(times - 1), np.tile(t[1:], paths), state)


def table_of(model: SDE, x0: Float[np.ndarray, "paths d"], parts: Iterable[Rows]) -> pd.DataFrame:
    """Return a row for each firing, with its path, its event, its time and the state before it."""
    path, event, t, x = columns_of(model, x0, parts)
    names = pd.Categorical.from_codes(event, pd.Index([each.name for each in model.events]))
    columns = {"path": path, "event": names, "t": t}
    for name, values in zip(model.names, x.T, strict=True):
        columns[f"{name}_" if name in columns else name] = values
    return pd.DataFrame(columns).sort_values("path", kind="stable", ignore_index=True)


def columns_of(
    model: SDE, x0: Float[np.ndarray, "paths d"], parts: Iterable[Rows]
) -> tuple[np.ndarray, ...]:
    """Return the columns of that table as arrays, in which each path's firings are in order."""
    found = [(*np.zeros((2, 0), int), np.zeros(0), np.zeros((0, model.dimension)))]
    if model.events:
        start = started(model, x0)
        first = Rows(np.arange(len(x0)), np.full(len(x0), model.t0), start)
        found += [_firings(first, 0 * start["firings"])]
        found += [_firings(rows, start["firings"]) for rows in parts]
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _firings(rows: Rows, at_start: Float[np.ndarray, "paths events"]) -> tuple[np.ndarray, ...]:
    """Return the columns for these rows, from where their counts of firings rise."""
    counts, is_first = rows.state["firings"], np.diff(rows.path, prepend=-1) != 0
    earlier = np.where(is_first[:, None], at_start[rows.path], np.roll(counts, 1, axis=0))
    row, event = np.nonzero(counts > earlier)
    return rows.path[row], event, rows.t[row], rows.state["before_firing"][row, event]
