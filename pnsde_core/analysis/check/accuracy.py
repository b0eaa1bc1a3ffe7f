"""Findings on the solvers: the order, the band's coverage, and the step to use."""

from typing import NamedTuple

import numpy as np

from pnsde_core.analysis import bands, fits
from pnsde_core.analysis.calibration import coverage, z_ratio
from pnsde_core.analysis.check.behaviour import has_jacobian
from pnsde_core.analysis.check.report import Finding
from pnsde_core.analysis.check.survey import Survey, affordable_steps
from pnsde_core.solvers.solver import Solver, label

_REFINEMENT = 8  # The reference stays this many times finer than any solver.
_ROUNDING = 1e-11
_EKF1_COST = 2  # A step of EKF1, in steps of EKF0; roughly, for small models.


class Ladder(NamedTuple):
    """A solver's error at each number of steps tried."""

    solver: Solver
    errors: dict[int, float]

    def fewest_steps(self, tolerance: float) -> float:
        """From where on the tolerance is met. Past the last rung, an estimate at order 1."""
        finest = max(self.errors)
        failed = [steps for steps, error in self.errors.items() if not error <= tolerance]
        if finest in failed:
            return float(np.nan_to_num(finest * self.errors[finest] / tolerance, nan=np.inf))
        return 2 * max(failed) if failed else min(self.errors)

    def cost(self, tolerance: float) -> float:
        each = _EKF1_COST if self.solver.linearisation == "ekf1" else 1
        return each * self.fewest_steps(tolerance)


class Trial(NamedTuple):
    """A run on paths that played no part in choosing the step."""

    survey: Survey
    solver: Solver
    steps: int
    error: float


def climb(survey: Survey, tolerance: float) -> tuple[Survey, list[Ladder]]:
    """Try ever smaller steps, on a finer reference if the tolerance asks for one."""
    linearisations = ("ekf0", "ekf1") if has_jacobian(survey) else ("ekf0",)
    solvers = [Solver("mixture", name, variant="drift_only") for name in linearisations]
    ladders = [_ladder(survey, solver, tolerance) for solver in solvers]
    needed = min(ladder.fewest_steps(tolerance) for ladder in ladders)
    finer = survey.refined(_REFINEMENT * needed)
    return (survey, ladders) if finer is survey else climb(finer, tolerance)


def confirm(survey: Survey, ladder: Ladder, tolerance: float) -> Trial:
    """Run the chosen step on fresh paths, and halve it on yet others until it holds."""
    finest = affordable_steps(survey.model, np.inf) // _REFINEMENT
    steps, seed = int(min(ladder.fewest_steps(tolerance), finest)), survey.seed
    while True:
        seed += 1
        fresh = Survey(survey.model, max(survey.steps, _REFINEMENT * steps), seed)
        error = np.nan if fresh.losses.mostly_lost else fresh.error_of(ladder.solver, steps)
        if error <= tolerance or steps == finest:
            return Trial(fresh, ladder.solver, steps, error)
        steps *= 2


def order(ladder: Ladder, span: float) -> Finding:
    usable = {steps: error for steps, error in ladder.errors.items() if error > _ROUNDING}
    if all(error <= _ROUNDING for error in list(ladder.errors.values())[-2:]):
        summary = "The solver is exact to rounding on this model, so there is no order to measure."
        return Finding("order", "note", summary, "Nothing to do.")
    steps = np.array(list(usable)[-4:])
    slope = float(fits.fit(span / steps, np.array([usable[n] for n in steps]))["slope"])
    if np.isnan(slope):
        summary = "The solver diverges at nearly every step tried, so no order can be measured."
        return Finding("order", "warning", summary, "Shorten the time span.")
    summary = (
        f"The observed strong order is {slope:.2f}, from {steps[0]:,} to {steps[-1]:,} steps. "
        "Expect 1, or 2 where there is little noise."
    )
    if slope >= 0.75:
        return Finding("order", "pass", summary, "Nothing to do.", {"order": slope})
    next_step = "Look for a jump or kink in the drift, or a time scale that these steps miss."
    return Finding("order", "warning", summary, next_step, {"order": slope})


def band_coverage(trial: Trial) -> Finding:
    covered, ratio = _coverage(trial, trial.steps)
    if not covered:
        summary = "The local band has no width, so Z-scores are undefined."
        return Finding("coverage", "note", summary, "Go by the measured error.")
    worst = min(covered, key=covered.__getitem__)
    measured = {"coverage": covered, "z_ratio": ratio}
    where = f" on {worst}, its worst coordinate" if len(covered) > 1 else ""
    summary = (
        f"At {trial.steps:,} steps the local band holds the truth {covered[worst]:.0%} of the "
        f"time{where}. {bands.verdict(covered[worst], ratio)}"
    )
    if covered[worst] >= bands.ENOUGH_COVERAGE:
        if ratio < 0.5:
            return Finding("coverage", "note", summary, "Read the band as a safe bound.", measured)
        return Finding("coverage", "pass", summary, "Nothing to do.", measured)
    # A loose tolerance allows a grid too coarse for the band, which is no fault of the model.
    steps = 2 * trial.steps
    while steps * _REFINEMENT <= trial.survey.steps:
        if min(_coverage(trial, steps)[0].values(), default=0) >= bands.ENOUGH_COVERAGE:
            next_step = f"If you rely on the band, use {steps:,} steps, where it covers."
            return Finding("coverage", "note", summary, next_step, measured)
        steps *= 2
    next_step = "Do not rely on the band: it falls short at every step tried. Go by the error."
    return Finding("coverage", "warning", summary, next_step, measured)


def recommendation(trial: Trial, ladder: Ladder, tolerance: float) -> Finding:
    h = trial.survey.span / trial.steps
    scale = dict(zip(trial.survey.model.names, trial.survey.scale.tolist(), strict=True))
    measured = {"steps": trial.steps, "h": h, "error": trial.error, "scale": scale}
    run = f"{label(trial.solver)} with h = {h:.3g} ({trial.steps:,} steps)"
    if trial.error <= tolerance:
        summary = (
            f"{run} meets the tolerance of {tolerance:g}. On {trial.survey.paths} fresh paths its "
            f"error is {trial.error:.2g} of each coordinate's scale at most."
        )
        next_step = (
            "Use it with local calibration. Drift-only is this project's extension: the evidence "
            "for it is numerical, with no proof."
        )
        return Finding("recommendation", "pass", summary, next_step, measured)
    outcome = f"has an error of {trial.error:.2g}" if np.isfinite(trial.error) else "diverges"
    summary = f"No step tried meets the tolerance of {tolerance:g}: {run} {outcome}."
    needed = max(ladder.fewest_steps(tolerance), 2 * trial.steps)
    if needed < 1e12:
        rounded = float(f"{needed:.1g}")
        summary += f" At order 1 it would take about {rounded:,.0f} steps; that was not confirmed."
    next_step = "Relax the tolerance, or shorten the time span."
    return Finding("recommendation", "warning", summary, next_step, measured)


def _coverage(trial: Trial, steps: int) -> tuple[dict[str, float], float]:
    """The local band's coverage on each coordinate where Z is defined, and its Z-ratio."""
    z = trial.survey.local_scores(trial.solver, steps)
    covered = {name: coverage(z[..., i]) for i, name in enumerate(trial.survey.model.names)}
    return {name: share for name, share in covered.items() if not np.isnan(share)}, z_ratio(z)


def _ladder(survey: Survey, solver: Solver, tolerance: float) -> Ladder:
    errors, steps = {}, 4
    while steps * _REFINEMENT <= survey.steps:
        errors[steps] = survey.error_of(solver, steps)
        if steps >= 256 and errors[steps // 2] <= tolerance and errors[steps] <= tolerance:
            break
        steps *= 2
    return Ladder(solver, errors)
