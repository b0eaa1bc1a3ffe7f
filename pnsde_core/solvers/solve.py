"""These are the two public ways to get paths: with a band, and as a reference."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from pnsde_core import validation
from pnsde_core.cautions import warn
from pnsde_core.engine.diagnostics import divergence
from pnsde_core.engine.randomness import Seed, checked_seed
from pnsde_core.engine.tree.nodes import MOST_KNOWN
from pnsde_core.models.sde import SDE, require_traceable_model
from pnsde_core.solvers.brownian import Brownian, is_refinement, parabolas_for
from pnsde_core.solvers.filters import units
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.run import (
    cautions_of_events,
    caveats,
    fallback_share,
    run_of,
    some_points,
    trouble,
)
from pnsde_core.solvers.solution import Solution, solution_of
from pnsde_core.solvers.solver import ON_THE_TREE, Solver, checked_solver, reference_for
from pnsde_core.solvers.table import REFERENCES
from pnsde_core.solvers.thin_features import stepped_over
from pnsde_core.solvers.tolerance.progress import shown
from pnsde_core.solvers.tolerance.run import BUDGET
from pnsde_core.solvers.tolerance.shortfall import unfound_pulses

_REPORTED_STEPS = 128  # With a tolerance, unless the caller says otherwise.

# These serve a reference with events. They are empirical: a smaller ε is slower, most at a wall.
_REFERENCE_EPSILON, _STEPS_IN_REFERENCE_STEP = 1e-3, 64


def solve(
    model: SDE,
    solver: Solver | str | Callable[..., Any],
    steps: int | None = None,
    paths: int | None = None,
    seed: Seed = 0,
    *,
    brownian: Brownian | None = None,
    x0: ArrayLike | None = None,
    progress: Callable[[float], object] | None = None,
    throw: bool = True,
) -> Solution:
    """Solve an SDE with a probabilistic solver, a classical scheme, or a step of your own.

    Args:
        model: The SDE.
        solver: A `Solver`, or one of the classical schemes "euler-maruyama", "milstein", "heun",
            "implicit-euler" and "shark", which have no band. Or a function
            `step(drift, diffusion, x, t, h, W, H)` that returns the next state, alone or with the
            covariance that the step adds.
        steps: The number of equal steps. Not needed with `brownian`. With a tolerance they say
            where results are reported: by default at 128, and `brownian` may have 2ʲ times as many.
            A seed gives another Brownian path for each number of steps. To keep one, draw it once
            with `sample_brownian` on the finest grid, and pass it as `brownian` with each `steps`.
        paths: The number of paths. By default that of `brownian` or `x0`, or else 1.
        seed: Fixes the solver's own draws, and the Brownian paths unless they are given. They are
            the ones that `sample_brownian` draws for the same seed. It is a whole number, or a
            JAX key.
        brownian: The Brownian paths to use, as when comparing with `reference`.
        x0: A start for each path, (N, d), in place of the model's.
        progress: With a tolerance, called with the share done, from 0 to 1. By default a long run
            draws a bar on standard error.
        throw: With False, the loss of most paths is only a warning too. A lost path ends in NaN.

    Raises:
        DivergenceError: If most paths blow up or leave the model's domain. If fewer do, there is a
            `DivergenceWarning`, and `Solution.diverged_at` says which. An explicit solver also
            warns when its step is outside its stability region.

    On equal steps it works under `jax.jit`, `vmap`, `grad` and `jvp`, and gives JAX's arrays.
    Nothing can warn or raise there, so a lost path is only NaN.

    There is a `RuntimeWarning` if over 1% of the steps are among `Solution.fallbacks`, if a step
    hides a pulse in time or passes over a thin feature of the model, if a Stratonovich noise has a
    switch, if the coordinates' units cost EKF1 its accuracy, if the prior does not suit the model,
    if a tolerance is out of reach, or if an event holds at the start or fires without end.

    A model with events needs a tolerance, or a scheme with no band. That tests their conditions at
    the ends of its steps alone, and warns of what it misses. `Solution.events` lists the firings.
    """
    model = require_traceable_model(model)
    solver = checked_solver(model, solver)
    validation.progress_function(progress)
    # A copy, as `sample` and `calibrate` run over these paths again later.
    parabolas = None if brownian is None else parabolas_for(model, brownian).copy()
    if isinstance(solver, Solver) and solver.tolerance:
        steps = _reported(steps, brownian, solver)
    else:
        steps = _equal(steps, brownian)
    if brownian is not None:
        paths = _agreeing("paths", paths, brownian.paths)
    steps = validation.whole_number("steps", steps, most=validation.MAX_STEPS)
    if paths is not None:
        paths = validation.whole_number("paths", paths)
    starts = _starts(model, x0, paths)
    paths = paths or (1 if starts is None else len(starts))
    seed = checked_seed(seed)

    problem = Problem(model, solver, steps, paths, seed, parabolas, starts)
    if problem.is_traced:
        return solution_of(problem, problem.record())
    with shown(progress) as report:
        run = run_of(problem, report)
    divergence.report(run.trouble, run.losses, throw=throw)
    warn(run.caveats)
    if isinstance(solver, Solver) and units.depends_on_units(model, solver):
        warn([units.caution(model, solver, steps, *some_points(run.solution))])
    return run.solution


def reference(
    model: SDE,
    brownian: Brownian,
    method: str | None = None,
    *,
    x0: ArrayLike | None = None,
    throw: bool = True,
) -> Float[np.ndarray, "paths times d"]:
    """Solve on the grid of `brownian` with no band, and return the paths as (N, K+1, d).

    `method` is "shark", "conditional" or "euler-maruyama". By default it is ShARK for additive
    noise, and else the conditional solver's mean, which alone is accurate enough to judge that
    solver. Use a grid at least 8 times finer than the solver's, or 32 times where the noises do not
    commute, and give the solver `brownian.coarsen(8)`. Trouble is reported as by `solve`.

    By default, a step that may cross an event's level is split until the crossing is found. A
    `method` that is named, and any under a JAX transform, tests only the ends of the steps.
    """
    model = require_traceable_model(model)
    finds_crossings = method is None and model.events
    method = validation.one_of(
        "method", reference_for(model) if method is None else method, REFERENCES
    )
    parabolas, starts = parabolas_for(model, brownian), _starts(model, x0, brownian.paths)
    problem = Problem(model, method, brownian.steps, brownian.paths, 0, parabolas, starts)
    if problem.is_traced:
        return problem.record().states["x"]
    if finds_crossings:
        return _with_crossings(problem, throw)
    run = problem.equal_step_run()
    record = run.run(brownian.paths, parabolas)
    divergence.report(trouble(record.losses, run.instability(record)), record.losses, throw=throw)
    share, x = fallback_share(record, brownian.steps), record.states["x"]
    warn([*caveats(model, share, run.hidden_pulse(record), x), stepped_over(model, x)])
    warn(cautions_of_events(problem, record))
    return x


def _with_crossings(problem: Problem, throw: bool) -> np.ndarray:
    """Solve a reference in one pass of the tree, whose roots are the steps."""
    epsilon = min(_REFERENCE_EPSILON, 1 / problem.steps)
    budget = max(BUDGET, _STEPS_IN_REFERENCE_STEP * problem.steps)
    problem = problem._replace(solver=dataclasses.replace(ON_THE_TREE, max_steps=budget))
    record = problem.one_pass(epsilon)
    divergence.report(record.losses.message(), record.losses, throw=throw)
    warn(
        [*cautions_of_events(problem, record), unfound_pulses(record.found_all_pulses)],
        stacklevel=3,
    )
    return record.states["x"]


def _equal(steps: int | None, brownian: Brownian | None) -> int:
    """Return the number of equal steps, from whichever argument gives it."""
    if brownian is not None:
        return _agreeing("steps", steps, brownian.steps)
    if steps is None:
        raise ValueError(
            "solve needs a grid. Give it steps=, or brownian= from sample_brownian, or let "
            "Solver('conditional', tolerance=0.01) choose its own."
        )
    return steps


def _reported(steps: int | None, brownian: Brownian | None, solver: Solver) -> int:
    """Return the number of steps at which a solver with a tolerance reports its paths."""
    if brownian is None:
        return min(_REPORTED_STEPS, solver.max_steps or _REPORTED_STEPS) if steps is None else steps
    if steps is None:
        return brownian.steps
    steps = validation.whole_number("steps", steps)
    if not is_refinement(brownian.steps, steps) or brownian.steps > MOST_KNOWN * steps:
        raise ValueError(
            f"steps={steps}, but the Brownian paths have {brownian.steps:,} steps, which is not "
            f"that times a power of two up to {MOST_KNOWN:,}. Leave steps out, or coarsen them."
        )
    return steps


def _agreeing(name: str, asked: int | None, given: int) -> int:
    if asked is not None and asked != given:
        raise ValueError(
            f"{name}={asked!r}, but the Brownian paths have {given} {name}. Leave {name} out, or "
            "change the paths with coarsen or repeat."
        )
    return given


def _starts(model: SDE, x0: ArrayLike | None, paths: int | None) -> np.ndarray | None:
    if x0 is None:
        return None
    starts = validation.or_traced(validation.finite_array, "x0", x0, None).copy()
    expected = (paths or (len(starts) if starts.ndim == 2 else 0), model.dimension)
    if starts.shape != expected or starts.size == 0:
        raise ValueError(
            f"x0 must have shape ({paths or 'paths'}, {model.dimension}), a row for each path; "
            f"got shape {starts.shape}."
        )
    return starts
