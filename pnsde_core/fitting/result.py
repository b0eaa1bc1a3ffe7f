"""What a fit returns."""

import dataclasses
import math
import textwrap
from collections.abc import Callable
from typing import Any

import pandas as pd

from pnsde_core import validation
from pnsde_core.findings import Finding, HasFindings, as_text, jsonable, warnings_among
from pnsde_core.fitting import model_file
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.findings import bias
from pnsde_core.fitting.inputs.observations import Observations
from pnsde_core.fitting.simulation import forecast, replicas
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import Contender, label, method_of

QUESTIONS = {
    "data": "Do the data suit a fit?",
    "convergence": "Did the optimiser converge?",
    "identifiability": "Do the data determine each parameter?",
    "density": "Is the transition density fine enough?",
    "start": "Do the data bear out the model's start?",
    "bias": "Is a Gaussian likelihood good enough?",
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
class Fit(HasFindings):
    """The result of `fit`. `print` it for a readable account.

    Attributes:
        estimates: By parameter: estimate and standard_error, which is infinite where the data do
            not determine it. A fitted observation noise is named noise[x].
        log_likelihood: Of all rows but the first, given the first, or with start="model" of all.
            It is on the data's own scale, also where their logarithm is observed.
        model: The model with the estimates.
        residuals: For the rows that count, by observed coordinate or formula: each value minus its
            prediction, in standard deviations.
        findings: By topic: "data", "convergence", "identifiability", "density", "start",
            "bias", "mean", "spread", "level", "autocorrelation" and "tails".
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
    _estimate: Estimate
    _corrections: list[Estimate] = dataclasses.field(default_factory=list, repr=False)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Among fits to the same values, lower is better."""
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    @property
    def time_unit(self) -> str | None:
        return self._estimate.seen.clock.unit

    def corrected(self) -> pd.DataFrame:
        """Like `estimates`, without the bias that a Gaussian likelihood leaves.

        These are the values whose simulated series give the estimates that the data gave. Where the
        likelihood is exact, they are the estimates themselves.
        """
        return correction_of(self).table()

    def forecast(self, times: Any, *, series: Any = None, seed: int = 0) -> pd.DataFrame:
        """The state after the last row, with the columns t, coordinate, mean, lower and upper.

        The 95% band is from simulated paths. It includes the estimates' uncertainty, and no
        observation noise. If the finding "bias" warns, the paths use the `corrected` estimates.

        Args:
            times: Numbers or dates, like the data's.
            series: Of several series, the one to forecast. By default all, in a column "series".
            seed: Fixes the paths.
        """
        seed = validation.whole_number("seed", seed, least=0)
        return forecast.table(best_estimate(self), times, series, seed)

    def model_text(self, *, corrected: bool = False) -> str:
        """A model file with the estimates, and the data's start, span and unit of time."""
        return text_of(self, "fitted", corrected=corrected)

    def to_dict(self) -> dict[str, Any]:
        """The fit as JSON can hold it, with None for a number that is not finite."""
        return jsonable(
            {
                "passed": self.passed,
                "estimates": self.estimates.to_dict("index"),
                "log_likelihood": self.log_likelihood,
                "aic": self.aic,
                "time_unit": self.time_unit,
                "columns": {
                    n: str(each.column) for n, each in observations_of(self).measures.items()
                },
                "density": density_name(self.solver),
                "substeps": self.substeps,
                "caveat": CAVEAT,
                "findings": [dataclasses.asdict(finding) for finding in self.findings.values()],
            }
        )

    def __str__(self) -> str:
        totals = f"Log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}. {about(self)}"
        parts = [as_lines(self.estimates), textwrap.fill(f"{totals} {CAVEAT}", 88)]
        return "\n\n".join(filter(None, [*parts, as_text(self.findings.values(), QUESTIONS)]))


def observations_of(fit: Fit) -> Observations:
    return fit._estimate.seen


seen_by = observations_of  # SHIM: use observations_of


def estimate_of(fit: Fit) -> Estimate:
    return fit._estimate


def reservations(fit: Fit) -> list[Finding]:
    """The notes that bear on the estimates themselves."""
    found = (fit.findings[topic] for topic in ("convergence", "identifiability", "bias"))
    return [finding for finding in found if finding.verdict == "note"]


def is_biased(fit: Fit) -> bool:
    return fit.findings["bias"].verdict == "warning"


def best_estimate(fit: Fit, tick: Callable[[], object] = lambda: None) -> Estimate:
    return correction_of(fit, tick) if is_biased(fit) else fit._estimate


def correction_of(fit: Fit, tick: Callable[[], object] = lambda: None) -> Estimate:
    if fit.findings["bias"] == bias.EXACT or not fit._estimate.is_regular.any():
        return fit._estimate
    if not fit._corrections:
        fit._corrections.append(replicas.corrected(fit._estimate, tick))
    return fit._corrections[0]


def text_of(fit: Fit, suffix: str, *, corrected: bool) -> str:
    topics = [f.topic for f in warnings_among(fit.findings.values())]
    if not corrected:
        return model_file.text_of(fit._estimate, suffix, topics)
    left = [topic for topic in topics if topic != "bias"]
    return model_file.text_of(correction_of(fit), f"{suffix}, corrected", left)


def density_name(solver: Contender) -> str:
    return method_of(solver).density or label(solver)


def about(fit: Fit) -> str:
    unit = f"{fit.time_unit}s" if fit.time_unit else "the data's own unit"
    return f"Time is in {unit}. Density: {density_name(fit.solver)}."


def as_lines(estimates: pd.DataFrame) -> str:
    width = max(map(len, estimates.index), default=0) + 2
    return "\n".join(f"{name:<{width}}{with_error(*row)}" for name, *row in estimates.itertuples())


def with_error(estimate: float, error: float) -> str:
    """Both to the error's second digit."""
    if not 0 < error < math.inf:
        return f"{estimate:.4g} (not determined)"
    digits = math.floor(math.log10(abs(estimate) or error)) - math.floor(math.log10(error)) + 2
    return f"{estimate:#.{min(max(digits, 2), 15)}g} ± {error:#.2g}".replace(
        ". ", " "
    ).removesuffix(".")
