"""This module answers the question that the settings ask, within the page's budget."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import streamlit as st

from pages.runtime import cache
from pages.state.settings import ModelChoice, Settings
from pnsde_core.analysis.cost import require_compilable
from pnsde_core.models.sde import SDE
from pnsde_core.plots.views.answers import Illustrated, Sweep, illustrated
from pnsde_core.questions import ask
from pnsde_core.questions.answer import Answer
from pnsde_core.questions.plan import default_budget
from pnsde_core.questions.suggestions import Suggestion, suggestions
from pnsde_core.solvers.solver import CONDITIONAL

# These are empirical. A sweep has this many values, each to this many times the answer's accuracy,
# so that it takes about as long as the answer did.
_SWEPT_VALUES, _SWEEP_LOOSENESS = 7, 2.5
_SPREADS = 0.5, 0.25, 0.1  # A sweep goes the first of these shares either way that the model takes.

Progress = Callable[[float, Answer], object]  # It gets the share that is done, and the last answer.

# An answer holds the value of each of its paths, which can be megabytes.
_cached = st.cache_data(max_entries=256, max_size="96MiB", show_spinner=False)


class Asked(NamedTuple):
    """This holds the arguments of `pn.ask`, in plain values."""

    choice: ModelChoice
    question: str
    accuracy: float | None
    seed: int
    max_steps: int | None = None  # The library's own budget is half a minute's work or so.


def on_offer(choice: ModelChoice) -> list[Suggestion]:
    """Return the questions that suit the model, or raise if it is too long to compile.

    They are for the model as it was written, so that a level holds still while a parameter moves.
    """
    require_compilable(choice.as_written, CONDITIONAL)
    return cache.of_model(suggestions, choice._replace(params=(), t0=None, t1=None))


def asked(settings: Settings) -> Asked:
    """Return the chosen question, or else the first on offer.

    A question on offer comes with its own accuracy, unless the user has chosen one.
    """
    choice, asking = settings.choice, settings.asking
    accuracies = {each.question: each.accuracy for each in on_offer(choice)}
    question = asking.question or next(iter(accuracies), choice.as_written.names[0])
    accuracy = asking.within or accuracies.get(question)
    return Asked(choice, question, accuracy, settings.solving.seed)


def answer(request: Asked, progress: Progress | None = None) -> Illustrated:
    """Return the answer with a few of its paths."""
    return _answer(request, _unrecorded(progress))


def for_a_sweep(request: Asked, found: Answer) -> Asked:
    """Return the looser and cheaper request that a sweep repeats, given the answer to `request`."""
    accuracy = float(f"{_SWEEP_LOOSENESS * found.accuracy:.2g}")
    return request._replace(
        accuracy=accuracy if 0 < accuracy < np.inf else None,
        max_steps=default_budget(found.model) // _SWEPT_VALUES,
    )


def swept_range(settings: Settings) -> tuple[float, float]:
    """Return the chosen ends of the sweep, or else two on either side of the parameter's value."""
    model, name = settings.choice.build(), settings.asking.across
    if between := settings.asking.between:
        return between[0], between[1]
    value = model.params[name]
    for spread in _SPREADS:
        low, high = (_rounded(value + sign * spread * (abs(value) or 1)) for sign in (-1, 1))
        with contextlib.suppress(ValueError):
            model.with_params(**{name: low}).with_params(**{name: high})
            break
    return low, high


def sweep(
    request: Asked, name: str, ends: tuple[float, float], progress: Progress | None = None
) -> Sweep:
    """Return the answers for evenly spaced values of a parameter, from one end to the other."""
    values = sorted(set(map(_rounded, np.linspace(*ends, _SWEPT_VALUES))))
    return _sweep(request, name, values, _unrecorded(progress))


@_cached
def _answer(request: Asked, _progress: Progress) -> Illustrated:
    with cache.STUDY_TURN:
        for found in _running(request, request.choice.build()):
            _progress(found.share_done, found)  # A change of control interrupts the run here.
        return illustrated(found)


@_cached
def _sweep(request: Asked, name: str, values: list[float], _progress: Progress) -> Sweep:
    models, answers = [request.choice.build().with_params(**{name: v}) for v in values], []
    with cache.STUDY_TURN:
        for k, model in enumerate(models):
            for found in _running(request, model):
                _progress((k + found.share_done) / len(models), found)
            answers.append(found)
    return Sweep(name, values, answers)


def _running(request: Asked, model: SDE) -> Iterator[Answer]:
    _, question, accuracy, seed, max_steps = request
    return ask.answers(model, question, accuracy=accuracy, seed=seed, max_steps=max_steps)


def _unrecorded(progress: Progress | None) -> Progress:
    """Have `progress` draw outside the cache, which would replay each running answer on a hit."""
    context = contextvars.copy_context()
    return lambda share, so_far: progress and context.run(progress, share, so_far)


def _rounded(value: float) -> float:
    return float(f"{value:.12g}")
