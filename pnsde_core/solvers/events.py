"""This module lists the events of a run, and words what its user must know of them."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from pnsde_core.cautions import Caution, Code
from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.diagnostics.probe import in_batches
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.events import firing
from pnsde_core.engine.events.memory import event_variables
from pnsde_core.engine.record import Record
from pnsde_core.engine.state import State, initial_state
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE

HOLDS_AT_START = Code("event-holds-at-start")
OVERRUNS = Code("reset-beyond-its-level")
ENDLESS = Code("events-without-end")
MISSED_CROSSINGS = Code("missed-crossings")

_BATCH = 256  # The starts in one call. More need fewer calls, and waste more on padding.


class Rows(NamedTuple):
    """These are states of whole paths, in order. They include each one at which an event fired."""

    path: Int[np.ndarray, " rows"]
    t: Float[np.ndarray, " rows"]
    state: State


def started(model: SDE, x0: Float[np.ndarray, "paths d"] | None = None) -> State:
    """Return the state of each start, once the events whose conditions hold there have fired."""
    program = compiled(_started, Structure.of(model), optimised=False)
    starts = model.x0[None] if x0 is None else x0
    found = in_batches(functools.partial(program, model.params, model.t0), starts, size=_BATCH)
    return dict(zip(("x", "firings", "before_firing"), found, strict=True))


def _started(structure: Structure, params: Params, t0: Any, x0: Any) -> tuple[Any, ...]:
    def one(x: Any) -> tuple[Any, ...]:
        state = initial_state(event_variables(structure.functions), x, np.zeros) | {"x": x}
        state = firing.at_start(Dynamics(structure, params), state, t0)
        return state["x"], state["firings"], state["before_firing"]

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
    found = [(*np.zeros((2, 0), int), np.zeros(0), np.zeros((0, model.dimension)))]
    if model.events:
        start = started(model, x0)
        first = Rows(np.arange(len(x0)), np.full(len(x0), model.t0), start)
        found += [_firings(first, 0 * start["firings"])]
        found += [_firings(rows, start["firings"]) for rows in parts]
    path, event, t, x = map(np.concatenate, zip(*found, strict=True))
    names = pd.Categorical.from_codes(event, pd.Index([each.name for each in model.events]))
    columns = {"path": path, "event": names, "t": t}
    for name, values in zip(model.names, x.T, strict=True):
        columns[f"{name}_" if name in columns else name] = values
    return pd.DataFrame(columns).sort_values("path", kind="stable", ignore_index=True)


def _firings(rows: Rows, at_start: Float[np.ndarray, "paths events"]) -> tuple[np.ndarray, ...]:
    """Return the columns of the table, from where the counts of firings rise."""
    counts, is_first = rows.state["firings"], np.diff(rows.path, prepend=-1) != 0
    earlier = np.where(is_first[:, None], at_start[rows.path], np.roll(counts, 1, axis=0))
    row, event = np.nonzero(counts > earlier)
    return rows.path[row], event, rows.t[row], rows.state["before_firing"][row, event]


def holds_at_start(model: SDE, x0: Float[np.ndarray, "paths d"] | None) -> Iterator[Caution]:
    """Yield a caution for each event whose condition holds at the start."""
    fired = started(model, x0)["firings"] > 0
    for event, on_paths in zip(model.events, fired.T, strict=True):
        if on_paths.any():
            where = "" if on_paths.all() else f" of {_paths(on_paths)}"
            what = "its reset applies" if event.reset else "the path stops"
            yield HOLDS_AT_START.caution(
                f"The event “{event.name}” holds at the start{where}, so {what} at once, at "
                f"t = {model.t0:g}. If that is not meant, change the start or the condition."
            )


def overruns(model: SDE, totals: Mapping[str, np.ndarray]) -> Iterator[Caution]:
    """Yield a caution for each event whose reset took a path further beyond its level."""
    for name, paths, first in _seen(model, totals["overran_at"]):
        yield OVERRUNS.caution(
            f"The reset of “{name}” lands beyond its own level on {paths}, first at t = "
            f"{first:.4g}. The event then does not fire again until its condition has been false. "
            "If it should, reset the state to the other side of the level."
        )


def endless(model: SDE, totals: Mapping[str, np.ndarray]) -> Iterator[Caution]:
    """Yield a caution for each event that fired faster than any steps can follow."""
    for name, paths, first in _seen(model, totals["endless_from"]):
        yield ENDLESS.caution(
            f"The event “{name}” fires without end on {paths}, first from about t = {first:.3g}, "
            "as when a ball comes to rest or noise recrosses a level. From then on the number of "
            "firings depends on the steps, and so does whatever adds up over them. End the span "
            "before that, add an event that stops the path, or reset it clear of the level."
        )


def missed_crossings(model: SDE, totals: Mapping[str, np.ndarray], h: float) -> Caution:
    """Say what equal steps of length h miss, by testing the conditions at their ends alone."""
    share = np.nan_to_num(totals["missed"]).mean()
    how_many = f" That happens on about {share:.0%} of the paths." if share >= 0.005 else ""
    return MISSED_CROSSINGS.caution(
        f"Events are tested only at the ends of the steps, so each fires up to {h:.3g} late, and "
        f"one is missed if the path crosses its level and comes back within a step.{how_many} To "
        "find the crossings, give the conditional solver a tolerance."
    )


def _seen(model: SDE, times: Float[np.ndarray, "paths events"]) -> Iterator[tuple[str, str, float]]:
    """Yield each event that has a finite time on some path, with those paths and the first time."""
    for event, own in zip(model.events, times.T, strict=True):
        if np.isfinite(own).any():
            yield event.name, _paths(np.isfinite(own)), own[np.isfinite(own)].min()


def _paths(is_among: np.ndarray) -> str:
    return "this path" if len(is_among) == 1 else f"{is_among.sum():,} of {len(is_among):,} paths"
