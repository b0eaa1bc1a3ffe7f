"""A solver's band beside the reference. What the band means depends on the algorithm."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.analysis.calibration import Z_95, coverage, standardise
from pnsde_core.analysis.truth import MANY_PATHS, Truth, root_mean_square
from pnsde_core.engine.noise import Parabolas
from pnsde_core.solvers.solution import calibrate, trouble
from pnsde_core.solvers.solver import Solver, march_of, method_of
from pnsde_core.solvers.table import Spread

DRAWS = 5

_NUMBERS_IN_RUNS = 2**22

Path = Float[np.ndarray, "times d"]


class Band(NamedTuple):
    centre: Path
    lower: Path
    upper: Path

    @classmethod
    def normal(cls, centre: Path, std: Path) -> "Band":
        return cls(centre, centre - Z_95 * std, centre + Z_95 * std)

    @classmethod
    def of_law(cls, paths: Float[np.ndarray, "paths times d"]) -> "Band":
        return cls(paths.mean(axis=0), *np.quantile(paths, [0.025, 0.975], axis=0))


@dataclasses.dataclass(frozen=True, eq=False)
class Trajectories:
    solver: Solver
    names: tuple[str, ...]
    t: np.ndarray
    calibration: str | None
    runs: int
    paths: int  # The runs that survived, and lie behind the band.
    method: str  # The reference's.
    fine_steps: int
    band: Band
    draws: Float[np.ndarray, "draws times d"]
    reference: Path  # One fine path, or the mean of many; equally spaced over the span.
    reference_law: Band | None
    error: Band  # The reference minus the band's centre, and the band about zero.
    euler: Path | None
    euler_error: Path | None
    too_stiff: bool  # For the solver at this step, and not for the reference.
    cautions: list[str]

    @property
    def spread(self) -> Spread | None:
        return method_of(self.solver).spread

    @property
    def covered(self) -> float:
        """The share of times and coordinates at which the band holds the reference."""
        error = self.error
        return coverage(
            standardise(self.band.centre + error.centre, self.band.centre, error.upper / Z_95)
        )


def _runs(truth: Truth, spread: Spread | None) -> int:
    if spread is not Spread.RUNS:
        return DRAWS if spread is Spread.CARRIED else 1
    each = truth.brownian.steps * truth.model.dimension**2
    return int(np.clip(_NUMBERS_IN_RUNS // each, 16, MANY_PATHS))


def trajectories(
    truth: Truth, solver: Solver, *, calibration: str | None = None, euler: bool = False
) -> Trajectories:
    spread = method_of(solver).spread
    options = {"sampled": True} if spread is Spread.CARRIED and calibration != "local" else {}
    run = truth.solve(solver, runs=_runs(truth, spread), **options)
    solution, losses = run.solution, run.losses
    lost = losses.lost
    # η cannot be fitted to a path that was lost.
    calibration = None if lost.any() else calibration
    if calibration:
        solution = calibrate(solution, calibration)
    lost |= truth.losses.lost
    # With no survivors, show the paths up to the point where they were lost.
    kept = np.ones_like(lost) if lost.all() else ~lost
    draws, law = solution.sample[kept], None
    exact = truth.paths[kept] if spread is Spread.LAW else truth.paths

    if spread is Spread.CARRIED:
        band = Band.normal(solution.mean[0], solution.std[0])
    elif spread is Spread.RUNS:
        band = Band.normal(draws.mean(axis=0), _deviation(draws))
    else:
        band, law = Band.of_law(draws), Band.of_law(exact)
    target = exact.mean(axis=0)
    half = band.upper - band.centre
    if law is not None:
        half = Z_95 * _deviation(exact - draws) / np.sqrt(len(draws))

    # With a carried covariance the runs differ in their draws alone, so they count as one path.
    distinct = losses.select(slice(1)) if spread is Spread.CARRIED else losses
    cautions = run._replace(losses=distinct).cautions() or _strayed(band.centre, truth)
    expected = None if method_of(solver).is_filter else solution.std[:1]
    cautions += truth.cautions(solution.sample if law else solution.mean[:1], expected)
    blew_up = losses.lost.any() and not (losses.mostly_undefined or losses.singularity)
    classical = None
    if euler:
        noise = Parabolas(truth.brownian.B, truth.brownian.I)
        march = march_of(truth.model, "euler-maruyama", truth.brownian.steps)
        record = march.run(len(noise.B), noise)
        classical = record.states["x"][kept if law else slice(1)].mean(axis=0)
        if message := trouble(record.losses, march.instability(record)):
            cautions.append(f"In Euler–Maruyama: {message}")
    return Trajectories(
        solver=solver,
        names=truth.model.names,
        t=solution.t,
        calibration=calibration,
        runs=len(lost),
        paths=len(draws),
        method=truth.method,
        fine_steps=truth.fine_steps,
        band=band,
        draws=draws[:DRAWS].copy(),
        reference=truth.curve if law is None else target,
        reference_law=law,
        error=Band(target - band.centre, -half, half),
        euler=classical,
        euler_error=None if classical is None else target - classical,
        too_stiff=bool(run.instability) or bool(blew_up and not truth.losses.lost.any()),
        cautions=cautions,
    )


def _deviation(paths: Float[np.ndarray, "paths times d"]) -> Path:
    return paths.std(axis=0, ddof=1 if len(paths) > 1 else 0)


def _strayed(centre: Path, truth: Truth) -> list[str]:
    """An unstable step can end far from the truth, yet short of the blow-up limit."""
    size = np.linalg.norm(root_mean_square(truth.paths))
    far = np.linalg.norm(centre, axis=1) > 100 * size
    if size == 0 or not far.any():
        return []
    return [
        f"The solver is unstable at this step: by t = {truth.t[far.argmax()]:.4g} it is 100 times "
        "the size of the reference. Try a smaller step."
    ]
