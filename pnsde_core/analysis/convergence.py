"""How the strong and weak errors fall with the step size."""

import dataclasses
import itertools
import math
import reprlib
import timeit
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.analysis import power_laws
from pnsde_core.analysis.tally import MEASURES, Mean, Tally
from pnsde_core.analysis.truth import why_unconverged
from pnsde_core.engine import stability
from pnsde_core.engine.divergence import DivergenceError, Losses
from pnsde_core.engine.march import March, Record
from pnsde_core.engine.noise import Parabolas, merge
from pnsde_core.engine.randomness import Group, Purpose, map_groups
from pnsde_core.models.sde import SDE, require_model
from pnsde_core.solvers import edge
from pnsde_core.solvers.solution import doubts, warn_of
from pnsde_core.solvers.solver import (
    Contender,
    label,
    march_of,
    method_of,
    reference_for,
    refinement,
    require_solver,
)
from pnsde_core.solvers.table import CLASSICAL, REFERENCES

MAX_PATHS = 10_000_000

_MIN_REFERENCE_STEPS = 1024
_NUMBERS_PER_CHUNK = 2**22
_TIMED_STEPS = 128
_MAX_GRIDS = 256  # No grid within the limit on steps contains more.

Tallies = dict[tuple[str, int], Tally]


@dataclasses.dataclass(frozen=True, eq=False)
class Study:
    """The result of `convergence`.

    Attributes:
        errors: A row for each solver, step size and measure, with the columns solver, measure,
            steps, h, error, standard_error, diverged (a count of paths), status, fallback_share
            (of steps, as in `Solution.fallbacks`), seconds (the solver's run time for each path:
            its best time for a step, times the steps), and
            unstable (whether the step is outside the solver's stability region on a typical path).
        fits: A row for each solver and measure, with the columns slope, intercept, residual_std,
            r_squared, points and slope_error (the slope's standard error), for
            ln error = slope · ln h + intercept.
        solvers: The solvers, by the names in those tables.
        paths: The number of paths.
        reference_steps: The number of steps that the reference took.
        reference_error: The mean distance at t1 between the reference and itself on a grid half as
            fine, over the first paths. Errors that are not well above it cannot be trusted.
        reference_diverged: The number of paths that the reference itself lost.
    """

    errors: pd.DataFrame
    fits: pd.DataFrame
    solvers: dict[str, Contender]
    paths: int
    reference_steps: int
    reference_error: float
    reference_diverged: int
    _doubts: tuple[str, ...] = ()  # Why the reference may be wrong, and yet look converged.
    _has_switch: bool = False


def convergence(
    model: SDE,
    solvers: Sequence[Contender],
    steps: Iterable[int],
    paths: int = 1000,
    seed: int = 0,
    *,
    reference: str | None = None,
    mixture_draws: bool = False,
    progress: Callable[[float], object] | None = None,
) -> Study:
    """Measure the strong local, strong global and weak errors, and fit their orders.

    All solvers and step sizes share one reference on the same Brownian paths. Paths go in chunks,
    so memory does not grow with their number. A path that diverges is counted, and left out of the
    means.

    Args:
        model: The SDE.
        solvers: `Solver`s, and the classical schemes "euler-maruyama" and "shark".
        steps: The numbers of steps to try.
        paths: The number of Brownian paths.
        seed: Fixes the Brownian paths and the solvers' own draws.
        reference: By default "shark", or "conditional" where that solver is studied or the noise
            depends on the state. Its grid is at least 8 times finer than the finest, or 32 times
            with such noise. The paper's is "euler-maruyama", on the square of the finest number of
            steps.
        mixture_draws: Judge the mixture filter by a draw, as the paper does, and not by its mean.
            The conditional solver is always judged by its mean.
        progress: Called in the caller's thread with the share done, from 0 to 1.
    """
    study = study_of(model, solvers, steps, paths, seed, reference, mixture_draws, progress)
    warn_of(study._doubts)
    return study


def study_of(
    model: SDE,
    solvers: Sequence[Contender],
    steps: Iterable[int],
    paths: int,
    seed: int,
    reference: str | None,
    mixture_draws: bool,
    progress: Callable[[float], object] | None,
) -> Study:
    """`convergence`, for callers that show its `cautions` themselves."""
    model, named = require_model(model), _named(solvers)
    validation.progress_function(progress)
    counts = _step_counts(steps)
    paths = validation.whole_number("paths", paths, least=2, most=MAX_PATHS)
    seed = validation.whole_number("seed", seed, least=0)
    method = _reference(model, solvers, reference)
    experiment = _Experiment(model, named, counts, seed, method, mixture_draws)
    report = progress or (lambda share: None)

    report(0.0)
    totals: Tallies = {}
    done, lost, example = 0, 0, None
    for tallies, losses in map_groups(experiment.run, paths):
        totals = _merged(totals, tallies)
        done, lost = done + len(losses.at), lost + int(losses.lost.sum())
        example = example or (losses if losses.lost.any() else None)
        report(done / paths)
    if example and 2 * lost > paths:
        raise DivergenceError(f"The reference failed. {example.message()}")

    errors = _error_table(totals, model, paths)
    pace = {name: _pace(model, solver, paths, mixture_draws) for name, solver in named.items()}
    errors["seconds"] = errors["solver"].map(pace) * errors["steps"]
    path, record = experiment.one_path(paths)
    unstable = experiment.unstable(record.states["x"][:1], path.t[path.keep])
    errors["unstable"] = [
        key in unstable for key in zip(errors["solver"], errors["steps"], strict=True)
    ]
    reference_error = experiment.reference_error(paths)
    flaws = (f"In the reference: {each}" for each in doubts(model, 0, path.hidden_pulse(record)))
    measured = errors, power_laws.table(errors), named, paths, experiment.fine, reference_error
    return Study(*measured, lost, tuple(flaws), edge.has_switch(model))


def cautions(study: Study) -> list[str]:
    """What a reader of the study must be told: diverged paths, and a reference that falls short."""
    overall = study.errors[study.errors["measure"] == "strong global"]
    messages = list(study._doubts)
    if study.reference_diverged:
        messages.append(
            f"The reference itself lost {study.reference_diverged:,} of {study.paths:,} paths, "
            "which are left out. Shorten the time span."
        )
    for name, rows in overall[overall["diverged"] > study.reference_diverged].groupby("solver"):
        counts = ", ".join(f"{row.diverged:,} at h = {row.h:.3g}" for row in rows.itertuples())
        messages.append(
            f"{name}: of {study.paths:,} paths, these diverged and are left out: {counts}."
        )
    unstable = overall[overall["unstable"] & (overall["status"] == power_laws.FITTED)]
    for name, rows in unstable.groupby("solver"):
        steps = ", ".join(f"{h:.3g}" for h in rows["h"])
        messages.append(
            f"{name} is outside its stability region at h = {steps}, which skews its fit."
        )
    if len(unstable) or (
        (overall["status"] == power_laws.DIVERGED).any() and not study.reference_diverged
    ):
        messages.append("Try smaller steps or, on a stiff model with additive noise, EKF1.")
    if message := edge.caution(overall["fallback_share"].max(), at_switch=study._has_switch):
        messages.append(f"At worst, {message} Expect a lower order.")
    smallest = overall["error"][overall["status"] == power_laws.FITTED].min()
    if study.reference_error > smallest / 3 and not study._doubts:
        messages.append(
            f"The reference's own error, about {study.reference_error:.1g}, is not well below the "
            "smallest errors here, so those cannot be trusted. "
            + why_unconverged(at_switch=study._has_switch)
        )
    return messages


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
        self.reference = march_of(model, self.method, self.fine, keep=keep)
        self.marches = {
            count: {name: _march(model, s, count, mixture_draws) for name, s in solvers.items()}
            for count in counts
        }

    def reference_error(self, paths: int) -> float:
        size, half = min(paths, self.chunk, 64), self.fine // 2
        stream = Group(0, size).stream(self.seed, Purpose.BROWNIAN, self.fine)
        fine = Parabolas.draw(stream, self.model, self.fine, size)
        halved = march_of(self.model, self.method, half, keep=np.array([half]))
        gap = self.reference.run_chunk(fine, stream).states["x"][:, -1]
        gap = gap - halved.run_chunk(merge(fine, 2), stream).states["x"][:, -1]
        distances = np.linalg.norm(gap, axis=1, keepdims=True)
        return Mean.of(distances[np.isfinite(distances[:, 0])]).norm

    def one_path(self, paths: int) -> tuple[March, Record]:
        keep = np.unique(np.linspace(0, self.fine, 257).astype(int))
        path = march_of(self.model, self.method, self.fine, keep=keep)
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


def _march(model: SDE, solver: Contender, count: int, mixture_draws: bool) -> March:
    keep = np.unique([1, count])
    if mixture_draws and method_of(solver).calibrations:
        return march_of(model, solver, count, keep=keep, sampled=True)
    return march_of(model, solver, count, keep=keep)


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


def _reference(model: SDE, solvers: Sequence[Contender], asked: str | None) -> str:
    needed = reference_for(model, *solvers)
    if asked is None:
        return needed
    validation.one_of("reference", asked, REFERENCES)
    for solver in solvers:
        if asked in CLASSICAL and method_of(solver).reference not in CLASSICAL:
            raise ValueError(
                f"{REFERENCES[asked]} can be less accurate than {label(solver)}, and cannot judge "
                f"it. Leave reference out, or pass {needed!r}."
            )
    return asked


def _step_counts(steps: Iterable[int]) -> list[int]:
    listed = list(itertools.islice(steps, _MAX_GRIDS + 1)) if isinstance(steps, Iterable) else []
    if len(listed) > _MAX_GRIDS:
        raise ValueError(
            f"steps lists more than {_MAX_GRIDS} grids, past the limit of one study. A few powers "
            "of two are enough to fit an order, such as [16, 32, 64, 128]."
        )
    if not listed:
        raise ValueError(f"steps must list numbers of steps, such as [16, 32, 64]; got {steps!r}.")
    return sorted({validation.whole_number("steps", n, most=validation.MAX_STEPS) for n in listed})


def _named(solvers: Sequence[Contender]) -> dict[str, Contender]:
    if isinstance(solvers, str) or not isinstance(solvers, Sequence) or not solvers:
        raise ValueError(f"solvers must be a list with at least one Solver; got {solvers!r}.")
    for solver in solvers:
        if isinstance(solver, str):
            validation.one_of("classical scheme", solver, CLASSICAL)
        else:
            require_solver(solver)
    distinct = list(dict.fromkeys(solvers))
    labels = [label(solver) for solver in distinct]

    def name(solver: Contender) -> str:
        if isinstance(solver, str) or labels.count(label(solver)) == 1:
            return label(solver)
        return f"{label(solver)} (θ={solver.theta}, η={solver.eta}, c={solver.measurement_noise})"

    return {name(solver): solver for solver in distinct}


def _error_table(totals: Tallies, model: SDE, paths: int) -> pd.DataFrame:
    rows = []
    for name in dict.fromkeys(name for name, _ in totals):
        for index, measure in enumerate(MEASURES):
            for count in sorted(count for other, count in totals if other == name):
                tally = totals[name, count]
                mean = tally.errors[index]
                diverged = paths - mean.count
                scale = tally.size.norm ** (2 if measure == "weak" else 1)
                rows.append(
                    {
                        "solver": name,
                        "measure": measure,
                        "steps": count,
                        "h": (model.t1 - model.t0) / count,
                        "error": mean.norm,
                        "standard_error": mean.standard_error,
                        "diverged": diverged,
                        "status": power_laws.status(
                            mean.norm, mean.standard_error, diverged / paths, scale
                        ),
                        "fallback_share": tally.fallbacks.norm / count,
                    }
                )
    return pd.DataFrame(rows)
