"""This module runs the part of a convergence study that is on grids of equal steps."""

import timeit
from collections.abc import Callable

import numpy as np
import pandas as pd

from pnsde_core.analysis.convergence.references import OnGrid, OnTree
from pnsde_core.analysis.convergence.tally import MEASURES, Mean, Measured, Tally, reference_failed
from pnsde_core.analysis.convergence.weak import Observable
from pnsde_core.cautions import Code
from pnsde_core.engine.diagnostics import stability
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.engine.equal_steps.run import EqualStepRun
from pnsde_core.engine.noise import Parabolas, merge
from pnsde_core.engine.randomness import Group, Purpose, map_groups
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import (
    SolverOrName,
    equal_step_run,
    method_of,
)

EVENTS_AT_THE_ENDS = Code("study-tests-events-at-the-ends")

_AT_THE_ENDS = EVENTS_AT_THE_ENDS.caution(
    "Equal steps test the events only at their ends, so expect an order of ½ where noise carries a "
    "path across a level, and at best about 1 elsewhere. It is less while the steps are so long "
    "that a path's later events lose their timing. The reference finds the crossings in between."
)

# These are empirical. Larger values make the side measurements steadier, and take longer.
_CHECKED_PATHS = 64  # For the reference's own error.
_CAVEAT_SPACING = 16  # A method's own caveat looks at one in this many of the sample's times.
_TIMED_STEPS, _TIMINGS = 128, 4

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
    sample = experiment.reference.sample(paths, seed)
    unstable = experiment.unstable(sample.x[:1], sample.t)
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
    cautions = [each.about("the reference") for each in sample.flaws]
    x, t = sample.x[:, ::_CAVEAT_SPACING], sample.t[::_CAVEAT_SPACING]
    points = x.reshape(-1, model.dimension), np.tile(t, len(x))
    limits = [method_of(each).caveat(model, *points) for each in solvers.values()]
    if model.events:
        limits += [*sample.caveats, _AT_THE_ENDS]
    about_reference = sample.steps, experiment.reference_error(paths), lost
    return Measured(pd.DataFrame(rows), *about_reference, cautions, tuple(filter(None, limits)))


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
        self.weak = weak
        self.reference = OnTree(model, counts) if model.events else OnGrid(model, counts, reference)
        self.fine, self.chunk = self.reference.steps, self.reference.chunk
        self.runs = {
            count: {name: _run_of(model, s, count, mixture_draws) for name, s in solvers.items()}
            for count in counts
        }

    def reference_error(self, paths: int) -> float:
        """Return the mean distance at t1 that doubling the reference's step makes."""
        size = min(paths, self.chunk, _CHECKED_PATHS)
        stream = Group(0, size).stream(self.seed, Purpose.BROWNIAN, self.fine)
        fine = Parabolas.draw(stream, self.model, self.fine, size)
        distances = np.linalg.norm(self.reference.gaps(fine, stream), axis=1, keepdims=True)
        return Mean.of(distances[np.isfinite(distances[:, 0])]).norm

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
            truth, lost = self.reference.solve(fine, brownian)
            totals = _merged(totals, self._compare(fine, truth, own_draws))
            losses.append(lost)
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
