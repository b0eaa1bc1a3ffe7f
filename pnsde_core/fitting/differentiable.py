"""This module has the fit's likelihood as a function that JAX can differentiate.

It is the filter of `filtering.py`, with the same steps and updates, on the plain back end: one
`lax.scan` over a series' substeps, under one `vmap` over the series.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from pnsde_core import validation
from pnsde_core.cautions import Code, warn
from pnsde_core.compiler.tracers import is_traced, numpy_for
from pnsde_core.engine import linalg, pytrees
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.gradients import with_finite_slopes
from pnsde_core.fitting import search, updates
from pnsde_core.fitting.filtering import Truncated
from pnsde_core.fitting.fit import SAME_START, require_density
from pnsde_core.fitting.gaps import Gaps, Schedule
from pnsde_core.fitting.problem.observations import Observations, Series
from pnsde_core.fitting.problem.preparation import observations
from pnsde_core.fitting.problem.unknowns import noise_by_output
from pnsde_core.language.model.formulas import Formula
from pnsde_core.models.parameters import Params, replaced
from pnsde_core.models.sde import SDE, closes_over_tracer, functions_of, require_traceable_model
from pnsde_core.solvers.solver import CONDITIONAL, Solver, args_of, scheme_of

DOUBTFUL_DATA = Code("likelihood-doubtful-data")
TOO_FEW_SUBSTEPS = Code("likelihood-too-few-substeps")

_NOTABLE_CHANGE = 0.1  # It is empirical: an error of this size moves a posterior by a tenth.


def log_likelihood(
    model: SDE,
    data: pd.DataFrame | pd.Series,
    *,
    substeps: int,
    columns: Mapping[str, Any] | None = None,
    time_unit: str | None = None,
    observation_noise: Any = None,
    solver: Solver | str | None = None,
    start: str = "data",
    observe: Mapping[Any, str] | None = None,
    inputs: Mapping[str, Any] | None = None,
    interpolation: str = "hold",
    origin: Any = None,
) -> Float[Array, ""]:
    """Return the log-likelihood that `fit` maximises, as a function that JAX can transform.

    The model's parameters and start, the observation noise, and a filter's θ and η may be traced.
    The data may not. Nothing checks that the model suits the data, so run `fit` once, and read its
    findings.

    The arguments are those of `fit`, but `observation_noise` cannot be "fit", and `substeps` is
    fixed. It must suffice for the fastest rates that you will try. Outside a transform there is a
    `RuntimeWarning` if twice as many give another result.

    The result is −∞ where the model gives the data no likelihood, or a traced value is out of its
    range. Too few substeps can make it −∞ too.
    """
    model = require_traceable_model(model)
    solver = require_density(model, CONDITIONAL if solver is None else solver)
    substeps = validation.whole_number("substeps", substeps, most=search.MAX_SUBSTEPS)
    observed = observations(
        model,
        data,
        columns=columns,
        observe=observe,
        inputs=inputs,
        interpolation=interpolation,
        time_unit=time_unit,
        origin=origin,
        start=start,
    )
    warn(DOUBTFUL_DATA.caution(" ".join(problem)) for problem in observed.problems)
    model = model.with_params(**observed.input_means)
    at = functools.partial(_value, model, solver, observed, _noise(observed, observation_noise))
    value = at(substeps)
    if not is_traced(value) and abs((finer := at(2 * substeps)) - value) > _NOTABLE_CHANGE:
        caution = TOO_FEW_SUBSTEPS.caution(
            f"With {substeps} substeps the log-likelihood is {value:.6g}, and with twice as many "
            f"{finer:.6g}. Take more substeps."
        )
        warn([caution])
    return value


def _value(
    model: SDE, solver: Solver | str, observed: Observations, noise: Array, substeps: int
) -> Array:
    """Lay the data out as substeps, and return their log-likelihood."""
    schedule = Schedule(observed, substeps)
    lead_in, rows = (
        _stacked([part(observed, schedule, k) for k in range(len(observed.series))])
        for part in (_lead_in, _rows)
    )
    lead_in, rows = (each and each.with_args(solver) for each in (lead_in, rows))
    by_settings = functools.cache(lambda settings: model.with_params(**dict(settings)))
    starts = [_Start.of(by_settings(each.params), observed, each) for each in observed.series]
    structure = Structure(functions_of(model), unrolled=False)
    setup = _Setup(structure, scheme_of(model, solver), observed.formulas, _setters(observed))
    # A cache would keep the tracer alive.
    run = _total if closes_over_tracer(structure.functions) else _cached_total
    r2 = jnp.where(noise < 0, jnp.nan, noise**2)
    total = run(setup, jax.tree.map(_stack, *starts), r2, lead_in, rows)
    return total + observed.log_jacobian


class _Setup(NamedTuple):
    """The setup is what selects a compiled program."""

    structure: Structure
    scheme: Any
    formulas: tuple[Formula, ...]
    setters: tuple[tuple[int, int], ...]  # Each coordinate that a first row sets, and its output.


class _Start(NamedTuple):
    """This is how one series begins."""

    params: Params
    x0: Array
    typical: Array  # A state at which the noise must be defined, with NaN where none is known.
    t: Array  # This and the rest describe the first row.
    inputs: dict[str, Array]
    y: Array  # It is NaN for an output that sets no coordinate.
    natural: Array  # The same values, with any logarithm undone.

    @classmethod
    def of(cls, model: SDE, data: Observations, series: Series) -> "_Start":
        first, setting = series.rows.start, list(data.set_by_first_row(series).values())
        y = np.where(np.isin(np.arange(len(data.names)), setting), data.y[first], np.nan)
        inputs = {name: values[first] for name, values in data.inputs_at_rows.items()}
        row: Any = data.t[first], inputs, y, data.on_own_scales(y)
        return cls(model.params, jnp.asarray(model.x0), jnp.asarray(data.typical_state), *row)


class _Substeps(NamedTuple):
    """This has an entry for each substep. One of no length only meets a row, or is padding."""

    gaps: Gaps
    t: Array
    has_length: Array
    y: Array  # The row at which it ends, or else NaN.
    is_at_start: Array  # Whether that row is at the model's own start.

    @classmethod
    def of(cls, gaps: Gaps, y: np.ndarray) -> "_Substeps":
        counts = gaps.substeps.clip(min=1)
        rows = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
        each: Any = gaps.at(rows)
        values: Any = np.where((within == counts[rows] - 1)[:, None], y[rows], np.nan)
        is_at_start = (each.substeps == 0) & (each.t == gaps.t[0])
        return cls(each, each.t + within * each.h, each.substeps > 0, values, is_at_start)

    def padded(self, length: int) -> "_Substeps":
        """Return these substeps, followed by ones that do nothing."""
        places = np.arange(length)
        longer = jax.tree.map(lambda array: array[places.clip(max=len(self.t) - 1)], self)
        is_real = places < len(self.t)
        y = np.where(is_real[:, None], longer.y, np.nan)
        return longer._replace(has_length=longer.has_length & is_real, y=y)

    def with_args(self, solver: Solver | str) -> "_Substeps":
        h = self.gaps.h
        args = jax.tree.map(lambda a: jnp.broadcast_to(a, h.shape), args_of(solver, h))
        return self._replace(gaps=self.gaps._replace(args=args))


def _rows(data: Observations, schedule: Schedule, k: int) -> _Substeps | None:
    """Return the substeps that lead to the predicted rows of series k."""
    rows = np.arange(len(data.t))[data.series[k].rows]
    rows = rows[data.is_predicted[rows]]
    return _Substeps.of(schedule.to_rows.at(rows), data.y[rows]) if len(rows) else None


def _lead_in(data: Observations, schedule: Schedule, k: int) -> _Substeps | None:
    """Return the substeps from the model's start to the row that sets the start of series k."""
    gaps = schedule.before_first_row(k)
    return gaps and _Substeps.of(gaps, np.full((len(gaps.t), len(data.names)), np.nan))


def _stacked(parts: list[_Substeps | None]) -> _Substeps | None:
    """Pad the series' substeps to one length, and stack them. A series may have none."""
    if not (present := list(filter(None, parts))):
        return None
    length = max(len(each.t) for each in present)
    blank: Any = present[0].padded(length)
    blank = blank._replace(has_length=np.zeros(length, bool), y=np.nan * blank.y)
    return jax.tree.map(_stack, *(each.padded(length) if each else blank for each in parts))


def _stack(*leaves: Any) -> Any:
    return numpy_for(leaves).stack(leaves)


def _setters(data: Observations) -> tuple[tuple[int, int], ...]:
    return tuple(sorted({pair for s in data.series for pair in data.set_by_first_row(s).items()}))


def _noise(data: Observations, given: Any) -> Array:
    """Return the standard deviation of each output's errors of measurement."""
    named = noise_by_output(given, data)
    if any(isinstance(value, str) for value in named.values()):
        raise ValueError(
            f"observation_noise must hold numbers here; got {given!r}. To estimate it, pass it as "
            "a value that you differentiate by, or use fit."
        )
    check = functools.partial(validation.or_traced, validation.non_negative_number)
    return jnp.array([check("observation_noise", named.get(name, 0.0)) for name in data.names])


def _total(
    setup: _Setup, starts: _Start, r2: Array, lead_in: _Substeps | None, rows: _Substeps | None
) -> Array:
    """Return the sum of the series' log-likelihoods, or −∞ if that is not finite."""

    def of_series(start: _Start, lead_in: _Substeps | None, rows: _Substeps | None) -> Array:
        d = setup.structure.dimension
        state, _ = _filtered(setup, start, r2, (start.x0, jnp.zeros((d, d))), lead_in)
        state = with_finite_slopes(functools.partial(_first_row, setup))(start, r2, state)
        # Truncation must not hide parameters for which there is no noise anywhere.
        typical = jnp.where(jnp.isnan(start.typical), start.x0, start.typical)
        dynamics = Dynamics(setup.structure, replaced(start.params, start.inputs))
        is_defined = linalg.all_finite(dynamics.diffusion(typical, start.t))
        return jnp.where(is_defined, _filtered(setup, start, r2, state, rows)[1], jnp.nan)

    total = jax.vmap(of_series)(starts, lead_in, rows).sum()
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)


_cached_total = jax.jit(_total, static_argnums=0)


def _filtered(
    setup: _Setup, start: _Start, r2: Array, state: Any, substeps: _Substeps | None
) -> tuple[Any, Array]:
    """Return the mean and covariance after the substeps, and the log-density of their rows."""
    if substeps is None:
        return state, jnp.zeros(())

    def substep(params: Params, r2: Array, state: Any, at: _Substeps) -> tuple[Any, Array]:
        gap: Any = at.gaps
        d = setup.structure.dimension
        dynamics = Truncated(setup.structure, params, ramps=gap.ramps)
        moved = setup.scheme.carry(dynamics, gap.args, *state, at.t, gap.h)
        state = pytrees.where(at.has_length, moved, state)
        # An exact value at the model's own start has no density.
        is_start = at.is_at_start & (r2[:d] == 0) & jnp.isclose(at.y[:d], state[0], SAME_START, 0)
        y = jnp.hstack([jnp.where(is_start, jnp.nan, at.y[:d]), at.y[d:]])
        now = replaced(params, gap.inputs)
        state, (v, S, *_) = updates.on_outputs(setup.formulas, now, state, r2, y, gap.t_next)
        return state, jnp.where(jnp.isnan(y), 0, -0.5 * (jnp.log(2 * np.pi * S) + v**2 / S)).sum()

    guarded = jax.checkpoint(with_finite_slopes(substep), prevent_cse=False)
    state, densities = jax.lax.scan(functools.partial(guarded, start.params, r2), state, substeps)
    return state, densities.sum()


def _first_row(setup: _Setup, start: _Start, r2: Array, state: Any) -> Any:
    """Set the coordinates that the first row observes to their observed values."""
    for i, j in setup.setters:
        (m, P), value, slope = state, start.y[j], jnp.ones(())
        if j >= len(m):
            params = replaced(start.params, start.inputs)
            point = m, start.t, value, start.natural[j]
            value, slope = updates.inverted(setup.formulas[j - len(m)], params, *point)
        P = P.at[i].set(0).at[:, i].set(0).at[i, i].set(r2[j] / slope**2)
        state = pytrees.where(jnp.isnan(start.y[j]), state, (m.at[i].set(value), P))
    return state
