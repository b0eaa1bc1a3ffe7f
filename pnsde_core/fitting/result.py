"""What a fit returns."""

import dataclasses
import math
import textwrap
from typing import Any

import pandas as pd

from pnsde_core.findings import Finding, Judged, as_text, jsonable
from pnsde_core.fitting.observations import Observations
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import Contender, label, method_of

QUESTIONS = {
    "data": "Do the data suit a fit?",
    "convergence": "Did the optimiser converge?",
    "identifiability": "Do the data determine each parameter?",
    "density": "Is the transition density fine enough?",
    "mean": "Are the predictions unbiased?",
    "spread": "Is the noise of the right size?",
    "level": "Is the noise right at every level?",
    "autocorrelation": "Are the residuals independent?",
    "tails": "Are large residuals as rare as they should be?",
}
CAVEAT = (
    "The likelihood is exact for a linear model with additive noise, and a quasi-likelihood "
    "otherwise. The standard errors assume that the model is right."
)


@dataclasses.dataclass(frozen=True, eq=False)
class Fit(Judged):
    """The result of `fit`. `print` it for a readable account.

    Attributes:
        estimates: By parameter: estimate and standard_error, which is infinite where the data do
            not determine it. A fitted observation noise is named noise[x].
        log_likelihood: Of all rows but the first, given the first.
        model: The model with the estimates.
        residuals: By time from the second row on, and by observed coordinate: each value minus its
            prediction, in standard deviations.
        findings: By topic: "data", "convergence", "identifiability", "density", "mean", "spread",
            "level", "autocorrelation" and "tails".
        predictions: By time, with columns (statistic, coordinate). "predicted" and "predicted_std"
            are given the earlier rows, with observation noise. "filtered" and "filtered_std" are
            the state given this row too.
        solver: Whose transition density was used.
        substeps: Its steps over a typical gap between rows.
    """

    estimates: pd.DataFrame
    log_likelihood: float
    model: SDE
    residuals: pd.DataFrame
    findings: dict[str, Finding]
    predictions: pd.DataFrame
    solver: Contender
    substeps: int
    _seen: Observations

    @property
    def aic(self) -> float:
        """Akaike's criterion. Among fits to the same values, lower is better."""
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    @property
    def time_unit(self) -> str | None:
        return self._seen.time_unit

    def to_dict(self) -> dict[str, Any]:
        """The fit as JSON can hold it, with None for a number that is not finite."""
        return jsonable(
            {
                "passed": self.passed,
                "estimates": self.estimates.to_dict("index"),
                "log_likelihood": self.log_likelihood,
                "aic": self.aic,
                "time_unit": self.time_unit,
                "columns": {name: str(column) for name, column in self._seen.columns.items()},
                "density": density_name(self.solver),
                "substeps": self.substeps,
                "caveat": CAVEAT,
                "findings": [dataclasses.asdict(finding) for finding in self.findings.values()],
            }
        )

    def __str__(self) -> str:
        width = max(map(len, self.estimates.index), default=0) + 2
        rows = [f"{name:<{width}}{with_error(*row)}" for name, *row in self.estimates.itertuples()]
        totals = f"Log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}. {about(self)}"
        parts = ["\n".join(rows), textwrap.fill(f"{totals} {CAVEAT}", 88)]
        return "\n\n".join(filter(None, [*parts, as_text(self.findings.values(), QUESTIONS)]))


def seen_by(fit: Fit) -> Observations:
    return fit._seen


def density_name(solver: Contender) -> str:
    return method_of(solver).density or label(solver)


def about(fit: Fit) -> str:
    unit = f"{fit.time_unit}s" if fit.time_unit else "the data's own unit"
    return f"Time is in {unit}. Density: {density_name(fit.solver)}."


def with_error(estimate: float, error: float) -> str:
    """Both to the error's second digit."""
    if not 0 < error < math.inf:
        return f"{estimate:.4g} (not determined)"
    digits = math.floor(math.log10(abs(estimate) or error)) - math.floor(math.log10(error)) + 2
    return f"{estimate:#.{min(max(digits, 2), 15)}g} ± {error:#.2g}".replace(
        ". ", " "
    ).removesuffix(".")
