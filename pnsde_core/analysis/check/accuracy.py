"""Findings on the solvers: the order, and the step to use."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pnsde_core.analysis import power_laws
from pnsde_core.analysis.check.survey import Error, Survey, affordable_steps
from pnsde_core.findings import NOTHING, Finding
from pnsde_core.solvers.solver import Solver, label, method_of, refinement, step_cost

_ROUNDING = 1e-11
_SENSITIVE = 100  # The growth of a change to the start, on the path where it is largest.


class Ladder(NamedTuple):
    """A solver's error at each number of steps tried."""

    survey: Survey
    solver: Solver
    rungs: dict[int, Error]

    @property
    def errors(self) -> dict[int, float]:
        return {steps: error.value for steps, error in sorted(self.rungs.items())}

    def fewest_steps(self, tolerance: float) -> float:
        """From where on the tolerance is met. Past the last rung, an estimate at order 1."""
        finest = max(self.errors)
        failed = [steps for steps, error in self.errors.items() if not error <= tolerance]
        if finest in failed:
            return float(np.nan_to_num(finest * self.errors[finest] / tolerance, nan=np.inf))
        return 2 * max(failed) if failed else min(self.errors)

    def cost(self, tolerance: float, *, stiff: bool) -> float:
        if stiff and self.solver.linearisation == "ekf1":
            # It has no edge of stability to fall over, which is worth up to twice the steps.
            return 0.49 * self.fewest_steps(tolerance)
        return step_cost(self.survey.model, self.solver) * self.fewest_steps(tolerance)


class Expectation(NamedTuple):
    order: float
    words: str

    @property
    def lowest(self) -> float:
        return 0.75 * self.order

    @classmethod
    def of(cls, solver: Solver, *, commuting: bool, at_boundary: bool) -> "Expectation":
        if method_of(solver).is_filter:
            return cls(1, "Expect 1, or 2 where there is little noise.")
        if not commuting:
            return cls(0.5, "Expect ½, as the noises do not commute.")
        if at_boundary:
            return cls(0.5, "Expect about ½, as the state reaches a boundary.")
        return cls(1.5, "Expect 1.5 or more, as the noises commute.")


class Trial(NamedTuple):
    """A run on paths that played no part in choosing the step."""

    survey: Survey
    solver: Solver
    steps: int
    error: float


def climb(survey: Survey, solvers: Sequence[Solver], tolerance: float) -> list[Ladder]:
    """Try ever smaller steps, on a finer reference if the tolerance asks for one."""
    ladders = [_ladder(survey, solver, tolerance) for solver in solvers]
    needed = min(ladder.fewest_steps(tolerance) for ladder in ladders)
    finer = survey.refined(refinement(survey.model) * needed)
    return ladders if finer is survey else climb(finer, solvers, tolerance)


def confirm(ladder: Ladder, tolerance: float) -> Trial:
    """Run the chosen step on fresh paths, and halve it on yet others until it holds.

    The ladder keeps the worse of the two errors at each step, so that there is one figure for it.
    """
    survey, finer = ladder.survey, refinement(ladder.survey.model)
    finest = affordable_steps(survey.model, np.inf) // finer
    steps, seed = int(min(ladder.fewest_steps(tolerance), finest)), survey.seed
    while True:
        seed += 1
        fresh = Survey(survey.model, max(survey.steps, finer * steps), seed, survey.method)
        lost = Error(np.nan, np.nan)
        measured = lost if fresh.losses.mostly_lost else fresh.error_of(ladder.solver, steps)
        if not measured.value <= ladder.errors.get(steps, 0):
            ladder.rungs[steps] = measured
        error = ladder.rungs.setdefault(steps, measured).value
        if error <= tolerance or steps == finest:
            return Trial(fresh, ladder.solver, steps, error)
        steps *= 2


def order(ladder: Ladder, expected: Expectation) -> Finding:
    survey = ladder.survey
    usable = [steps for steps, error in ladder.errors.items() if error > _ROUNDING][-4:]
    if all(error <= _ROUNDING for error in list(ladder.errors.values())[-2:]):
        summary = "The solver is exact to rounding on this model, so there is no order to measure."
        return Finding("order", "note", summary, NOTHING)
    errors = np.reshape([ladder.rungs[steps] for steps in usable], (-1, 2))
    line = power_laws.line(survey.span / np.array(usable), *errors.T)
    slope, doubt = float(line["slope"]), float(line["slope_error"])
    if np.isnan(slope):
        summary = "The solver diverges at nearly every step tried, so no order can be measured."
        return Finding("order", "warning", summary, "Shorten the time span.")
    measured = {"order": slope, "standard_error": doubt, "expected": expected.order}
    summary = (
        f"The observed strong order is {slope:.2f} ± {doubt:.2f}, from {usable[0]:,} to "
        f"{usable[-1]:,} steps. {expected.words}"
    )
    if slope >= expected.lowest:
        return Finding("order", "pass", summary, NOTHING, measured)
    if (growth := survey.amplifications.max()) > _SENSITIVE:
        summary += (
            f" The model is sensitive to errors: on some paths a small one grows {growth:.0e} "
            "times, until the path goes another way, however small the step."
        )
        next_step = "Shorten the time span, or compare laws and not paths: see the weak error."
        return Finding("order", "warning", summary, next_step, measured)
    if slope + 2 * doubt >= expected.lowest:
        summary += f" On {survey.paths} paths, the shortfall may be sampling error."
        return Finding("order", "note", summary, "Go by the measured error.", measured)
    if expected.order < 1:
        return Finding("order", "note", summary, "Go by the measured error.", measured)
    next_step = "Look for a jump or kink in the drift, or a time scale that these steps miss."
    return Finding("order", "warning", summary, next_step, measured)


def recommendation(trial: Trial, ladder: Ladder, tolerance: float) -> Finding:
    h = trial.survey.span / trial.steps
    scale = dict(zip(trial.survey.model.names, trial.survey.scale.tolist(), strict=True))
    measured = {"steps": trial.steps, "h": h, "error": trial.error, "scale": scale}
    run = f"{label(trial.solver)} with h = {h:.3g} ({trial.steps:,} steps)"
    if trial.error <= tolerance:
        summary = (
            f"{run} meets the tolerance of {tolerance:g}. Its error is {trial.error:.2g} of each "
            f"coordinate's scale at most, confirmed on {trial.survey.paths} fresh paths."
        )
        next_step = (
            "Use it with local calibration. Drift-only is this project's extension: the evidence "
            "for it is numerical, with no proof."
            if method_of(trial.solver).is_filter
            else "Its band needs no calibration. The solver is this project's own: the evidence "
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


def _ladder(survey: Survey, solver: Solver, tolerance: float) -> Ladder:
    errors: dict[int, Error] = {}
    steps = 4
    while steps * refinement(survey.model) <= survey.steps:
        errors[steps] = survey.error_of(solver, steps)
        if steps >= 256 and all(errors[n].value <= tolerance for n in (steps // 2, steps)):
            break
        steps *= 2
    return Ladder(survey, solver, errors)
