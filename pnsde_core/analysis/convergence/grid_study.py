"""The part of a convergence study that runs on grids of equal steps."""

import math
import reprlib
import timeit
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.analysis.convergence.tally import MEASURES, Mean, Measured, Tally
from pnsde_core.engine.diagnostics import stability
from pnsde_core.engine.diagnostics.divergence import DivergenceError, Losses
from pnsde_core.engine.equal_steps.run import EqualStepRun, Record
from pnsde_core.engine.noise import Parabolas, merge
from pnsde_core.engine.randomness import Group, Purpose, map_groups
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solution import doubts
from pnsde_core.solvers.solver import (
    Contender,
    equal_step_run,
    method_of,
    refinement,
)

_MIN_REFERENCE_STEPS = 1024
_NUMBERS_PER_CHUNK = 2**22
_TIMED_STEPS = 128

Tallies = dict[tuple[str, int], Tally]


def measure(
    model: SDE,
    solvers: dict[str, Contender],
    counts: list[int],
    paths: int,
    seed: int,
    reference: str,
    mixture_draws: bool,
    report: Callable[[float], object],
) -> Measured:
    experiment = _Experiment(model, solvers, counts, seed, reference, mixture_draws)
    totals: Tallies = {}
    done, lost, example = 0, 0, None
    for tallies, losses in map_groups(experiment.run, paths):
        totals = _merged(totals, tallies)
        done, lost = done + len(losses.at), lost + int(losses.lost.sum())
        example = example or (losses if losses.lost.any() else None)
        report(done / paths)
    if example and 2 * lost > paths:
        raise DivergenceError(f"The reference failed. {example.message()}")

    pace = {name: _pace(model, solver, paths, mixture_draws) for name, solver in solvers.items()}
    path, record = experiment.one_path(paths)
    unstable = experiment.unstable(record.states["x"][:1], path.t[path.keep])
    rows = [
        totals[name, count].row(name, measure, count, model.t1 - model.t0, paths)
        | {
            "seconds": pace[name] * count,
            "unstable": (name, count) in unstable,
            "tolerance": np.nan,
        }
        for name in solvers
        for measure in MEASURES
        for count in counts
    ]
    flaws = [f"In the reference: {each}" for each in doubts(model, 0, path.hidden_pulse(record))]
    return Measured(
        pd.DataFrame(rows), experiment.fine, experiment.reference_error(paths), lost, flaws
    )


def reference_steps(model: SDE, counts: Sequence[int], reference: str) -> int:
    finest, common = max(counts), 2 * math.lcm(*counts)
    least = finest**2 if reference == "euler-maruyama" else _MIN_REFERENCE_STEPS
    return common * math.ceil(max(least, refinement(model) * finest) / common)


class _Experiment:
    def __init__(
        self,
        model: SDE,
        solvers: dict[str, Contender],
        counts: list[int],
        seed: int,
        reference: str,
        mixture_draws: bool,
    ) -> None:
        self.model, self.counts, self.seed = model, counts, seed
        self.method = reference
        self.fine = reference_steps(model, counts, reference)
        if self.fine > validation.MAX_STEPS:
            raise ValueError(
                f"A reference that contains grids of {reprlib.repr(counts)} steps is past the "
                f"limit of {validation.MAX_STEPS:,} steps. Use fewer steps, in powers of two."
            )
        self.chunk = max(1, _NUMBERS_PER_CHUNK // (self.fine * model.noises))
        keep = np.unique([self.fine, *(self.fine // count for count in counts)])
        self.reference = equal_step_run(model, self.method, self.fine, keep=keep)
        self.marches = {
            count: {name: _march(model, s, count, mixture_draws) for name, s in solvers.items()}
            for count in counts
        }

    def reference_error(self, paths: int) -> float:
        size, half = min(paths, self.chunk, 64), self.fine // 2
        stream = Group(0, size).stream(self.seed, Purpose.BROWNIAN, self.fine)
        fine = Parabolas.draw(stream, self.model, self.fine, size)
        halved = equal_step_run(self.model, self.method, half, keep=np.array([half]))
        gap = self.reference.run_chunk(fine, stream).states["x"][:, -1]
        gap = gap - halved.run_chunk(merge(fine, 2), stream).states["x"][:, -1]
        distances = np.linalg.norm(gap, axis=1, keepdims=True)
        return Mean.of(distances[np.isfinite(distances[:, 0])]).norm

    def one_path(self, paths: int) -> tuple[EqualStepRun, Record]:
        keep = np.unique(np.linspace(0, self.fine, 257).astype(int))
        path = equal_step_run(self.model, self.method, self.fine, keep=keep)
        # As wide as the study's own runs, whose program it then shares.
        return path, path.run(min(self.chunk, paths, 9), seed=self.seed)

    def unstable(self, x: np.ndarray, t: np.ndarray) -> set[tuple[str, int]]:
        """The solvers and grids outside their stability region, along a reference path."""
        return {
            (name, count)
            for count, marches in self.marches.items()
            for name, march in marches.items()
            if march.growth and stability.along(self.model, march.growth, x, t, count)
        }

    def run(self, group: Group) -> tuple[Tallies, Losses]:
        brownian = group.stream(self.seed, Purpose.BROWNIAN, self.fine)
        own = {
            (name, count): group.stream(self.seed, Purpose.SOLVER, count)
            for count, marches in self.marches.items()
            for name in marches
        }
        totals: Tallies = {}
        losses = []
        for first in range(0, group.size, self.chunk):
            size = min(self.chunk, group.size - first)
            fine = Parabolas.draw(brownian, self.model, self.fine, size)
            truth = self.reference.run_chunk(fine, brownian)
            totals = _merged(totals, self._compare(fine, truth.states["x"], own))
            losses.append(truth.losses)
        return totals, Losses.joined(losses)

    def _compare(
        self, fine: Parabolas, truth: np.ndarray, own: dict[tuple[str, int], np.random.Generator]
    ) -> Tallies:
        tallies, noise = {}, fine
        for count in reversed(self.counts):
            source = fine if noise.B.shape[1] % count else noise
            noise = merge(source, source.B.shape[1] // count)
            ends = truth[:, np.searchsorted(self.reference.keep, [self.fine // count, self.fine])]
            for name, march in self.marches[count].items():
                record = march.run_chunk(noise, own[name, count])
                estimate = record.states.get("sample", record.states["x"])[:, [0, -1]]
                tallies[name, count] = Tally.of(estimate, ends, record.fallback_counts[:, -1])
        return tallies


def _march(model: SDE, solver: Contender, count: int, mixture_draws: bool) -> EqualStepRun:
    keep = np.unique([1, count])
    if mixture_draws and method_of(solver).calibrations:
        return equal_step_run(model, solver, count, keep=keep, sampled=True)
    return equal_step_run(model, solver, count, keep=keep)


def _pace(model: SDE, solver: Contender, paths: int, mixture_draws: bool) -> float:
    """Seconds for each path and step. Timed apart from the study, whose threads disturb a clock."""
    march = _march(model, solver, _TIMED_STEPS, mixture_draws)
    size = min(paths, march.paths_at_once)
    stream = Group(0, size).stream(0, Purpose.BROWNIAN, _TIMED_STEPS)
    noise = Parabolas.draw(stream, model, _TIMED_STEPS, size)
    times = timeit.repeat(lambda: march.run_chunk(noise, stream), repeat=4, number=1)
    return min(times) / (size * _TIMED_STEPS)


def _merged(totals: Tallies, more: Tallies) -> Tallies:
    return {key: totals[key] + tally if totals else tally for key, tally in more.items()}
