"""This module runs the part of a convergence study that is on grids of equal steps.

A study may have millions of paths, so its reference is never held whole, as a `Truth` is. It is
solved chunk by chunk, kept at the few times that are compared, and dropped.
"""

import math
import reprlib
import timeit
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.analysis.convergence.tally import MEASURES, Mean, Measured, Tally, reference_failed
from pnsde_core.analysis.convergence.weak import Observable
from pnsde_core.analysis.reference.equal_steps import FEWEST_STEPS, with_doubled_steps
from pnsde_core.engine.diagnostics import stability
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.engine.equal_steps.run import EqualStepRun
from pnsde_core.engine.noise import Parabolas, merge
from pnsde_core.engine.randomness import Group, Purpose, map_groups
from pnsde_core.engine.record import Record
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.run import caveats
from pnsde_core.solvers.solver import (
    SolverOrName,
    equal_step_run,
    method_of,
    refinement,
)

_NUMBERS_PER_CHUNK = 2**22  # This limits memory.

# These are empirical. Larger values make the side measurements steadier, and take longer.
_CHECKED_PATHS = 64  # For the reference's own error.
_PROBED_STEPS = 256  # At whose ends stability is judged.
_CAVEAT_SPACING = 16  # A method's own caveat looks at one in this many of those.
_TIMED_STEPS, _TIMINGS = 128, 4

# From this many paths on, a run shares the compiled program of the study's own runs.
_WIDE_PATHS = 9

Tallies = dict[tuple[str, int], Tally]


def measure(
    model: SDE,
    solvers: dict[str, SolverOrName],
    counts: list[int],
    paths: int,
    seed: int,
    reference: str,
    mixture_draws: bool,
    weak: Observable,
    report: Callable[[float], object],
) -> Measured:
    """Measure each solver's errors on each of the step `counts`, against the method `reference`.

    `report` takes the share done.
    """
    experiment = _Experiment(model, solvers, counts, seed, reference, mixture_draws, weak)
    totals: Tallies = {}
    done, lost, failure = 0, 0, None
    for tallies, losses in map_groups(experiment.run, paths):
        totals = _merged(totals, tallies)
        done, lost = done + len(losses.at), lost + int(losses.lost.sum())
        failure = failure or (losses if losses.lost.any() else None)
        report(done / paths)
    if failure and 2 * lost > paths:
        raise reference_failed(failure)

    step_seconds = {
        name: _seconds_per_step(model, solver, paths, mixture_draws)
        for name, solver in solvers.items()
    }
    probe, record = experiment.first_paths(paths)
    unstable = experiment.unstable(record.states["x"][:1], probe.t[probe.keep])
    rows = [
        totals[name, count].row(name, measure, count, model.t1 - model.t0, paths)
        | {
            "seconds": step_seconds[name] * count,
            "unstable": (name, count) in unstable,
            "tolerance": np.nan,
        }
        for name in solvers
        for measure in MEASURES
        for count in counts
    ]
    cautions = [
        each.about("the reference") for each in caveats(model, 0, probe.hidden_pulse(record))
    ]
    x, t = record.states["x"][:, ::_CAVEAT_SPACING], probe.t[probe.keep][::_CAVEAT_SPACING]
    points = x.reshape(-1, model.dimension), np.tile(t, len(x))
    limits = filter(None, (method_of(each).caveat(model, *points) for each in solvers.values()))
    about_reference = experiment.fine, experiment.reference_error(paths), lost
    return Measured(pd.DataFrame(rows), *about_reference, cautions, tuple(limits))


def reference_steps(model: SDE, counts: Sequence[int], reference: str) -> int:
    """Return the steps of a reference whose grid, even halved, contains all of the `counts`."""
    finest, common = max(counts), 2 * math.lcm(*counts)
    least = finest**2 if method_of(reference).needs_squared_grid else FEWEST_STEPS
    return common * math.ceil(max(least, refinement(model) * finest) / common)


class _Experiment:
    """An experiment holds the prepared runs of the reference, and of each solver on each grid."""

    def __init__(
        self,
        model: SDE,
        solvers: dict[str, SolverOrName],
        counts: list[int],
        seed: int,
        reference: str,
        mixture_draws: bool,
        weak: Observable,
    ) -> None:
        self.model, self.counts, self.seed = model, counts, seed
        self.method, self.weak = reference, weak
        self.fine = reference_steps(model, counts, reference)
        if self.fine > validation.MAX_STEPS:
            raise ValueError(
                f"A reference that contains grids of {reprlib.repr(counts)} steps is past the "
                f"limit of {validation.MAX_STEPS:,} steps. Use fewer steps, in powers of two."
            )
        self.chunk = max(1, _NUMBERS_PER_CHUNK // (self.fine * model.noises))
        keep = np.unique([self.fine, *(self.fine // count for count in counts)])
        self.reference = equal_step_run(model, self.method, self.fine, keep=keep)
        self.runs = {
            count: {name: _run_of(model, s, count, mixture_draws) for name, s in solvers.items()}
            for count in counts
        }

    def reference_error(self, paths: int) -> float:
        """Return the mean distance at t1 that doubling the reference's step makes."""
        size = min(paths, self.chunk, _CHECKED_PATHS)
        stream = Group(0, size).stream(self.seed, Purpose.BROWNIAN, self.fine)
        fine = Parabolas.draw(stream, self.model, self.fine, size)
        doubled = with_doubled_steps(self.model, self.method, fine, np.array([self.fine]))
        gap = self.reference.run_chunk(fine, stream).states["x"][:, -1] - doubled[:, -1]
        distances = np.linalg.norm(gap, axis=1, keepdims=True)
        return Mean.of(distances[np.isfinite(distances[:, 0])]).norm

    def first_paths(self, paths: int) -> tuple[EqualStepRun, Record]:
        """Solve the reference's first paths again, and keep them at many times."""
        keep = np.unique(np.linspace(0, self.fine, _PROBED_STEPS + 1).astype(int))
        run = equal_step_run(self.model, self.method, self.fine, keep=keep)
        return run, run.run(min(self.chunk, paths, _WIDE_PATHS), seed=self.seed)

    def unstable(self, x: np.ndarray, t: np.ndarray) -> set[tuple[str, int]]:
        """Return the solvers and grids outside their stability region, along a reference path."""
        return {
            (name, count)
            for count, runs in self.runs.items()
            for name, run in runs.items()
            if stability.along(self.model, run.growth_at, x, t, count)
        }

    def run(self, group: Group) -> tuple[Tallies, Losses]:
        """Return the tallies of one group of paths, and the reference's losses among them."""
        brownian = group.stream(self.seed, Purpose.BROWNIAN, self.fine)
        own_draws = {
            (name, count): group.stream(self.seed, Purpose.SOLVER, count)
            for count, runs in self.runs.items()
            for name in runs
        }
        totals: Tallies = {}
        losses = []
        for first in range(0, group.size, self.chunk):
            size = min(self.chunk, group.size - first)
            fine = Parabolas.draw(brownian, self.model, self.fine, size)
            truth = self.reference.run_chunk(fine, brownian)
            totals = _merged(totals, self._compare(fine, truth.states["x"], own_draws))
            losses.append(truth.losses)
        return totals, Losses.joined(losses)

    def _compare(
        self,
        fine: Parabolas,
        truth: np.ndarray,
        own_draws: dict[tuple[str, int], np.random.Generator],
    ) -> Tallies:
        """Run every solver on every grid, from the finest down, merging the noise on the way."""
        tallies, noise = {}, fine
        for count in reversed(self.counts):
            source = fine if noise.B.shape[1] % count else noise
            noise = merge(source, source.B.shape[1] // count)
            ends = truth[:, np.searchsorted(self.reference.keep, [self.fine // count, self.fine])]
            for name, run in self.runs[count].items():
                record = run.run_chunk(noise, own_draws[name, count])
                estimate = record.states.get("sample", record.states["x"])[:, [0, -1]]
                fallbacks = record.fallback_counts[:, -1]
                tallies[name, count] = Tally.of(estimate, ends, fallbacks, self.weak)
        return tallies


def _run_of(model: SDE, solver: SolverOrName, count: int, mixture_draws: bool) -> EqualStepRun:
    keep = np.unique([1, count])
    if mixture_draws and method_of(solver).calibrations:
        return equal_step_run(model, solver, count, keep=keep, sampled=True)
    return equal_step_run(model, solver, count, keep=keep)


def _seconds_per_step(model: SDE, solver: SolverOrName, paths: int, mixture_draws: bool) -> float:
    """Time one step of one path. This runs apart from the study, whose threads disturb a clock."""
    run = _run_of(model, solver, _TIMED_STEPS, mixture_draws)
    size = min(paths, run.paths_at_once)
    stream = Group(0, size).stream(0, Purpose.BROWNIAN, _TIMED_STEPS)
    noise = Parabolas.draw(stream, model, _TIMED_STEPS, size)
    times = timeit.repeat(lambda: run.run_chunk(noise, stream), repeat=_TIMINGS, number=1)
    return min(times) / (size * _TIMED_STEPS)


def _merged(totals: Tallies, more: Tallies) -> Tallies:
    return {key: totals[key] + tally if totals else tally for key, tally in more.items()}
