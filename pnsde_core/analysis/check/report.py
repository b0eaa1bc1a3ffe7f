"""What the model check returns."""

import dataclasses
import math
import textwrap
from typing import Any

import pandas as pd

from pnsde_core.solvers.solver import Solver

QUESTIONS = {
    "finite": "Do paths stay finite?",
    "reference": "Can errors along a path be judged?",
    "stiffness": "Is the model stiff?",
    "noise": "Where does the noise reach?",
    "commutation": "Do the noises commute?",
    "boundary": "Does the state reach a boundary?",
    "order": "How fast does the error fall?",
    "coverage": "Does the 95% band cover the truth?",
    "recommendation": "Which solver, and which step?",
}


@dataclasses.dataclass(frozen=True)
class Finding:
    """One question's answer.

    Attributes:
        topic: "finite", "reference", "stiffness", "noise", "commutation", "boundary", "order",
            "coverage" or "recommendation".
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


@dataclasses.dataclass(frozen=True, eq=False)
class Report:
    """The result of `check`. `print` it for a readable account.

    Attributes:
        findings: The findings, by topic.
        tolerance: The error that was asked for, as a share of each coordinate's scale.
        solver: The recommended solver, or None if no run met the tolerance.
        steps: The fewest steps at which it met the tolerance, or None.
        errors: The error at each step size tried, with the columns linearisation ("none" for
            the conditional solver), steps, h, error and algorithm. An error is NaN where the
            solver diverged.
    """

    findings: dict[str, Finding]
    tolerance: float
    solver: Solver | None
    steps: int | None
    errors: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether there is no warning."""
        return all(finding.verdict != "warning" for finding in self.findings.values())

    def to_dict(self) -> dict[str, Any]:
        """The report as JSON can hold it, with None for a number that is not finite."""
        return _jsonable(
            {
                "passed": self.passed,
                "tolerance": self.tolerance,
                "solver": self.solver and dataclasses.asdict(self.solver),
                "steps": self.steps,
                "findings": [dataclasses.asdict(finding) for finding in self.findings.values()],
            }
        )

    def __str__(self) -> str:
        wrap = textwrap.TextWrapper(88, initial_indent=" " * 10, subsequent_indent=" " * 10).fill
        return "\n\n".join(
            f"{f.verdict.upper():<10}{QUESTIONS[f.topic]}\n"
            f"{wrap(f.summary)}\n{wrap('Next: ' + f.next_step)}"
            for f in self.findings.values()
        )


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
