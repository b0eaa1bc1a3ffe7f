"""This module judges whether the Gaussian likelihood biases the estimates.

It simulates series from the fitted model, and measures how far each would move the estimates.
"""

from collections.abc import Callable

import numpy as np

from pnsde_core.cautions import Code
from pnsde_core.findings import NOTHING, Finding, listed
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.simulation.paths import PATHS, ROUGH
from pnsde_core.fitting.simulation.replicas import LEAST_KEPT, Replicas

LIKELIHOOD_IS_EXACT = Code("likelihood-is-exact")
CANNOT_SIMULATE = Code("bias-cannot-be-simulated")
BIASED = Code("biased")
BIAS_COULD_HIDE = Code("bias-could-hide")

EXACT = Finding(
    "bias",
    "pass",
    LIKELIHOOD_IS_EXACT.caution(
        "The model is linear with additive noise, so the likelihood is exact."
    ),
    NOTHING,
)

# These are empirical. They trade false alarms and the time of simulating against a missed bias.
_LARGE = 0.5  # A bias matters from this many standard errors of the estimate.
_BEYOND_CHANCE = 3  # It must also be this many times its own Monte Carlo error.
_MAX_ROUNDS = 4  # More series are simulated while chance could explain a large bias.


def finding(estimate: Estimate, on_run: Callable[[], object]) -> Finding:
    """Judge the bias of the estimates that have a valid standard error."""
    judged = estimate.is_regular
    if not (judged.any() and estimate.uncertainty.converged):
        reason = "the optimiser did not converge" if judged.any() else "nothing is estimated"
        return Finding("bias", "skipped", f"Not judged, as {reason}.", NOTHING)
    replicas = Replicas(estimate, on_run)
    inverse = estimate.covariance[judged] / estimate.errors[judged, None] / replicas.share
    # Each row says how far one series would move the estimates, in standard errors.
    shifts = np.zeros((0, judged.sum()))
    for seed in range(_MAX_ROUNDS if replicas.share == 1 else 1):
        shifts = np.vstack([shifts, replicas.gradients(estimate.u, seed) @ inverse.T])
        if replicas.error > ROUGH or len(shifts) < LEAST_KEPT * PATHS * (seed + 1):
            return Finding(
                "bias",
                "note",
                CANNOT_SIMULATE.caution(
                    "The estimates may be biased, and simulation cannot say: series from the "
                    "fitted model blow up, leave its domain or need too many steps."
                ),
                "Compare the fitted model's paths with the data, and run the model check on it.",
            )
        bias, error = shifts.mean(axis=0), shifts.std(axis=0, ddof=1) / np.sqrt(len(shifts))
        size = np.abs(bias)
        if size.max() < _LARGE or (size - _BEYOND_CHANCE * error).max() > _LARGE:
            break
    names = np.array(estimate.unknowns.names)[judged]
    measured = {
        "series": len(shifts),
        "bias": dict(zip(names.tolist(), bias.tolist(), strict=True)),
    }
    opening = f"On {len(shifts)} series simulated from the fit"
    if (large := np.flatnonzero((size > _LARGE) & (size > _BEYOND_CHANCE * error))).size:
        sizes = [f"{bias[k]:+.2g} for {names[k]}" for k in large]
        return Finding(
            "bias",
            "warning",
            BIASED.caution(
                "The estimates are biased, as the true density between rows is not the Gaussian "
                f"that was used. {opening}, the bias in standard errors is {listed(sizes)}."
            ),
            "Use the estimates corrected by simulation, or rows that are closer in time.",
            measured,
        )
    if size.max() > _LARGE or error.max() > _LARGE:
        summary: str = BIAS_COULD_HIDE.caution(
            f"{opening}, no bias shows, but one of up to {(size + 2 * error).max():.2g} standard "
            "errors could hide in their scatter."
        )
        return Finding("bias", "note", summary, "Allow for that in the standard errors.", measured)
    summary = f"{opening}, the largest bias is {size.max():.2f} standard errors."
    return Finding("bias", "pass", summary, NOTHING, measured)
