"""This module lists where one path's events fired, so that a chart can draw them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from pnsde_core.engine.diagnostics.probe import values_at
from pnsde_core.engine.tree.path import Path
from pnsde_core.models.sde import SDE, functions_of
from pnsde_core.solvers.events.firings import Rows, columns_of
from pnsde_core.solvers.solution import Solution, record_of

# A reset is drawn as a jump if it moves a coordinate by this share of its range. It is empirical:
# less would add a point for each touch of a wall.
_JUMP = 0.05


class Firings(NamedTuple):
    """These are the events that fired along one path, in order."""

    event: Int[np.ndarray, " firings"]  # The place in the model's list.
    t: Float[np.ndarray, " firings"]
    before: Float[np.ndarray, "firings d"]
    is_stop: Bool[np.ndarray, " firings"]
    is_jump: Bool[np.ndarray, " firings"]

    @property
    def stopped_at(self) -> float:
        """This is when the path stopped, or infinity."""
        return float(self.t[self.is_stop].min(initial=np.inf))

    def select(self, rows: np.ndarray) -> "Firings":
        return Firings(*(each[rows] for each in self))

    def with_jumps(self, t: np.ndarray, x: np.ndarray, *others: np.ndarray) -> list[np.ndarray]:
        """Add the state before each jump to the path, so that a line through it jumps upright.

        The `others` have a row for each time too, and repeat the one before the jump.
        """
        jumps = self.select(self.is_jump & (self.t > t[0]))
        rows = np.searchsorted(t, jumps.t)
        earlier = (np.insert(each, rows, each[rows - 1], axis=0) for each in others)
        return [np.insert(t, rows, t[rows]), np.insert(x, rows, jumps.before, axis=0), *earlier]


def firings_on_tree(model: SDE, path: Path) -> Firings:
    """Return the firings of a path that is given after each of its steps."""
    return _firings(model, path.t, path.state)


def firings_on_grid(solution: Solution) -> Firings:
    """Return the firings on the first path of a solution on equal steps."""
    states = {name: each[0] for name, each in record_of(solution).states.items()}
    return _firings(solution.model, solution.t, states)


def _firings(model: SDE, times: np.ndarray, states: dict[str, np.ndarray]) -> Firings:
    x, events = states["x"], functions_of(model).events
    steps = Rows(np.zeros(len(x) - 1, int), times[1:], {n: each[1:] for n, each in states.items()})
    _, event, t, before = columns_of(model, x[:1], [steps])
    after = before.copy()
    for number, each in enumerate(events):
        if each.reset and (rows := event == number).any():
            after[rows] = values_at(each.reset, model, before[rows], t[rows])
    is_jump = (np.abs(after - before) > _JUMP * (np.fmax.reduce(x) - np.fmin.reduce(x))).any(axis=1)
    is_stop = np.array([each.reset is None for each in events], bool)[event]
    return Firings(event, t, before, is_stop, is_jump)
