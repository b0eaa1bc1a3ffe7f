"""This module says what a fit takes from the model's own start, and tests that against the data."""

from collections.abc import Callable

import numpy as np
import scipy

from pnsde_core.cautions import Caution, Code
from pnsde_core.findings import NOTHING, Finding, listed
from pnsde_core.fitting import search
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.findings.residuals import SIGNIFICANT
from pnsde_core.fitting.likelihood import Likelihood
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.fitting.problem.unknowns import Candidate, Unknowns

START_FROM_MODEL = Code("start-from-model")
START_LONG_BEFORE = Code("start-long-before-data")
FIRST_ROW_PAST_SPAN = Code("first-row-past-span")
NO_FIRST_VALUE = Code("no-first-value")
FREE_START_IS_GIVEN = Code("free-start-is-given")

# The starts are fitted only if one step promises this much log-likelihood. The value is empirical,
# and trades the time of a second fit against missing a wrong start.
_WORTH_MAXIMISING = 1.0
# These two are empirical, and trade naming an innocent start against passing over a wrong one.
_BLAMED_SHARE = 0.25  # A start is named if it matters this share as much as the worst one.
_LONG_BEFORE = 10  # A start is suspect this many times the data's span before their first row.


def finding(estimate: Estimate, on_run: Callable[[], object]) -> Finding:
    """Judge the starts that the fit took as known, by a likelihood-ratio test of freeing them."""
    data, unknowns = estimate.data, estimate.unknowns
    left_to_model = {
        i for series in data.series for i in data.left_to_model(series)
    } - unknowns.free_starts.keys()
    # A start that differs between the series comes from their columns.
    x0 = np.array([model.x0 for model in estimate.candidate.by_series])
    known = [i for i in sorted(left_to_model) if np.ptp(x0[:, i]) == 0]
    if not known:
        return Finding("start", "pass", "Each start is set by the data, or fitted.", NOTHING)
    wider, u = unknowns.with_starts(known, estimate.u)
    likelihood = Likelihood(estimate.likelihood().filter, wider, on_run)
    before = optimum = search.Optimum(u, likelihood.expansion(u), np.zeros(len(u), bool))
    if search.predicted_gain(optimum, optimum.expansion.information) > _WORTH_MAXIMISING:
        optimum = search.maximise(likelihood, u)
    gain = float(optimum.value - before.value) if optimum is not before else 0.0
    names = [f"{data.names[i]}(0)" for i in known]
    places = [wider.names.index(name) for name in names]
    old, new = (wider.values(each.u)[places] for each in (before, optimum))
    measured = {"gain": gain, "starts": dict(zip(names, new.tolist(), strict=True))}
    if 2 * gain <= scipy.stats.chi2.isf(SIGNIFICANT, len(known)):
        summary = f"Fitting {listed(names)} too would not clearly help."
        return Finding("start", "pass", summary, NOTHING, measured)
    # A start is wrong if putting it back, alone, loses much of the gain.
    restored = [np.where(np.arange(len(u)) == place, u, optimum.u) for place in places]
    losses = (optimum.value - likelihood.values(restored)).clip(0, gain)
    wrong = np.flatnonzero(losses >= _BLAMED_SHARE * losses.max())
    moves = [f"{names[k]} near {new[k]:.3g}, not {old[k]:.3g}" for k in wrong]
    return Finding(
        "start",
        "warning",
        f"The data ask for {listed(moves)}: that raises the log-likelihood by {gain:.3g}. The "
        "estimates make up for the wrong start.",
        f"Fit {listed([names[k] for k in wrong])} too, or correct the model's start.",
        measured | {"wrong": [names[k] for k in wrong]},
    )


def taken_from_model(data: Observations) -> Caution | None:
    """Return a note on the coordinates that start as the model says, if there are any."""
    series = data.series[0]
    names, start = [data.names[i] for i in data.left_to_model(series)], data.start_time(series)
    if not names:
        return None
    if data.starts_from_model:
        note = f"The model's own start holds at t = {start:g}."
    elif start < data.t[0]:
        note = f"Unobserved, and carried from the model's start at t = {start:g}: {listed(names)}."
    else:
        note = f"Unobserved, and at the model's own start in the first row: {listed(names)}."
    return START_FROM_MODEL.caution(note)


def misplaced(
    data: Observations, candidate: Candidate, unknowns: Unknowns
) -> list[tuple[Caution, str]]:
    """Return a caution and its remedy for each kind of start that may be at the wrong time."""
    by_advice, t0 = {}, data.clock.t0
    for series, model in zip(data.series, candidate.by_series, strict=True):
        t, at = data.t[series.rows], data.when(series.rows.start)
        if data.starts_from_model:
            if t[0] > data.t1 and t[0] - t0 > _LONG_BEFORE * np.ptp(data.t):
                advice = "Begin the model's span where its start holds."
                by_advice[advice] = START_LONG_BEFORE.caution(
                    f"The model starts at t = {t0:g}, long before the first row at {at}."
                )
            continue
        assumed = [i for i in data.left_to_model(series) if i not in unknowns.free_starts]
        if data.start_time(series) < t[0] or not assumed:
            continue
        if data.t1 < t[0] < t0 + np.ptp(t):
            advice = f"If it holds at t = {t0:g}, lengthen the span. If not, begin the span there."
            by_advice[advice] = FIRST_ROW_PAST_SPAN.caution(
                f"The first row, at {at}, lies past the model's span, so the model's start of "
                f"{listed([data.names[i] for i in assumed])} is put there."
            )
        for i in set(assumed) & {data.coordinate_behind(j) for j in data.observed}:
            advice = "Set that start in the model, fit it, or drop the rows before its first value."
            by_advice[advice] = NO_FIRST_VALUE.caution(
                f"{data.names[i]} has no value in the first row, at {at}, so it starts at "
                f"{model.x0[i]:g}, as the model says."
            )
    for i, name in unknowns.free_starts.items():
        if all(i in data.set_by_first_row(series) for series in data.series):
            advice = "Leave it out of the fit, or add observation noise."
            by_advice[advice] = FREE_START_IS_GIVEN.caution(
                f"{name} is free, but the first row gives it exactly."
            )
    return [(caution, advice) for advice, caution in by_advice.items()]
