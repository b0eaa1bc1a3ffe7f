"""This module walks a few of an answer's paths again, closely enough to draw them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from pnsde_core.engine.tree.path import Path
from pnsde_core.engine.tree.walker import select
from pnsde_core.language.question.statistics import Count, Ever, FirstTime, Formula
from pnsde_core.models.sde import functions_of
from pnsde_core.questions.answer import Answer, origin_of
from pnsde_core.questions.evaluator import Fate
from pnsde_core.questions.sampler import Sampler
from pnsde_core.questions.watchers import comparisons_in

_STEPS = 400  # A path gets about this many at least, so that it looks as rough as it is.
_BUDGET = 2**17  # The most steps of one path.


class ExamplePath(NamedTuple):
    """An example path ends where it stopped or settled the question, or else with the span.

    A reset has two rows at one time. `crossings` indexes the first, and each row at which one of
    the question's conditions first held. If the question counts a reset, it leaves out the others.
    """

    t: Float[np.ndarray, " rows"]
    x: Float[np.ndarray, "rows d"]
    crossings: Int[np.ndarray, " crossings"]
    value: float  # The question's, or NaN if that is unknown.


def example_paths(answer: Answer, paths: Iterable[int]) -> list[ExamplePath]:
    """Return the answer's paths that have these numbers."""
    request, resolution = origin_of(answer)
    sampler = Sampler(request.model, request.question, request.seed, _BUDGET)
    walked = (sampler.every_step(path, resolution, _STEPS) for path in paths)
    return [_example(sampler, path, resolution.epsilon) for path in walked]


def levels_of(answer: Answer) -> list[Formula]:
    """Return the levels of the question's conditions, and then those of the model's events."""
    request, _ = origin_of(answer)
    passages = (each for each in request.question.statistics if isinstance(each, Ever | FirstTime))
    own = [each.level for passage in passages for each in comparisons_in(passage.condition)]
    return own + [event.level for event in functions_of(request.model).events]


def _example(sampler: Sampler, path: Path, epsilon: float) -> ExamplePath:
    sample = sampler.evaluator.sample(select(path, [-1]), np.zeros(1), epsilon)
    value = float(sample.low[0]) if sample.fate[0] == Fate.KNOWN else np.nan
    is_crossing = np.zeros(len(path.t), bool)
    for time in sampler.evaluator.passage_times(path):
        is_crossing[np.searchsorted(path.t, time).clip(max=len(path.t) - 1)] = True
    t, x = path.t, path.x
    if sampler.model.events:
        has_fired = np.diff(path.state["firings"], axis=0, prepend=0) > 0
        (rows,) = np.nonzero(has_fired.any(axis=1))
        before = path.state["before_firing"][rows, has_fired[rows].argmax(axis=1)]
        is_crossing_there, is_crossing[rows] = is_crossing[rows], False
        t, x = np.insert(t, rows, t[rows]), np.insert(x, rows, before, axis=0)
        counted = [each.event for each in sampler.question.statistics if isinstance(each, Count)]
        is_marked = has_fired[rows][:, counted or slice(None)].any(axis=1)
        is_stop = np.isfinite(path.state["stopped_at"][rows])
        is_crossing = np.insert(is_crossing, rows, is_marked | is_stop | is_crossing_there)
    return ExamplePath(t, x[:, : sampler.model.dimension], np.flatnonzero(is_crossing), value)
