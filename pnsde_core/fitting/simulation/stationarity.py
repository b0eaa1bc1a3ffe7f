"""This module finds when a stable linear model has reached its stationary law.

From then on its law no longer changes, so a forecast of any later time can stop there.
"""

from collections.abc import Sequence

import numpy as np

from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.fitting.problem import dependence
from pnsde_core.fitting.problem.inputs import Inputs, values_at
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.models.sde import SDE

_DECAYS = 25  # After this many of its time constants, 10⁻¹¹ of the start is left.
_SLOWEST_SHARE = 0.025  # So many draws of the parameters may lag, as the band leaves as many out.
_POINTS = 32  # The drift's slope must be the same at this many states, of all sizes and signs.
_SAME_SLOPE = 1e-11


def settled_by(
    models: Sequence[SDE], data: Observations, inputs: Inputs, now: float, end: float
) -> float:
    """Return a time after which the law of these models' outputs stays as it is, or else `end`.

    The models are draws of one model's parameters, and `inputs` drive them from `now` on.
    """
    model, steady = models[0], max([now, *(each.t[-1] for each in inputs.values())])
    # With several coordinates, noise that grows with the state can upset a stable drift.
    if steady >= end or (model.calculus and model.dimension > 1):
        return end
    white = np.random.default_rng(0).standard_normal((_POINTS, model.dimension))
    x = (np.abs(model.x0) + 1) * white * np.logspace(-3, 6, _POINTS)[:, None]
    x, t = np.abs(x) if model.calculus else x, np.full(_POINTS, steady)

    def slopes(model: SDE) -> np.ndarray:
        return probe(model, x, t, values_at(inputs, t)).jacobian

    J = slopes(model)
    if not np.allclose(J, J[0], _SAME_SLOPE, 0) or not np.isfinite(J).all():
        return end
    rates = -np.linalg.eigvals([slopes(each)[0] for each in models]).real.max(axis=1)
    rate = np.quantile(rates, _SLOWEST_SHARE)
    if rate * (end - steady) <= _DECAYS or dependence.on_time(model, data.formulas):
        return end
    return steady + _DECAYS / rate
