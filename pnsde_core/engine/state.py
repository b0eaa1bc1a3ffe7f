"""A state is what a scheme carries from step to step: a dict of named arrays.

The scheme declares each as a `Variable`. The loops read that to start, store and watch them.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

State = dict[str, Any]


class Start(enum.Enum):
    """This says what a variable holds before the first step."""

    ZERO = enum.auto()
    INFINITY = enum.auto()  # As suits the time of something that has not happened yet.
    X0 = enum.auto()  # The path's starting point.
    NORMALS = enum.auto()  # A vector of standard normals, which each path draws once.


class Kept(enum.Enum):
    """This says when a run keeps a variable for its caller."""

    ALONG_THE_PATH = enum.auto()
    AT_THE_END = enum.auto()  # As suits a running sum.
    NEVER = enum.auto()  # Only the next step reads it.


class Variable(NamedTuple):
    """A variable declares one array of the state, as it is for a single path."""

    shape: tuple[int, ...]
    start: Start = Start.ZERO
    kept: Kept = Kept.ALONG_THE_PATH
    # Whether all paths have the same value, which tiles then compute once. A long scheme has none.
    is_shared: bool = False
    must_be_finite: bool = False  # Whether the path is lost once it is not, as it is for "x".


def initial_state(
    variables: dict[str, Variable], x0: Any, normals: Callable[[tuple[int, ...]], Any]
) -> State:
    """Return the state at x0, which is one point or a row for each path.

    `normals` takes a shape, and draws standard normals.
    """

    def initial(variable: Variable) -> Any:
        if variable.start is Start.X0:
            return x0
        shape = variable.shape if variable.is_shared else (*x0.shape[:-1], *variable.shape)
        if variable.start is Start.NORMALS:
            return normals(shape)
        return np.full(shape, np.inf if variable.start is Start.INFINITY else 0.0)

    return {name: initial(variable) for name, variable in variables.items()}


def kept(variables: dict[str, Variable], when: Kept) -> dict[str, Variable]:
    """Return the variables that are kept at this time."""
    return {name: variable for name, variable in variables.items() if variable.kept is when}
