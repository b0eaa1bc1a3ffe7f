"""`fit`: maximum likelihood for a model's parameters."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.fitting import search
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.filtering import Filter
from pnsde_core.fitting.findings import bias, domain, residuals, soundness
from pnsde_core.fitting.findings import start as starts
from pnsde_core.fitting.findings.linearity import Linearity
from pnsde_core.fitting.inputs.observations import Observations, observations
from pnsde_core.fitting.inputs.unknowns import Candidate, Unknowns, listed
from pnsde_core.fitting.likelihood import Likelihood
from pnsde_core.fitting.result import Fit
from pnsde_core.fitting.search import Ladder, Summit
from pnsde_core.fitting.uncertainty import uncertainty
from pnsde_core.models.sde import SDE, functions_of, require_model
from pnsde_core.solvers.solution import doubts
from pnsde_core.solvers.solver import (
    CONDITIONAL,
    Contender,
    Solver,
    label,
    method_of,
    require_equal_steps,
    require_suitable,
)
from pnsde_core.solvers.table import CLASSICAL

MAX_FREE = 40

_EXPLORED_ROWS = 2000  # Starts are compared on this much of a long series.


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
) -> Fit:
    """Fit a model to a time series by maximum likelihood, and check it against the residuals.

    The likelihood is exact for a linear model with additive noise, and a quasi-likelihood
    otherwise. Read `Fit.findings` before the estimates: a poor fit raises no error.

    Args:
        model: The SDE. The search begins at its parameters.
        data: Indexed by time, or by (series, time), as `read_series` gives it. NaN is a missing
            value. A column that is named like a parameter, and constant in each series, sets it.
        free: The parameters to fit, and starts such as "v(0)". With none, the model is checked as
            it stands.
        columns: The column for each observed coordinate. By default they are matched by name.
        time_unit: For dates: "year", "month", "week", "day", "hour", "minute" or "second". The
            first row is then at the model's t0.
        observation_noise: A standard deviation or "fit", for all columns or by name.
        solver: Whose transition density to use: a marginalised `Solver`, or "euler-maruyama". By
            default the conditional solver's, which is that of the moment equations.
        substeps: The steps over a typical gap between rows. By default they double until the
            log-likelihood moves by less than 0.01.
        progress: Called with the number of runs of the filter so far.
        start: With "data", the first row sets the coordinates that it observes. The others are
            carried there from the model's start if that row lies in the model's span, and else
            begin there. With "model", all begin at the model's (t0, x0), and the first row counts.
        observe: What a column measures, as in {"cases": "rho I"}. With {"log(hare)": "log(x)"}, the
            noise acts on the logarithm.
    """
    model = require_model(model)
    solver = _with_density(model, CONDITIONAL if solver is None else solver)
    free = listed(free)
    seen = observations(model, data, columns, time_unit, observe, start, free)
    unknowns = Unknowns(model, seen, free, observation_noise)
    seen = seen.without(_unused_first_values(seen, unknowns))
    count = validation.whole_number(
        "The number of free values", len(unknowns.names), least=0, most=MAX_FREE
    )
    if seen.count <= count:
        raise ValueError(
            f"Too few rows: {seen.count} values cannot determine {count} "
            "parameters. Fit fewer, or use a longer series."
        )
    if substeps is not None:
        substeps = validation.whole_number("substeps", substeps, most=search.MAX_SUBSTEPS)
    runs = itertools.count(1)

    def tick() -> object:
        return progress and progress(next(runs))

    def ladder_on(rows: Observations) -> Ladder:
        def at(substeps: int) -> Likelihood:
            return Likelihood(Filter(model, solver, rows, substeps), unknowns, tick)

        return Ladder(at, substeps)

    ladder = ladder_on(seen)
    short = ladder_on(seen.head(_EXPLORED_ROWS)) if len(seen.t) > _EXPLORED_ROWS else ladder
    summit, needed = _maximum(ladder, short, unknowns, seen)
    likelihood, trial = ladder.at(needed), unknowns.trial(summit.u)
    found = uncertainty(likelihood, summit)
    estimate = Estimate(unknowns, seen, solver, needed, summit.u, found)
    z, predictions = _tables(likelihood.filter, trial)
    states = predictions["filtered"].to_numpy()[:, : model.dimension]
    flaws = doubts(trial.model, hidden=likelihood.filter.hidden_pulse(trial, states))
    change, linearity = ladder.change(summit.u, needed), Linearity(estimate, states)
    is_exact = linearity.is_gaussian and solver == CONDITIONAL and change < search.SETTLED
    findings = [
        soundness.data(seen, trial, unknowns),
        soundness.convergence(found),
        soundness.identifiability(estimate, linearity.weak_reversions()),
        soundness.density(solver, needed, change, flaws, is_fixed=bool(substeps)),
        starts.finding(estimate, tick),
        bias.EXACT if is_exact else bias.finding(estimate, tick),
        *residuals.findings(z, predictions["predicted"]),
    ]
    by_topic = {finding.topic: finding for finding in findings}
    value = float(summit.here.value)
    return Fit(
        estimate.table(), value, trial.model, z, by_topic, predictions, solver, needed, estimate
    )


def _unused_first_values(seen: Observations, unknowns: Unknowns) -> np.ndarray:
    """Exact values at the model's start have no density, and noisy ones set no free start."""
    unused = np.zeros(seen.y.shape, bool)
    for series in seen.series:
        row = series.rows.start
        for j in seen.observed:
            i, is_exact = seen.coordinate_behind(j), unknowns.is_exact(j)
            if not seen.from_model:
                unused[row, j] = i in unknowns.freed and not is_exact
            elif is_exact and i == j and seen.t[row] == seen.clock.t0:
                x0 = unknowns.model.with_params(**dict(series.params)).x0[j]
                unused[row, j] = j not in unknowns.freed and np.isclose(seen.y[row, j], x0, 1e-9, 0)
    return unused


def _with_density(model: SDE, solver: Any) -> Contender:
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


def _maximum(
    ladder: Ladder, short: Ladder, unknowns: Unknowns, seen: Observations
) -> tuple[Summit, int]:
    points = _inside_the_domain(unknowns, seen)
    summits = search.explore(short, points)
    best = None
    for u in [*summits, *points[: bool(summits)]]:
        summit, needed = search.ascend(ladder, u, ladder.enough(u, ladder.first))
        summit = search.polished(ladder.at(needed), summit)
        if np.isfinite(summit.here.value) and (not best or summit.here.value > best[0].here.value):
            best = summit, needed
        if best and (short is ladder or search.is_level(best[0])):
            break
    if best is None:
        finest = ladder.at(ladder.last).filter
        raise ValueError(domain.why_no_likelihood(finest, unknowns.trial(points[0])))
    summit, needed = search.sharpened(ladder, *best)
    return search.with_signs_of(unknowns.start, ladder.at(needed), summit), needed


def _inside_the_domain(unknowns: Unknowns, seen: Observations) -> list[np.ndarray]:
    """Points to start from. Where a parameter bounds the domain, the given start may be outside."""
    points = [u for u in unknowns.starts() if unknowns.at(u)]
    if not points:
        raise ValueError("The model refuses values next to the start. Start away from the edge.")
    if reason := domain.outside(unknowns.trial(points[0]), seen):
        points = [u for u in points[1:] if not domain.outside(unknowns.trial(u), seen)]
        if not points:
            raise ValueError(
                f"{reason} Check those values and their unit, add observation noise, or change "
                "the model."
            )
    return points


def _tables(filter: Filter, trial: Candidate) -> tuple[pd.DataFrame, pd.DataFrame]:
    seen, rows = filter.seen, filter.run(trial)

    def table(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, seen.index[seen.is_predicted], list(seen.names))

    with np.errstate(all="ignore"):
        statistics = {
            "predicted": rows.predicted,
            "predicted_std": np.sqrt(rows.predicted_variance + trial.noise**2),
            "filtered": rows.filtered,
            "filtered_std": np.sqrt(rows.filtered_variance.clip(min=0)),
        }
        z = table(rows.v / np.sqrt(rows.S))[list(seen.measures)]
    return z, pd.concat({name: table(values) for name, values in statistics.items()}, axis=1)
