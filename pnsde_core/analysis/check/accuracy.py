"""Findings on the solvers: the order, and what to use."""

import numpy as np

from pnsde_core.analysis.check.statistics import Statistics
from pnsde_core.analysis.check.survey import (
    FEWEST_PATHS,
    Score,
    Survey,
    WholePaths,
    roughly,
    variances,
)
from pnsde_core.analysis.convergence import power_laws
from pnsde_core.findings import NOTHING, Finding
from pnsde_core.solvers.solver import label, method_of

_FAR_OFF = 0.3  # Larger errors say nothing of the order.
_OURS = "{} is this project's own: the evidence for it is numerical, with no proof."


def order(survey: Survey, own: list[Score], until: int, *, is_regular: bool) -> Finding:
    """`own` are the recommended solver's trials, and `until` counts the times that are trusted."""
    rounding = survey.rounding.max()
    if all(each.error <= rounding for each in own):
        summary = "The solver is exact to rounding on this model, so there is no order to measure."
        return Finding("order", "note", summary, NOTHING)
    usable = [each for each in own if rounding < each.error < _FAR_OFF][-4:]
    if is_fitted := len(usable) > 1:
        steps, errors, doubts = np.array([(e.taken, e.error, e.relative_doubt) for e in usable]).T
        line = power_laws.line(1 / steps, errors, errors * doubts)
        slope, doubt = float(line["slope"]), float(line["slope_error"])
    else:
        slope, doubt, steps = _order_of_band(survey, own[-1], until)
    if not np.isfinite(slope):
        summary = "Too few numbers of steps were within the check's budget, so this is unsettled."
        return Finding("order", "note", summary, "Go by the measured error.")
    expected, words = 1.5, "Expect 1.5 or more, as the noises commute."
    if method_of(own[0].solver).is_filter:
        expected, words = 1, "Expect 1, or 2 where there is little noise."
    elif not is_regular:
        expected, words = 0.5, "Expect ½, as with noises that do not commute, or at a boundary."
    elif not is_fitted:
        words += " It is less while steps are long against the fastest decay."
    measured = {"order": slope, "standard_error": doubt, "expected": expected}
    summary = (
        f"The {'observed strong' if is_fitted else 'band falls at an'} order "
        f"{'is' if is_fitted else 'of'} {slope:.2f} ± {doubt:.2f}, from {steps[0]:,.0f} to "
        f"{steps[-1]:,.0f} steps. {words}"
    )
    if slope >= 0.75 * expected:
        return Finding("order", "pass", summary, NOTHING, measured)
    if slope + 2 * doubt >= 0.75 * expected or expected < 1 or not is_fitted:
        return Finding("order", "note", summary, "Go by the measured error.", measured)
    next_step = "Look for a jump or kink in the drift, or a time scale that these steps miss."
    return Finding("order", "warning", summary, next_step, measured)


def recommendation(
    survey: Survey, best: Score, equal: list[Score], tried: list[Score], band: Finding | None
) -> Finding:
    """`equal` holds the fewest equal steps that will do, for each solver that has any."""
    summary = (
        f"{_named(survey, best)} meets the tolerance of {survey.tolerance:g}. Its error is at most "
        f"{best.error:.2g} of each coordinate's scale, on {best.paths} paths."
    )
    if best.solver.tolerance and (costly := survey.set_aside.sum()):
        budget = survey.steered.budget
        summary += f" That leaves out {costly}, unsettled, which need over {budget:,} steps."
    fewest = min(equal, key=lambda each: each.steps, default=None)
    if best.solver.tolerance and fewest:
        summary += f" On equal steps, {label(fewest.solver)} needs about {fewest.steps:,}."
    elif best.solver.tolerance:
        most = max(each.steps for each in tried)
        summary += f" Equal steps do not, up to {most:,}; how many would is unsettled."
    is_filter = method_of(best.solver).is_filter
    advice = "Use it with local calibration." if is_filter else "Its band needs no calibration."
    if not band or band.verdict != "pass":
        advice = band.next_step if band else "Do not rely on its band."
    next_step = f"{advice} {_OURS.format('Drift-only' if is_filter else 'The solver')}"
    on_equal = fewest if best.solver.tolerance else best
    measured = _measured(survey, best) | {"equal_steps": on_equal and on_equal.steps}
    return Finding("recommendation", "pass", summary, next_step, measured)


def unsettled(survey: Survey, tried: list[Score]) -> Finding:
    last = min(reversed(tried), key=lambda each: each.error)
    outcome = f"has an error of {last.error:.2g}" if np.isfinite(last.error) else "diverges"
    summary = (
        f"Unsettled: no step within the check's budget meets the tolerance of {survey.tolerance:g}."
        f" {_named(survey, last)} {outcome}."
    )
    next_step = "Relax the tolerance, or shorten the time span."
    return Finding("recommendation", "warning", summary, next_step, _measured(survey, last))


def by_range(survey: Survey, best: Score, whole: WholePaths) -> Finding:
    summary = (
        f"{label(whole.solver)} of {whole.solver.tolerance:g} (about {roughly(whole.taken)} steps) "
        f"keeps {whole.held} of {FEWEST_PATHS} paths within that share of their range, over the "
        "whole span. No run that was tried meets the check's tolerance, which is a share of the "
        "standard deviation."
    )
    next_step = (
        f"Use it, and heed its warning on a path that it cannot hold. {_OURS.format('The solver')}"
    )
    h = (survey.model.t1 - survey.model.t0) / whole.taken
    own = {"steps": round(whole.taken), "h": h, "error": None, "equal_steps": None}
    return Finding("recommendation", "note", summary, next_step, _measured(survey, best) | own)


def for_statistics(
    survey: Survey, best: Score, horizon: float, found: Statistics | None
) -> Finding:
    measured = _measured(survey, best) | {"equal_steps": None, "statistics_hold": False}
    next_step = "Shorten the time span, or raise max_steps in the library and compare again."
    if found is None:
        summary = "The statistics are unsettled, as the check's budget has no two runs to compare."
        return Finding("recommendation", "warning", summary, next_step, measured)
    loose, tight = found.runs
    how = f"when the tolerance is tightened from {loose.steps:,} to {tight.steps:,} steps a path"
    if found.moved:
        summary = f"The statistics are unsettled: {found.moved} moves beyond sampling error {how}."
        return Finding("recommendation", "warning", summary, next_step, measured)
    summary = (
        f"The statistics hold still. The mean, spread and quantiles stay within sampling error "
        f"{how}. On {found.paths} paths, a mean that moved by {found.resolution:.1g} of its scale "
        "would show."
    )
    single = f", and for one path up to t = {horizon:.3g}" * (horizon > survey.model.t0)
    next_step = f"Use {_named(survey, best)} for statistics{single}. {_OURS.format('The solver')}"
    measured |= {"statistics_hold": True, "resolution": found.resolution}
    return Finding("recommendation", "note", summary, next_step, measured)


def _order_of_band(survey: Survey, trial: Score, until: int) -> tuple[float, float, np.ndarray]:
    """Path by path, from the run with a tolerance to its reference."""
    if not trial.solver.tolerance:
        return np.nan, np.nan, np.empty(0)
    some, runs = len(survey.reference.peak), (trial.states, survey.reference.states)
    steps = np.array([run["steps"][:some, until - 1] for run in runs])
    with np.errstate(all="ignore"):
        bands = [(variances(run)[:some, :until] / survey.scale**2).max(axis=(1, 2)) for run in runs]
        slopes = np.log(bands[0] / bands[1]) / (2 * np.log(steps[1] / steps[0]))
    if len(slopes := slopes[np.isfinite(slopes)]) < 2:
        return np.nan, np.nan, steps
    return float(slopes.mean()), float(slopes.std(ddof=1)) / len(slopes) ** 0.5, steps.mean(axis=1)


def _named(survey: Survey, trial: Score) -> str:
    if tolerance := trial.solver.tolerance:
        return f"{label(trial.solver)} of {tolerance:g} (about {roughly(trial.taken)} steps)"
    h = (survey.model.t1 - survey.model.t0) / trial.steps
    return f"{label(trial.solver)} with h = {h:.3g} ({trial.steps:,} steps)"


def _measured(survey: Survey, trial: Score) -> dict[str, object]:
    model = survey.model
    scale = dict(zip(model.names, survey.scale.tolist(), strict=True))
    h = (model.t1 - model.t0) / trial.taken
    return {"steps": round(trial.taken), "h": h, "error": trial.error, "scale": scale}
