"""A fit's answer, in the form from which it can be simulated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from pnsde_core.fitting.filtering import Filter
from pnsde_core.fitting.inputs.observations import Observations
from pnsde_core.fitting.inputs.unknowns import Candidate, Unknowns
from pnsde_core.fitting.likelihood import Likelihood
from pnsde_core.fitting.uncertainty import Uncertainty
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import Contender


class Estimate(NamedTuple):
    unknowns: Unknowns
    seen: Observations
    solver: Contender
    substeps: int
    u: Float[np.ndarray, " p"]
    uncertainty: Uncertainty

    @property
    def trial(self) -> Candidate:
        return self.unknowns.trial(self.u)

    @property
    def covariance(self) -> Float[np.ndarray, "p p"]:
        return self.uncertainty.covariance

    @property
    def is_regular(self) -> Bool[np.ndarray, " p"]:
        """Whether each has a standard error that holds."""
        held = self.uncertainty.at_edge + self.uncertainty.at_zero
        return np.isfinite(self.errors) & ~np.isin(self.unknowns.names, held)

    @property
    def errors(self) -> Float[np.ndarray, " p"]:
        """The standard errors of u."""
        return np.where(self.uncertainty.is_determined, np.sqrt(np.diag(self.covariance)), np.inf)

    def table(self) -> pd.DataFrame:
        values, names = self.unknowns.values(self.u), self.unknowns.names
        is_noise = [name.startswith("noise[") for name in names]
        return pd.DataFrame(
            {
                "estimate": np.where(is_noise, np.abs(values), values),
                "standard_error": self.errors * self.unknowns.slopes(self.u),
            },
            pd.Index(names, name="parameter"),
        )

    def likelihood(self, tick: Callable[[], object] = lambda: None) -> Likelihood:
        filter = Filter(self.unknowns.model, self.solver, self.seen, self.substeps)
        return Likelihood(filter, self.unknowns, tick)

    def as_seen(self, k: int) -> SDE:
        """The fitted model, with the start and the span of series k."""
        series, model = self.seen.series[k], self.trial.each[k]
        t0, t = self.seen.origin(series), self.seen.t[series.rows]
        if t0 == t[0]:
            x0 = self.likelihood().filter.opening(self.trial, k)[1].m
            model = model.with_start(**{model.names[i]: x0[i] for i in self.seen.setters(series)})
        return model.with_span(t0, t[-1] if t[-1] > t0 else t0 + model.t1 - model.t0)
