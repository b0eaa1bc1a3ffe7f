"""The reference against which the dashboard judges a solver.

For one seed, every step size sees the same Brownian paths: they are drawn on one base grid, which
is coarsened or refined as needed.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.analysis.limits import is_quick_to_compile, length_of, require_compilable
from pnsde_core.analysis.reference.stand_in import stand_in
from pnsde_core.engine.diagnostics.divergence import DivergenceError, Losses
from pnsde_core.engine.diagnostics.probe import probe_start
from pnsde_core.engine.noise import Parabolas, merge
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import Brownian, sample_brownian
from pnsde_core.solvers.conditional import edge
from pnsde_core.solvers.solution import Problem, Run, Solution, deviations, run_of
from pnsde_core.solvers.solver import Solver, equal_step_run, reference_for, refinement, step_cost
from pnsde_core.solvers.thin_features import stepped_over
from pnsde_core.solvers.tolerance.shortfall import unfound_pulses
from pnsde_core.thinning import extremes

BASE_STEPS = 6400  # 25 × 256: it holds the paper's 50 steps and the powers of two.
MANY_PATHS = 256

_CURVE_EXTREMES = 720  # With the shared grids, few enough that a panel draws them all.
_SHARED_GRIDS = 50, 256
_MAX_STEPS = BASE_STEPS * 128
_NUMBERS = 2**23
_WORK = 2**26  # Numbers, each weighted by the cost of a step.
_FEWEST_PATHS = 16
_CHECKED_PATHS = 8
_WIDTHS_IN_STEP = 4  # Of a thin feature. A reference must follow one, and not only feel it.
_UNSURE = 0.01  # The change on doubling the step, as a share of how far paths move.


class Reference(NamedTuple):
    """How a reference was made, which with the seed is enough to make it again."""

    method: str
    fine_steps: int
    paths: int
    is_steered: bool = False  # Then only `plot` can make it.
    reported: int = 0  # If equal steps failed, and a tolerance took over: its reported steps.


@dataclasses.dataclass(frozen=True, eq=False)
class Truth:
    model: SDE
    seed: int
    method: str
    fine_steps: int
    brownian: Brownian  # On the solver's grid.
    paths: Float[np.ndarray, "paths times d"]  # On the solver's grid.
    curve: Float[np.ndarray, "points d"]  # The first path, thinned for drawing.
    curve_t: Float[np.ndarray, " points"]
    own_error: Float[np.ndarray, " d"]  # The RMS change when the reference's step is doubled.
    losses: Losses
    x0: Float[np.ndarray, "paths d"] | None = None
    detail: Brownian | None = None  # The fine paths, unless the seed gives them.
    doubt: str | None = None  # Why it may be wrong, though no path was lost.
    steps_taken: int | None = None  # On the first path, if it chose its own.
    reported: int = 0

    @property
    def t(self) -> np.ndarray:
        return np.linspace(self.model.t0, self.model.t1, self.brownian.steps + 1)

    @property
    def reference(self) -> Reference:
        paths, is_steered = len(self.paths), bool(self.steps_taken)
        return Reference(self.method, self.fine_steps, paths, is_steered, self.reported)

    def solve(self, solver: Solver, *, coarser: int = 1, runs: int = 1, **options: Any) -> Run:
        """Solve on these Brownian paths. Lost paths are the caller's to report."""
        noise = self.brownian.coarsen(coarser).repeat(runs)
        known = self._fine(noise.paths) if solver.tolerance else noise
        parabolas = Parabolas(known.B, known.I)
        x0 = None if self.x0 is None else self.x0.repeat(runs, axis=0)
        problem = Problem(self.model, solver, noise.steps, noise.paths, self.seed, parabolas, x0)
        run = run_of(problem, **options)
        return run._replace(
            losses=run.losses._replace(is_the_solvers_fault=not self.losses.lost.any())
        )

    def first(self, paths: int) -> "Truth":
        return dataclasses.replace(
            self,
            brownian=first_paths(self.brownian, paths),
            paths=self.paths[:paths],
            losses=self.losses.select(slice(paths)),
            x0=None if self.x0 is None else self.x0[:paths],
        )

    def fine_increments(self) -> Float[np.ndarray, "fine m"]:
        """Those of the first Brownian path."""
        return self._fine(1).B[0]

    def _fine(self, paths: int) -> Brownian:
        return self.detail or fine_brownian(self.model, self.fine_steps, paths, self.seed)

    def survivors(self, solution: Solution) -> np.ndarray:
        """Which paths both the solution and the reference kept to the end."""
        return np.isinf(solution.diverged_at) & ~self.losses.lost

    def require_survivors(self) -> None:
        if self.losses.mostly_lost:
            raise DivergenceError(self.cautions()[0])

    def cautions(
        self, estimate: np.ndarray | None = None, std: np.ndarray | None = None
    ) -> list[str]:
        """Why the reference cannot be trusted, as a judge of `estimate` if that is given.

        `std` is the error to expect, where that is known. One path's can be smaller by luck.
        """
        if self.losses.lost.any():
            return self.losses.cautions("the reference")
        if self.doubt:
            return [self.doubt]
        if estimate is None:
            return []
        error = root_mean_square((estimate - self.paths)[:_CHECKED_PATHS])
        if std is not None:
            error = np.maximum(error, root_mean_square(std[:_CHECKED_PATHS]))
        rounding = 1e-10 * root_mean_square(self.paths[:_CHECKED_PATHS])
        if not (self.own_error > np.maximum(error / 3, rounding)).any():
            return []
        return [
            "The reference has not converged here: its own error is about as large as "
            "the error being measured, so errors along a path cannot be judged. "
            + why_unconverged(at_switch=edge.has_switch(self.model))
        ]


def why_unconverged(*, at_switch: bool) -> str:
    if at_switch:
        return "Paths converge slowly at a switch in the noise: compare laws, or smooth it."
    return "The model may be chaotic or very stiff over this span: shorten it."


def ground_truth(model: SDE, steps: int, paths: int, seed: int, method: str | None = None) -> Truth:
    """The reference for `steps` steps, on `paths` paths or as many as the size limit allows."""
    method = method or reference_for(model)
    require_compilable(model, method)
    fine_steps = _fine_steps(model, steps)
    affordable = affordable_paths(model, steps, method)
    if affordable < min(paths, _FEWEST_PATHS):
        raise ValueError(
            f"This view needs {min(paths, _FEWEST_PATHS)} or more reference paths of "
            f"{fine_steps:,} steps, which is past the dashboard's limit on memory and time. "
            "Choose a larger step, a shorter span or a smaller model, or use the library."
        )
    fine = fine_brownian(model, fine_steps, min(paths, affordable), seed)
    return truth_on(model, fine, steps, seed, method, may_drop_paths=True)


def truth_on(
    model: SDE,
    fine: Brownian,
    steps: int,
    seed: int,
    method: str,
    x0: np.ndarray | None = None,
    *,
    may_drop_paths: bool = False,
) -> Truth:
    """On equal steps or, where those fail and it does better, with a tolerance."""
    truth = _on_equal_steps(model, fine, steps, seed, method, x0)
    spread = root_mean_square(truth.paths - truth.paths[:, :1])
    fails = truth.losses.lost.any() or truth.doubt or (truth.own_error > _UNSURE * spread).any()
    if not fails or truth.losses.singularity:
        return truth
    run = stand_in(model, fine, steps, seed, x0, may_drop_paths)
    if not run or (run.losses.lost.any() and run.losses.lost.mean() >= truth.losses.lost.mean()):
        return truth
    x, reported = run.states["x"], len(run.t) - 1
    first = run.every_step(0)
    alive = np.where((first.t >= run.losses.at[0])[:, None], np.nan, first.x)
    curve, curve_t = curve_of(first.t, alive, truth.t)
    return dataclasses.replace(
        truth.first(len(x)),
        paths=x[:, :: reported // steps].copy(),
        curve=curve,
        curve_t=curve_t,
        own_error=root_mean_square(deviations(run.states["cov"][:_CHECKED_PATHS])),
        losses=run.losses,
        doubt=unfound_pulses(run),
        reported=reported,
    )


def _on_equal_steps(
    model: SDE, fine: Brownian, steps: int, seed: int, method: str, x0: np.ndarray | None
) -> Truth:
    noise, fine_steps = Parabolas(fine.B, fine.I), fine.steps
    on_grid = np.arange(0, fine_steps + 1, fine_steps // steps)
    march = equal_step_run(model, method, fine_steps, x0=x0)
    record = march.run(fine.paths, noise)
    x = record.states["x"]
    at_grid = x[:, on_grid]

    few = merge(noise.select(slice(_CHECKED_PATHS)), 2)
    starts = None if x0 is None else x0[:_CHECKED_PATHS]
    halved = equal_step_run(model, method, fine_steps // 2, keep=on_grid[::2] // 2, x0=starts)
    gap = halved.run(len(few.B), few).states["x"] - at_grid[:_CHECKED_PATHS, ::2]
    own_error = np.where(np.isfinite(gap).all(axis=(0, 1)), root_mean_square(gap), np.inf)
    curve, curve_t = curve_of(march.t, x[0], march.t[on_grid])
    brownian = fine.coarsen(fine_steps // steps)
    solved = brownian, at_grid, curve, curve_t, own_error, record.losses
    hidden = march.hidden_pulse(record)
    doubt = f"The reference's step is too long as well. {hidden.cause}." if hidden else None
    if not doubt and stepped_over(model, x, widths=_WIDTHS_IN_STEP):
        doubt = "The reference's step passes over a thin feature of the model as well."
    return Truth(model, seed, method, fine_steps, *solved, x0, doubt=doubt)


def first_paths(brownian: Brownian, paths: int) -> Brownian:
    return Brownian(brownian.B[:paths], brownian.I[:paths])


def curve_of(
    t: np.ndarray, x: Float[np.ndarray, "times d"], grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Thin a path to its extremes and the solver's `grid`, and return its values and times."""
    # Coarse grids share one curve, so that it stays put while a slider changes the steps.
    if any(steps % (len(grid) - 1) == 0 for steps in _SHARED_GRIDS):
        grid = np.concatenate([np.linspace(grid[0], grid[-1], n + 1) for n in _SHARED_GRIDS])
    nearest = np.interp(grid, t, np.arange(len(t))).round().astype(int)
    kept = np.union1d(extremes(t, x, _CURVE_EXTREMES), nearest)
    return x[kept], t[kept]


def least_fine_steps(model: SDE, steps: int) -> float:
    for_stability = 4 * probe_start(model).fastest_rate * (model.t1 - model.t0)
    return min(max(refinement(model) * steps, min(for_stability, _MAX_STEPS / 8)), _MAX_STEPS)


def affordable_paths(model: SDE, steps: int, method: str) -> int:
    numbers = _fine_steps(model, steps) * max(model.dimension, model.noises)
    paths = _WORK / (numbers * step_cost(model, method))
    return int(min(_NUMBERS // numbers, paths, max(paths / length_of(model), _FEWEST_PATHS)))


def has_room_for_many(model: SDE, steps: int, method: str) -> bool:
    return is_quick_to_compile(model) and affordable_paths(model, steps, method) >= _FEWEST_PATHS


def fine_brownian(model: SDE, fine_steps: int, paths: int, seed: int) -> Brownian:
    base = sample_brownian(model, BASE_STEPS, paths, seed)
    if fine_steps == BASE_STEPS:
        return base
    return sample_brownian(model, fine_steps, seed=seed, given=base)


def root_mean_square(values: Float[np.ndarray, "paths times d"]) -> Float[np.ndarray, " d"]:
    """For each coordinate, over the finite values."""
    finite = np.isfinite(values)
    squares = np.where(finite, values, 0) ** 2
    return np.sqrt(squares.sum(axis=(0, 1)) / np.maximum(finite.sum(axis=(0, 1)), 1))


def _fine_steps(model: SDE, steps: int) -> int:
    least, fine = least_fine_steps(model, steps), BASE_STEPS
    while fine <= _MAX_STEPS:
        if fine >= least and fine % steps == 0:
            return fine
        fine *= 2
    raise ValueError(f"steps must divide {_MAX_STEPS:,}, as 50 and powers of two do; got {steps}.")
