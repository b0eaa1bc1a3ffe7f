"""Whether a fit's numbers mean anything: its data, its optimiser and its density."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from pnsde_core.findings import NOTHING, Finding, listed, split_remedy
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.findings import domain, start
from pnsde_core.fitting.findings.linearity import Reversion
from pnsde_core.fitting.findings.residuals import FEWEST
from pnsde_core.fitting.inputs.observations import Observations
from pnsde_core.fitting.inputs.unknowns import Candidate, Unknowns
from pnsde_core.fitting.search import SETTLED
from pnsde_core.fitting.uncertainty import Uncertainty
from pnsde_core.series.numbers import suspect_codes
from pnsde_core.series.reader import about_codes
from pnsde_core.solvers.solver import Contender, flaw_of, label

_VALUES_FOR_EACH = 10

_Problem = tuple[str, str]  # What is wrong, and what to do.


def data(seen: Observations, trial: Candidate, unknowns: Unknowns) -> Finding:
    problems: list[_Problem] = []
    if reason := domain.outside(trial, seen):
        problems.append((reason, "Check those values, or change the model."))
    for j, measure in zip(seen.observed, seen.measures.values(), strict=True):
        if codes := suspect_codes(seen.natural(j, seen.y[:, j]).round(9)):
            problems.append((about_codes(measure.column, codes), "If so, read it as missing."))
    advice = (
        "If it is meant to, leave that parameter out of the fit, with one value in each series."
    )
    problems += [(doubt, advice) for doubt in seen.doubts]
    problems += start.doubts(seen, trial, unknowns)
    if seen.count < max(FEWEST, _VALUES_FOR_EACH * len(unknowns.names)):
        few = f"Too few rows for {len(unknowns.names)} free parameters."
        advice = "Treat the standard errors as rough. Fit fewer parameters, or use more rows."
        problems.append((few, advice))
    rows = f"{len(seen.t):,} rows" + f" in {len(seen.series):,} series" * seen.has_labels
    first = f", after the first{' of each' * seen.has_labels}" * (not seen.from_model)
    words = [f"There are {rows}, and {seen.count:,} values count{first}."]
    words += dict.fromkeys([seen.time_source, *seen.remarks])
    if seen.has_labels and seen.is_dated:
        words.append("The first date of each series is the model's t0.")
    if hidden := start.unobserved(seen):
        words.append(hidden)
    measured = {"rows": len(seen.t), "values": seen.count, "series": len(seen.series)}
    found = _finding("data", problems, "", measured, is_note=bool(hidden or seen.remarks))
    return dataclasses.replace(found, summary=" ".join([found.summary, *words]).strip())


def convergence(found: Uncertainty) -> Finding:
    problems: list[_Problem] = []
    if not found.converged:
        why = "the likelihood still rises" if found.is_peak else "it stopped where there is no peak"
        advice = "Do not use these estimates. Start from other values, or fit fewer parameters."
        problems.append((f"The optimiser did not converge: {why}.", advice))
    if found.at_edge:
        edge = (
            f"The best {listed(found.at_edge)} is at the edge of the range where the model works."
        )
        problems.append(
            (edge, "Its standard error does not hold there. Fix it, or change the model.")
        )
    summary = "The optimiser converged." if found.is_determined.size else "No parameter is free."
    if found.at_zero:
        summary = (
            f"The best {listed(found.at_zero)} is 0: the data show no such noise or variance. A "
            "standard error does not hold there, and the model may do without it."
        )
    measured = {"converged": found.converged, "at_zero": found.at_zero}
    return _finding("convergence", problems, summary, measured, is_note=bool(found.at_zero))


def identifiability(estimate: Estimate, weak: Sequence[Reversion]) -> Finding:
    found, names = estimate.uncertainty, estimate.unknowns.names
    problems: list[_Problem] = [
        (
            f"The data cannot tell {listed(group)} apart: only a combination of them matters.",
            "Fix one of them, or write the model with that combination as one parameter.",
        )
        for group in found.confounded
    ]
    if found.idle:
        verb = "has" if len(found.idle) == 1 else "have"
        idle = f"{listed(found.idle)} {verb} no effect on the likelihood here."
        problems.append((idle, "Leave it out of the fit, or observe what it acts on."))
    rows = estimate.table().itertuples()
    vague = [
        name
        for name, value, error in rows
        if abs(value) < 1.96 * error and name not in found.at_zero
    ]
    words = [f"The 95% interval includes 0 for {listed(vague)}."] if vague else []
    advice = "Read no long-run level from this fit. Try a model with a trend, or a longer series."
    problems += [(each.words, advice) for each in weak if each.is_repelling]
    words += [each.words for each in weak]
    measured = {"no_effect": found.idle, "confounded": found.confounded}
    measured |= {"no_reversion": [each.name for each in weak]}
    plain = "Each free parameter has its own effect." if names else "No parameter is free."
    summary = " ".join(words) or plain
    finding = _finding("identifiability", problems, summary, measured, is_note=bool(words))
    return dataclasses.replace(finding, next_step=advice) if weak and not problems else finding


def density(
    solver: Contender, substeps: int, change: float, doubts: Sequence[str], *, is_fixed: bool
) -> Finding:
    problems = list(map(split_remedy, doubts))
    steps = f"{substeps:,} substep{'s' * (substeps > 1)} between rows"
    moved = (
        f"moves the log-likelihood by {change:.2g}"
        if np.isfinite(change)
        else "gives no likelihood"
    )
    summary = f"With {steps}, doubling them {moved}."
    if not change < SETTLED:
        advice = (
            "That biases the estimates. Let the substeps be chosen."
            if is_fixed
            else "The estimates may be biased. Check the unit of time, or use the moment equations."
        )
        problems.append((f"The density is too coarse. {summary}", advice))
    if flaw_of(solver):
        flaw = f"The paper's {label(solver)} shrinks the noise, however short its step."
        problems.append((flaw, "Use EKF0, or the drift-only variant."))
    return _finding("density", problems, summary, {"substeps": substeps, "change": float(change)})


def _finding(
    topic: str, problems: list[_Problem], summary: str, measured: dict, *, is_note: bool = False
) -> Finding:
    if not problems:
        return Finding(topic, "note" if is_note else "pass", summary, NOTHING, measured)
    reasons, advice = (" ".join(dict.fromkeys(each)) for each in zip(*problems, strict=True))
    return Finding(topic, "warning", reasons, advice, measured)
