"""This module words the findings on the noise: its reach, its commutation and its boundary."""

import numpy as np

from pnsde_core.analysis.check.scores import Judge, Score
from pnsde_core.analysis.check.survey import Survey
from pnsde_core.cautions import Code
from pnsde_core.findings import NOTHING, Finding
from pnsde_core.solvers.conditional import edge
from pnsde_core.solvers.conditional.commutation import commutes
from pnsde_core.solvers.overshoot import overshoot

REACHES_BOUNDARY = Code("check-reaches-boundary")
NEARS_BOUNDARY = Code("check-nears-boundary")

_ROUNDING = 1e-12  # Paths that differ by less than this share of their size are the same.
# This share of the paths at a boundary must stop there, for it to count as the events' own. It is
# empirical: a path can come near enough to fall back, and turn round.
_MOSTLY = 0.75


def noise_reach(survey: Survey) -> Finding:
    """Say which coordinates get noise directly, which through the drift, and which none."""
    along, names, x = survey.along_paths, np.array(survey.model.names), survey.x
    direct = (np.abs(along.diffusion) > 0).any(axis=(0, 2))
    # Paths show a dependence that the Jacobian misses, such as sign(y); the Jacobian shows one
    # that paths miss by being lost early.
    reached = direct | (np.abs(x - x[:1]) > _ROUNDING * np.abs(x)).any(axis=(0, 1))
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
    if survey.model.events and not measured["none"]:  # Such a model has no likelihood.
        next_step = NOTHING
    return Finding("noise", "note", summary, next_step, measured)


def commutation(survey: Survey) -> Finding:
    """Say whether the noises commute, which decides the order that a solver can have."""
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


def boundary(judge: Judge, best: Score) -> Finding:
    """Say whether paths reach an edge of the noise's domain, where steps have to fall back.

    The reference's fallbacks show that a path reaches it, and the best run's that it is near.
    """
    survey, counts = judge.survey, np.nan_to_num(judge.reference.accounts.fallbacks)
    reaches = (counts > 0).any(axis=1)
    share = float(np.nanmean(best.states.get("fallbacks", counts)[:, -1]) / best.mean_steps)
    measured = {"share_of_paths": float(reaches.mean()), "fallback_share": share}
    if not reaches.any() and not share:
        summary = "The state stays clear of any edge of the noise's domain."
        return Finding("boundary", "pass", summary, NOTHING, measured)
    if reaches.any() and _stop_on_arrival(survey, counts)[reaches].mean() > _MOSTLY:
        summary = (
            f"{reaches.sum():,} of {len(reaches)} paths reach a boundary, where events stop them."
        )
        return Finding("boundary", "pass", summary, NOTHING, measured)
    at_switch = edge.has_switch(survey.model)
    place = "a switch or an edge in the noise" if at_switch else "the edge of the noise's domain"
    if reaches.any():
        first = survey.t[(counts > 0).any(axis=0).argmax()]
        measured["first_time"] = float(first)
        summary = (
            f"{reaches.sum():,} of {len(reaches)} paths reach a boundary, {place}, the first by "
            f"t = {first:.3g}."
        )
        next_step = (
            "Change the parameters if that is not meant. If it is, go by the measured error."
        )
    else:
        summary = f"The state comes near {place}, and does not reach it."
        next_step = "Take smaller steps if you rely on the band."
    verdict, code = ("warning", REACHES_BOUNDARY) if reaches.any() else ("note", NEARS_BOUNDARY)
    outside = overshoot(survey.model, best.states["x"]) if share > edge.MAX_FALLBACK_SHARE else None
    if caution := edge.caution(share, at_switch=at_switch, outside=outside):
        return Finding(
            "boundary", verdict, code.caution(f"{summary} {caution}"), next_step, measured
        )
    summary += f" Only {share:.2%} of the steps fall back to Euler–Maruyama there."
    return Finding("boundary", "note", code.caution(summary), NOTHING, measured)


def _stop_on_arrival(survey: Survey, fallbacks: np.ndarray) -> np.ndarray:
    """Say which paths an event has stopped by the first reported time after they fell back."""
    return ~survey.is_moving[np.arange(len(fallbacks)), (fallbacks > 0).argmax(axis=1)]
