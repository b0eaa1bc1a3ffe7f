"""This module sets a solver's band beside the reference, over time.

What the band means depends on the solver's `Spread`. A solver with none has a band of NaN.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.analysis.calibration import Z_95, BandScore, standardise
from pnsde_core.analysis.events.astride import astride_caution
from pnsde_core.analysis.events.firings import Firings, firings_on_grid
from pnsde_core.analysis.full_path import (
    FULL_PATH_POINTS,
    Curve,
    FullPath,
    curve_between,
    full_path_of,
)
from pnsde_core.analysis.reference import MANY_PATHS, Truth
from pnsde_core.analysis.reference.truth import root_mean_square
from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.noise import Parabolas
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.calibrate import calibrate
from pnsde_core.solvers.conditional import edge
from pnsde_core.solvers.events.cautions import MISSED_CROSSINGS
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.run import cautions_of_events, fallback_share, some_points, trouble
from pnsde_core.solvers.solution import Solution, record_of, solution_of
from pnsde_core.solvers.solver import (
    Solver,
    SolverOrName,
    label,
    method_of,
    tolerance_of,
)
from pnsde_core.solvers.table import Spread
from pnsde_core.thinning import extremes

MEAN_FAR_OFF = Code("mean-far-off")

# An error past this share of the reference's spread is warned of. It is empirical: less would warn
# of pictures that are coarse but not misleading.
FAR_OFF = 0.3
# A coordinate's spread counts as at least this share of its size. It is empirical: less would warn
# of a coordinate that hardly moves, and more would hide its errors.
_LEAST_SPREAD = 1e-3

# These are empirical. More draws show the spread better and crowd the picture; more runs steady a
# band and take longer.
DRAWS = 5
_FEWEST_RUNS = 16

_NUMBERS_IN_RUNS = 2**22  # This limits memory.

Path = Float[np.ndarray, "times d"]


class Band(NamedTuple):
    """A band is a centre line, with the bounds that hold 95% about it."""

    centre: Path
    lower: Path
    upper: Path

    @classmethod
    def normal(cls, centre: Path, std: Path) -> "Band":
        return cls(centre, centre - Z_95 * std, centre + Z_95 * std)

    @classmethod
    def of_law(cls, paths: Float[np.ndarray, "paths times d"]) -> "Band":
        return cls(paths.mean(axis=0), *np.quantile(paths, [0.025, 0.975], axis=0))


class Classical(NamedTuple):
    """This is a classical scheme on the same Brownian paths, and on about as many steps."""

    name: str
    steps: int
    t: np.ndarray  # All its own times, unless they are many more than a chart can show.
    x: Path
    error: Path  # At the solver's reported times.
    firings: Firings


@dataclasses.dataclass(frozen=True, eq=False)
class Trajectories:
    """These are a solver's band and draws, the reference, and the error between them."""

    model: SDE
    solver: SolverOrName
    t: np.ndarray
    calibration: str | None
    paths: int  # The runs that survived, and lie behind the band.
    band: Band
    draws: Float[np.ndarray, "draws times d"]
    full_path: FullPath | None  # If the solver chose its own steps. It then has no draws.
    between: Curve | None  # The mean and band between the steps, if they can be drawn.
    reference: Path  # One fine path, or the mean of many.
    reference_t: np.ndarray
    reference_law: Band | None  # If the band is that of many Brownian paths.
    error: Band  # The reference minus the band's centre, and the band about zero.
    classical: list[Classical]
    firings: Firings  # The solver's events.
    reference_firings: Firings | None
    astride: np.ndarray  # The times at which an event lies between the two. The error is NaN there.
    scores: list[BandScore]  # For each coordinate.
    needs_other_step: bool  # The solver fails at this step, and the reference does not.
    advises_ekf1: bool  # A caution names EKF1 as a remedy for that.
    relative_error: float  # On the worst coordinate, as a share of the reference's spread.
    cautions: list[str]

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.names

    @property
    def spread(self) -> Spread | None:
        return method_of(self.solver).spread

    @property
    def at_steps(self) -> Curve:
        """This is the mean and the standard deviation at each step, unless the band is a law."""
        if self.full_path:
            return self.full_path.at_steps
        std = (self.band.upper - self.band.centre) / Z_95
        return Curve(*self.firings.with_jumps(self.t, self.band.centre, std))

    @property
    def steps(self) -> int:
        return self.full_path.steps if self.full_path else len(self.t) - 1


def _runs(truth: Truth, solver: SolverOrName) -> int:
    """Return how often the solver is run on each Brownian path."""
    spread = method_of(solver).spread
    if spread is not Spread.RUNS:
        return DRAWS if spread is Spread.CARRIED and not tolerance_of(solver) else 1
    each = truth.brownian.steps * truth.model.dimension**2
    return int(np.clip(_NUMBERS_IN_RUNS // each, _FEWEST_RUNS, MANY_PATHS))


def trajectories(
    truth: Truth,
    solver: SolverOrName,
    calibration: str | None = None,
    classical: Sequence[str] = (),
) -> Trajectories:
    """Run a solver on the truth's paths, and beside it the `classical` schemes of these names."""
    spread = method_of(solver).spread
    if spread is Spread.LAW and len(truth.paths) < 2:
        raise ValueError(f"{label(solver)}'s band is that of many paths. Solve with paths=256.")
    needs_draws = spread is Spread.CARRIED and calibration != "local" and not tolerance_of(solver)
    options: dict[str, Any] = {"sampled": True} if needs_draws else {}
    run = truth.solve(solver, runs=_runs(truth, solver), **options)
    solution, losses = run.solution, run.losses
    lost = losses.lost
    # η cannot be fitted to a path that was lost.
    calibration = None if lost.any() else calibration
    if calibration:
        solution = calibrate(solution, calibration)
    lost |= truth.losses.lost
    # With no survivors, show the paths up to the point where they were lost.
    kept = np.ones_like(lost) if lost.all() else ~lost
    draws, law = solution.mean[:0] if tolerance_of(solver) else solution.sample[kept], None
    exact = truth.paths[kept] if spread is Spread.LAW else truth.paths

    is_own_band = spread not in (Spread.RUNS, Spread.LAW)
    if is_own_band:
        band = Band.normal(solution.mean[0], solution.std[0])
    elif spread is Spread.RUNS:
        band = Band.normal(draws.mean(axis=0), _deviation(draws))
    else:
        band, law = Band.of_law(draws), Band.of_law(exact)
    target = exact.mean(axis=0)
    half_width = Z_95 * solution.std[0] if is_own_band else band.upper - band.centre
    if law is not None:
        half_width = Z_95 * _deviation(exact - draws) / np.sqrt(len(draws))

    # With a carried covariance the runs differ in their draws alone, so they count as one path.
    distinct = losses.select(slice(1)) if spread is Spread.CARRIED else losses
    astride = truth.astride(record_of(solution).states)[0]
    error = np.where(astride[:, None], np.nan, target - band.centre)
    relative = _relative_error(error[~astride], exact)
    far_off = _far_off(relative) if not truth.losses.lost.any() else []
    shown = run._replace(losses=distinct)
    cautions = shown.cautions() or far_off
    cautions += [astride_caution(astride[None])] if astride.any() else []
    is_trusted = isinstance(solver, Solver) and not method_of(solver).is_filter
    expected = solution.std[:1] if is_trusted else None
    cautions += truth.cautions(solution.sample if law else solution.mean[:1], expected)
    lost_alone = losses.lost.any() and not (losses.singularity or truth.losses.lost.any())
    beside = [_classical(n, truth, solution, kept if law else slice(1), target) for n in classical]
    cautions += [caution for _, its_cautions in beside for caution in its_cautions]
    curve, curve_t = (truth.curve, truth.curve_t) if law is None else (target, truth.t)
    fails = run.instability or run.hidden or far_off or lost_alone
    full_path = full_path_of(solution) if tolerance_of(solver) else None
    return Trajectories(
        model=truth.model,
        solver=solver,
        t=solution.t,
        calibration=calibration,
        paths=len(draws),
        band=band,
        draws=draws[: DRAWS if spread else 0].copy(),
        full_path=full_path,
        between=curve_between(solution, full_path),
        reference=curve,
        reference_t=curve_t,
        reference_law=law,
        error=Band(error, -half_width, half_width),
        classical=[each for each, _ in beside],
        firings=full_path.firings if full_path else firings_on_grid(solution),
        reference_firings=truth.firings,
        astride=solution.t[astride],
        scores=_scores(
            band, exact, _deviation(draws) if law else half_width / Z_95, error[~astride]
        ),
        needs_other_step=bool(fails) and not tolerance_of(solver),
        advises_ekf1=shown.advises_ekf1,
        relative_error=relative,
        cautions=cautions,
    )


def _classical(
    name: str, truth: Truth, solution: Solution, paths: np.ndarray | slice, target: Path
) -> tuple[Classical, list[Caution]]:
    """Return a classical scheme's mean over these paths, and the cautions that are its own.

    Beside a tolerance it takes the nearest number of steps that the Brownian tree has, which is
    the reported number times a power of two.
    """
    model, brownian, reported = truth.model, truth.brownian, truth.brownian.steps
    if tolerance := tolerance_of(solution.solver):
        halvings = round(np.log2(max(solution.steps_taken[0].sum() / reported, 1)))
        brownian = solution.brownian(reported << halvings)
    noise = Parabolas(brownian.B, brownian.I)
    problem = Problem(model, name, brownian.steps, brownian.paths, truth.seed, noise, truth.x0)
    run = problem.equal_step_run()
    record = run.run(brownian.paths, noise)
    x, share = record.states["x"][paths].mean(axis=0), fallback_share(record, brownian.steps)
    error = target - x[:: brownian.steps // reported]
    firings = firings_on_grid(solution_of(problem, record))
    t, x = firings.with_jumps(run.t, x)
    kept = extremes(t, x, FULL_PATH_POINTS) if tolerance else slice(None)
    cautions = (
        trouble(record.losses, run.instability(record)),
        method_of(name).caveat(model, *some_points(solution)),
        edge.caution(share, at_switch=share > 0 and edge.has_switch(model), has_band=False),
        *(each for each in cautions_of_events(problem, record) if each.code == MISSED_CROSSINGS),
    )
    found = Classical(name, brownian.steps, t[kept], x[kept], error, firings)
    return found, [each.about(label(name)) for each in cautions if each]


def _deviation(paths: Float[np.ndarray, "paths times d"]) -> Path:
    return paths.std(axis=0, ddof=1 if len(paths) > 1 else 0)


def _scores(
    band: Band, exact: Float[np.ndarray, "paths times d"], std: Path, error: Path
) -> list[BandScore]:
    """Score the band on each coordinate."""
    z = standardise(exact, band.centre, std)
    scores = [BandScore.of(error[:, i], z[..., i]) for i in range(std.shape[1])]
    if len(exact) == 1:
        return scores
    # A law need not be normal, so its band is one of quantiles.
    inside = ((band.lower <= exact) & (exact <= band.upper))[:, 1:].mean(axis=(0, 1))
    return [score._replace(coverage=share) for score, share in zip(scores, inside, strict=True)]


def _relative_error(error: Path, exact: Float[np.ndarray, "paths times d"]) -> float:
    """Return the root-mean-square error over the reference's spread, on the worst coordinate."""
    spread = root_mean_square(exact - exact.mean(axis=(0, 1)))
    # A coordinate that hardly moves is judged by its size.
    scale = np.maximum(spread, _LEAST_SPREAD * root_mean_square(exact))
    errors = np.sqrt(np.mean(error**2, axis=0))
    return float(np.nan_to_num(errors / np.where(scale > 0, scale, np.inf), nan=np.inf).max())


def _far_off(relative: float) -> list[Caution]:
    """Warn of a large error, as a solver can follow the wrong path without blowing up."""
    if relative <= FAR_OFF:
        return []
    size = f"{relative:.0%} of" if relative < 2 else "several times"
    text = f"The mean is far from the reference here: its error is {size} the path's spread."
    return [MEAN_FAR_OFF.caution(text)]
