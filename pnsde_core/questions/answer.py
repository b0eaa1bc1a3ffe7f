"""This module holds what `ask` returns, and asks the same question across a parameter."""

import collections
import dataclasses
import math
import reprlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Float

from pnsde_core import validation
from pnsde_core.cautions import Caution, warn
from pnsde_core.compiler.tracers import is_key
from pnsde_core.engine.randomness import Seed
from pnsde_core.findings import Finding, HasFindings, as_text, jsonable, warnings_among
from pnsde_core.language.question.reading import Question, read_question
from pnsde_core.models.sde import SDE
from pnsde_core.questions.findings import TOPICS, findings_of
from pnsde_core.questions.plan import tallies
from pnsde_core.questions.sampler import Resolution
from pnsde_core.questions.tally import Tally
from pnsde_core.questions.wording import in_words
from pnsde_core.solvers.tolerance.progress import bar


@dataclasses.dataclass(frozen=True)
class Request:
    """A request is the checked arguments of `ask`."""

    model: SDE
    question: Question
    accuracy: float | None
    seed: Seed
    budget: int


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Answer(HasFindings):
    """An `Answer` is a question's mean over paths, with a 95% interval. `print` it to read it.

    Attributes:
        value: The mean. It is NaN if the answer is only a bound.
        lower: The interval's lower end. It allows for the sampling error, for the steps' error and
            for any value that the unknown paths could have, so it may be infinite.
        upper: Its upper end.
        sampling_error: The part of the half-width that more paths would shrink.
        step_error: The part that shorter steps would shrink.
        accuracy: The half-width that was aimed for.
        samples: Each path's value, (N,). It is NaN where that is unknown, as for a path that was
            lost or has not arrived. Their mean lacks the small correction for the steps' error.
        steps: The steps that all the paths took.
        share_done: 1, except in the running answers that `progress` gets.
        findings: By topic: "paths", "accuracy", "spread" and "model".
    """

    value: float
    lower: float
    upper: float
    sampling_error: float
    step_error: float
    accuracy: float
    samples: Float[np.ndarray, " paths"]
    steps: int
    share_done: float
    findings: dict[str, Finding]
    _request: Request
    _resolution: Resolution

    @property
    def model(self) -> SDE:
        """This is the SDE that was asked."""
        return self._request.model

    @property
    def question(self) -> str:
        """This is the question's text."""
        return self._request.question.text

    @property
    def seed(self) -> Seed:
        """This is the seed of the Brownian paths."""
        return self._request.seed

    @property
    def is_probability(self) -> bool:
        """This says whether the question is 1 or 0 on each path."""
        return self._request.question.is_probability

    @property
    def is_bound(self) -> bool:
        """This says whether unknown paths leave only `lower` and `upper`, and no value."""
        return math.isnan(self.value)

    @property
    def unknown(self) -> int:
        """This counts the paths whose value is unknown."""
        return int(np.isnan(self.samples).sum())

    @property
    def sentence(self) -> str:
        """This is the answer in words, rounded to its error."""
        return f"The {'chance' if self.is_probability else 'mean'} is {self._in_words}."

    @property
    def _in_words(self) -> str:
        return in_words(self.value, self.lower, self.upper, self.sampling_error + self.step_error)

    def over(self, /, **values: ArrayLike) -> pd.DataFrame:
        """Ask again for each value of one parameter, as in `over(sigma=[0.2, 0.4])`.

        The answers share their Brownian paths, so their errors are alike and a trend shows clearly.
        Each has the accuracy and the budget that this one was asked for, and warns as `ask` does.

        Returns:
            A table with the columns: the parameter's name, value, lower and upper.
        """
        if len(values) != 1:
            raise ValueError(
                "over takes one parameter with its values, as in over(sigma=[0.2, 0.4]); got "
                f"{reprlib.repr(values)}."
            )
        ((name, given),) = values.items()
        points = np.atleast_1d(validation.finite_array(name, given))
        if points.ndim != 1 or not points.size:
            raise ValueError(f"{name} must be a flat list of values; got the shape {points.shape}.")
        rows: list[tuple[float, ...]] = []
        with bar() as draw:
            for point, answer in zip(points, over(self, name, points.tolist()), strict=True):
                warn(
                    each.about(f"the answer for {name} = {point:g}") for each in cautions_of(answer)
                )
                rows.append((point, answer.value, answer.lower, answer.upper))
                draw(f"Asking over {name}", len(rows) / len(points))
        columns = ["value", "lower", "upper"]
        return pd.DataFrame(rows, columns=[f"{name}_" if name in columns else name, *columns])

    def to_dict(self) -> dict[str, Any]:
        """Return the answer as JSON can hold it, with None for a number that is not finite."""
        names = "question sentence value lower upper sampling_error step_error accuracy"
        fields = {name: getattr(self, name) for name in names.split()}
        fields |= {"is_probability": self.is_probability, "is_bound": self.is_bound}
        fields |= {"paths": len(self.samples), "unknown": self.unknown, "steps": self.steps}
        findings = {topic: dataclasses.asdict(each) for topic, each in self.findings.items()}
        seed = None if is_key(self.seed) else self.seed
        return jsonable(fields | {"seed": seed, "passed": self.passed, "findings": findings})

    def __str__(self) -> str:
        return f"{self.question}\n{self.sentence}\n\n{as_text(self.findings.values(), TOPICS)}"

    def __repr__(self) -> str:
        return f"Answer({self.question!r}: {self._in_words}, paths={len(self.samples)})"


def answers_to(request: Request) -> Iterator[Answer]:
    """Yield a running answer after each batch of paths. The last is the result."""
    found = tallies(request.model, request.question, request.accuracy, request.seed, request.budget)
    return (_answer_of(request, tally, share) for tally, share in found)


def over(answer: Answer, name: str, values: Iterable[float]) -> Iterator[Answer]:
    """Yield the answer for each value of a parameter. Every value is checked before the first."""
    request = answer._request
    models = [answer.model.with_params(**{name: value}) for value in values]
    # What count(x > 1) names, or whether x(T) is in the span, depends on the parameters.
    for model, question in [(each, read_question(each, answer.question)) for each in models]:
        again = dataclasses.replace(request, model=model, question=question)
        yield collections.deque(answers_to(again), 1).pop()


def origin_of(answer: Answer) -> tuple[Request, Resolution]:
    """Return what it takes to walk an answer's paths again."""
    return answer._request, answer._resolution


def cautions_of(answer: Answer) -> Iterator[Caution]:
    """Yield each of the answer's warnings, with its remedy."""
    for finding in warnings_among(answer.findings.values()):
        assert isinstance(finding.summary, Caution)
        text = f"{finding.summary} {finding.next_step}"
        yield finding.summary.code.caution(text, in_python=finding.in_python)


def _answer_of(request: Request, tally: Tally, share: float) -> Answer:
    low, high = tally.ends
    least, most = (0.0, 1.0) if request.question.is_probability else (-math.inf, math.inf)
    return Answer(
        value=math.nan if tally.is_bound else low.mean + (high.mean - low.mean) / 2,
        lower=max(min(low.lower, high.lower), least),
        upper=min(max(low.upper, high.upper), most),
        sampling_error=tally.sampling_error,
        step_error=tally.step_error,
        accuracy=tally.accuracy,
        samples=tally.values,
        steps=tally.steps,
        share_done=share,
        findings=findings_of(tally, is_final=share == 1),
        _request=request,
        _resolution=tally.resolution,
    )
