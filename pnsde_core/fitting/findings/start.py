"""What the fit takes from the model's own start, and whether the data bear that out."""

from collections.abc import Callable

import numpy as np
import scipy

from pnsde_core.findings import NOTHING, Finding, listed
from pnsde_core.fitting import search
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.findings.residuals import SIGNIFICANT
from pnsde_core.fitting.inputs.observations import Observations
from pnsde_core.fitting.inputs.unknowns import Candidate, Unknowns
from pnsde_core.fitting.likelihood import Likelihood

_WORTH_A_CLIMB = 1.0  # The log-likelihood that one step promises.


def finding(estimate: Estimate, tick: Callable[[], object]) -> Finding:
    """A likelihood-ratio test of the starts that are taken as known."""
    seen, unknowns = estimate.seen, estimate.unknowns
    unset = {i for series in seen.series for i in seen.unset(series)} - unknowns.freed.keys()
    # A start that differs between the series comes from their columns.
    x0 = np.array([model.x0 for model in estimate.trial.each])
    known = [i for i in sorted(unset) if np.ptp(x0[:, i]) == 0]
    if not known:
        return Finding("start", "pass", "Each start is set by the data, or fitted.", NOTHING)
    wider, u = unknowns.with_starts(known, estimate.u)
    likelihood = Likelihood(estimate.likelihood().filter, wider, tick)
    before = summit = search.Summit(u, likelihood.local(u), np.zeros(len(u), bool))
    if search.promised(summit, summit.here.information) > _WORTH_A_CLIMB:
        summit = search.climb(likelihood, u)
    gain = float(summit.here.value - before.here.value) if summit is not before else 0.0
    names = [f"{seen.names[i]}(0)" for i in known]
    places = [wider.names.index(name) for name in names]
    old, new = (wider.values(each.u)[places] for each in (before, summit))
    measured = {"gain": gain, "starts": dict(zip(names, new.tolist(), strict=True))}
    if 2 * gain <= scipy.stats.chi2.isf(SIGNIFICANT, len(known)):
        summary = f"Fitting {listed(names)} too would not clearly help."
        return Finding("start", "pass", summary, NOTHING, measured)
    # Those that matter: putting one back, alone, loses much of the gain.
    restored = [np.where(np.arange(len(u)) == place, u, summit.u) for place in places]
    losses = (summit.here.value - likelihood.values(restored)).clip(0, gain)
    wrong = np.flatnonzero(losses >= losses.max() / 4)
    moves = [f"{names[k]} near {new[k]:.3g}, not {old[k]:.3g}" for k in wrong]
    return Finding(
        "start",
        "warning",
        f"The data ask for {listed(moves)}: that raises the log-likelihood by {gain:.3g}. The "
        "estimates make up for the wrong start.",
        f"Fit {listed([names[k] for k in wrong])} too, or correct the model's start.",
        measured | {"wrong": [names[k] for k in wrong]},
    )


def unobserved(seen: Observations) -> str:
    """Where the coordinates that the first row does not set come from, in words."""
    series = seen.series[0]
    names, origin = [seen.names[i] for i in seen.unset(series)], seen.origin(series)
    if seen.from_model or not names:
        return f"The model's own start holds at t = {origin:g}." * seen.from_model
    if origin < seen.t[0]:
        return f"Unobserved, and carried from the model's start at t = {origin:g}: {listed(names)}."
    return f"Unobserved, and at the model's own start in the first row: {listed(names)}."


def doubts(seen: Observations, trial: Candidate, unknowns: Unknowns) -> list[tuple[str, str]]:
    """Starts that may have been put at the wrong time, with what to do. One of each kind."""
    found, t0 = {}, seen.clock.t0
    for series, model in zip(seen.series, trial.each, strict=True):
        t, at = seen.t[series.rows], seen.when(series.rows.start)
        unset = [i for i in seen.unset(series) if i not in unknowns.freed]
        if seen.from_model and t[0] > seen.t1 and t[0] - t0 > 10 * np.ptp(seen.t):
            found["Begin the model's span where its start holds."] = (
                f"The model starts at t = {t0:g}, long before the first row at {at}."
            )
        if seen.origin(series) < t[0] or seen.from_model or not unset:
            continue
        if seen.t1 < t[0] < t0 + np.ptp(t):
            advice = f"If it holds at t = {t0:g}, lengthen the span. If not, begin the span there."
            found[advice] = (
                f"The first row, at {at}, lies past the model's span, so the model's start of "
                f"{listed([seen.names[i] for i in unset])} is put there."
            )
        for i in set(unset) & {seen.coordinate_behind(j) for j in seen.observed}:
            found[
                "Set that start in the model, fit it, or drop the rows before its first value."
            ] = (
                f"{seen.names[i]} has no value in the first row, at {at}, so it starts at "
                f"{model.x0[i]:g}, as the model says."
            )
    for i, name in unknowns.freed.items():
        if all(i in seen.setters(series) for series in seen.series):
            advice = "Leave it out of the fit, or add observation noise."
            found[advice] = f"{name} is free, but the first row gives it exactly."
    return [(reason, advice) for advice, reason in found.items()]
