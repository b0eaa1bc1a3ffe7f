"""This module offers questions that suit a model.

A built-in model has its own, in suggestions.toml. Any other gets them from its events, and from
where a few of its paths go.
"""

import contextlib
import functools
import itertools
import math
import tomllib
from collections.abc import Callable, Iterator
from importlib import resources
from typing import NamedTuple

import numpy as np

from pnsde_core.engine.record import Record
from pnsde_core.language.errors import ModelError
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.language.question.reading import read_question
from pnsde_core.language.show.writing import number_text
from pnsde_core.models.catalogue import text_of
from pnsde_core.questions.plan import default_budget
from pnsde_core.questions.tally import FOR_A_PROBABILITY, SHARE_OF_SIZE
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.solution import Solution, solution_of, stop_times
from pnsde_core.solvers.solver import Solver

# These are empirical. A larger pilot finds better levels and accuracies, and takes longer.
_PILOT_PATHS, _PILOT_TIMES, _PILOT_STEPS, _EPSILON = 32, 64, 2**14, 0.01
_MOST_OFFERED, _MOST_EVENTS = 4, 2
_STEPS_PER_PILOT_STEP = 3  # A question also searches for crossings, and measures its steps' error.
_SHARE_OF_BUDGET = 1 / 6
_PASSING = 0.3  # About this share of the paths should pass a level.
_BELOW = 0.5  # A level lies below the paths only if their maxima vary under this share as much.
_EARLY = 0.4  # Of the span.
_LEAST_AFFORDED = 500  # An accuracy is chosen as if the budget bought at least so many paths.

_ROUNDING = 1e-9  # Paths that differ by less than this share of their size are one path.


class Suggestion(NamedTuple):
    """A suggestion is a question, with a title in plain words."""

    title: str
    question: str
    accuracy: float | None = None  # It is set where the usual accuracy would take too long.


Offer = Callable[..., Suggestion]  # It is `_affordable`, for a known number of paths.


def suggestions(model: TypedModel) -> list[Suggestion]:
    """Return a few questions about the model, of which each takes some seconds to answer."""
    if written := _of_built_in_models().get(model.reading.text):
        return written
    found = []
    for suggestion in _derived(model):
        with contextlib.suppress(ModelError):  # The model may have its own meaning for a word.
            read_question(model, suggestion.question)
            found.append(suggestion)
    return found[:_MOST_OFFERED]


@functools.cache
def _of_built_in_models() -> dict[str, list[Suggestion]]:
    """Return the questions of each built-in model, under the model's text."""
    text = resources.files(__package__).joinpath("suggestions.toml").read_text("utf-8")
    return {
        text_of(name): [Suggestion(title, **entry) for title, entry in entries.items()]
        for name, entries in tomllib.loads(text).items()
    }


def _derived(model: TypedModel) -> Iterator[Suggestion]:
    """Yield questions on the model's events, and on the first coordinate that chance moves."""
    solver = Solver("conditional", tolerance=_EPSILON, max_steps=_PILOT_STEPS)
    problem = Problem(model, solver, _PILOT_TIMES, _PILOT_PATHS, 0, None, None)
    record = problem.one_pass(_EPSILON)
    each_path = _STEPS_PER_PILOT_STEP * max(record.states["steps"].max(axis=1).mean(), 1)
    steps = _SHARE_OF_BUDGET * default_budget(model)
    offer = functools.partial(_affordable, paths=max(steps / each_path, _LEAST_AFFORDED))
    on_events = (
        list(_on_events(solution_of(problem, record), record, offer)) if model.events else []
    )
    yield from on_events

    (whole,) = np.nonzero(~record.losses.lost)
    if not whole.size:
        yield Suggestion(f"{model.names[0]} at the end", model.names[0])
        return
    x = record.states["x"][whole]
    i = int(np.argmax(np.ptp(x, axis=0).max(axis=0) > 0))
    name, x = model.names[i], x[..., i]
    if not on_events:
        # A fast path has its extremes between the reported times.
        yield from _on_a_level(name, [record.every_step(k).x[:, i] for k in whole.tolist()], offer)
    yield offer(f"{name} at the end", name, x[:, -1])
    yield offer(f"{name} on average over time", f"mean({name})", x.mean(axis=1))


def _on_events(pilot: Solution, record: Record, offer: Offer) -> Iterator[Suggestion]:
    """Yield how often and when an event resets a path, and how and when a path is stopped."""
    model, fired = pilot.model, pilot.events
    # One path that never arrives makes a time a mere bound, so all must arrive early.
    early = model.t0 + _EARLY * (model.t1 - model.t0)
    is_countless = np.isfinite(record.totals["countless_from"]).any(axis=0)
    for event in list(itertools.compress(model.events, ~is_countless))[:_MOST_EVENTS]:
        rows, condition = fired[fired["event"] == event.name], event.name
        counts = np.bincount(rows["path"].to_numpy(int), minlength=_PILOT_PATHS)
        first = rows.groupby("path")["t"].min().to_numpy()
        if event.reset and counts.any():
            yield offer(f"How often {condition}", f"count({condition})", counts)
        elif not counts.all():
            yield offer(f"Chance that {condition}", f"count({condition}) > 0")
        if event.reset and counts.all() and first.max() < early:
            yield offer(f"Time until {condition}", f"time({condition})", first)
    if (stops := stop_times(pilot)).max() < math.inf:
        ends = " or ".join(event.name for event in model.events if not event.reset)
        if stops.max() < early:
            yield offer("Time until it stops", f"time({ends})", stops)
        else:
            yield offer("When it stops, or else the span's end", "t", stops)


def _on_a_level(name: str, paths: list[np.ndarray], offer: Offer) -> Iterator[Suggestion]:
    """Yield the chance of passing a round level, above or below where the paths start."""
    highest, lowest = np.array([(x.max(), x.min()) for x in paths]).T
    if highest.std() >= _BELOW * lowest.std():
        extremes, share, words, formula = highest, 1 - _PASSING, "rises above", "max({}) > {}"
    else:
        extremes, share, words, formula = lowest, _PASSING, "falls below", "min({}) < {}"
    if (spread := extremes.std()) > _ROUNDING * np.abs(extremes).max():
        digits = -math.floor(math.log10(spread))
        level = number_text(round(float(np.quantile(extremes, share)), digits) + 0.0)
        yield offer(f"Chance that {name} {words} {level}", formula.format(name, level))


def _affordable(
    title: str, question: str, values: np.ndarray | None = None, *, paths: float
) -> Suggestion:
    """Return the suggestion, with a looser accuracy if so many paths cannot meet the usual one.

    `values` are the question's on the pilot's paths, and None for a probability.
    """
    spread, usual = 0.5, FOR_A_PROBABILITY
    if values is not None:
        spread, usual = values.std(), SHARE_OF_SIZE * np.abs(values).mean()
    reached = 2 * spread / math.sqrt(paths)
    if not usual < reached < math.inf:
        return Suggestion(title, question)
    power = math.floor(math.log10(reached))
    rounded = (float(f"{digit}e{power}") for digit in (1, 2, 5, 10))
    return Suggestion(title, question, next(each for each in rounded if each >= reached))
