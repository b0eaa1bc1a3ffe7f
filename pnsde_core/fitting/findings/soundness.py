"""This module judges what a fit's numbers rest on: its data, its optimiser and its density."""

from collections.abc import Sequence

import numpy as np

from pnsde_core.cautions import Code
from pnsde_core.findings import NOTHING, Finding, joined, listed, split_remedy
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.findings import domain, start
from pnsde_core.fitting.findings.linearity import Reversion
from pnsde_core.fitting.findings.residuals import MIN_RESIDUALS
from pnsde_core.fitting.model_file import time_unit_of
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.fitting.problem.unknowns import Candidate, Unknowns
from pnsde_core.fitting.search import SETTLED
from pnsde_core.fitting.uncertainty import Z_95, Uncertainty
from pnsde_core.models.parameters import by_name
from pnsde_core.series.numbers import suspect_codes
from pnsde_core.series.reader import about_codes
from pnsde_core.solvers.solver import CONDITIONAL, SolverOrName, flaw_of, label

TOO_FEW_ROWS = Code("too-few-rows")
OTHER_TIME_UNIT = Code("other-time-unit")
NOT_CONVERGED = Code("not-converged")
AT_EDGE = Code("estimate-at-edge")
AT_ZERO = Code("estimate-at-zero")
CONFOUNDED = Code("confounded")
NO_EFFECT = Code("no-effect")
INTERVAL_HOLDS_ZERO = Code("interval-holds-zero")
COARSE_DENSITY = Code("coarse-density")
SHRUNKEN_NOISE = Code("density-shrinks-noise")

# With fewer values than this for each unknown, the standard errors are called rough. The number is
# empirical, and trades a needless warning against trusting asymptotics on a short series.
_VALUES_FOR_EACH = 10
_CODE_DIGITS = 9  # Rounding restores a code such as 9999 after a logarithm has been undone.

_Problem = tuple[str, str]  # What is wrong, and what to do.


def suitability(data: Observations, candidate: Candidate, unknowns: Unknowns) -> Finding:
    """Judge whether the data suit a fit, and say how they were taken."""
    problems: list[_Problem] = []
    if reason := domain.outside(candidate, data):
        problems.append((reason, "Check those values, or change the model."))
    columns = {column: data.inputs_at_rows[name] for name, column in data.input_columns.items()}
    for j, measure in zip(data.observed, data.measures.values(), strict=True):
        columns[measure.column] = data.natural(j, data.y[:, j])
    for column, values in columns.items():
        if codes := suspect_codes(values.round(_CODE_DIGITS)):
            problems.append((about_codes(column, codes), "If so, read it as missing."))
    problems += data.problems
    problems += start.misplaced(data, candidate, unknowns)
    problems += _other_unit(data, unknowns)
    if data.count < max(MIN_RESIDUALS, _VALUES_FOR_EACH * len(unknowns.names)):
        few = TOO_FEW_ROWS.caution(f"Too few rows for {len(unknowns.names)} free parameters.")
        advice = "Treat the standard errors as rough. Fit fewer parameters, or use more rows."
        problems.append((few, advice))

    sentences = filter(None, [data.time_source, *data.notes, data.about_origin])
    account = [_size_of(data), *dict.fromkeys(sentences)]
    if from_model := start.taken_from_model(data):
        account.append(from_model)
    measured = {"rows": len(data.t), "values": data.count, "series": len(data.series)}
    if problems:
        return _warning("data", problems, measured, account)
    verdict = "note" if from_model or data.notes else "pass"
    return Finding("data", verdict, joined(account), NOTHING, measured)


def _other_unit(data: Observations, unknowns: Unknowns) -> list[_Problem]:
    """Object if the fit holds values that an earlier fit found for another unit of time."""
    model, unit = unknowns.model, data.clock.unit
    own = time_unit_of(model)
    if not (own and unit) or own == unit:
        return []
    known = {*unknowns.names, *dict(data.series[0].params)}
    if not (held := [name for name in by_name(model.params) if name not in known]):
        return []
    mismatch = OTHER_TIME_UNIT.caution(
        f"The model's rates are per {own}, but this fit counts time in {unit}s, and does not "
        f"convert {listed(held)}."
    )
    return [(mismatch, f"Set the unit of time to {own}, or fit every parameter.")]


def convergence(uncertainty: Uncertainty) -> Finding:
    """Judge whether the optimiser reached a peak inside the parameters' range."""
    problems: list[_Problem] = []
    if not uncertainty.converged:
        why = "it stopped where there is no peak"
        if uncertainty.is_peak:
            why = "the likelihood still rises"
        advice = "Do not use these estimates. Start from other values, or fit fewer parameters."
        problems.append((NOT_CONVERGED.caution(f"The optimiser did not converge: {why}."), advice))
    if uncertainty.at_edge:
        names = listed(uncertainty.at_edge)
        edge = f"The best {names} is at the edge of the range where the model works."
        advice = "Its standard error does not hold there. Fix it, or change the model."
        problems.append((AT_EDGE.caution(edge), advice))
    measured = {"converged": uncertainty.converged, "at_zero": uncertainty.at_zero}
    if problems:
        return _warning("convergence", problems, measured)
    if uncertainty.at_zero:
        note = AT_ZERO.caution(
            f"The best {listed(uncertainty.at_zero)} is 0: the data show no such noise or "
            "variance. A standard error does not hold there, and the model may do without it."
        )
        return Finding("convergence", "note", note, NOTHING, measured)
    has_unknowns = uncertainty.is_determined.size > 0
    summary = "The optimiser converged." if has_unknowns else "No parameter is free."
    return Finding("convergence", "pass", summary, NOTHING, measured)


def identifiability(estimate: Estimate, weak: Sequence[Reversion]) -> Finding:
    """Judge whether the data determine each parameter. `weak` are the doubtful mean reversions."""
    uncertainty, problems = estimate.uncertainty, list[_Problem]()
    for group in uncertainty.confounded:
        reason = f"The data cannot tell {listed(group)} apart: only a combination of them matters."
        advice = "Fix one of them, or write the model with that combination as one parameter."
        problems.append((CONFOUNDED.caution(reason), advice))
    if names := uncertainty.no_effect:
        verb = "has" if len(names) == 1 else "have"
        reason = f"{listed(names)} {verb} no effect on the likelihood here."
        advice = "Leave it out of the fit, or observe what it acts on."
        problems.append((NO_EFFECT.caution(reason), advice))
    advice = "Read no long-run level from this fit. Try a model with a trend, or a longer series."
    problems += [(each.caution, advice) for each in weak if each.is_repelling]
    measured = {
        "no_effect": uncertainty.no_effect,
        "confounded": uncertainty.confounded,
        "no_reversion": [each.name for each in weak],
    }
    if problems:
        return _warning("identifiability", problems, measured)

    notes = [each.caution for each in weak]
    if vague := [
        name
        for name, value, error in estimate.table().itertuples()
        if abs(value) < Z_95 * error and name not in uncertainty.at_zero
    ]:
        reason = f"The 95% interval includes 0 for {listed(vague)}."
        notes.insert(0, INTERVAL_HOLDS_ZERO.caution(reason))
    if notes:
        next_step = advice if weak else NOTHING
        return Finding("identifiability", "note", joined(notes), next_step, measured)
    has_unknowns = bool(estimate.unknowns.names)
    summary = "Each free parameter has its own effect." if has_unknowns else "No parameter is free."
    return Finding("identifiability", "pass", summary, NOTHING, measured)


def density(
    solver: SolverOrName, substeps: int, change: float, cautions: Sequence[str], *, is_fixed: bool
) -> Finding:
    """Judge the transition density. `change` is how far doubling the substeps moves the fit.

    `cautions` are the solver's own, and `is_fixed` says whether the user chose the substeps.
    """
    problems = list(map(split_remedy, cautions))
    steps = f"{substeps:,} substeps" if substeps > 1 else "1 substep"
    moved = (
        f"moves the log-likelihood by {change:.2g}"
        if np.isfinite(change)
        else "gives no likelihood"
    )
    summary = f"With {steps} between rows, doubling them {moved}."
    if not change < SETTLED:
        if is_fixed:
            advice = "That biases the estimates. Let the substeps be chosen."
        else:
            other = "" if solver == CONDITIONAL else ", or use the moment equations"
            advice = f"The estimates may be biased. Check the unit of time{other}."
        problems.append((COARSE_DENSITY.caution(f"The density is too coarse. {summary}"), advice))
    if flaw_of(solver):
        flaw = f"The paper's {label(solver)} shrinks the noise, however short its step."
        problems.append((SHRUNKEN_NOISE.caution(flaw), "Use EKF0, or the drift-only variant."))
    measured = {"substeps": substeps, "change": float(change)}
    if problems:
        return _warning("density", problems, measured)
    return Finding("density", "pass", summary, NOTHING, measured)


def _size_of(data: Observations) -> str:
    rows, counted = f"{len(data.t):,} rows", f"{data.count:,} values count"
    if data.has_labels:
        rows += f" in {len(data.series):,} series"
    if not data.starts_from_model:
        counted += ", after the first of each" if data.has_labels else ", after the first"
    return f"There are {rows}, and {counted}."


def _warning(
    topic: str, problems: list[_Problem], measured: dict, account: Sequence[str] = ()
) -> Finding:
    """Return a warning that gives each problem and each remedy once, and then the `account`."""
    reasons, advice = (list(dict.fromkeys(each)) for each in zip(*problems, strict=True))
    return Finding(topic, "warning", joined([*reasons, *account]), " ".join(advice), measured)
