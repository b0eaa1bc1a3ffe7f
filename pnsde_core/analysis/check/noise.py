"""Findings on the noise: where it reaches, whether its parts commute, and where it ends."""

import numpy as np

from pnsde_core.analysis.check.survey import Score, Survey
from pnsde_core.findings import NOTHING, Finding
from pnsde_core.solvers.conditional import edge
from pnsde_core.solvers.conditional.commutation import commutes
from pnsde_core.solvers.overshoot import overshoot


def noise_reach(survey: Survey) -> Finding:
    along, names, x = survey.along_paths, np.array(survey.model.names), survey.run.states["x"]
    direct = (np.abs(along.diffusion) > 0).any(axis=(0, 2))
    # Paths show a dependence that the Jacobian misses, such as sign(y); the Jacobian shows one
    # that paths miss by being lost early.
    reached = direct | (np.abs(x - x[:1]) > 1e-12 * np.abs(x)).any(axis=(0, 1))
    coupled = (np.abs(along.jacobian) > 0).any(axis=0)
    for _ in names:
        reached = reached | (coupled @ reached)
    groups = {"direct": direct, "through_drift": reached & ~direct, "none": ~reached}
    measured = {key: names[members].tolist() for key, members in groups.items()}
    if direct.all():
        summary = "Every coordinate gets noise directly."
        return Finding("noise", "pass", summary, NOTHING, measured)
    phrases = {"direct": "Directly", "through_drift": "Only through the drift", "none": "No noise"}
    summary = " ".join(f"{phrases[k]}: {', '.join(v)}." for k, v in measured.items() if v)
    next_step = (
        "Check that this is meant. Where no noise reaches, the band tends to be too wide."
        if measured["none"]
        else "Euler–Maruyama gives such coordinates no variance in one step. For a likelihood, "
        "use the conditional solver's transition density."
    )
    return Finding("noise", "note", summary, next_step, measured)


def commutation(survey: Survey) -> Finding:
    model = survey.model
    if model.calculus is None or model.noises == 1:
        why = "There is one noise" if model.noises == 1 else "The noises are additive"
        summary = f"{why}, so the order in which noises act does not matter."
        return Finding("commutation", "pass", summary, NOTHING, {"commute": True})
    if commutes(model, *survey.points):
        summary = "The noises commute: the order in which they act does not matter."
        return Finding("commutation", "pass", summary, NOTHING, {"commute": True})
    summary = (
        "The noises do not commute: it matters in which order they act within a step, and no "
        "parabola shows that. The strong order is then ½ at best, and the band allows for it."
    )
    next_step = "To halve the error, take four times the steps."
    return Finding("commutation", "note", summary, next_step, {"commute": False})


def boundary(survey: Survey, trial: Score) -> Finding:
    counts = np.nan_to_num(survey.reference.fallback_counts)
    met = (counts > 0).any(axis=1)
    share = float(np.nanmean(trial.states.get("fallbacks", counts)[:, -1]) / trial.taken)
    measured = {"share_of_paths": float(met.mean()), "fallback_share": share}
    if not met.any() and not share:
        summary = "The state stays clear of any edge of the noise's domain."
        return Finding("boundary", "pass", summary, NOTHING, measured)
    at_switch = edge.has_switch(survey.model)
    place = "a switch or an edge in the noise" if at_switch else "the edge of the noise's domain"
    if met.any():
        first = survey.t[(counts > 0).any(axis=0).argmax()]
        measured["first_time"] = float(first)
        summary = (
            f"{met.sum():,} of {len(met)} paths reach a boundary, {place}, the first by "
            f"t = {first:.3g}."
        )
        next_step = (
            "Change the parameters if that is not meant. If it is, go by the measured error."
        )
    else:
        summary = f"The state comes near {place}, and does not reach it."
        next_step = "Take smaller steps if you rely on the band."
    verdict = "warning" if met.any() else "note"
    outside = overshoot(survey.model, trial.states["x"]) if share > edge.MAX_SHARE else None
    if caution := edge.caution(share, at_switch=at_switch, outside=outside):
        return Finding("boundary", verdict, f"{summary} {caution}", next_step, measured)
    summary += f" Only {share:.2%} of the steps fall back to Euler–Maruyama there."
    return Finding("boundary", "note", summary, NOTHING, measured)
