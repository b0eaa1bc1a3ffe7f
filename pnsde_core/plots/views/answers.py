"""These views draw the answer to a question."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pnsde_core import validation
from pnsde_core.models.sde import SDE
from pnsde_core.plots.charts.answers import MOST_VALUED_PATHS, answer_chart, sweep_chart
from pnsde_core.plots.views.view import Drawing, Options, Subject, view, warnings_in
from pnsde_core.plots.words import number
from pnsde_core.questions.answer import Answer, cautions_of, over
from pnsde_core.questions.examples import ExamplePath, example_paths

# These are empirical.
_PATHS_OF_A_PROBABILITY = 6
_MOST_CROSSINGS = 14  # Paths that are reset more often than this together would hide each other.


class Illustrated(NamedTuple):
    """This is an answer, with a few of its paths in full."""

    answer: Answer
    paths: list[ExamplePath]


class Sweep(NamedTuple):
    """A sweep holds the answer for each of some values of one parameter."""

    name: str
    values: Sequence[float]
    answers: Sequence[Answer]


def illustrated(answer: Answer) -> Illustrated:
    """Solve the few paths that the answer's figure shows.

    They are the first ones. For a probability, some make way for outcomes that they lack.
    """
    if not answer.is_probability:
        paths = example_paths(answer, range(MOST_VALUED_PATHS))
        crossings = np.cumsum([len(path.crossings) for path in paths])
        return Illustrated(answer, paths[: max(1, int(np.sum(crossings <= _MOST_CROSSINGS)))])
    count = _PATHS_OF_A_PROBABILITY
    _, firsts = np.unique(answer.samples, return_index=True)
    chosen = sorted([*firsts, *np.setdiff1d(range(count), firsts)][:count])
    return Illustrated(answer, example_paths(answer, map(int, chosen)))


def swept(answer: Answer, name: str, values: Any) -> Sweep:
    """Ask the question again for each value of a parameter, on the same Brownian paths."""
    points = np.unique(validation.finite_array(name, values)).tolist()
    if not points:
        raise ValueError(f"over has no values for {name}. Give at least one.")
    return Sweep(name, points, list(over(answer, name, points)))


def usual_coordinate(model: SDE, question: str) -> str:
    """Return the first coordinate that the question names, or else the model's first."""
    words = re.findall(r"[^\W\d]\w*′*", question.replace("'", "′"))
    return next((word for word in words if word in model.names), model.names[0])


@view("distribution", Subject.ANSWER)
def distribution(subject: Illustrated, options: Options) -> Drawing[Answer]:
    """Draw the distribution of the paths' values, and a few paths with their crossings."""
    answer, paths = subject
    names = answer.model.names
    usual = names.index(usual_coordinate(answer.model, answer.question))
    i = options.index(names) if options.coordinates else usual
    return Drawing(answer_chart(answer, paths, i), answer, warnings_in(answer))


@view("sweep", Subject.SWEEP)
def sweep(subject: Sweep, options: Options) -> Drawing[Sweep]:
    """Draw the answer across one parameter, with its interval."""
    name, values, answers = subject
    cautions = [
        caution.about(f"the answer for {name} = {number(value)}")
        for value, answer in zip(values, answers, strict=True)
        for caution in cautions_of(answer)
    ]
    return Drawing(sweep_chart(*subject), subject, cautions)
