"""This module judges the solvers' bands over many paths."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from pnsde_core.analysis.calibration import (
    Z_95,
    BandScore,
    coverage,
    standardise,
    z_ratio,
    z_scores,
)
from pnsde_core.analysis.estimates import Estimate, estimate
from pnsde_core.analysis.full_path import Curve, FullPath
from pnsde_core.analysis.reference import Truth
from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.randomness import entropy_of
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.calibrate import calibrate
from pnsde_core.solvers.solver import (
    CONDITIONAL,
    Solver,
    SolverOrName,
    additions,
    label,
    method_of,
    reference_for,
    relative_of,
    takes,
)
from pnsde_core.solvers.table import Spread

BAND_UNDEFINED = Code("band-undefined")
BAND_TOO_WIDE = Code("band-too-wide")
BAND_TOO_NARROW = Code("band-too-narrow")
BAND_NARROW_IN_PLACES = Code("band-narrow-in-places")
BAND_ABOUT_RIGHT = Code("band-about-right")

CALIBRATION_TITLES = {None: "Fixed η", "mle": "Fitted η", "local": "Local"}

# These are empirical. Values nearer to the ideal fault more bands, some by sampling error alone.
ENOUGH_COVERAGE = 0.9  # Of a 95% band.
TOO_WIDE_RATIO, _A_LITTLE_WIDE_RATIO, _TOO_NARROW_RATIO = 0.5, 0.75, 1.5  # Of the Z-ratio.
_EXACT_RATIO = 1e-6  # Below it, the error is only rounding.

# The views' grids are empirical. Finer or wider ones show more, and take longer.
LADDER_STEPS = 512  # The finest grid of `widths_by_step`,
_LADDER_FACTORS = (32, 16, 8, 4, 2, 1)  # and how much longer its other steps are.
_TIMES_BETWEEN = 48  # At which `coverage_between` looks.
_LARGEST_Z = 4
HISTOGRAM_EDGES = np.linspace(-4.125, 4.125, 34)  # Bins of ¼, centred on 0 and on the largest Z.
LEVELS = np.linspace(0.01, 0.99, 50)
SWEPT_THETAS = (0.0, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0)


class Recipe(NamedTuple):
    """A recipe says how to make a band: with which solver, and which calibration."""

    solver: SolverOrName
    calibration: str | None

    @property
    def title(self) -> str:
        if not (isinstance(self.solver, Solver) and method_of(self.solver).calibrations):
            return label(self.solver)
        kind = ", ".join(additions(self.solver)) or "paper"
        return f"{CALIBRATION_TITLES[self.calibration]} ({kind})"


@dataclasses.dataclass(frozen=True, eq=False)
class Judged:
    """A judged band holds how it looks on the first path, and how it does over all of them."""

    model: SDE
    recipe: Recipe
    t: np.ndarray
    paths: int
    steps: int  # For each path, on average.
    full_path: FullPath | None  # Of the first path, if the solver chose its own steps.
    between: Curve | None  # The first path between its steps, if that was asked for.
    fine_t: np.ndarray  # The times of the next field, which is the reference between the steps too.
    fine_reference: Float[np.ndarray, "points d"]
    reference: Float[np.ndarray, "times d"]
    mean: Float[np.ndarray, "times d"]
    std: Float[np.ndarray, "times d"]
    z: Float[np.ndarray, "times d"]
    astride: np.ndarray  # Whether an event lies between the two, for each path and time.
    eta: float  # On the first path.
    score: BandScore  # Over all coordinates.
    scores: list[BandScore]  # For each.
    width: Float[np.ndarray, " d"]  # The median width of the 95% band.
    undefined: tuple[str, ...]  # The coordinates on which Z is never defined.
    density: np.ndarray  # Of Z between HISTOGRAM_EDGES, with the tails in the outer bins.
    observed: np.ndarray  # The coverage at each of LEVELS.
    cautions: list[str]


def recipes(truth: Truth, solver: Solver) -> list[Recipe]:
    """Return this solver's band, and the others that suit the model and the truth can judge.

    Local calibration exists for the drift-only variant alone, so it always uses that, at order 1.
    """
    if method_of(solver).spread is Spread.LAW:
        ours = dataclasses.replace(solver, linearisation="ekf1", variant="drift_only")
        return [Recipe(each, None) for each in dict.fromkeys([solver, ours])]
    mixture = dataclasses.replace(solver, algorithm="mixture")
    drift_only = relative_of(mixture, variant="drift_only")
    second = Recipe(mixture, "mle" if solver == mixture else None)
    suitable = []
    if takes(solver, truth.model):
        suitable += [Recipe(solver, None), second, Recipe(drift_only, "local")]
    if truth.provenance.method == reference_for(truth.model, CONDITIONAL):
        suitable.append(Recipe(CONDITIONAL, None))
    return suitable


def judge_band(truth: Truth, recipe: Recipe, between: bool = False) -> Judged | str:
    """Make a band on the truth's paths, and judge it at the steps, or say why it lost most of them.

    `between` adds the first path's curve between the steps, for a chart that draws it.
    """
    truth.require_survivors()
    band = estimate(truth, *recipe, between=between)
    return band.cautions[0] if band.mostly_lost else _judge(truth, recipe, band)


def coverage_between(truth: Truth, recipe: Recipe, coarser: int) -> list[float]:
    """Return each coordinate's coverage between steps that are `coarser` times the truth's."""
    run = truth.solve(recipe.solver, coarser=coarser)
    solution = calibrate(run.solution, recipe.calibration) if recipe.calibration else run.solution
    rows = np.flatnonzero(np.arange(len(truth.t)) % coarser)
    rows = np.random.default_rng(entropy_of(truth.seed)).permutation(rows)[:_TIMES_BETWEEN]
    z = z_scores(solution.at(truth.t[rows]), truth.paths[:, rows])[truth.survivors(solution)]
    return [coverage(z[..., i]) for i in range(truth.model.dimension)]


def verdict(covered: float, ratio: float) -> Caution:
    """Put a band's coverage and Z-ratio into words."""
    if np.isnan(ratio):
        return BAND_UNDEFINED.caution("Undefined: the band has no width, so there is no Z-score.")
    if ratio < _EXACT_RATIO:
        return BAND_TOO_WIDE.caution(
            "Far too wide: at most points the solver is exact to rounding."
        )
    if ratio < TOO_WIDE_RATIO and covered >= ENOUGH_COVERAGE:
        return BAND_TOO_WIDE.caution(f"Too wide, by a factor of about {_two_digits(1 / ratio)}.")
    if ratio > _TOO_NARROW_RATIO:
        return BAND_TOO_NARROW.caution(f"Too narrow, by a factor of about {_two_digits(ratio)}.")
    if covered < ENOUGH_COVERAGE:
        return BAND_NARROW_IN_PLACES.caution(
            f"Too narrow in places: it misses the truth {1 - covered:.0%} of the time."
        )
    if ratio > _A_LITTLE_WIDE_RATIO:
        return BAND_ABOUT_RIGHT.caution("About right.")
    return BAND_ABOUT_RIGHT.caution("About right, and a little wide.")


def widths_by_step(truth: Truth, recipe: Recipe) -> pd.DataFrame:
    """Return a band's median width as the step shrinks, and the width that its error needs."""
    truth.require_survivors()
    rows, span = [], truth.model.t1 - truth.model.t0
    for factor in (n for n in _LADDER_FACTORS if truth.brownian.steps % n == 0):
        exact, mean, std, kept, *_ = estimate(truth, *recipe, factor)
        typical = np.abs(exact - mean) / scipy.special.ndtri(0.75)
        widths = (2 * Z_95 * _median(values[kept, 1:]) for values in (std, typical))
        shared = {"h": span * factor / truth.brownian.steps, "diverged": int((~kept).sum())}
        rows += [
            shared | {"coordinate": name, "width": width, "needed": needed}
            for name, width, needed in zip(truth.model.names, *widths, strict=True)
        ]
    return pd.DataFrame(rows)


def fitted_eta(truth: Truth, solver: Solver) -> float:
    """Return the η that a mixture filter fits on the first path, or NaN if it loses that."""
    return float(np.ravel(calibrate(truth.solve(solver).solution).eta)[0])


def balanced_etas(truth: Truth, solver: Solver) -> pd.DataFrame:
    """Return, for each θ, the η at which the fixed band has a Z-ratio of 1.

    With no measurement noise η scales the band and leaves the mean alone, so the Z-ratio at any
    other η is this η divided by that one.
    """
    truth.require_survivors()
    rows = []
    for theta in sorted({*SWEPT_THETAS, solver.theta}):
        unit = dataclasses.replace(solver, theta=theta, eta=1, measurement_noise=0)
        solution, losses, *_ = truth.solve(unit)
        z = z_scores(solution, truth.paths)[truth.survivors(solution)]
        eta = np.nan if losses.mostly_lost else z_ratio(z)
        rows.append({"theta": theta, "eta": eta, "diverged": int(losses.lost.sum())})
    return pd.DataFrame(rows)


def _judge(truth: Truth, recipe: Recipe, band: Estimate) -> Judged:
    scores = standardise(band.truth, band.mean, band.std)
    astride = np.zeros(scores.shape[:2], bool) if band.astride is None else band.astride
    is_counted = band.kept[:, None] & ~astride[:, 1:]
    z, error = scores[band.kept], (band.truth - band.mean)[:, 1:][is_counted]
    defined = z[np.isfinite(z)]
    counts, _ = np.histogram(defined.clip(-_LARGEST_Z, _LARGEST_Z), HISTOGRAM_EDGES)
    inside = np.searchsorted(np.sort(np.abs(defined)), scipy.special.ndtri(0.5 + LEVELS / 2))
    total = defined.size or np.nan
    never = np.isnan(z).all(axis=(0, 1))
    return Judged(
        model=truth.model,
        recipe=recipe,
        t=truth.t,
        paths=len(scores),
        steps=round(band.steps or len(truth.t) - 1),
        full_path=band.full_path,
        between=band.between,
        fine_t=truth.curve_t,
        fine_reference=truth.curve,
        reference=band.truth[0].copy(),
        mean=band.mean[0].copy(),
        std=band.std[0].copy(),
        z=scores[0].copy(),
        astride=astride,
        eta=band.eta,
        score=BandScore.of(error, defined),
        scores=[BandScore.of(error[..., i], z[..., i]) for i in range(z.shape[2])],
        width=2 * Z_95 * _median(band.std[band.kept, 1:]),
        undefined=tuple(np.array(truth.model.names)[never].tolist()),
        density=counts / total / np.diff(HISTOGRAM_EDGES),
        observed=inside / total,
        cautions=band.cautions,
    )


def _median(values: Float[np.ndarray, "paths times d"]) -> Float[np.ndarray, " d"]:
    return np.median(values, axis=(0, 1)) if len(values) else np.full(values.shape[2], np.nan)


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
