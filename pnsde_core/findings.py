"""One question's answer, as the model check and the fit give it."""

import dataclasses
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

NOTHING = "Nothing to do."


@dataclasses.dataclass(frozen=True)
class Finding:
    """One question's answer.

    Attributes:
        topic: Its key in `Report.findings` or `Fit.findings`.
        verdict: "pass", "note", "warning", or "skipped" when an earlier finding rules it out.
        summary: What was measured, in words.
        next_step: What to do about it.
        measured: The numbers behind the summary.
    """

    topic: str
    verdict: str
    summary: str
    next_step: str
    measured: dict[str, Any] = dataclasses.field(default_factory=dict)


class Judged:
    """A result that has findings."""

    findings: dict[str, Finding]

    @property
    def passed(self) -> bool:
        """Whether there is no warning."""
        return not warnings_among(self.findings.values())


def parted(message: str) -> tuple[str, str]:
    """A message that ends on its remedy, as a summary and a next step."""
    summary, _, next_step = message.rpartition(". ")
    return f"{summary}.", next_step


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def warnings_among(findings: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.verdict == "warning"]


def as_text(findings: Iterable[Finding], questions: Mapping[str, str]) -> str:
    wrap = textwrap.TextWrapper(88, initial_indent=" " * 10, subsequent_indent=" " * 10).fill
    return "\n\n".join(
        f"{f.verdict.upper():<10}{questions[f.topic]}\n"
        f"{wrap(f.summary)}\n{wrap('Next: ' + f.next_step)}"
        for f in findings
    )


def jsonable(value: Any) -> Any:
    """With None for a number that is not finite."""
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
