"""Whether the Gaussian likelihood biases the estimates, as series simulated from them show."""

from collections.abc import Callable

import numpy as np

from pnsde_core.findings import NOTHING, Finding, listed
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.simulation.paths import PATHS, ROUGH
from pnsde_core.fitting.simulation.replicas import KEPT, Replicas

EXACT = Finding(
    "bias", "pass", "The model is linear with additive noise, so the likelihood is exact.", NOTHING
)

_LARGE = 0.5  # In standard errors.
_ROUNDS = 4  # More series are simulated while chance could explain a large bias.


def finding(estimate: Estimate, tick: Callable[[], object]) -> Finding:
    judged = estimate.is_regular
    if not (judged.any() and estimate.uncertainty.converged):
        reason = "the optimiser did not converge" if judged.any() else "nothing is estimated"
        return Finding("bias", "skipped", f"Not judged, as {reason}.", NOTHING)
    replicas = Replicas(estimate, tick)
    inverse = estimate.covariance[judged] / estimate.errors[judged, None] / replicas.share
    shifts = np.zeros((0, judged.sum()))  # Of the estimates by each series, in standard errors.
    for seed in range(_ROUNDS if replicas.share == 1 else 1):
        shifts = np.vstack([shifts, replicas.gradients(estimate.u, seed) @ inverse.T])
        if replicas.error > ROUGH or len(shifts) < KEPT * PATHS * (seed + 1):
            return Finding(
                "bias",
                "note",
                "The estimates may be biased, and simulation cannot say: series from the fitted "
                "model blow up, leave its domain or need too many steps.",
                "Compare the fitted model's paths with the data, and run the model check on it.",
            )
        bias, chance = shifts.mean(axis=0), shifts.std(axis=0, ddof=1) / np.sqrt(len(shifts))
        size = np.abs(bias)
        if size.max() < _LARGE or (size - 3 * chance).max() > _LARGE:
            break
    names = np.array(estimate.unknowns.names)[judged]
    measured = {
        "series": len(shifts),
        "bias": dict(zip(names.tolist(), bias.tolist(), strict=True)),
    }
    on = f"On {len(shifts)} series simulated from the fit"
    if (large := np.flatnonzero((size > _LARGE) & (size > 3 * chance))).size:
        each = [f"{bias[k]:+.2g} for {names[k]}" for k in large]
        return Finding(
            "bias",
            "warning",
            f"The estimates are biased, as the true density between rows is not the Gaussian that "
            f"was used. {on}, the bias in standard errors is {listed(each)}.",
            "Use the estimates corrected by simulation, or rows that are closer in time.",
            measured,
        )
    if size.max() > _LARGE or chance.max() > _LARGE:
        summary = (
            f"{on}, no bias shows, but one of up to {(size + 2 * chance).max():.2g} standard "
            "errors could hide in their scatter."
        )
        return Finding("bias", "note", summary, "Allow for that in the standard errors.", measured)
    summary = f"{on}, the largest bias is {size.max():.2f} standard errors."
    return Finding("bias", "pass", summary, NOTHING, measured)
