"""This module defines `fit`, which estimates a model's parameters by maximum likelihood."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.cautions import Code
from pnsde_core.fitting import search
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.filtering import Filter
from pnsde_core.fitting.findings import bias, domain, residuals, soundness
from pnsde_core.fitting.findings import start as starts
from pnsde_core.fitting.findings.linearity import Linearity
from pnsde_core.fitting.likelihood import Likelihood
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.fitting.problem.preparation import observations
from pnsde_core.fitting.problem.unknowns import Candidate, Unknowns, free_names
from pnsde_core.fitting.result import Fit
from pnsde_core.fitting.search import Optimum, Refinements
from pnsde_core.fitting.uncertainty import uncertainty
from pnsde_core.models.sde import SDE, functions_of, require_model
from pnsde_core.solvers.run import caveats
from pnsde_core.solvers.solver import (
    CONDITIONAL,
    Solver,
    label,
    method_of,
    require_equal_steps,
    require_suitable,
)
from pnsde_core.solvers.table import CLASSICAL

CANNOT_FIT_EVENTS = Code("cannot-fit-events")

MAX_FREE = 40  # Each one adds two candidates to every gradient.

# Starts are compared on this many rows of a long series. The number is empirical, and trades the
# time of the search against choosing a start that suits only the first rows.
_EXPLORED_ROWS = 2000
SAME_START = 1e-9  # A first value within this relative distance of x0 is x0, up to rounding.


def fit(
    model: SDE,
    data: pd.DataFrame | pd.Series,
    free: Sequence[str] = (),
    *,
    columns: Mapping[str, Any] | None = None,
    time_unit: str | None = None,
    observation_noise: float | str | Mapping[str, float | str] | None = None,
    solver: Solver | str | None = None,
    substeps: int | None = None,
    progress: Callable[[int], object] | None = None,
    start: str = "data",
    observe: Mapping[Any, str] | None = None,
    inputs: Mapping[str, Any] | None = None,
    interpolation: str = "hold",
    origin: Any = None,
) -> Fit:
    """Fit a model to a time series by maximum likelihood, and check it against the residuals.

    The likelihood is exact for a linear model with additive noise, and a quasi-likelihood
    otherwise. Read `Fit.findings` before the estimates: a poor fit raises no error.

    Args:
        model: The SDE to fit. The search begins at its parameters.
        data: A table that is indexed by time, or by (series, time), as `read_series` returns it.
            NaN is a missing value. A column that is named like a parameter sets that parameter if
            it is constant in each series, and is an input if it varies.
        free: The names of the parameters to fit, and of starts such as "v(0)". If there are none,
            the model is checked against the data as it stands.
        columns: A mapping from each observed coordinate to its column. By default they are matched
            by name.
        time_unit: The model's unit of time, which dates need: "year", "month", "week", "day",
            "hour", "minute" or "second".
        observation_noise: The standard deviation of the errors of measurement, or "fit" to estimate
            it. Give one for all columns, or a mapping by name. By default the values are exact.
        solver: The solver whose transition density is used: a marginalised `Solver`, or
            "euler-maruyama". The default is the conditional solver, whose density is that of the
            moment equations.
        substeps: The number of steps over a typical gap between rows. By default it doubles until
            the log-likelihood moves by less than 0.01.
        progress: A function that is called with the number of runs of the filter so far.
        start: Where each series begins. With "data", the first row sets the coordinates that it
            observes. The others are carried there from the model's start if that row lies in the
            model's span, and otherwise take the model's x0 at that row. With "model", all begin at
            the model's (t0, x0), and the first row counts in the likelihood.
        observe: A mapping from a column to the formula that it measures, as in {"cases": "rho I"}.
            With {"log(hare)": "log(x)"}, the observation noise acts on the logarithm.
        inputs: A mapping from each parameter that varies in time to the column that drives it. By
            default they are matched by name, unless the parameter is free. `Fit.model` holds each
            input at its mean.
        interpolation: How an input goes from one row to the next: "hold" or "linear".
        origin: Which of the data's times is the model's t0. It is a time like theirs, "first" for
            the earliest first row, or "each" for each series' own first row. By default numbers
            are the model's t. Dates take "first" if the model depends on t and `start` is "data",
            and "each" otherwise.

    Returns:
        A `Fit`, with the estimates, their standard errors, the residuals and the findings.

    Raises:
        ValueError: If the data do not suit the model, if it gives them no likelihood, or if it has
            events.
    """
    model = require_model(model)
    solver = require_density(model, CONDITIONAL if solver is None else solver)
    free = free_names(free)
    observed = observations(
        model,
        data,
        free,
        columns=columns,
        observe=observe,
        inputs=inputs,
        interpolation=interpolation,
        time_unit=time_unit,
        origin=origin,
        start=start,
    )
    model = model.with_params(**observed.input_means)
    unknowns = Unknowns(model, observed, free, observation_noise)
    observed = observed.without(_unused_first_values(observed, unknowns))
    count = validation.whole_number(
        "The number of free values", len(unknowns.names), least=0, most=MAX_FREE
    )
    if observed.count <= count:
        raise ValueError(
            f"Too few rows: {observed.count} values cannot determine {count} "
            "parameters. Fit fewer, or use a longer series."
        )
    if substeps is not None:
        substeps = validation.whole_number("substeps", substeps, most=search.MAX_SUBSTEPS)
    runs = itertools.count(1)

    def on_run() -> object:
        return progress and progress(next(runs))

    def refinements_on(rows: Observations) -> Refinements:
        def at(substeps: int) -> Likelihood:
            return Likelihood(Filter(model, solver, rows, substeps), unknowns, on_run)

        return Refinements(at, substeps)

    refinements = refinements_on(observed)
    is_long = len(observed.t) > _EXPLORED_ROWS
    exploring = refinements_on(observed.head(_EXPLORED_ROWS)) if is_long else refinements
    optimum, substeps_used = _maximise(refinements, exploring, unknowns, observed)
    likelihood, candidate = refinements.at(substeps_used), unknowns.candidate(optimum.u)
    estimate = Estimate(
        unknowns, observed, solver, substeps_used, optimum.u, uncertainty(likelihood, optimum)
    )
    z, predictions = _tables(likelihood.filter, candidate)
    states = predictions["filtered"].to_numpy()[:, : model.dimension]
    cautions = caveats(candidate.model, hidden=likelihood.filter.hidden_pulse(candidate, states))
    change, linearity = refinements.change(optimum.u, substeps_used), Linearity(estimate, states)
    is_exact = linearity.is_gaussian and solver == CONDITIONAL and change < search.SETTLED
    findings = [
        soundness.suitability(observed, candidate, unknowns),
        soundness.convergence(estimate.uncertainty),
        soundness.identifiability(estimate, linearity.weak_reversions()),
        soundness.density(solver, substeps_used, change, cautions, is_fixed=bool(substeps)),
        starts.finding(estimate, on_run),
        bias.EXACT if is_exact else bias.finding(estimate, on_run),
        *residuals.findings(z, predictions["predicted"]),
    ]
    return Fit(
        estimates=estimate.table(),
        log_likelihood=float(optimum.value),
        model=candidate.model,
        residuals=z,
        findings={finding.topic: finding for finding in findings},
        predictions=predictions,
        solver=solver,
        substeps=substeps_used,
        _estimate=estimate,
    )


def _unused_first_values(data: Observations, unknowns: Unknowns) -> np.ndarray:
    """Return which values in the first rows the likelihood must leave out.

    An exact value at the model's own start has no density. A noisy value must not set a start that
    is being fitted.
    """
    unused = np.zeros(data.y.shape, bool)
    for series in data.series:
        row = series.rows.start
        for j in data.observed:
            i, is_exact = data.coordinate_behind(j), unknowns.is_exact(j)
            if not data.starts_from_model:
                unused[row, j] = i in unknowns.free_starts and not is_exact
            elif is_exact and i == j and data.t[row] == data.clock.t0:
                x0 = unknowns.model.with_params(**dict(series.params)).x0[j]
                is_x0 = np.isclose(data.y[row, j], x0, SAME_START, 0)
                unused[row, j] = is_x0 and j not in unknowns.free_starts
    return unused


def require_no_events(model: SDE) -> None:
    """Refuse a model with events, whose transition density is not the one that a fit computes."""
    if model.events:
        raise ValueError(
            CANNOT_FIT_EVENTS.caution(
                "A model with events cannot be fitted: the likelihood knows nothing of a stop or "
                "a reset between two rows. Remove its events, which are the lines that begin with "
                "'when', and fit the stretches between them as separate series."
            )
        )


def require_density(model: SDE, solver: Any) -> Solver | str:
    """Return the solver if it gives this model a transition density, and refuse it otherwise."""
    require_no_events(model)
    is_known = isinstance(solver, Solver) or (isinstance(solver, str) and solver in CLASSICAL)
    if not (is_known and method_of(solver).carries_moments):
        raise ValueError(
            f"A fit needs a transition density; got {label(solver) if is_known else repr(solver)}. "
            "Leave solver out, or use Solver('marginalised', ...) or 'euler-maruyama'."
        )
    require_suitable(solver, model)
    if isinstance(solver, Solver):
        require_equal_steps(solver, "the transition density of a fit")
    if functions_of(model).differentiation != "forward":
        raise ValueError(
            "A fit needs the drift's derivatives, and JAX cannot differentiate this drift in "
            "forward mode. Give it a rule with jax.custom_jvp."
        )
    return solver


def _maximise(
    refinements: Refinements, exploring: Refinements, unknowns: Unknowns, data: Observations
) -> tuple[Optimum, int]:
    """Return the optimum on all the data, and the substeps that it needs.

    The starts are compared with `exploring`, which covers only the first rows of a long series.
    """
    points = _starts_inside_the_domain(unknowns, data)
    optima = search.explore(exploring, points)
    best = None
    # The given start is the last resort, in case the optima of the first rows suit no later ones.
    for u in [*optima, points[0]] if optima else []:
        optimum, needed = search.maximise_and_refine(
            refinements, u, refinements.enough(u, refinements.first)
        )
        optimum = search.polished(refinements.at(needed), optimum)
        if np.isfinite(optimum.value) and (not best or optimum.value > best[0].value):
            best = optimum, needed
        if best and (exploring is refinements or search.is_stationary(best[0])):
            break
    if best is None:
        finest = refinements.at(refinements.last).filter
        raise ValueError(domain.why_no_likelihood(finest, unknowns.candidate(points[0])))
    optimum, needed = search.sharpened(refinements, *best)
    return search.with_signs_of(unknowns.start, refinements.at(needed), optimum), needed


def _starts_inside_the_domain(unknowns: Unknowns, data: Observations) -> list[np.ndarray]:
    """Return the points to start from, which the model accepts.

    Where a parameter bounds the domain, the data may lie outside it at the given start. Then only
    the points whose domain holds the data are returned.
    """
    points = [u for u in unknowns.starts() if unknowns.at(u)]
    if not points:
        raise ValueError("The model refuses values next to the start. Start away from the edge.")
    if reason := domain.outside(unknowns.candidate(points[0]), data):
        points = [u for u in points[1:] if not domain.outside(unknowns.candidate(u), data)]
        if not points:
            raise ValueError(
                f"{reason} Check those values and their unit, add observation noise, or change "
                "the model."
            )
    return points


def _tables(filter: Filter, candidate: Candidate) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables `Fit.residuals` and `Fit.predictions`."""
    data, rows = filter.data, filter.run(candidate)

    def table(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, data.index[data.is_predicted], list(data.names))

    with np.errstate(all="ignore"):
        statistics = {
            "predicted": rows.predicted,
            "predicted_std": np.sqrt(rows.predicted_variance + candidate.noise**2),
            "filtered": rows.filtered,
            "filtered_std": np.sqrt(rows.filtered_variance.clip(min=0)),
        }
        z = table(rows.v / np.sqrt(rows.S))[list(data.measures)]
    return z, pd.concat({name: table(values) for name, values in statistics.items()}, axis=1)
