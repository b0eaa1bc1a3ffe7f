"""These are the two references of a study on equal steps: a finer grid, and the tree for events.

A study may have millions of paths, so its reference is never held whole, as a `Truth` is. It is
solved chunk by chunk, kept at the few times that are compared, and dropped.
"""

import math
import reprlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core import validation
from pnsde_core.analysis.reference.adaptive import mean_steps
from pnsde_core.analysis.reference.equal_steps import FEWEST_STEPS, with_doubled_steps
from pnsde_core.analysis.reference.truth import Paths
from pnsde_core.cautions import Caution
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.engine.noise import Parabolas
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.run import cautions_of_events, caveats
from pnsde_core.solvers.solver import ON_THE_TREE, equal_step_run, method_of, refinement
from pnsde_core.solvers.tolerance.run import AdaptiveRecord, floats_per_time
from pnsde_core.solvers.tolerance.shortfall import unfound_pulses

_NUMBERS_PER_CHUNK = 2**22  # This limits memory.

# These are empirical. Larger values make the side measurements steadier, and take longer.
_PROBED_STEPS = 256  # At whose ends stability is judged.
# From this many paths on, a run shares the compiled program of the study's own runs.
_WIDE_PATHS = 9

# These are empirical too. Smaller values make the tree's reference surer, and slower.
_LARGEST_EPSILON, _LOOSER = 1e-3, 4


class Sample(NamedTuple):
    """A sample is the reference on a few paths and at many times, with what it shows."""

    x: Paths
    t: np.ndarray
    steps: int  # That a path takes.
    flaws: list[Caution]  # Why the reference may be wrong.
    caveats: tuple[Caution, ...] = ()  # What the model's events do.


def reference_steps(model: SDE, counts: Sequence[int], reference: str) -> int:
    """Return the steps of a reference whose grid, even halved, contains all of the `counts`."""
    finest, common = max(counts), 2 * math.lcm(*counts)
    least = finest**2 if method_of(reference).needs_squared_grid else FEWEST_STEPS
    return common * math.ceil(max(least, refinement(model) * finest) / common)


class OnGrid:
    """This reference takes far finer equal steps.

    Attributes:
        steps: Those on which it takes its Brownian paths.
        keep: The ends of those steps at which it is kept: each grid's first, and the last.
        chunk: How many paths it solves at once.
    """

    def __init__(self, model: SDE, counts: Sequence[int], method: str) -> None:
        self.model, self._method = model, method
        self.steps = _within_limit(reference_steps(model, counts, method), counts)
        self.keep = np.unique([self.steps, *(self.steps // count for count in counts)])
        self.chunk = max(1, _NUMBERS_PER_CHUNK // (self.steps * model.noises))
        self._run = equal_step_run(model, method, self.steps, keep=self.keep)

    def solve(self, noise: Parabolas, stream: np.random.Generator) -> tuple[Paths, Losses]:
        record = self._run.run_chunk(noise, stream)
        return record.states["x"], record.losses

    def gaps(self, noise: Parabolas, stream: np.random.Generator) -> Float[np.ndarray, "paths d"]:
        """Return how far each path's end moves when the steps are twice as long."""
        doubled = with_doubled_steps(self.model, self._method, noise, np.array([self.steps]))
        return self.solve(noise, stream)[0][:, -1] - doubled[:, -1]

    def sample(self, paths: int, seed: int) -> Sample:
        keep = np.unique(np.linspace(0, self.steps, _PROBED_STEPS + 1).astype(int))
        run = equal_step_run(self.model, self._method, self.steps, keep=keep)
        record = run.run(min(self.chunk, paths, _WIDE_PATHS), seed=seed)
        flaws = caveats(self.model, 0, run.hidden_pulse(record))
        return Sample(record.states["x"], run.t[keep], self.steps, flaws)


class OnTree:
    """This reference is one pass of the tree, which finds the crossings that any grid would miss.

    It has the attributes of `OnGrid`. Its steps are at least as short as that one's.
    """

    def __init__(self, model: SDE, counts: Sequence[int]) -> None:
        self.model, self.steps = model, _within_limit(math.lcm(*counts), counts)
        self.keep = np.unique([self.steps, *(self.steps // count for count in counts)])
        self.chunk = max(1, _NUMBERS_PER_CHUNK // (self.steps * floats_per_time(model)))
        least = max(refinement(model) * max(counts), FEWEST_STEPS)
        self._finer = 2 ** max(1, math.ceil(math.log2(least / self.steps)))
        self._epsilon = min(_LARGEST_EPSILON, 1 / least)

    def solve(self, noise: Parabolas, stream: np.random.Generator) -> tuple[Paths, Losses]:
        record = self._pass(self._posed(noise, stream))
        return record.states["x"][:, self.keep], record.losses

    def gaps(self, noise: Parabolas, stream: np.random.Generator) -> Float[np.ndarray, "paths d"]:
        """Return how far each path's end moves in a looser pass, whose steps are twice as long."""
        problem = self._posed(noise, stream)
        own, looser = (self._pass(problem, each).states["x"][:, -1] for each in (False, True))
        return own - looser

    def sample(self, paths: int, seed: int) -> Sample:
        problem = Problem(
            self.model, ON_THE_TREE, self.steps, min(paths, _WIDE_PATHS), seed, None, None
        )
        record = self._pass(problem)
        flaws = [*caveats(self.model), *filter(None, [unfound_pulses(record.found_all_pulses)])]
        of_events = tuple(cautions_of_events(problem, record))
        return Sample(record.states["x"], record.t, round(mean_steps(record)), flaws, of_events)

    def _posed(self, noise: Parabolas, stream: np.random.Generator) -> Problem:
        # The trees below the roots follow from the seed, so each chunk needs its own.
        seed = int(stream.integers(2**63))
        return Problem(self.model, ON_THE_TREE, self.steps, len(noise.B), seed, noise, None)

    def _pass(self, problem: Problem, is_looser: bool = False) -> AdaptiveRecord:
        epsilon, finer = self._epsilon, self._finer
        if is_looser:
            epsilon, finer = _LOOSER * epsilon, finer // 2
        settings = [(epsilon, False)] * problem.paths
        return problem.solve_to_tolerance(single_pass=settings, finer=finer, threads=1)


def _within_limit(steps: int, counts: Sequence[int]) -> int:
    if steps > validation.MAX_STEPS:
        raise ValueError(
            f"A reference that contains grids of {reprlib.repr(counts)} steps is past the "
            f"limit of {validation.MAX_STEPS:,} steps. Use fewer steps, in powers of two."
        )
    return steps
