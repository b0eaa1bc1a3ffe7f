"""A report is what the model check returns."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pnsde_core.analysis.check.scores import Score
from pnsde_core.analysis.check.statistics import Statistics
from pnsde_core.findings import Finding, HasFindings, as_text, jsonable
from pnsde_core.solvers.solver import Solver, method_of, settings_of

QUESTIONS = {
    "finite": "Do paths stay finite?",
    "reference": "Until when can one path be trusted?",
    "stiffness": "Is the model stiff?",
    "noise": "Where does the noise reach?",
    "commutation": "Do the noises commute?",
    "boundary": "Does the state reach a boundary?",
    "events": "What do the events do?",
    "order": "How fast does the error fall?",
    "coverage": "Does the 95% band cover the truth?",
    "recommendation": "Which solver, and which step?",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Report(HasFindings):
    """A report is the result of `check`. `print` it for a readable account.

    Attributes:
        findings: By topic: "finite", "reference", "stiffness", "noise", "commutation", "boundary",
            "order", "coverage" and "recommendation". A model with events has "events" too.
        tolerance: The error that was asked for, as a share of each coordinate's scale.
        solver: The cheapest solver that met it, or None. Where one path can be trusted only up to
            a horizon, "reference" is a warning, and this solver is good for statistics after it.
            With a prior of order 3, it has the η that was fitted for these steps.
        steps: What to give `solve` with it, or None.
        errors: A table with a row for each run that was tried. The column error is a share of the
            scale, and NaN where the solver diverged. The columns algorithm, linearisation,
            tolerance and order name the solver: the linearisation is "none" for the conditional
            solver, and the tolerance is NaN on equal steps. The order is the prior's, and a filter
            of order 1 is drift-only. The columns steps and h give the grid or, with a tolerance,
            the means over paths.
    """

    findings: dict[str, Finding]
    tolerance: float
    solver: Solver | None
    steps: int | None
    errors: pd.DataFrame
    _statistics: Statistics | None = dataclasses.field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the report as JSON can hold it, with None for a number that is not finite."""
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


def error_table(scores: Sequence[Score], span: float) -> pd.DataFrame:
    """Return the table for `Report.errors`."""
    rows = [
        (
            score.solver.linearisation if method_of(score.solver).is_filter else "none",
            round(score.mean_steps),
            span / score.mean_steps,
            score.error if np.isfinite(score.errors).all() else np.nan,
            score.solver.algorithm,
            score.solver.tolerance or np.nan,
            score.solver.order,
        )
        for score in scores
    ]
    columns = "linearisation steps h error algorithm tolerance order"
    return pd.DataFrame(rows, columns=columns.split())
