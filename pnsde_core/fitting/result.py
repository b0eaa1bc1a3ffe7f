"""This module defines `Fit`, the result of `fit`, and the helpers that pages and plots use."""

import dataclasses
import functools
import math
import textwrap
from collections.abc import Callable
from typing import Any

import pandas as pd

from pnsde_core import validation
from pnsde_core.cautions import warn
from pnsde_core.findings import Finding, HasFindings, as_text, jsonable, warnings_among
from pnsde_core.fitting import model_file, smoothing
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.findings import bias
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.fitting.simulation import forecast, replicas
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import SolverOrName, label, method_of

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
    """A fit holds what `fit` estimated and what it found. `print` it for a readable account.

    Attributes:
        estimates: A table with a row for each parameter, and the columns "estimate" and
            "standard_error". The error is infinite where the data do not determine the parameter.
            A fitted observation noise is named like "noise[x]".
        log_likelihood: The log-likelihood of the later rows given the first, or of all rows with
            start="model". It is on the data's own scale, even where their logarithm is observed.
        model: The model with the estimates as its parameters, and with each input at its mean.
        residuals: A table of each value minus its prediction, in standard deviations. It has the
            rows that count in the likelihood, and a column for each observed coordinate or formula.
        findings: A `Finding` for each of the topics "data", "convergence", "identifiability",
            "density", "start", "bias", "mean", "spread", "level", "autocorrelation" and "tails".
        predictions: A table by time, whose columns are pairs (statistic, coordinate). "predicted"
            and "predicted_std" are given the earlier rows, and include the observation noise.
            "filtered" and "filtered_std" describe the state, given this row too.
        solver: The solver whose transition density was used.
        substeps: The number of its steps over a typical gap between rows.
    """

    estimates: pd.DataFrame
    log_likelihood: float
    model: SDE
    residuals: pd.DataFrame
    findings: dict[str, Finding]
    predictions: pd.DataFrame
    solver: SolverOrName
    substeps: int
    _estimate: Estimate
    _corrections: list[Estimate] = dataclasses.field(default_factory=list, repr=False)

    @property
    def aic(self) -> float:
        """This is Akaike's information criterion. Of fits to the same values, lower is better."""
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    @property
    def time_unit(self) -> str | None:
        """This is the unit of the model's time, such as "day", or None if it is not known."""
        return self._estimate.data.clock.unit

    @functools.cached_property
    def smoothed(self) -> pd.DataFrame:
        """This is the state at each row, given all the rows, by the Rauch–Tung–Striebel smoother.

        It is a table by time, whose columns are pairs (statistic, coordinate). The statistics are
        "mean", "std", and the "lower" and "upper" ends of a 95% band. Unobserved coordinates are
        included. The band has no observation noise, and takes the estimates as exact. A column
        whose logarithm is observed is given as that logarithm.
        """
        return smoothing.table(self._estimate)

    def corrected(self) -> pd.DataFrame:
        """Return a table like `estimates`, without the bias that a Gaussian likelihood leaves.

        The corrected values are those whose simulated series give the estimates that the data gave.
        Where the likelihood is exact, they are the estimates themselves. The first call runs the
        simulations, and raises `ValueError` if it finds no such values.
        """
        return correction_of(self).table()

    def forecast(
        self, times: Any, *, series: Any = None, seed: int = 0, inputs: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Forecast the state at these times, given all the rows, with a 95% band.

        After the last row the band comes from simulated paths. Inside the data it comes from the
        smoother, which fills gaps. It includes the estimates' uncertainty, and no observation
        noise. If the finding "bias" is a warning, it uses the `corrected` estimates.

        Args:
            times: The times to forecast, as numbers or dates like the data's.
            series: The label of the series to forecast, if there are several. By default all are
                forecast, and the table has a column "series".
            seed: The seed of the simulated paths.
            inputs: A table of the inputs after the last row, indexed like the data and with the
                same names for its columns. By default each input goes on as far as the data give
                it, and then keeps its last value, with a warning.

        Returns:
            A table with the columns "t", "coordinate", "mean", "lower" and "upper".
        """
        seed = validation.whole_number("seed", seed, least=0)
        table, cautions = forecast.table(best_estimate(self), times, series, seed, inputs)
        warn(cautions)
        return table

    def model_text(self, *, corrected: bool = False) -> str:
        """Return a model file with the estimates, and the data's start, span and unit of time.

        With `corrected`, it holds the corrected estimates. A model that was written in Python has
        no text, and raises `ValueError`.
        """
        return text_of(self, "fitted", corrected=corrected)

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as a dict that JSON can hold, with None for NaN and infinity."""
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
                "inputs": {n: str(c) for n, c in observations_of(self).input_columns.items()},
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
    """Return the data as the fit took them."""
    return fit._estimate.data


def estimate_of(fit: Fit) -> Estimate:
    """Return the plain estimates, in the form from which they can be simulated."""
    return fit._estimate


def reservations(fit: Fit) -> list[Finding]:
    """Return the notes that bear on the estimates themselves."""
    found = (fit.findings[topic] for topic in ("convergence", "identifiability", "bias"))
    return [finding for finding in found if finding.verdict == "note"]


def is_biased(fit: Fit) -> bool:
    return fit.findings["bias"].verdict == "warning"


def best_estimate(fit: Fit, on_run: Callable[[], object] = lambda: None) -> Estimate:
    """Return the corrected estimates if the plain ones are biased, and otherwise the plain ones."""
    return correction_of(fit, on_run) if is_biased(fit) else fit._estimate


def correction_of(fit: Fit, on_run: Callable[[], object] = lambda: None) -> Estimate:
    """Return the estimates corrected by simulation. They are computed once for each fit."""
    if fit.findings["bias"] == bias.EXACT or not fit._estimate.is_regular.any():
        return fit._estimate
    if not fit._corrections:
        fit._corrections.append(replicas.corrected(fit._estimate, on_run))
    return fit._corrections[0]


def text_of(fit: Fit, suffix: str, *, corrected: bool) -> str:
    """Return the fit as a model file whose title ends in `suffix`."""
    topics = [f.topic for f in warnings_among(fit.findings.values())]
    if not corrected:
        return model_file.text_of(fit._estimate, suffix, topics)
    remaining = [topic for topic in topics if topic != "bias"]
    return model_file.text_of(correction_of(fit), f"{suffix}, corrected", remaining)


def density_name(solver: SolverOrName) -> str:
    """Return the name under which a solver's transition density is shown."""
    return method_of(solver).density or label(solver)


def about(fit: Fit) -> str:
    """Return sentences that give the fit's unit of time, its origin, its inputs and its density."""
    data = observations_of(fit)
    unit = f"{fit.time_unit}s" if fit.time_unit else "the data's own unit"
    inputs = f"Inputs: {', '.join(data.input_columns)}." if data.input_columns else ""
    parts = [
        f"Time is in {unit}.",
        data.about_origin,
        inputs,
        f"Density: {density_name(fit.solver)}.",
    ]
    return " ".join(filter(None, parts))


def as_lines(estimates: pd.DataFrame) -> str:
    """Lay out a table of estimates for a console, with one parameter on each line."""
    width = max(map(len, estimates.index), default=0) + 2
    return "\n".join(f"{name:<{width}}{with_error(*row)}" for name, *row in estimates.itertuples())


def with_error(estimate: float, error: float) -> str:
    """Write "estimate ± error", both rounded to the error's second digit."""
    if not 0 < error < math.inf:
        return f"{estimate:.4g} (not determined)"
    digits = math.floor(math.log10(abs(estimate) or error)) - math.floor(math.log10(error)) + 2
    text = f"{estimate:#.{min(max(digits, 2), 15)}g} ± {error:#.2g}"
    return text.replace(". ", " ").removesuffix(".")  # "#" keeps the zeros, and a bare point too.
