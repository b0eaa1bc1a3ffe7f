"""Findings on the model itself: finiteness, sensitivity and stiffness."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from pnsde_core.analysis.check.survey import FEWEST_PATHS, Score, Survey, roughly, variances
from pnsde_core.engine.diagnostics import stability
from pnsde_core.engine.diagnostics.divergence import undefined_at
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.engine.diagnostics.pulses import hidden_on_grid
from pnsde_core.findings import NOTHING, Finding, parted
from pnsde_core.models.sde import functions_of
from pnsde_core.solvers.conditional import runge_kutta
from pnsde_core.solvers.solution import doubts
from pnsde_core.solvers.tolerance.run import AdaptiveRecord
from pnsde_core.solvers.tolerance.shortfall import causes_of, unfound_pulses

_REFERENCE_MARGIN = 3  # By which a reference on equal steps must be within the tolerance.
_STIFF_RATIO = 100
_EKF0_GROWTH = Polynomial([1, 1, 1 / 2])  # At θ = 0, as Heun's method.


def finiteness(survey: Survey) -> Finding:
    run, model = survey.run, survey.model
    losses, paths = run.losses, len(run.peak)
    times = losses.at[losses.lost]
    measured: dict[str, object] = {"paths": paths, "share_lost": float(losses.lost.mean())}
    # ShARK never evaluates the drift at the very end, and the solvers do.
    at_the_end = not times.size and undefined_at(model, survey.t[-1:], run.states["x"][0, -1])
    if reason := losses.singularity or at_the_end:
        summary, _, next_step = reason.partition(" there. ")
        measured |= {"share_lost": 1.0, "cause": "undefined"}
        return Finding("finite", "warning", f"{summary} there.", next_step, measured)
    if not times.size:
        summary = f"All {paths} paths stay finite up to t = {model.t1:g}."
        return Finding("finite", "pass", summary, NOTHING, measured)
    summary = losses.describe()
    h = (model.t1 - model.t0) / run.states["steps"].max()
    is_unstable = -survey.along_paths.eigenvalues.real.min(initial=0) * h > 2
    if losses.cure if isinstance(run, AdaptiveRecord) else is_unstable:
        cause = "too stiff"
        summary += " That is unsettled: the check's budget allowed no shorter steps."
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


def flaw_in_reference(survey: Survey) -> Finding | None:
    """What no band would show."""
    run, model = survey.run, survey.model
    if isinstance(run, AdaptiveRecord):
        flaws = [*doubts(model), *filter(None, [unfound_pulses(run)])]
    else:
        grid = np.linspace(model.t0, model.t1, run.states["steps"].max() + 1)
        flaws = doubts(model, hidden=hidden_on_grid(model, grid, run.states["x"], survey.t))
    return Finding("reference", "warning", *parted(flaws[0])) if flaws else None


def horizon(
    survey: Survey, steered: Score | None, span_that_holds: Callable[[float], float | None]
) -> Finding:
    """Find until when the error is within the tolerance.

    `span_that_holds` gives an earlier end up to which one path can be trusted, if it finds one.
    """
    reference, model = survey.reference, survey.model
    own, last = _of_reference(survey), last_trusted(survey, steered)
    steps = round(reference.states["steps"][:, -1].mean())
    measured: dict[str, Any] = {
        "horizon": last,
        "steps": steps,
        "change_on_halving": float(own.max()),
    }
    measured |= {"chaotic": False, "holds_by_range": False, "span_that_holds": None}
    if steered:
        measured["amplification"] = float(
            np.median(np.nan_to_num(survey.steered.growth.max(axis=1), nan=1))
        )
    if last == model.t1:
        summary = (
            f"Over the whole span. On {len(reference.peak)} paths, a reference of {steps:,} "
            f"steps is itself off by {own.max():.1g} of the model's scale."
        )
        return Finding("reference", "pass", summary, NOTHING, measured)
    summary = f"One path can be trusted until t = {last:.3g}, of {model.t1:g}"
    if last == model.t0:
        summary = f"Not every path can be trusted even until t = {survey.t[1]:.3g}"
    causes, further = "the finest grid that the check affords has not converged.", last
    if steered:
        run, tolerance = survey.steered, survey.solver.tolerance or 0
        causes = "its error is larger than its band says"
        if survey.bound(variances(run.states)[~run.losses.lost])[0].max() > survey.tolerance:
            causes = "the error still falls with the tolerance, but the check tightened no further"
        if (missed := survey.missed(run)).any():
            causes, measured["chaotic"] = causes_of(model, run, missed)
        if (typical := float(np.median(run.horizon(tolerance)))) > 1.2 * last:
            summary += f", and a typical one until {typical:.3g}"
        causes += f". That is on about {roughly(steered.taken)} steps."
        if not measured["chaotic"] and (whole := survey.whole_paths):
            causes += (
                f" Against its range, which is a looser measure, a path holds until {model.t1:g}."
            )
            next_step = (
                f"Use a tolerance of {whole.solver.tolerance:g}, and go by each path's band."
            )
            measured["holds_by_range"] = True
            return Finding("reference", "warning", f"{summary}: {causes}", next_step, measured)
        if missed.mean() > 0.5 and (best := survey.with_more_steps()) is not None:
            further = max(last, float(best.horizon(tolerance).min()))
            most = roughly(best.states["steps"][:, -1].max())
            causes += f" On up to {most}, two paths hold until t = {further:.3g}." * (
                further > last
            )
    end = measured["span_that_holds"] = span_that_holds(last)
    remedies = [] if end is None else [f"end the span at t = {end:.12g}"]
    if further > last:
        remedies.append("raise max_steps")
    remedy = (
        ", or ".join(remedies) or "relax the tolerance, as no shorter span that was tried holds"
    )
    next_step = f"To follow one path, {remedy}."
    if steered:
        next_step += " Otherwise go by the statistics."
    return Finding("reference", "warning", f"{summary}: {causes}", next_step, measured)


def last_trusted(survey: Survey, steered: Score | None) -> float:
    """Return the horizon: that of the solver with a tolerance, or else that of the reference."""
    return survey.horizon(steered.errors if steered else _REFERENCE_MARGIN * _of_reference(survey))


def _of_reference(survey: Survey) -> np.ndarray:
    """Return the reference's own error at each time."""
    reference = survey.reference
    return survey.bound(variances(reference.states)[~reference.losses.lost], margin=0)[0]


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
    rates, span = survey.along_paths.eigenvalues, survey.model.t1 - survey.model.t0
    decay = np.maximum(-rates.real, 0).max(axis=1)
    # Decay is stiff when nothing else, neither growth nor rotation nor the path, is as fast.
    motion = max(_slowest(survey), _forcing(survey, max(np.quantile(decay, 0.9), 100 / span)))
    other = np.maximum(np.maximum(rates.real, np.abs(rates.imag)).max(axis=1), motion)
    stiff = bool(np.quantile(decay / other, 0.9) > _STIFF_RATIO)
    step = _largest_stable_step(_EKF0_GROWTH, rates.ravel(), span)
    measured = {"stiff": stiff, "fastest_decay": float(decay.max()), "ekf0_stable_step": step}
    explicit = "EKF0"
    if survey.model.calculus:
        explicit = "The conditional solver"
        step = _largest_stable_step(runge_kutta.GROWTH, rates.ravel(), span)
        # The noise's own slope can ask for less.
        x, steps = survey.run.states["x"][:FEWEST_PATHS], math.ceil(span / step)
        if unstable := stability.along(survey.model, runge_kutta.GROWTH, x, survey.t, steps):
            step = unstable.stable_step
    limit = "at any step" if step == span else f"for equal steps up to {step:.3g}"
    summary = f"The fastest decay on the paths has rate {decay.max():.3g}. "
    summary += f"{explicit} is stable {limit}."
    if not has_jacobian(survey):
        summary += " JAX cannot differentiate the drift, so EKF1 and the local band are ruled out."
    if not stiff:
        return Finding("stiffness", "pass", f"Not stiff. {summary}", NOTHING, measured)
    summary = f"Stiff: it decays far faster than it moves. {summary}"
    next_step = "Use a tolerance" + " or EKF1" * (
        has_jacobian(survey) and not survey.model.calculus
    )
    next_step = f"{next_step}, or keep" if has_jacobian(survey) else "Keep"
    return Finding("stiffness", "warning", summary, f"{next_step} steps below that.", measured)


def _slowest(survey: Survey) -> float:
    """The rate at which the slowest coordinate forgets where it was.

    One that forgets between two reported times is fast, however long the span. One that only adds
    up what the others do sets no time scale.
    """
    x, span = survey.run.states["x"][~survey.run.losses.lost], survey.t[-1] - survey.t[0]
    squares = np.median((np.diff(x, axis=1) / survey.scale) ** 2, axis=(0, 1))
    acts = survey.along_paths.jacobian.any(axis=(0, 1))
    # The median of χ² is 0.455 of its mean.
    forgotten = squares.min(where=acts, initial=np.inf) / (2 * 0.455)
    return np.inf if forgotten > 0.5 else max(forgotten * (len(survey.t) - 1), 1) / span


def _forcing(survey: Survey, decay: float) -> float:
    """Return the angular frequency at which clocks turn the drift, up to about that of `decay`.

    A clock is time, or a coordinate such as a phase, whose drift does not depend on itself.
    """
    (x, t), along = survey.points, survey.along_paths
    tick = 1 / (np.e * decay)  # No round period divides it.
    speeds = along.drift * ~np.einsum("nii->ni", along.jacobian).any(axis=0)
    # The reported times may all fall on one phase.
    back = np.minimum(np.random.default_rng(0).uniform(0, 100 * tick, len(t)), t - survey.t[0])
    drifts = [
        probe(survey.model, x - shift[:, None] * speeds, t - shift).drift
        for shift in (back, back - tick, back - 2 * tick)
    ]
    with np.errstate(all="ignore"):
        first, second = (
            np.median(np.nan_to_num(np.abs(np.diff(drifts, n, axis=0)[0])), axis=0) for n in (1, 2)
        )
        turns = np.where(first > 1e-9 * np.median(np.abs(along.drift), axis=0), second / first, 0)
    return float(turns.max() / tick)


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
