"""Findings on the model itself: finiteness, sensitivity and stiffness."""

import numpy as np
from numpy.polynomial import Polynomial

from pnsde_core.analysis.check.survey import Survey
from pnsde_core.engine.divergence import undefined_at
from pnsde_core.findings import NOTHING, Finding, parted
from pnsde_core.models.sde import functions_of
from pnsde_core.solvers import edge, runge_kutta
from pnsde_core.solvers.solution import Problem, doubts
from pnsde_core.solvers.solver import Solver

CHAOTIC_AMPLIFICATION = 1e4
REFERENCE_MARGIN = 10  # The reference must be this many times more accurate than the tolerance.

_STIFF_RATIO = 100
_EKF0_GROWTH = Polynomial([1, 1, 1 / 2])  # At θ = 0, as Heun's method.


def finiteness(survey: Survey) -> Finding:
    losses = survey.losses
    times = losses.at[losses.lost]
    measured: dict[str, object] = {"paths": survey.paths, "share_lost": float(losses.lost.mean())}
    # The reference never evaluates the drift at the very end, and the solvers do.
    end = np.array([survey.model.t1])
    at_the_end = None if times.size else undefined_at(survey.model, end, survey.x[0, -1])
    if reason := losses.singularity or at_the_end:
        summary, _, next_step = reason.partition(" there. ")
        measured |= {"share_lost": 1.0, "cause": "undefined"}
        return Finding("finite", "warning", f"{summary} there.", next_step, measured)
    if not times.size:
        summary = f"All {survey.paths} paths stay finite up to t = {survey.model.t1:g}."
        return Finding("finite", "pass", summary, NOTHING, measured)
    summary = losses.describe()
    if _survives_a_tolerance(survey):
        cause = "too stiff"
        summary += (
            " That is the fault of equal steps: where the conditional solver chooses its own, "
            "paths stay finite."
        )
        next_step = "Solve it with a tolerance. The check takes equal steps, and cannot judge it."
    elif _start_outruns_reference(survey):
        cause = "too stiff"
        summary += (
            " The model is too stiff for the reference, so that may be the reference's fault."
        )
        next_step = "Shorten the time span, or replace the fastest coordinate by its equilibrium."
    elif losses.mostly_undefined:
        cause = "domain"
        next_step = (
            "A path reaches a point where a formula is undefined, such as the root or logarithm "
            "of a negative number. Extend the formula, as in sqrt(abs(x)), or start further from "
            "that point."
        )
    else:
        cause = "blow-up"
        next_step = f"End the time span before t = {times.min():.3g}, or check the drift's signs."
    when = {"first_time": float(times.min()), "median_time": float(np.median(times))}
    return Finding("finite", "warning", summary, next_step, measured | when | {"cause": cause})


def is_chaotic(survey: Survey) -> bool:
    return survey.amplification > CHAOTIC_AMPLIFICATION


def is_converged(survey: Survey, tolerance: float) -> bool:
    return not survey.hidden and survey.own_error <= tolerance / REFERENCE_MARGIN


def reference_quality(survey: Survey, tolerance: float) -> Finding:
    measured = {
        "steps": survey.steps,
        "change_on_halving": survey.own_error,
        "amplification": survey.amplification,
        "chaotic": is_chaotic(survey),
    }
    if flaws := doubts(survey.model, hidden=survey.hidden):
        summary, next_step = parted(flaws[0])
        return Finding("reference", "warning", f"In the reference: {summary}", next_step, measured)
    if is_chaotic(survey):
        summary = (
            f"The model is chaotic over this span: a tiny change to the start grows by a factor of "
            f"{survey.amplification:.0e}. Pathwise errors cannot be judged."
        )
        next_step = "Shorten the time span, or compare laws and not paths: see the weak error."
        return Finding("reference", "warning", summary, next_step, measured)
    change = (
        f"moves it by {survey.own_error:.2g} of the model's scale"
        if np.isfinite(survey.own_error)
        else "decides whether some paths survive"
    )
    summary = f"Halving the reference's step, to {survey.steps:,} steps, {change}."
    if is_converged(survey, tolerance):
        return Finding("reference", "pass", summary, NOTHING, measured)
    summary += " It has not converged for this tolerance, so pathwise errors cannot be judged."
    next_step = "Shorten the time span or relax the tolerance, and look for jumps in the drift."
    if survey.once_hidden:
        summary += f" {survey.once_hidden.cause}."
        next_step = "Shorten the time span round that time, or relax the tolerance."
    elif np.nan_to_num(survey.fallback_counts).any():
        where = "a switch in the noise" if edge.has_switch(survey.model) else "a boundary"
        next_step = f"Relax the tolerance, or compare laws: paths converge slowly at {where}."
    return Finding("reference", "warning", summary, next_step, measured)


def has_jacobian(survey: Survey) -> bool:
    differentiable = functions_of(survey.model).differentiation is not None
    return differentiable and bool(np.isfinite(survey.along_paths.jacobian).all())


def stiffness(survey: Survey) -> Finding:
    if not np.isfinite(survey.along_paths.jacobian).all():
        return Finding(
            "stiffness",
            "warning",
            "The drift's Jacobian is not finite at some points on the paths, so stiffness cannot "
            "be measured. EKF1 and local calibration need it too.",
            "Use EKF0, or rewrite the drift: at 0, abs(x) has a usable slope and sqrt(x**2) none.",
            {"jacobian_finite": False},
        )
    rates = survey.along_paths.eigenvalues
    decay = np.maximum(-rates.real, 0).max(axis=1)
    # Decay is stiff when nothing else, neither growth nor rotation nor the span, is as fast.
    other = np.maximum(np.maximum(rates.real, np.abs(rates.imag)).max(axis=1), 1 / survey.span)
    stiff = bool(np.quantile(decay / other, 0.9) > _STIFF_RATIO)
    step = _largest_stable_step(_EKF0_GROWTH, rates.ravel(), survey.span)
    measured = {"stiff": stiff, "fastest_decay": float(decay.max()), "ekf0_stable_step": step}
    explicit = "EKF0"
    if survey.model.calculus:
        explicit = "The conditional solver"
        step = _largest_stable_step(runge_kutta.GROWTH, rates.ravel(), survey.span)
    limit = "at any step" if step == survey.span else f"for steps up to {step:.3g}"
    summary = f"The fastest decay on the paths has rate {decay.max():.3g}. "
    summary += f"{explicit} is stable {limit}."
    if not has_jacobian(survey):
        summary += " JAX cannot differentiate the drift, so EKF1 and the local band are ruled out."
    if not stiff:
        return Finding("stiffness", "pass", f"Not stiff. {summary}", NOTHING, measured)
    implicit = has_jacobian(survey) and not survey.model.calculus
    next_step = "Use EKF1, or keep EKF0's" if implicit else "Keep the"
    next_step += f" step below {step:.3g}."
    return Finding("stiffness", "warning", f"Stiff. {summary}", next_step, measured)


def _survives_a_tolerance(survey: Survey) -> bool:
    """Asked only if so many paths were lost that a few would not all survive by luck."""
    model = survey.model
    if not survey.losses.mostly_lost or functions_of(model).differentiation != "forward":
        return False
    solver = Solver("conditional", tolerance=0.01, max_steps=2**16)
    try:
        return not Problem(model, solver, 32, 16, survey.seed, None, None).run().losses.lost.any()
    except ValueError:  # It has more pulses than that many steps can follow.
        return False


def _start_outruns_reference(survey: Survey) -> bool:
    rates = np.linalg.eigvals(np.nan_to_num(survey.along_paths.jacobian[0], posinf=0, neginf=0))
    return bool(-rates.real.min() * survey.span / survey.steps > 2)


def _largest_stable_step(growth: Polynomial, rates: np.ndarray, span: float) -> float:
    """The largest step at which a scheme lets no decaying mode grow e-fold over the span."""
    rates = rates[rates.real <= 0]

    def stable(h: float) -> bool:
        with np.errstate(over="ignore", invalid="ignore"):
            return bool((np.abs(growth(rates * h)) <= np.exp(h / span)).all())

    if stable(span):
        return span
    low, high = span * 1e-30, span
    for _ in range(40):
        middle = float(np.sqrt(low) * np.sqrt(high))
        low, high = (middle, high) if stable(middle) else (low, middle)
    return low
