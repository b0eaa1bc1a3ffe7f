"""The mixture filter's three bands and the conditional solver's, judged over many paths."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from pnsde_core.analysis.calibration import Z_95, coverage, z_ratio, z_scores
from pnsde_core.analysis.truth import Truth
from pnsde_core.engine.divergence import DivergenceError
from pnsde_core.solvers.solution import Solution, calibrate
from pnsde_core.solvers.solver import CONDITIONAL, Solver, label, method_of, reference_for, takes

METHODS = {None: "Fixed η", "mle": "Fitted η", "local": "Local"}
ENOUGH_COVERAGE = 0.9  # Of a 95% band.
LADDER_STEPS = 512
HISTOGRAM_EDGES = np.linspace(-4.125, 4.125, 34)
LEVELS = np.linspace(0.01, 0.99, 50)
SWEPT_THETAS = (0.0, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0)


class Recipe(NamedTuple):
    solver: Solver
    method: str | None

    @property
    def title(self) -> str:
        if not method_of(self.solver).is_filter:
            return label(self.solver)
        variant = "paper" if self.solver.variant == "paper" else "drift-only"
        return f"{METHODS[self.method]} ({variant})"


@dataclasses.dataclass(frozen=True, eq=False)
class Judged:
    """One band: how it looks on the first path, and how it does over all of them."""

    recipe: Recipe
    mean: Float[np.ndarray, "times d"]
    std: Float[np.ndarray, "times d"]
    z: Float[np.ndarray, "times d"]
    eta: float  # On the first path.
    coverage: float
    z_ratio: float
    width: Float[np.ndarray, " d"]  # The median width of the 95% band.
    undefined: tuple[str, ...]  # The coordinates on which Z is never defined.
    density: np.ndarray  # Of Z between HISTOGRAM_EDGES, with the tails in the outer bins.
    observed: np.ndarray  # The coverage at each of LEVELS.


@dataclasses.dataclass(frozen=True, eq=False)
class Comparison:
    names: tuple[str, ...]
    t: np.ndarray
    reference: Float[np.ndarray, "times d"]
    paths: int
    method: str  # The reference's.
    fine_steps: int
    bands: list[Judged]
    failed: dict[Recipe, str]  # The bands that lost most of their paths, and why.
    cautions: list[str]


def recipes(truth: Truth, mixture: Solver) -> list[Recipe]:
    """The bands that suit the model, and that this reference is accurate enough to judge.

    Local calibration exists for the drift-only variant alone, so it always uses that.
    """
    drift_only = dataclasses.replace(mixture, variant="drift_only")
    filters = [Recipe(mixture, None), Recipe(mixture, "mle"), Recipe(drift_only, "local")]
    can_judge = truth.method == reference_for(truth.model, CONDITIONAL)
    return filters * takes(mixture, truth.model) + [Recipe(CONDITIONAL, None)] * can_judge


def compare_bands(truth: Truth, mixture: Solver) -> Comparison:
    truth.require_survivors()
    wanted = recipes(truth, mixture)
    runs = {solver: truth.solve(solver) for solver in dict.fromkeys(r.solver for r in wanted)}
    lost = {s: run.cautions(label(s))[0] for s, run in runs.items() if run.losses.mostly_lost}
    if len(lost) == len(runs):
        raise DivergenceError(lost[wanted[0].solver])
    kept = {solver: run for solver, run in runs.items() if solver not in lost}
    cautions = [c for solver, run in kept.items() for c in run.cautions(label(solver))]
    cautions += [c for run in kept.values() for c in truth.cautions(run.solution.mean)]
    return Comparison(
        names=truth.model.names,
        t=truth.t,
        reference=truth.paths[0].copy(),
        paths=len(truth.paths),
        method=truth.method,
        fine_steps=truth.fine_steps,
        bands=[_judge(truth, r, kept[r.solver].solution) for r in wanted if r.solver in kept],
        failed={recipe: lost[recipe.solver] for recipe in wanted if recipe.solver in lost},
        cautions=list(dict.fromkeys(cautions)),
    )


def verdict(covered: float, ratio: float) -> str:
    if np.isnan(ratio):
        return "Undefined: the band has no width, so there is no Z-score."
    if ratio < 1e-6:
        return "Far too wide: at most points the solver is exact to rounding."
    if ratio < 0.5 and covered >= ENOUGH_COVERAGE:
        return f"Too wide, by a factor of about {_two_digits(1 / ratio)}."
    if ratio > 1.5:
        return f"Too narrow, by a factor of about {_two_digits(ratio)}."
    if covered < ENOUGH_COVERAGE:
        return f"Too narrow in places: it misses the truth {1 - covered:.0%} of the time."
    return "About right." if ratio > 0.75 else "About right, and a little wide."


def widths_by_step(truth: Truth, solver: Solver) -> pd.DataFrame:
    """Each band's median width as the step shrinks, beside the width that its error calls for."""
    truth.require_survivors()
    fitted = Recipe(dataclasses.replace(solver, variant="paper"), "mle")
    listed = recipes(truth, solver)
    wanted = dict.fromkeys([listed[0], *[fitted] * takes(solver, truth.model), *listed])
    rows = []
    for factor in (32, 16, 8, 4, 2, 1):
        solved = {s: truth.solve(s, coarser=factor) for s in {recipe.solver for recipe in wanted}}
        for recipe in wanted:
            solution = _calibrated(solved[recipe.solver].solution, recipe.method)
            error = np.abs(truth.paths[:, ::factor] - solution.mean)
            kept = np.isfinite(error[:, -1]).all(axis=1)
            width, typical = (_median(v[kept, 1:]) for v in (solution.std, error / ndtri(0.75)))
            shared: dict[str, object] = {"band": recipe.title, "variant": recipe.solver.variant}
            shared["algorithm"] = recipe.solver.algorithm
            shared |= {"h": solution.t[1] - solution.t[0], "diverged": int((~kept).sum())}
            rows += [
                shared | {"coordinate": name, "width": 2 * Z_95 * w, "needed": 2 * Z_95 * e}
                for name, w, e in zip(truth.model.names, width, typical, strict=True)
            ]
    return pd.DataFrame(rows)


def balanced_etas(truth: Truth, solver: Solver) -> pd.DataFrame:
    """For each θ, the η at which the fixed band has a Z-ratio of 1.

    With no measurement noise η scales the band and leaves the mean alone, so the Z-ratio at any
    other η is this η divided by that one.
    """
    truth.require_survivors()
    rows = []
    for theta in SWEPT_THETAS:
        unit = dataclasses.replace(solver, theta=theta, eta=1, measurement_noise=0)
        solution, losses, *_ = truth.solve(unit)
        z = z_scores(solution, truth.paths)[truth.survivors(solution)]
        eta = np.nan if losses.mostly_lost else z_ratio(z)
        rows.append({"theta": theta, "eta": eta, "diverged": int(losses.lost.sum())})
    return pd.DataFrame(rows)


def _calibrated(solution: Solution, method: str | None) -> Solution:
    return calibrate(solution, method) if method else solution


def _judge(truth: Truth, recipe: Recipe, solved: Solution) -> Judged:
    solution = _calibrated(solved, recipe.method)
    scores = z_scores(solution, truth.paths)
    z = scores[truth.survivors(solution)]
    defined = z[np.isfinite(z)]
    counts, _ = np.histogram(defined.clip(-4, 4), HISTOGRAM_EDGES)
    inside = np.searchsorted(np.sort(np.abs(defined)), ndtri(0.5 + LEVELS / 2))
    total = defined.size or np.nan
    never = np.isnan(z).all(axis=(0, 1))
    return Judged(
        recipe=recipe,
        mean=solution.mean[0].copy(),
        std=solution.std[0].copy(),
        z=scores[0].copy(),
        eta=float(np.ravel(solution.eta)[0]),
        coverage=coverage(defined),
        z_ratio=z_ratio(defined),
        width=2 * Z_95 * _median(solution.std[np.isinf(solution.diverged_at), 1:]),
        undefined=tuple(np.array(truth.model.names)[never].tolist()),
        density=counts / total / np.diff(HISTOGRAM_EDGES),
        observed=inside / total,
    )


def _median(values: Float[np.ndarray, "paths times d"]) -> Float[np.ndarray, " d"]:
    return np.median(values, axis=(0, 1)) if len(values) else np.full(values.shape[2], np.nan)


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
