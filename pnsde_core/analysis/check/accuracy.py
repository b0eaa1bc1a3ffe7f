"""This module words the findings on the solvers: how fast the error falls, and what to use."""

from typing import NamedTuple

import numpy as np

from pnsde_core.analysis.check.adaptive import AdaptiveRun, WholePaths
from pnsde_core.analysis.check.equal_steps import Ranking
from pnsde_core.analysis.check.scores import Judge, Score, roughly, variances
from pnsde_core.analysis.check.statistics import Statistics
from pnsde_core.analysis.check.survey import FEWEST_PATHS, Survey
from pnsde_core.analysis.convergence import power_laws
from pnsde_core.cautions import Code
from pnsde_core.findings import NOTHING, Finding
from pnsde_core.solvers.solver import label, method_of

EXACT_TO_ROUNDING = Code("check-exact-to-rounding")
ORDER_UNSETTLED = Code("check-order-unsettled")
NO_STEP_WILL_DO = Code("check-no-step-will-do")
HOLDS_BY_RANGE = Code("check-holds-by-range")
NO_STATISTICS = Code("check-no-statistics")
STATISTICS_MOVE = Code("check-statistics-move")
STATISTICS_HOLD = Code("check-statistics-hold")

# These are empirical. Looser values give an order more often, and let coarse steps bend it.
_FAR_OFF = 0.3  # Larger errors say nothing of the order.
_FITTED_SCORES = 4  # The finest ones.
# An order passes at this share of the expected one. It is empirical: more raises false alarms.
_ENOUGH_OF_ORDER = 0.75

_OURS = "{} is this project's own: the evidence for it is numerical, with no proof."


class _Slope(NamedTuple):
    order: float
    standard_error: float
    steps: np.ndarray  # Those between which it was measured.


def order(judge: Judge, scores: list[Score], trusted_times: int, *, is_regular: bool) -> Finding:
    """Compare the order that the recommended solver's `scores` show with the one to expect.

    A model is regular if its noises commute and its paths meet no boundary.
    """
    rounding = judge.survey.rounding.max()
    if all(score.error <= rounding for score in scores):
        summary = "The solver is exact to rounding on this model, so there is no order to measure."
        return Finding("order", "note", EXACT_TO_ROUNDING.caution(summary), NOTHING)
    usable = [score for score in scores if rounding < score.error < _FAR_OFF][-_FITTED_SCORES:]
    is_fitted = len(usable) > 1
    slope, standard_error, steps = (
        _order_of_errors(usable) if is_fitted else _order_of_band(judge, scores[-1], trusted_times)
    )
    if not np.isfinite(slope):
        summary = "Too few numbers of steps were within the check's budget, so this is unsettled."
        return Finding(
            "order", "note", ORDER_UNSETTLED.caution(summary), "Go by the measured error."
        )
    expected, words = 1.5, "Expect 1.5 or more, as the noises commute."
    if scores[0].solver.order > 1:
        expected, words = 1.5, "Expect 1.5 or more, with a prior of this order."
    elif method_of(scores[0].solver).is_filter:
        expected, words = 1, "Expect 1, or 2 where there is little noise."
    elif not is_regular:
        expected, words = 0.5, "Expect ½, as with noises that do not commute, or at a boundary."
    elif not is_fitted:
        words += " It is less while steps are long against the fastest decay."
    measured = {"order": slope, "standard_error": standard_error, "expected": expected}
    subject = "The observed strong order is" if is_fitted else "The band falls at an order of"
    summary = (
        f"{subject} {slope:.2f} ± {standard_error:.2f}, from {steps[0]:,.0f} to "
        f"{steps[-1]:,.0f} steps. {words}"
    )
    if slope >= _ENOUGH_OF_ORDER * expected:
        return Finding("order", "pass", summary, NOTHING, measured)
    if slope + 2 * standard_error >= _ENOUGH_OF_ORDER * expected or expected < 1 or not is_fitted:
        return Finding("order", "note", summary, "Go by the measured error.", measured)
    next_step = "Look for a jump or kink in the drift, or a time scale that these steps miss."
    return Finding("order", "warning", summary, next_step, measured)


def recommendation(
    survey: Survey, ranking: Ranking, adaptive: AdaptiveRun | None, band: Finding | None
) -> Finding:
    """Recommend the ranking's best run, which meets the tolerance over the whole span."""
    best = on_equal_steps = ranking.best
    assert best is not None
    summary = (
        f"{_named(survey, best)} meets the tolerance of {survey.tolerance:g}. Its error is at most "
        f"{best.error:.2g} of each coordinate's scale, on {best.paths} paths."
    )
    if adaptive and best.solver.tolerance:
        if costly := adaptive.set_aside.sum():
            limit = adaptive.record.budget
            summary += f" That leaves out {costly}, unsettled, which need over {limit:,} steps."
        elif adaptive.missed.mean() > 0.5:
            summary += " It will warn that its own tolerance, which is tighter, is out of reach."
        on_equal_steps = min(ranking.fewest, key=lambda score: score.steps, default=None)
        if on_equal_steps:
            name, steps = label(on_equal_steps.solver), on_equal_steps.steps
            summary += f" On equal steps, {name} needs about {steps:,}."
        elif survey.model.events:
            summary += " Equal steps were not tried, as they miss crossings between their ends."
        else:
            most = max(score.steps for score in ranking.tried)
            summary += f" Equal steps do not, up to {most:,}; how many would is unsettled."
    advice, ours = "", "The solver"
    if best.fitted_eta:
        advice = f"Give it the fitted η = {best.fitted_eta:g}, which suits these steps alone."
        ours = "This use of a smoother prior"
    elif method_of(best.solver).is_filter:
        advice, ours = "Use it with local calibration." if band else "", "Drift-only"
    if not band or band.verdict != "pass":
        advice = f"{band.next_step if band else 'Do not rely on its band.'} {advice}".rstrip()
    advice = advice or "Its band needs no calibration."
    next_step = f"{advice} {_OURS.format(ours)}"
    measured = _measured(survey, best) | {"equal_steps": on_equal_steps and on_equal_steps.steps}
    return Finding("recommendation", "pass", summary, next_step, measured)


def unsettled(survey: Survey, tried: list[Score]) -> Finding:
    """Say that no run meets the tolerance, and how near the best one came."""
    nearest = min(reversed(tried), key=lambda score: score.error)
    outcome = f"has an error of {nearest.error:.2g}" if np.isfinite(nearest.error) else "diverges"
    summary = NO_STEP_WILL_DO.caution(
        f"Unsettled: no step within the check's budget meets the tolerance of {survey.tolerance:g}."
        f" {_named(survey, nearest)} {outcome}."
    )
    next_step = "Relax the tolerance, or shorten the time span."
    return Finding("recommendation", "warning", summary, next_step, _measured(survey, nearest))


def by_range(survey: Survey, best: Score, whole: WholePaths) -> Finding:
    """Recommend a solver that meets its own tolerance, where none meets the check's."""
    summary = HOLDS_BY_RANGE.caution(
        f"{label(whole.solver)} of {whole.solver.tolerance:g} (about {roughly(whole.mean_steps)} "
        f"steps) keeps {whole.successes} of {FEWEST_PATHS} paths within that share of their range, "
        "over the whole span. No run that was tried meets the check's tolerance, which is a share "
        "of the standard deviation."
    )
    next_step = (
        f"Use it, and heed its warning on a path that it cannot hold. {_OURS.format('The solver')}"
    )
    h = (survey.model.t1 - survey.model.t0) / whole.mean_steps
    measured = _measured(survey, best)
    measured |= {"steps": round(whole.mean_steps), "h": h, "error": None, "equal_steps": None}
    return Finding("recommendation", "note", summary, next_step, measured)


def for_statistics(
    survey: Survey, best: Score, horizon: float, statistics: Statistics | None
) -> Finding:
    """Recommend a solver for statistics past the horizon, if those hold still."""
    measured = _measured(survey, best) | {"equal_steps": None, "statistics_hold": False}
    next_step, in_python = "Shorten the time span.", "Or raise max_steps and compare again."
    if statistics is None:
        summary = NO_STATISTICS.caution(
            "The statistics are unsettled, as the check's budget has no two runs to compare."
        )
        return Finding("recommendation", "warning", summary, next_step, measured, in_python)
    loose, tight = statistics.runs
    how = f"when the tolerance is tightened from {loose.steps:,} to {tight.steps:,} steps a path"
    if statistics.moved:
        summary = STATISTICS_MOVE.caution(
            f"The statistics are unsettled: {statistics.moved} moves beyond sampling error {how}."
        )
        return Finding("recommendation", "warning", summary, next_step, measured, in_python)
    summary = STATISTICS_HOLD.caution(
        f"The statistics hold still. The mean, spread and quantiles stay within sampling error "
        f"{how}. On {statistics.paths} paths, a mean that moved by {statistics.resolution:.1g} of "
        "its scale would show."
    )
    use = f"Use {_named(survey, best)} for statistics"
    if horizon > survey.model.t0:
        use += f", and for one path up to t = {horizon:.3g}"
    next_step = f"{use}. {_OURS.format('The solver')}"
    measured |= {"statistics_hold": True, "resolution": statistics.resolution}
    return Finding("recommendation", "note", summary, next_step, measured)


def _order_of_errors(scores: list[Score]) -> _Slope:
    rows = [(score.mean_steps, score.error, score.relative_error_bar) for score in scores]
    steps, errors, error_bars = np.array(rows).T
    line = power_laws.line(1 / steps, errors, errors * error_bars)
    return _Slope(float(line["slope"]), float(line["slope_error"]), steps)


def _order_of_band(judge: Judge, score: Score, trusted_times: int) -> _Slope:
    """Measure, path by path, how the band narrows from a run with a tolerance to its reference."""
    unknown = _Slope(np.nan, np.nan, np.empty(0))
    if not score.solver.tolerance:
        return unknown
    reference, paths = judge.reference.accounts, len(judge.reference.paths)
    steps = np.array([score.states["steps"][:paths], reference.steps])[:, :, trusted_times - 1]
    with np.errstate(all="ignore"):
        both = np.array([variances(score.states)[:paths], reference.variance])
        widest = (both[:, :, :trusted_times] / judge.survey.scale**2).max(axis=(2, 3))
        slopes = np.log(widest[0] / widest[1]) / (2 * np.log(steps[1] / steps[0]))
    if len(slopes := slopes[np.isfinite(slopes)]) < 2:
        return unknown
    standard_error = float(slopes.std(ddof=1)) / len(slopes) ** 0.5
    return _Slope(float(slopes.mean()), standard_error, steps.mean(axis=1))


def _named(survey: Survey, score: Score) -> str:
    if tolerance := score.solver.tolerance:
        return f"{label(score.solver)} of {tolerance:g} (about {roughly(score.mean_steps)} steps)"
    h = (survey.model.t1 - survey.model.t0) / score.steps
    return f"{label(score.solver)} with h = {h:.3g} ({score.steps:,} steps)"


def _measured(survey: Survey, score: Score) -> dict[str, object]:
    model = survey.model
    scale = dict(zip(model.names, survey.scale.tolist(), strict=True))
    h = (model.t1 - model.t0) / score.mean_steps
    return {"steps": round(score.mean_steps), "h": h, "error": score.error, "scale": scale}
