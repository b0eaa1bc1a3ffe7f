"""This module splits the conditional solver's variance over time by its source."""

import numpy as np
import pandas as pd

from pnsde_core.analysis.reference import Truth
from pnsde_core.engine.diagnostics.divergence import DivergenceError
from pnsde_core.solvers.conditional.step import Sources
from pnsde_core.solvers.solver import CONDITIONAL


def variance_by_source(truth: Truth) -> pd.DataFrame:
    """Return the variance averaged over the paths, in a row for each source, time and coordinate.

    The variances of the sources add up to that of the band. "fallback" is left out if it is zero.
    """
    tables = []
    index = pd.MultiIndex.from_product([truth.t, truth.model.names], names=["t", "coordinate"])
    for source, weights in zip(Sources._fields, np.eye(len(Sources._fields)).tolist(), strict=True):
        run = truth.solve(CONDITIONAL, args=Sources(*weights))
        if run.losses.mostly_lost:
            raise DivergenceError(run.cautions()[0])
        variance = (run.solution.std[~run.losses.lost] ** 2).mean(axis=0)
        if variance.any() or source != "fallback":
            tables.append(pd.DataFrame({"source": source, "variance": variance.ravel()}, index))
    return pd.concat(tables).reset_index()
