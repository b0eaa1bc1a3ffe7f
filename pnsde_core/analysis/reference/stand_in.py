"""The solver with a tolerance, standing in for a reference that failed on equal steps."""

import numpy as np

from pnsde_core.analysis.limits import can_use_tolerance, step_work
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.tree.nodes import MOST_KNOWN
from pnsde_core.engine.tree.walk import row_length
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import Brownian
from pnsde_core.solvers.solution import Problem
from pnsde_core.solvers.solver import Solver
from pnsde_core.solvers.tolerance.run import AdaptiveRecord

STAND_IN = Solver("conditional", tolerance=0.001)

_FEWEST_TIMES = 800  # To draw it.
_NUMBERS, _WORK = 2**24, 2**21
_FEWEST_PATHS = 8


def stand_in(
    model: SDE, fine: Brownian, steps: int, seed: int, x0: np.ndarray | None, may_drop_paths: bool
) -> AdaptiveRecord | None:
    """On the `fine` paths, reported on a grid that holds `steps`.

    None if that is too large, or if the first path misses the tolerance, as it does in chaos.
    """
    grids = (fine.steps >> k for k in range(MOST_KNOWN.bit_length()) if not fine.steps % 2**k)
    times = min((n for n in grids if n >= _FEWEST_TIMES and not n % steps), default=fine.steps)
    fewest = min(fine.paths, _FEWEST_PATHS) if may_drop_paths else fine.paths
    room = _NUMBERS // (times * row_length(model.dimension))
    if room < fewest or not can_use_tolerance(model):
        return None

    def solved(paths: int) -> AdaptiveRecord:
        known, starts = Parabolas(fine.B[:paths], fine.I[:paths]), x0 if x0 is None else x0[:paths]
        return Problem(model, STAND_IN, times, paths, seed, known, starts).solve_to_tolerance()

    first = solved(1)
    if first.misses(STAND_IN.tolerance or 0).any():
        return None
    affordable = _WORK / (max(first.states["steps"][0, -1], times) * step_work(model))
    paths = max(int(min(fine.paths, room, affordable)), fewest)
    return first if paths == 1 else solved(paths)
