"""This module says what an answer does not know, and what to do about it."""

import math
from collections.abc import Iterator

import numpy as np

from pnsde_core.cautions import Caution, Code
from pnsde_core.findings import NOTHING, Finding, joined, split_remedies
from pnsde_core.language.question.statistics import Count
from pnsde_core.questions.estimate import chance_of_unseen
from pnsde_core.questions.evaluator import Fate
from pnsde_core.questions.tally import Tally
from pnsde_core.solvers.conditional.edge import unsolved_jump
from pnsde_core.solvers.events import cautions
from pnsde_core.solvers.tolerance.shortfall import unfound_pulses

TOPICS = {
    "paths": "Did every path give a value?",
    "accuracy": "Is the answer as accurate as was asked?",
    "spread": "Have the paths shown how the value varies?",
    "model": "Could the solver follow the model?",
}

UNKNOWN_PATHS = Code("paths-without-a-value")
INACCURATE = Code("accuracy-out-of-reach")
NEVER_SEEN = Code("never-seen")
HEAVY_TAIL = Code("few-paths-make-the-variance")
COUNTLESS = Code("count-without-end")
SPAN_TOO_LONG = Code("span-too-long")

# These are empirical. They trade a needless warning against an interval that is too narrow.
_FEW, _FEW_AS_A_SHARE = 20, 0.01  # "A few" paths are the smaller of this number and this share.
_MOST = 0.5  # They may make this share of the variance.
_EARLY = 1e-4  # If paths end within this share of the span, a shorter one would serve.

_CAUSES = {
    Fate.NOT_ARRIVED: "had not arrived by the end of the span",
    Fate.STOPPED: "stopped before the condition held, so their time is infinite",
    Fate.UNDEFINED: "gave the question no finite value",
    Fate.BLEW_UP: "blew up",
    Fate.LEFT_DOMAIN: "left the domain of the model",
    Fate.OVER_BUDGET: "ran out of steps",
}
_REMEDIES = {
    Fate.STOPPED: "Ask for t, the time at which a path stops, or for the chance that it arrives.",
    Fate.UNDEFINED: "Guard any root, logarithm or division in the question, as in sqrt(max(x, 0)).",
    Fate.BLEW_UP: "Shorten the time span, or add an event that stops a path when it grows large. "
    "If it really grows 10¹² times, write the model in logarithms.",
    Fate.LEFT_DOMAIN: "Extend the model there, or add an event that stops a path at the edge.",
    Fate.OVER_BUDGET: "Shorten the time span.",
}


def findings_of(tally: Tally, *, is_final: bool) -> dict[str, Finding]:
    """Return a finding on each of the topics."""
    accuracy = Finding("accuracy", "skipped", "More paths are on their way.", NOTHING)
    accuracy = _of_accuracy(tally) if is_final else accuracy
    found = _of_paths(tally), accuracy, _of_spread(tally), _of_model(tally)
    return {finding.topic: finding for finding in found}


def _of_paths(tally: Tally) -> Finding:
    counts = np.bincount(tally.fates, minlength=len(Fate))
    measured: dict[str, float] = {fate.name.lower(): int(counts[fate]) for fate in Fate}
    fates = sorted((fate for fate in _CAUSES if counts[fate]), key=lambda fate: -counts[fate])
    if not fates:
        return Finding("paths", "pass", f"All {tally.paths:,} paths did.", NOTHING, measured)
    sentences = [f"{counts[fate]:,} of {tally.paths:,} paths {_CAUSES[fate]}." for fate in fates]
    if not tally.is_bound:
        sentences.append("They cannot move the answer by much, and its interval allows for them.")
        return Finding("paths", "note", joined(sentences), NOTHING, measured)
    sentences.append("They are not dropped, so the answer is only a bound.")
    if fates == [Fate.STOPPED] and counts[Fate.KNOWN]:
        sentences[-1] = (
            f"The other paths alone have a mean of about {np.nanmean(tally.values):.3g}."
        )
    if fates[0] is Fate.NOT_ARRIVED:
        remedy, measured["longer_end"] = _longer_span(tally, counts[Fate.NOT_ARRIVED] / tally.paths)
    else:
        remedy = _REMEDIES[fates[0]]
    in_python = "Or raise max_steps." if Fate.OVER_BUDGET in fates else ""
    summary = UNKNOWN_PATHS.caution(" ".join(sentences))
    return Finding("paths", "warning", summary, remedy, measured, in_python)


def _longer_span(tally: Tally, waiting: float) -> tuple[str, float]:
    """Advise an end by which all paths would have arrived, if the waits fall off exponentially."""
    model = tally.sampler.model
    factor = np.clip(math.log(1e-8) / math.log(min(waiting, 0.99)), 2, 100)
    end = model.t0 + float(f"{factor * (model.t1 - model.t0):.1g}")
    return (
        f"Lengthen the span, to t = {end:g} or so. If some paths may never arrive, ask for the "
        "chance that they do."
    ), end


def _of_accuracy(tally: Tally) -> Finding:
    sampling, steps, accuracy = tally.sampling_error, tally.step_error, tally.accuracy
    measured = {"epsilon": tally.resolution.epsilon, "pairs": tally.pairs, "budget": tally.budget}
    if not tally.finite_ends or sampling == math.inf:
        return Finding(
            "accuracy", "skipped", "The interval has no finite width.", NOTHING, measured
        )
    errors = f"The sampling error is {sampling:.2g}, and the steps' error {steps:.2g}."
    if tally.is_bound and not tally.is_accurate:
        return Finding("accuracy", "note", errors, "First mend what makes it a bound.", measured)
    if tally.is_accurate or not accuracy:
        summary = f"{errors} Together they are within {accuracy:.2g}." if accuracy else errors
        return Finding("accuracy", "pass", summary, NOTHING, measured)
    summary = INACCURATE.caution(
        f"The accuracy {accuracy:.2g} is out of reach with a budget of {tally.budget:,} steps, as "
        f"a path takes {tally.coarse.steps.mean():,.0f}. {errors}"
    )
    remedy = "Take the wider interval, or shorten the time span."
    if steps > sampling:
        remedy = (
            "Shorter steps change the answer, so even this interval is in doubt. Ask about "
            "something that depends less on the path's finest detail, or shorten the time span."
        )
    return Finding("accuracy", "warning", summary, remedy, measured, "Or raise max_steps.")


def _of_spread(tally: Tally) -> Finding:
    question, values = tally.sampler.question, tally.values[tally.is_known]
    if tally.is_noiseless:
        summary = "All paths agree: the start settles the question, or no noise acts on them."
        return Finding("spread", "note", summary, NOTHING)
    if tally.is_constant:
        return _of_constant(tally)
    if len(values) < 2 or not np.ptp(values):
        return Finding("spread", "skipped", "Too few paths gave a value of their own.", NOTHING)
    if question.is_probability:
        summary = f"It holds on {int(values.sum()):,} of {len(values):,} paths."
        return Finding("spread", "pass", summary, NOTHING)
    squares = np.sort(((values - values.mean()) / np.ptp(values)) ** 2)
    few = min(_FEW, math.ceil(_FEW_AS_A_SHARE * len(values)))
    share = float(squares[-few:].sum() / squares.sum())
    summary = f"The most extreme {few} of {len(values):,} paths make {share:.0%} of the variance."
    measured = {"paths": few, "share": share}
    if share <= _MOST:
        return Finding("spread", "pass", summary, NOTHING, measured)
    summary = HEAVY_TAIL.caution(
        f"{summary} Rarer paths than these may matter more still, so the interval may be too "
        "narrow, and the mean may not even exist."
    )
    remedy = "Ask for the chance of a large value, or for the mean of a logarithm."
    return Finding("spread", "warning", summary, remedy, measured)


def _of_constant(tally: Tally) -> Finding:
    """Say what is known of a value that no path gave."""
    question, chance = tally.sampler.question, chance_of_unseen(tally.paths)
    summary = (
        f"All {tally.paths:,} paths gave {tally.values[0]:.6g}, so the chance of any other value "
        f"is below {chance:.2g}."
    )
    if tally.sampling_error == math.inf:
        summary = NEVER_SEEN.caution(f"{summary} Nothing says how far off such a value would be.")
        remedy = "Ask for a chance, which has a bound, or ask about something less rare."
        return Finding("spread", "warning", summary, remedy, {"chance": chance})
    if question.is_count:
        summary += " The interval takes such a value to be off by 1."
    remedy = "For a tighter bound, ask for a finer accuracy."
    return Finding("spread", "note", summary, remedy, {"chance": chance})


def _of_model(tally: Tally) -> Finding:
    if not (troubles := list(filter(None, _troubles(tally)))):
        return Finding("model", "pass", "Nothing in the model was in its way.", NOTHING)
    summaries, next_step = split_remedies(troubles)
    return Finding("model", "warning", joined(summaries), next_step)


def _too_long_a_span(tally: Tally) -> Caution | None:
    """Warn if crossings need steps below the shortest. Both walks then make the same error."""
    model = tally.sampler.model
    lasts = float(np.median(tally.fine.symptoms["unsplit_at"])) - model.t0
    if lasts > _EARLY * (model.t1 - model.t0):
        return None
    return SPAN_TOO_LONG.caution(
        f"A typical path ends after {lasts:.2g}, which is so small a part of the span that the "
        "shortest step is too long to find its crossing. The interval leaves that error out. "
        f"Shorten the span to a length of about {float(f'{100 * lasts:.1g}'):g}."
    )


def _symptoms_of(tally: Tally) -> dict[str, np.ndarray]:
    """Return the coarse walks' symptoms, without any that shorter steps cure."""
    kept = {}
    for name, times in tally.coarse.symptoms.items():
        both = times[: tally.pairs], tally.fine.symptoms[name]
        in_coarse, in_fine = (np.isfinite(each).any(axis=0) for each in both)
        kept[name] = np.where(in_coarse & ~in_fine, np.inf, times)
    return kept


def _troubles(tally: Tally) -> Iterator[Caution | None]:
    model, symptoms = tally.sampler.model, _symptoms_of(tally)
    yield _too_long_a_span(tally)
    yield unsolved_jump(model)
    yield unfound_pulses(tally.sampler.segments.is_complete)
    if not model.events:
        return
    yield from cautions.holds_at_start(model, None)
    yield from cautions.overruns(model, symptoms)
    yield from cautions.endless(model, symptoms)
    for each in tally.sampler.question.statistics:
        if isinstance(each, Count) and np.isfinite(symptoms["countless_from"][:, each.event]).any():
            yield COUNTLESS.caution(
                f"The event “{model.events[each.event].name}” fires again and again at one visit "
                "to its level, so its count grows without end as the steps shrink. Ask whether or "
                "when it first fires, or how long the path stays near the level."
            )
