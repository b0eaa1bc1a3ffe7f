"""This module counts the paths on which equal steps find an event, and those that have one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.analysis import cost
from pnsde_core.engine.noise import Parabolas, merge
from pnsde_core.engine.record import Record
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import parabolas_for, sample_brownian
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.solver import ON_THE_TREE, equal_step_run

SCHEME = "euler-maruyama"

# These are empirical. Smaller ε and more paths make the shares surer, and take longer.
_EPSILON = 0.002
_PILOT_PATHS, _FEWEST_PATHS, _MOST_PATHS = 16, 64, 2**14

_NUMBERS = 2**22  # This limits memory.


class SharesFound(NamedTuple):
    """These are the shares of the same Brownian paths on which any event fires."""

    counts: np.ndarray
    found: Float[np.ndarray, " counts"]  # By Euler–Maruyama, on each of those numbers of steps.
    true: float  # On the tree.
    paths: int


def shares_found(model: SDE, counts: Sequence[int], seed: int) -> SharesFound:
    """Solve the paths that the budget covers on the tree, and on each power of two in `counts`."""
    if not model.events:
        raise ValueError("This view needs a model with events. Add a line, as in when x > 1: stop.")
    solver, finest = ON_THE_TREE, max(counts)

    def on_tree(paths: int) -> tuple[Parabolas, Record]:
        noise = parabolas_for(model, sample_brownian(model, finest, paths, seed))
        problem = Problem(model, solver, min(counts), paths, seed, noise, None)
        return noise, problem.one_pass(_EPSILON)

    each = cost.work(model, solver, on_tree(_PILOT_PATHS)[1].states["steps"][:, -1].mean())
    most = min(cost.REFERENCE / each, _NUMBERS / (finest * model.noises), _MOST_PATHS)
    paths = max(int(most), _FEWEST_PATHS)
    noise, truth = on_tree(paths)
    runs = [
        equal_step_run(model, SCHEME, n, keep=np.array([n])).run(paths, merge(noise, finest // n))
        for n in counts
    ]
    if lost := max(int(record.losses.lost.sum()) for record in (truth, *runs)):
        raise ValueError(
            f"Up to {lost:,} of {paths:,} paths diverge, so the share with an event is unknown. "
            "Begin with more steps, or shorten the span."
        )
    true, *found = (
        (each.states["firings"][:, -1] > 0).any(axis=1).mean() for each in (truth, *runs)
    )
    return SharesFound(np.array(counts), np.array(found), float(true), paths)
