"""This module words the finding on a model's events: how often each fires, and what goes wrong."""

import numpy as np

from pnsde_core.analysis.check.survey import AdaptiveSurvey, Survey
from pnsde_core.cautions import Code
from pnsde_core.findings import NOTHING, Finding, joined, split_remedies
from pnsde_core.solvers.run import cautions_of_events

NEVER_FIRES = Code("check-event-never-fires")
COUNTLESS = Code("check-event-is-countless")

NO_ORDER = Finding(
    "order",
    "skipped",
    "Not judged, as the steps crowd round the events.",
    "Go by the measured error.",
)


def finding(survey: Survey) -> Finding:
    """Say how often each event fires, and pass on what `solve` would warn of."""
    assert isinstance(survey, AdaptiveSurvey)
    model, record, paths = survey.model, survey.record, len(survey.x)
    counts = np.fmax.reduce(record.states["firings"], axis=1)  # A lost path's end in NaN.
    is_countless = np.isfinite(record.totals["countless_from"]).any(axis=0)
    names = [event.name for event in model.events]
    measured = {
        "share_of_paths": dict(zip(names, (counts > 0).mean(axis=0).tolist(), strict=True)),
        "firings": dict(
            zip(names, np.where(is_countless, np.nan, counts.mean(axis=0)).tolist(), strict=True)
        ),
    }
    sentences: list[str] = []
    for event, own, countless in zip(model.events, counts.T, is_countless, strict=True):
        where = f"{(own > 0).sum()} of {paths} paths"
        if not own.any():
            text = f"“{event.name}” fires on none of {paths} paths, so it is not tested."
            sentences.append(NEVER_FIRES.caution(text))
        elif not event.reset:
            sentences.append(f"“{event.name}” stops {where}.")
        elif countless:
            text = f"“{event.name}” fires on {where}, and the more often the shorter the steps."
            sentences.append(COUNTLESS.caution(text))
        else:
            often = "once" if own.max() == 1 else f"{own[own > 0].mean():.3g} times on average"
            sentences.append(f"“{event.name}” fires on {where}, {often}.")
    if cautions := list(cautions_of_events(survey.problem(survey.solver, paths), record)):
        summaries, next_step = split_remedies(cautions)
        return Finding("events", "warning", joined([*summaries, *sentences]), next_step, measured)
    next_steps = []
    if not counts.any(axis=0).all():
        next_steps.append("If it should fire, check its condition, or lengthen the span.")
    if is_countless.any():
        next_steps.append("That is what a wall does. Expect many steps, and do not count them.")
    verdict = "note" if next_steps else "pass"
    return Finding("events", verdict, joined(sentences), " ".join(next_steps) or NOTHING, measured)
