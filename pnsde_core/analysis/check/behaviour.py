"""This module words the findings on the model itself: whether it stays finite, and is stiff."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from pnsde_core.analysis.check.survey import FEWEST_PATHS, AdaptiveSurvey, Survey
from pnsde_core.analysis.events.astride import counts_of
from pnsde_core.cautions import Code
from pnsde_core.engine.diagnostics import stability
from pnsde_core.engine.diagnostics.divergence import BLEW_UP, LEFT_DOMAIN, undefined_at
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.engine.diagnostics.pulses import hidden_on_grid
from pnsde_core.findings import NOTHING, Finding, split_remedy
from pnsde_core.models.sde import functions_of
from pnsde_core.solvers.conditional import runge_kutta
from pnsde_core.solvers.run import caveats
from pnsde_core.solvers.tolerance.shortfall import unfound_pulses

STIFF = Code("check-stiff")
JACOBIAN_NOT_FINITE = Code("check-jacobian-not-finite")

# A model is stiff where it decays this many times faster than it moves, at this quantile of
# the points. They are empirical: smaller values would call models stiff that equal steps handle.
_STIFF_RATIO = 100
_STIFF_QUANTILE = 0.9

# These are empirical, and tell a slow motion from a fast one. Larger values call more models stiff.
_MOST_FORGOTTEN = 0.5  # A coordinate that forgets more of its variance in a reported step is fast.
_PHASE_TICKS = 100  # The phase of a forcing is drawn from this many ticks before a reported time.

_EKF0_GROWTH = Polynomial([1, 1, 1 / 2])  # At θ = 0, as Heun's method.
_EXPLICIT_LIMIT = 2  # A decay's rate times the step, past which an explicit scheme is unstable.
_MEDIAN_OF_CHI_SQUARED = 0.455
_ROUNDING = 1e-9  # A smaller change in the drift, as a share of its size, is no motion.
_SHORTEST_STEP, _BISECTIONS = 1e-30, 40  # As a share of the span, and enough for many digits.


def finiteness(survey: Survey) -> Finding:
    """Say whether the paths stay finite and, if they do not, why."""
    model, losses, paths = survey.model, survey.losses, len(survey.x)
    times = losses.at[losses.lost]
    measured: dict[str, object] = {"paths": paths, "share_lost": float(losses.lost.mean())}
    # ShARK never evaluates the drift at the very end, and the solvers do.
    reaches_end = not times.size and survey.is_moving[0, -1]
    at_the_end = reaches_end and undefined_at(model, survey.t[-1:], survey.x[0, -1])
    if reason := losses.singularity or at_the_end:
        summary, _, next_step = reason.partition(" there. ")
        measured |= {"share_lost": 1.0, "cause": "undefined"}
        return Finding("finite", "warning", f"{summary} there.", next_step, measured)
    if not times.size:
        summary = f"All {paths} paths stay finite up to t = {model.t1:g}."
        return Finding("finite", "pass", summary, NOTHING, measured)
    summary = losses.describe()
    if _is_short_of_steps(survey):
        cause = "too stiff"
        summary += " That is unsettled: the check's budget allowed no shorter steps."
        next_step = "Shorten the time span, or replace the fastest coordinate by its equilibrium."
    elif losses.mostly_undefined:
        cause, summary = "domain", LEFT_DOMAIN.caution(summary)
        next_step = (
            "A path reaches a point where a formula is undefined, such as the root or logarithm "
            "of a negative number. Extend the formula, as in sqrt(abs(x)), or start further from "
            "that point."
        )
    else:
        cause, summary = "blow-up", BLEW_UP.caution(summary)
        next_step = f"End the time span before t = {times.min():.3g}, or check the drift's signs."
    when = {"first_time": float(times.min()), "median_time": float(np.median(times))}
    return Finding("finite", "warning", summary, next_step, measured | when | {"cause": cause})


def hidden_flaw(survey: Survey) -> Finding | None:
    """Warn of what makes every run wrong and no band would show, such as a pulse in a step."""
    model = survey.model
    if isinstance(survey, AdaptiveSurvey):
        flaws = [*caveats(model), *filter(None, [unfound_pulses(survey.record.found_all_pulses)])]
    else:
        grid = np.linspace(model.t0, model.t1, int(survey.steps) + 1)
        flaws = caveats(model, hidden=hidden_on_grid(model, grid, survey.x, survey.t))
    return Finding("reference", "warning", *split_remedy(flaws[0])) if flaws else None


def has_jacobian(survey: Survey) -> bool:
    """Say whether JAX can differentiate the drift, and finds it finite along the paths."""
    differentiable = functions_of(survey.model).differentiation is not None
    return differentiable and bool(np.isfinite(survey.along_paths.jacobian).all())


def stiffness(survey: Survey) -> Finding:
    """Say whether the model is stiff, and up to which step an explicit solver is stable."""
    if not np.isfinite(survey.along_paths.jacobian).all():
        return Finding(
            "stiffness",
            "warning",
            JACOBIAN_NOT_FINITE.caution(
                "The drift's Jacobian is not finite at some points on the paths, so stiffness "
                "cannot be measured. EKF1 and local calibration need it too."
            ),
            "Use EKF0, or rewrite the drift: at 0, abs(x) has a usable slope and sqrt(x**2) none.",
            {"jacobian_finite": False},
        )
    rates, span = survey.along_paths.eigenvalues, survey.model.t1 - survey.model.t0
    decay = np.maximum(-rates.real, 0).max(axis=1)
    # Decay is stiff when nothing else, neither growth nor rotation nor the path, is as fast.
    fast_decay = max(np.quantile(decay, _STIFF_QUANTILE), _STIFF_RATIO / span)
    motion = max(_slowest_rate(survey), _forcing_frequency(survey, fast_decay), _reset_rate(survey))
    other = np.maximum(np.maximum(rates.real, np.abs(rates.imag)).max(axis=1), motion)
    stiff = bool(np.quantile(decay / other, _STIFF_QUANTILE) > _STIFF_RATIO)
    step = _largest_stable_step(_EKF0_GROWTH, rates.ravel(), span)
    measured = {"stiff": stiff, "fastest_decay": float(decay.max()), "ekf0_stable_step": step}
    explicit = "EKF0"
    if survey.model.calculus:
        explicit = "The conditional solver"
        step = _largest_stable_step(runge_kutta.STABILITY_POLYNOMIAL, rates.ravel(), span)
        # The noise's own slope can ask for less.
        x, steps = survey.x[:FEWEST_PATHS], math.ceil(span / step)
        if unstable := stability.along(
            survey.model, lambda h: runge_kutta.STABILITY_POLYNOMIAL, x, survey.t, steps
        ):
            step = unstable.stable_step
    limit = "at any step" if step == span else f"for equal steps up to {step:.3g}"
    summary = f"The fastest decay on the paths has rate {decay.max():.3g}. "
    if survey.model.events:
        explicit = "An explicit solver"
    summary += f"{explicit} is stable {limit}."
    if not has_jacobian(survey):
        summary += " JAX cannot differentiate the drift, so EKF1 and the local band are ruled out."
    if not stiff:
        return Finding("stiffness", "pass", f"Not stiff. {summary}", NOTHING, measured)
    if survey.model.events:
        next_step = "Use a tolerance, which the events need in any case."
    elif not has_jacobian(survey):
        next_step = "Keep steps below that."
    elif survey.model.calculus:
        next_step = "Use a tolerance, or keep steps below that."
    else:
        next_step = "Use a tolerance or EKF1 with the paper's prior, or keep steps below that."
    summary = STIFF.caution(f"Stiff: it decays far faster than it moves. {summary}")
    return Finding("stiffness", "warning", summary, next_step, measured)


def _is_short_of_steps(survey: Survey) -> bool:
    """Say whether the paths may have been lost only because their steps were too long."""
    if isinstance(survey, AdaptiveSurvey):
        return bool(survey.losses.remedy)
    h = (survey.model.t1 - survey.model.t0) / survey.steps
    return bool(-survey.along_paths.eigenvalues.real.min(initial=0) * h > _EXPLICIT_LIMIT)


def _slowest_rate(survey: Survey) -> float:
    """Return the rate at which the slowest coordinate forgets where it was.

    One that forgets between two reported times is fast, however long the span. One that only adds
    up what the others do sets no time scale.
    """
    kept, span = ~survey.losses.lost, survey.t[-1] - survey.t[0]
    moves = np.diff(survey.x[kept], axis=1)[survey.is_moving[kept, :-1]]
    squares = np.median((moves / survey.scale) ** 2, axis=0)
    acts = survey.along_paths.jacobian.any(axis=(0, 1))
    forgotten = squares.min(where=acts, initial=np.inf) / (2 * _MEDIAN_OF_CHI_SQUARED)
    if forgotten > _MOST_FORGOTTEN:
        return np.inf
    return max(forgotten * (len(survey.t) - 1), 1) / span


def _reset_rate(survey: Survey) -> float:
    """Return how often events reset a typical path, which is a motion too. A wall is none."""
    if not isinstance(survey, AdaptiveSurvey) or (counts := counts_of(survey.record)) is None:
        return 0
    firings = np.nan_to_num(counts[:, -1]).sum(axis=1)
    return float(np.median(firings)) / (survey.model.t1 - survey.model.t0)


def _forcing_frequency(survey: Survey, decay: float) -> float:
    """Return the angular frequency at which clocks turn the drift, up to about that of `decay`.

    A clock is time, or a coordinate such as a phase, whose drift does not depend on itself.
    """
    (x, t), along = survey.points, survey.along_paths
    tick = 1 / (np.e * decay)  # No round period divides it.
    speeds = along.drift * ~np.einsum("nii->ni", along.jacobian).any(axis=0)
    # The reported times may all fall on one phase.
    phases = np.random.default_rng(0).uniform(0, _PHASE_TICKS * tick, len(t))
    back = np.minimum(phases, t - survey.t[0])
    drifts = [
        probe(survey.model, x - shift[:, None] * speeds, t - shift).drift
        for shift in (back, back - tick, back - 2 * tick)
    ]
    with np.errstate(all="ignore"):
        first, second = (
            np.median(np.nan_to_num(np.abs(np.diff(drifts, n, axis=0)[0])), axis=0) for n in (1, 2)
        )
        moves = first > _ROUNDING * np.median(np.abs(along.drift), axis=0)
        turns = np.where(moves, second / first, 0)
    return float(turns.max() / tick)


def _largest_stable_step(growth: Polynomial, rates: np.ndarray, span: float) -> float:
    """Return the largest step at which a scheme lets no decaying mode grow e-fold over the span."""
    rates = rates[rates.real <= 0]

    def stable(h: float) -> bool:
        with np.errstate(over="ignore", invalid="ignore"):
            return bool((np.abs(growth(rates * h)) <= np.exp(h / span)).all())

    if stable(span):
        return span
    low, high = span * _SHORTEST_STEP, span
    for _ in range(_BISECTIONS):
        middle = float(np.sqrt(low) * np.sqrt(high))
        low, high = (middle, high) if stable(middle) else (low, middle)
    return low
