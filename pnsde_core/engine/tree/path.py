"""A path is the record of a walk so far. The loop hands it out packed in rows of floats."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.engine.scheme import AdaptiveScheme
from pnsde_core.engine.state import Kept, State, initial_state
from pnsde_core.engine.tree.nodes import DEEPEST
from pnsde_core.models.sde import Functions


class Path(NamedTuple):
    """A path holds the state after its last step, and counts what it took to get there.

    Outside the loop, each array has leading axes for the paths or the times.
    """

    t: Any
    state: State
    low: Any  # The least and the greatest value of each coordinate.
    high: Any
    steps: Any
    unresolved: Any  # The steps that passed over a thin feature, as the tree was cut above it.
    level: Any  # Of the last step.
    status: Any

    @classmethod
    def starting(cls, t: Any, state: State) -> "Path":
        return cls(t, state, state["x"], state["x"], *np.zeros(4))

    @property
    def x(self) -> Any:
        return self.state["x"]

    def extended(self, t: Array, state: State, level: Array, is_unresolved: Array) -> "Path":
        """Return the path after one more step, which leads to this time and state."""
        return self._replace(
            t=t,
            state=state,
            low=jnp.minimum(self.low, state["x"]),
            high=jnp.maximum(self.high, state["x"]),
            steps=self.steps + 1,
            unresolved=self.unresolved + (is_unresolved & (level < DEEPEST)),
            level=level.astype(float),
        )


class RowFormat:
    """A row format packs a path into one row, after the queue position of its last step.

    The compiled loop then writes to one buffer, however many variables the scheme keeps.
    """

    def __init__(self, scheme: AdaptiveScheme, model: Functions) -> None:
        variables = scheme.variables(model).items()
        self._variables = {name: each for name, each in variables if each.kept is not Kept.NEVER}
        example = Path.starting(0.0, self._initial(np.zeros(model.dimension)))
        leaves, self._structure = jax.tree.flatten(example)
        self._shapes = [np.shape(leaf) for leaf in leaves]
        self._ends = np.cumsum([1, *map(math.prod, self._shapes)]).tolist()
        self.width: int = self._ends[-1]

    def pack(self, position: Array, path: Path) -> Float[Array, " width"]:
        path = path._replace(state={name: path.state[name] for name in self._variables})
        fields = position, *jax.tree.leaves(path)
        return jnp.concatenate([jnp.ravel(field).astype(float) for field in fields])

    def unpack(self, rows: Float[np.ndarray, "*rows width"]) -> Path:
        """Return the rows as a path, whose arrays are views of them."""
        parts = zip(self._ends, self._ends[1:], self._shapes, strict=False)
        leaves = [rows[..., a:b].reshape(rows.shape[:-1] + shape) for a, b, shape in parts]
        return jax.tree.unflatten(self._structure, leaves)

    @staticmethod
    def positions(rows: Float[np.ndarray, "rows width"]) -> np.ndarray:
        return rows[:, 0].astype(int)

    def first_rows(self, t0: float, x0: Float[np.ndarray, "paths d"]) -> np.ndarray:
        """Return a row for each path before its first step."""
        rows, start = np.zeros((len(x0), self.width)), Path.starting(t0, self._initial(x0))
        for view, value in zip(*map(jax.tree.leaves, (self.unpack(rows), start)), strict=True):
            view[:] = value
        return rows

    def _initial(self, x0: np.ndarray) -> State:
        return initial_state(self._variables, x0, np.zeros)


row_format = functools.lru_cache(maxsize=16)(RowFormat)
