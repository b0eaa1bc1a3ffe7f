"""This module explains why a model gives the data no likelihood."""

import numpy as np

from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.fitting.filtering import Filter
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.fitting.problem.unknowns import Candidate
from pnsde_core.series.errors import quoted

OUTSIDE_DOMAIN = Code("data-outside-domain")


def outside(candidate: Candidate, data: Observations) -> Caution | None:
    """Return a caution that names the first row at which the model is undefined, if there is one.

    A noisy value may lie outside while the state does not, so its column's median stands in for it.
    """
    x = np.tile(candidate.by_series[0].x0, (len(data.t), 1))
    observed = [i for i in data.observed if i < x.shape[1] and np.isfinite(data.y[:, i]).any()]
    if not (observed or data.input_columns):
        return None
    for i in observed:
        is_exact = np.isfinite(data.y[:, i]) & (candidate.noise[i] == 0)
        x[:, i] = np.where(is_exact, data.y[:, i], np.nanmedian(data.y[:, i]))
    probed = probe(candidate.by_series[0], x, data.t, data.inputs_at_rows)
    for what, values in (("drift", probed.drift), ("noise", probed.diffusion)):
        if (rows := np.flatnonzero(~np.isfinite(values.reshape(len(x), -1)).all(axis=1))).size:
            columns = {data.names[i]: x[:, i] for i in observed} | data.inputs_at_rows
            state = ", ".join(f"{name} = {column[rows[0]]:g}" for name, column in columns.items())
            return OUTSIDE_DOMAIN.caution(
                f"The data lie outside the model's domain: its {what} is undefined at "
                f"{len(rows):,} of {len(x):,} rows, first at {data.when(rows[0])}, where {state}."
            )
    return None


def why_no_likelihood(filter: Filter, candidate: Candidate) -> str:
    """Return an error message about the first value that the filter gives no density."""
    data, rows = filter.data, filter.run(candidate)
    with np.errstate(all="ignore"):
        is_bad = data.is_counted & ~np.isfinite(rows.v**2 / rows.S)
    row, i = np.argwhere(is_bad)[0] if is_bad.any() else (0, data.observed[0])
    measure = data.measures[data.names[i]]
    where = f"{quoted(measure.column)} at {data.when(np.flatnonzero(data.is_predicted)[row])}"
    if (
        measure.formula
        and np.isfinite(rows.predicted[row, : len(data.coordinates)]).all()
        and not np.isfinite(rows.predicted[row, i])
    ):
        return (
            f"The formula {quoted(measure.text)} is undefined where the model predicts {where}. "
            "Start the model inside the formula's domain, or leave that row out."
        )
    if rows.S[row, i] == 0 and rows.predicted_variance[row, i] >= 0:
        return (
            f"The model leaves no doubt about {where}, so that value has no density. This happens "
            "where no noise reaches a coordinate, or the noise vanishes, or the drift that passes "
            "it on is flat. Add observation noise."
        )
    return (
        f"The model's prediction of {where} is not finite, even with {filter.substeps:,} substeps, "
        "and neither is it for parameters nearby. Check the unit of time and the data's units, and "
        "start from values that suit them."
    )
