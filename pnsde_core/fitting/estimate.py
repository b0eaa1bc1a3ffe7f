"""This module holds a fit's estimates in the form from which the model can be simulated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from pnsde_core.fitting.filtering import Filter
from pnsde_core.fitting.likelihood import Likelihood
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.fitting.problem.unknowns import Candidate, Unknowns
from pnsde_core.fitting.uncertainty import Uncertainty
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import SolverOrName


class Estimate(NamedTuple):
    """An estimate is the point `u` that a fit found, with all that is needed to use it again.

    `u` is in the optimiser's coordinates, which `unknowns` turns into the parameters' values.
    """

    unknowns: Unknowns
    data: Observations
    solver: SolverOrName
    substeps: int
    u: Float[np.ndarray, " p"]
    uncertainty: Uncertainty

    @property
    def candidate(self) -> Candidate:
        """This is the model and the observation noise at the estimates."""
        return self.unknowns.candidate(self.u)

    @property
    def covariance(self) -> Float[np.ndarray, "p p"]:
        """This is the covariance of `u`, in the directions that the data determine."""
        return self.uncertainty.covariance

    @property
    def is_regular(self) -> Bool[np.ndarray, " p"]:
        """This marks the unknowns whose error is valid: determined, and not at an edge or 0."""
        on_boundary = self.uncertainty.at_edge + self.uncertainty.at_zero
        return np.isfinite(self.errors) & ~np.isin(self.unknowns.names, on_boundary)

    @property
    def errors(self) -> Float[np.ndarray, " p"]:
        """These are the standard errors of `u`. They are infinite for an undetermined unknown."""
        return np.where(self.uncertainty.is_determined, np.sqrt(np.diag(self.covariance)), np.inf)

    def table(self) -> pd.DataFrame:
        """Return each parameter's estimate and standard error, in the model's own units."""
        values, names = self.unknowns.values(self.u), self.unknowns.names
        is_noise = [name.startswith("noise[") for name in names]
        return pd.DataFrame(
            {
                "estimate": np.where(is_noise, np.abs(values), values),
                "standard_error": self.errors * self.unknowns.slopes(self.u),
            },
            pd.Index(names, name="parameter"),
        )

    def likelihood(self, on_run: Callable[[], object] = lambda: None) -> Likelihood:
        """Return the likelihood that was maximised. It calls `on_run` before each run."""
        filter = Filter(self.unknowns.model, self.solver, self.data, self.substeps)
        return Likelihood(filter, self.unknowns, on_run)

    def model_for_series(self, k: int) -> SDE:
        """Return the fitted model, with the start and the span of series k.

        It holds each input at its mean.
        """
        series, model = self.data.series[k], self.candidate.by_series[k]
        t0, t = self.data.start_time(series), self.data.t[series.rows]
        if t0 == t[0]:
            x0 = self.likelihood().filter.initial_state(self.candidate, k)[1].m
            model = model.with_start(
                **{model.names[i]: x0[i] for i in self.data.set_by_first_row(series)}
            )
        if means := self.data.input_means:
            model = model.with_params(**means)
        return model.with_span(t0, t[-1] if t[-1] > t0 else t0 + model.t1 - model.t0)
