"""Whether a fit's numbers mean anything: its data, its optimiser and its density."""

from collections.abc import Sequence

import numpy as np

from pnsde_core.findings import NOTHING, Finding, parted
from pnsde_core.fitting import domain
from pnsde_core.fitting.observations import Observations
from pnsde_core.fitting.residuals import FEWEST
from pnsde_core.fitting.search import SETTLED
from pnsde_core.fitting.uncertainty import Uncertainty
from pnsde_core.fitting.unknowns import Trial
from pnsde_core.series.errors import quoted
from pnsde_core.series.numbers import suspect_codes
from pnsde_core.series.reader import about_codes
from pnsde_core.solvers.solver import Contender, flaw_of, label

_VALUES_FOR_EACH = 10

_Problem = tuple[str, str]  # What is wrong, and what to do.


def data(seen: Observations, trial: Trial, unknowns: int) -> Finding:
    problems: list[_Problem] = []
    if reason := domain.outside(trial, seen):
        problems.append((reason, "Check those values, or change the model."))
    for i, (name, column) in zip(seen.observed, seen.columns.items(), strict=True):
        if codes := suspect_codes(seen.y[:, i]):
            problems.append((about_codes(column, codes), "If so, read it as missing."))
        if np.isnan(seen.y[0, i]):
            start = f"{name} has no value in the first row, so it starts at {trial.model.x0[i]:g}"
            advice = "Set that start in the model, or drop the rows before its first value."
            problems.append((f"{start}, as the model says.", advice))
    if seen.count < max(FEWEST, _VALUES_FOR_EACH * unknowns):
        few = f"Too few rows: {seen.count} values for {unknowns} free parameters."
        advice = "Treat the standard errors as rough. Fit fewer parameters, or use more rows."
        problems.append((few, advice))
    words = [f"{seen.count:,} values after the first of {len(seen.t):,} rows."]
    if hidden := [name for name in seen.names if name not in seen.columns]:
        words.append(f"Unobserved, from the model's own start: {', '.join(hidden)}.")
    if seen.unused:
        words.append(f"Columns that are not used: {', '.join(map(quoted, seen.unused[:10]))}.")
    measured = {"rows": len(seen.t), "values": seen.count}
    return _finding(
        "data", problems, " ".join(words), measured, is_note=bool(hidden or seen.unused)
    )


def convergence(found: Uncertainty) -> Finding:
    problems: list[_Problem] = []
    if not found.converged:
        why = "the likelihood still rises" if found.is_peak else "it stopped where there is no peak"
        advice = "Do not use these estimates. Start from other values, or fit fewer parameters."
        problems.append((f"The optimiser did not converge: {why}.", advice))
    if found.at_edge:
        edge = (
            f"The best {_listed(found.at_edge)} is at the edge of the range where the model works."
        )
        problems.append(
            (edge, "Its standard error does not hold there. Fix it, or change the model.")
        )
    summary = "The optimiser converged." if found.standard_errors.size else "No parameter is free."
    return _finding("convergence", problems, summary, {"converged": found.converged})


def identifiability(found: Uncertainty, names: Sequence[str], values: np.ndarray) -> Finding:
    problems: list[_Problem] = [
        (
            f"The data cannot tell {_listed(group)} apart: only a combination of them matters.",
            "Fix one of them, or write the model with that combination as one parameter.",
        )
        for group in found.confounded
    ]
    if found.idle:
        verb = "has" if len(found.idle) == 1 else "have"
        idle = f"{_listed(found.idle)} {verb} no effect on the likelihood here."
        problems.append((idle, "Leave it out of the fit, or observe what it acts on."))
    vague = [n for n, v, e in zip(names, values, found.standard_errors, strict=True) if abs(v) < e]
    summary = "Each free parameter has its own effect." if names else "No parameter is free."
    if vague:
        summary += f" The standard error is larger than the estimate for {_listed(vague)}."
    measured = {"no_effect": found.idle, "confounded": found.confounded}
    return _finding("identifiability", problems, summary, measured, is_note=bool(vague))


def density(
    solver: Contender, substeps: int, change: float, doubts: Sequence[str], *, is_fixed: bool
) -> Finding:
    problems = list(map(parted, doubts))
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


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
