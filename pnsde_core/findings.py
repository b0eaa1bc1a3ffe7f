"""This module defines a finding, the unit in which `check` and `fit` report what they found."""

import dataclasses
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pnsde_core.cautions import Caution

NOTHING = "Nothing to do."  # The next step of a finding that calls for none.


@dataclasses.dataclass(frozen=True)
class Finding:
    """A finding answers one question about a model or a fit, and says what to do about it.

    Attributes:
        topic: The question's short name, which is its key in `Report.findings` or `Fit.findings`.
        verdict: "pass", "note" or "warning". It is "skipped" when the question could not be judged,
            as when an earlier finding rules it out.
        summary: What was measured, in words.
        next_step: What to do about it.
        measured: The numbers behind the summary, by name.
        in_python: What else a program can do about it, by an argument that the dashboard lacks.
    """

    topic: str
    verdict: str
    summary: str
    next_step: str
    measured: dict[str, Any] = dataclasses.field(default_factory=dict)
    in_python: str = ""


class HasFindings:
    """This is the base of the results that carry findings, `Report` and `Fit`."""

    findings: dict[str, Finding]

    @property
    def passed(self) -> bool:
        """This is True if no finding is a warning. Notes and skipped findings do not count."""
        return not warnings_among(self.findings.values())


def split_remedy(message: str) -> tuple[str, str]:
    """Split a message whose last sentence is its remedy into a summary and a next step.

    If the message is a caution, the summary keeps its code.
    """
    summary, _, next_step = message.rpartition(". ")
    if isinstance(message, Caution):
        return message.code.caution(f"{summary}."), next_step
    return f"{summary}.", next_step


def split_remedies(messages: Iterable[str]) -> tuple[list[str], str]:
    """Split one or more messages into their summaries, and a next step with each remedy once."""
    summaries, remedies = zip(*map(split_remedy, messages), strict=True)
    return list(summaries), " ".join(dict.fromkeys(remedies))


def joined(sentences: Sequence[str]) -> str:
    """Join sentences into one summary, which takes the code of the first caution among them."""
    text = " ".join(sentences)
    return next((each.reworded(text) for each in sentences if isinstance(each, Caution)), text)


def listed(names: Sequence[str]) -> str:
    """Join one or more names as a sentence does, as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def warnings_among(findings: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.verdict == "warning"]


def as_text(findings: Iterable[Finding], questions: Mapping[str, str]) -> str:
    """Lay out findings for a console, each under the question that `questions` gives its topic."""
    wrap = textwrap.TextWrapper(88, initial_indent=" " * 10, subsequent_indent=" " * 10).fill
    return "\n\n".join(
        f"{f.verdict.upper():<10}{questions[f.topic]}\n"
        f"{wrap(f.summary)}\n{wrap(' '.join(['Next:', f.next_step, f.in_python]))}"
        for f in findings
    )


def jsonable(value: Any) -> Any:
    """Return a copy that JSON can hold, with plain strings, and None for NaN and infinity."""
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [jsonable(item) for item in value]
    if isinstance(value, Caution):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
