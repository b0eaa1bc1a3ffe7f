"""A truth is a reference solution, together with what is known of its own accuracy."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from pnsde_core.analysis.events.astride import Counts, astride
from pnsde_core.analysis.events.firings import Firings
from pnsde_core.analysis.reference.request import CHECKED_PATHS
from pnsde_core.analysis.reference.shared_paths import first_paths, shared_paths
from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.diagnostics.divergence import DivergenceError, Losses
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.randomness import Seed
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import Brownian
from pnsde_core.solvers.conditional import edge
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.run import Run, run_of
from pnsde_core.solvers.solution import Solution
from pnsde_core.solvers.solver import SolverOrName, tolerance_of
from pnsde_core.thinning import extremes

REFERENCE_UNCONVERGED = Code("reference-unconverged")

# A reference must be this many times more accurate than what it judges. It is empirical: a larger
# margin warns of references that would have done, and a smaller one lets their error into a plot.
MARGIN = 3

_ROUNDING = 1e-10  # An error below this share of the path's size says nothing of convergence.
_CURVE_EXTREMES = 720  # With the shared grids, these are few enough that a panel draws them all.
_SHARED_GRIDS = 50, 256  # The paper's steps, and the powers of two that a slider passes through.

Paths = Float[np.ndarray, "paths times d"]


class Provenance(NamedTuple):
    """A provenance says how a reference was made. With the seed, that is enough to remake it."""

    method: str
    fine_steps: int  # The grid on which its Brownian paths were drawn.
    paths: int
    is_adaptive: bool = False  # It judges a tolerance, and in the library only `plot` can make it.
    stand_in_steps: int = 0  # The stand-in's reported steps, if equal steps would not do.


class Accounts(NamedTuple):
    """These are a reference's own error and effort, at the solver's times, on the checked paths."""

    variance: Paths  # Its band or, on equal steps, the squared change on doubling the step.
    steps: Float[np.ndarray, "paths times"]  # How many it has taken so far.
    fallbacks: Float[np.ndarray, "paths times"]  # How many of those fell back to Euler–Maruyama.


@dataclasses.dataclass(frozen=True, eq=False)
class Truth:
    """A truth holds the reference on each Brownian path, and can run any solver on the same paths.

    Attributes:
        model: The SDE.
        seed: Fixes the solvers' own draws, and any detail of the paths that is not stored.
        provenance: How the reference was made.
        brownian: The Brownian paths, on the solver's grid.
        paths: The reference, on the solver's grid.
        curve: The first path between the solver's steps too, thinned for drawing.
        curve_t: The times of that curve.
        own_error: The root mean square of the reference's own error, on each coordinate. It is 0
            where `flaws` speak for it, or where the user gave the reference.
        accounts: The reference's own error and steps, path by path.
        losses: Which paths the reference lost, and when.
        flaws: Why the reference may be wrong, even where no path was lost.
        x0: A start for each path, in place of the model's.
        fine: The Brownian paths on the finer grid, unless they are the pages' shared ones.
        solver_run: The solver's own run, if making the reference took one.
        firings: The events on the first path, unless the user gave the reference.
        firing_counts: The firings of each event so far, where the reference judges a tolerance.
    """

    model: SDE
    seed: Seed
    provenance: Provenance
    brownian: Brownian
    paths: Paths
    curve: Float[np.ndarray, "points d"]
    curve_t: Float[np.ndarray, " points"]
    own_error: Float[np.ndarray, " d"]
    accounts: Accounts
    losses: Losses
    flaws: tuple[Caution, ...] = ()
    x0: Float[np.ndarray, "paths d"] | None = None
    fine: Brownian | None = None
    solver_run: Run | None = None
    firings: Firings | None = None
    firing_counts: Counts | None = None

    @property
    def t(self) -> Float[np.ndarray, " times"]:
        return np.linspace(self.model.t0, self.model.t1, self.brownian.steps + 1)

    def solve(
        self, solver: SolverOrName, *, coarser: int = 1, runs: int = 1, **options: Any
    ) -> Run:
        """Run a solver on these Brownian paths, `runs` times on each, with steps `coarser` as long.

        Lost paths are the caller's to report.
        """
        run = self.solver_run
        if not run or run.solution.solver != solver or coarser > 1 or runs > 1 or options:
            run = run_of(self._problem_for(solver, coarser, runs), **options)
        losses = run.losses._replace(is_the_solvers_fault=not self.losses.lost.any())
        return run._replace(losses=losses)

    def first(self, paths: int) -> "Truth":
        """Return the same truth on no more than its first `paths` paths."""
        return dataclasses.replace(
            self,
            provenance=self.provenance._replace(paths=min(paths, len(self.paths))),
            brownian=first_paths(self.brownian, paths),
            paths=self.paths[:paths],
            accounts=Accounts(*(each[:paths] for each in self.accounts)),
            losses=self.losses.select(slice(paths)),
            x0=None if self.x0 is None else self.x0[:paths],
            solver_run=None,
            firing_counts=None if self.firing_counts is None else self.firing_counts[:paths],
        )

    def fine_increments(self) -> Float[np.ndarray, "fine m"]:
        """Return the first Brownian path's increments on the finer grid."""
        return self._fine_paths(1).B[0]

    def survivors(self, solution: Solution) -> Bool[np.ndarray, " paths"]:
        """Return which paths both the solution and the reference kept to the end."""
        return np.isinf(solution.diverged_at) & ~self.losses.lost

    def astride(self, states: dict[str, np.ndarray]) -> Bool[np.ndarray, "paths times"]:
        """Say where a run with a tolerance is on the other side of an event.

        On equal steps it never is: there a late event is the scheme's own error.
        """
        return astride(states, self.paths, self.firing_counts)

    def require_survivors(self) -> None:
        """Raise DivergenceError if the reference lost most of its paths."""
        if self.losses.mostly_lost:
            raise DivergenceError(self.cautions()[0])

    def cautions(self, estimate: Paths | None = None, std: Paths | None = None) -> list[str]:
        """Say why the reference cannot be trusted, as a judge of `estimate` if that is given.

        `std` is the error to expect, where that is known. One path's can be smaller by luck.
        """
        if self.losses.lost.any():
            return self.losses.cautions("the reference")
        if self.flaws or estimate is None:
            return list(self.flaws)
        error = root_mean_square((estimate - self.paths)[:CHECKED_PATHS])
        if std is not None:
            error = np.maximum(error, root_mean_square(std[:CHECKED_PATHS]))
        rounding = _ROUNDING * root_mean_square(self.paths[:CHECKED_PATHS])
        if not (self.own_error > np.maximum(error / MARGIN, rounding)).any():
            return []
        return [
            REFERENCE_UNCONVERGED.caution(
                "The reference has not converged here: its own error is about as large as "
                "the error being measured, so errors along a path cannot be judged. "
                + why_unconverged(at_switch=edge.has_switch(self.model))
            )
        ]

    def _problem_for(self, solver: SolverOrName, coarser: int, runs: int) -> Problem:
        noise = self.brownian.coarsen(coarser).repeat(runs)
        # A solver with a tolerance looks inside its steps, and must find the reference's detail.
        known = self._fine_paths(noise.paths) if tolerance_of(solver) else noise
        x0 = None if self.x0 is None else self.x0.repeat(runs, axis=0)
        parabolas = Parabolas(known.B, known.I)
        return Problem(self.model, solver, noise.steps, noise.paths, self.seed, parabolas, x0)

    def _fine_paths(self, paths: int) -> Brownian:
        return self.fine or shared_paths(self.model, self.provenance.fine_steps, paths, self.seed)


def why_unconverged(*, at_switch: bool) -> str:
    """Return the likely cause and remedy of a reference that has not converged."""
    if at_switch:
        return "Paths converge slowly at a switch in the noise: compare laws, or smooth it."
    return "The model may be chaotic or very stiff over this span: shorten it."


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


def root_mean_square(values: Paths) -> Float[np.ndarray, " d"]:
    """Return each coordinate's root mean square, over its finite values."""
    finite = np.isfinite(values)
    squares = np.where(finite, values, 0) ** 2
    return np.sqrt(squares.sum(axis=(0, 1)) / np.maximum(finite.sum(axis=(0, 1)), 1))
