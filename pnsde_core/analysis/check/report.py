"""What the model check returns."""

import dataclasses
from typing import Any

import pandas as pd

from pnsde_core.findings import Finding, Judged, as_text, jsonable
from pnsde_core.solvers.solver import Solver, settings_of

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


@dataclasses.dataclass(frozen=True, eq=False)
class Report(Judged):
    """The result of `check`. `print` it for a readable account.

    Attributes:
        findings: By topic: "finite", "reference", "stiffness", "noise", "commutation", "boundary",
            "order", "coverage" and "recommendation".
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

    def to_dict(self) -> dict[str, Any]:
        """The report as JSON can hold it, with None for a number that is not finite."""
        return jsonable(
            {
                "passed": self.passed,
                "tolerance": self.tolerance,
                "solver": self.solver and settings_of(self.solver),
                "steps": self.steps,
                "findings": [dataclasses.asdict(finding) for finding in self.findings.values()],
            }
        )

    def __str__(self) -> str:
        return as_text(self.findings.values(), QUESTIONS)
