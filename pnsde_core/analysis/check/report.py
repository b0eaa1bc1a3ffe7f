"""What the model check returns."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from pnsde_core.analysis.check.statistics import Statistics
from pnsde_core.analysis.check.survey import Score
from pnsde_core.findings import Finding, Judged, as_text, jsonable
from pnsde_core.solvers.solver import Solver, method_of, settings_of

QUESTIONS = {
    "finite": "Do paths stay finite?",
    "reference": "Until when can one path be trusted?",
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
        solver: The cheapest solver that met it, or None. Where one path can be trusted only up to
            a horizon, "reference" is a warning, and this solver is good for statistics after it.
        steps: What to give `solve` with it, or None.
        errors: The error of each run, with the columns linearisation ("none" for the conditional
            solver), steps, h, error, algorithm and tolerance (NaN on equal steps; with one, steps
            and h are means). An error is NaN where the solver diverged.
    """

    findings: dict[str, Finding]
    tolerance: float
    solver: Solver | None
    steps: int | None
    errors: pd.DataFrame
    _statistics: Statistics | None = dataclasses.field(default=None, repr=False)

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


def error_table(trials: list[Score], span: float) -> pd.DataFrame:
    rows = [
        (
            solver.linearisation if method_of(solver).is_filter else "none",
            round(taken),
            span / taken,
            errors.max() if np.isfinite(errors).all() else np.nan,
            solver.algorithm,
            solver.tolerance or np.nan,
        )
        for solver, _, taken, errors, *_ in trials
    ]
    return pd.DataFrame(rows, columns="linearisation steps h error algorithm tolerance".split())
