"""A study measures how the strong and weak errors fall with the step size."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from pnsde_core import validation
from pnsde_core.analysis.convergence import grid_study, power_laws, tolerance_study
from pnsde_core.analysis.convergence.tally import Measured
from pnsde_core.analysis.convergence.weak import observable_of
from pnsde_core.analysis.reference.truth import MARGIN, why_unconverged
from pnsde_core.cautions import Caution, Code, warn
from pnsde_core.models.sde import SDE, require_model
from pnsde_core.solvers.classical.own_step import OwnStep
from pnsde_core.solvers.conditional import edge
from pnsde_core.solvers.solver import (
    CONDITIONAL,
    SYMBOLS,
    Solver,
    SolverOrName,
    checked_solver,
    has_band,
    label,
    method_of,
    reference_for,
    require_suitable,
    stabler_than,
    tolerance_of,
)
from pnsde_core.solvers.table import CLASSICAL, REFERENCES

REFERENCE_LOST_PATHS = Code("study-reference-lost-paths")
SOLVER_LOST_PATHS = Code("study-solver-lost-paths")
UNSTABLE_IN_FIT = Code("study-unstable-in-fit")
TRY_SMALLER_STEPS = Code("study-try-smaller-steps")
REFERENCE_TOO_COARSE = Code("study-reference-too-coarse")
WEAK_UNDEFINED = Code("study-weak-undefined")

MAX_PATHS = 10_000_000  # This catches a mistyped number, which would run for days.

_REPORTED_STEPS = 32  # Tolerances hold at the ends of this many steps, if no grid is given.
_MAX_GRIDS = 256  # No grid within the limit on steps contains more.


@dataclasses.dataclass(frozen=True, eq=False)
class Study:
    """A study is the result of `convergence`.

    Attributes:
        errors: A table with a row for each solver, measure and step size. The columns solver,
            measure, steps and h say which. The columns error and standard_error give the result,
            and status says whether it enters the fit. The column diverged counts the paths that
            were lost, and fallback_share is the share of steps among `Solution.fallbacks`. The
            column seconds is the solver's run time for each path: its best time for a step, times
            the steps. The column unstable says whether the step is outside the solver's stability
            region on a typical path.
            Solvers with a tolerance share one name and add the column tolerance. Their steps are
            the mean for a path, their seconds count all passes, and they have no local error.
        fits: A row for each solver and measure, with the columns slope, intercept, residual_std,
            r_squared, points and slope_error (the slope's standard error), for
            ln error = slope · ln h + intercept.
        solvers: The solvers, by the names in those tables.
        paths: The number of paths.
        reference_steps: The number of steps that the reference took.
        reference_error: The mean distance at t1 between the reference and itself on a grid half as
            fine, over the first paths. Errors that are not well above it cannot be trusted.
        reference_diverged: The number of paths that the reference itself lost.
    """

    errors: pd.DataFrame
    fits: pd.DataFrame
    solvers: dict[str, SolverOrName]
    paths: int
    reference_steps: int
    reference_error: float
    reference_diverged: int
    _flaws: tuple[Caution, ...] = ()  # Why the reference may be wrong, and yet look converged.
    _has_switch: bool = False
    _caveats: tuple[Caution, ...] = ()  # Why a solver's errors may not be what a user expects.
    _has_events: bool = False


def convergence(
    model: SDE,
    solvers: Sequence[SolverOrName | Callable[..., Any]],
    steps: Iterable[int] | None = None,
    paths: int = 1000,
    seed: int = 0,
    *,
    reference: str | None = None,
    mixture_draws: bool = False,
    progress: Callable[[float], object] | None = None,
    weak: Callable[[Any], Any] | None = None,
) -> Study:
    """Measure the strong local, strong global and weak errors, and fit their orders.

    All solvers and step sizes share one reference on the same Brownian paths. Paths go in chunks,
    so memory does not grow with their number. A path that diverges is counted, and left out of the
    means.

    Args:
        model: The SDE.
        solvers: `Solver`s, classical schemes by name, and step functions, as for `solve`. Those
            with a tolerance are judged on paths of their own, against the tightest one with far
            shorter steps. Functions of one name are numbered in the order of the list.
        steps: The numbers of steps to try. Tolerances hold at the times of the coarsest grid, or of
            32 steps if there is none. It may be left out only if every solver has a tolerance.
        paths: The number of Brownian paths.
        seed: Fixes the Brownian paths and the solvers' own draws.
        reference: By default "shark", or "conditional" where that solver or a step function is
            studied, or the noise depends on the state. Its grid is at least 8 times finer than the
            finest, or 32 times with such noise. The paper's is "euler-maruyama", on the square of
            the finest number of steps. With events it is the conditional solver on the tree, which
            finds the crossings between its steps.
        mixture_draws: Judge the mixture filter by a draw, as the paper does, and not by its mean.
            The conditional solver is always judged by its mean.
        progress: Called in the caller's thread with the share done, from 0 to 1.
        weak: The function of one final state, (d,), whose mean gives the weak error. It may return
            a number, a truth value or an array, of whose error the Frobenius norm is taken. By
            default it is X Xᵀ. One that JAX cannot trace is called path by path, which is slower.

    Returns:
        A `Study`, with a table of the errors and one of the fitted orders.
    """
    study = study_of(model, solvers, steps, paths, seed, reference, mixture_draws, progress, weak)
    warn([*study._flaws, *study._caveats])
    return study


def study_of(
    model: SDE,
    solvers: Sequence[SolverOrName | Callable[..., Any]],
    steps: Iterable[int] | None,
    paths: int,
    seed: int,
    reference: str | None,
    mixture_draws: bool,
    progress: Callable[[float], object] | None,
    weak: Callable[[Any], Any] | None = None,
) -> Study:
    """Run `convergence` without its warnings, for callers that show its `cautions` themselves."""
    model = require_model(model)
    checked = _checked_solvers(model, solvers)
    validation.progress_function(progress)
    paths = validation.whole_number("paths", paths, least=2, most=MAX_PATHS)
    seed = validation.whole_number("seed", seed, least=0)
    method = _reference_method(model, checked, reference)
    observable = observable_of(weak, model.dimension)
    on_grids = _named([each for each in checked if not tolerance_of(each)])
    adaptive = [each for each in checked if isinstance(each, Solver) and each.tolerance]
    adaptive.sort(key=lambda solver: solver.tolerance or 0, reverse=True)
    # Those with a tolerance make one curve, under the name of the tightest.
    named = on_grids | {label(tightest): tightest for tightest in adaptive[-1:]}
    counts = _step_counts(steps) if on_grids or steps is not None else [_REPORTED_STEPS]
    parts: list[Callable[[Callable[[float], object]], Measured]] = []
    if on_grids:
        parts.append(
            functools.partial(
                grid_study.measure,
                model,
                on_grids,
                counts,
                paths,
                seed,
                method,
                mixture_draws,
                observable,
            )
        )
    if adaptive:
        parts.append(
            functools.partial(
                tolerance_study.measure, model, adaptive, counts[0], paths, seed, observable
            )
        )

    def report(part: int, share: float) -> None:
        if progress:
            progress((part + share) / len(parts))

    report(0, 0.0)
    results = [measure(functools.partial(report, k)) for k, measure in enumerate(parts)]
    errors, first = pd.concat([each.errors for each in results], ignore_index=True), results[0]
    if not adaptive:
        errors = errors.drop(columns="tolerance")
    flaws = tuple(caution for each in results for caution in each.cautions)
    said = {caution.code for caution in first.caveats}
    more = (caution for each in results[1:] for caution in each.caveats if caution.code not in said)
    about_reference = first.reference_steps, first.reference_error, first.reference_diverged
    return Study(
        errors,
        power_laws.table(errors),
        named,
        paths,
        *about_reference,
        flaws,
        edge.has_switch(model),
        (*first.caveats, *more, *_where_weak_is_undefined(errors, paths)),
        bool(model.events),
    )


def cautions(study: Study) -> list[str]:
    """Return what a reader must be told: diverged paths, and a reference that falls short."""
    overall = study.errors[study.errors["measure"] == "strong global"]
    messages: list[str] = [*study._flaws, *study._caveats]
    if study.reference_diverged:
        messages.append(
            REFERENCE_LOST_PATHS.caution(
                f"The reference itself lost {study.reference_diverged:,} of {study.paths:,} paths, "
                "which are left out. Shorten the time span."
            )
        )
    for name, rows in overall[overall["diverged"] > study.reference_diverged].groupby("solver"):
        counts = ", ".join(f"{row.diverged:,} at h = {row.h:.3g}" for row in rows.itertuples())
        messages.append(
            SOLVER_LOST_PATHS.caution(
                f"{name}: of {study.paths:,} paths, these diverged and are left out: {counts}."
            )
        )
    unstable = overall[overall["unstable"] & (overall["status"] == power_laws.FITTED)]
    for name, rows in unstable.groupby("solver"):
        steps = ", ".join(f"{h:.3g}" for h in rows["h"])
        messages.append(
            UNSTABLE_IN_FIT.caution(
                f"{name} is outside its stability region at h = {steps}, which skews its fit."
            )
        )
    if len(unstable) or (
        (overall["status"] == power_laws.DIVERGED).any() and not study.reference_diverged
    ):
        first = next(iter(study.solvers.values()))  # On a page, it is the one that was chosen.
        stabler = "" if study._has_events else stabler_than(first)
        stiff = f" or, on a stiff model with additive noise, {stabler}" if stabler else ""
        messages.append(TRY_SMALLER_STEPS.caution(f"Try smaller steps{stiff}."))
    on_grids = overall[overall["solver"].map(lambda name: not tolerance_of(study.solvers[name]))]
    for name, share in on_grids.groupby("solver", sort=False)["fallback_share"].max().items():
        is_banded = has_band(study.solvers[name])
        if message := edge.caution(share, at_switch=study._has_switch, has_band=is_banded):
            messages.append(
                message.reworded(f"At worst, {message} Expect a lower order.").about(name)
            )
    smallest = on_grids["error"][on_grids["status"] == power_laws.FITTED].min()
    if study.reference_error > smallest / MARGIN and not study._flaws:
        messages.append(
            REFERENCE_TOO_COARSE.caution(
                f"The reference's own error, about {study.reference_error:.1g}, is not well below "
                "the smallest errors here, so those cannot be trusted. "
                + why_unconverged(at_switch=study._has_switch)
            )
        )
    return messages


def _where_weak_is_undefined(errors: pd.DataFrame, paths: int) -> Iterator[Caution]:
    """Name the solvers that keep a path, and yet end it where the weak function is not finite."""
    is_undefined = (errors["measure"] == "weak") & errors["error"].isna()
    for name, rows in errors[is_undefined & (errors["diverged"] < paths)].groupby("solver"):
        steps = ", ".join(f"{h:.3g}" for h in rows["h"])
        yield WEAK_UNDEFINED.caution(
            f"{name} has no weak error at h = {steps}: the function is not finite where some of "
            "its paths end. Take smaller steps, or a function that is finite at every state."
        )


def _reference_method(model: SDE, solvers: Sequence[SolverOrName], asked: str | None) -> str:
    """Return the method that was asked for, once it is known to be able to judge the solvers."""
    if model.events:
        if asked is not None and validation.one_of("reference", asked, REFERENCES) in CLASSICAL:
            raise ValueError(
                f"{REFERENCES[asked]} misses the crossings between its steps, and cannot judge a "
                "model with events. Leave reference out."
            )
        return reference_for(model, CONDITIONAL)
    needed = reference_for(model, *solvers)
    if asked is None:
        return needed
    validation.one_of("reference", asked, REFERENCES)
    for solver in solvers:
        if asked in CLASSICAL and method_of(solver).reference not in CLASSICAL:
            raise ValueError(
                f"{REFERENCES[asked]} can be less accurate than {label(solver)}, and cannot judge "
                f"it. Leave reference out, or pass {needed!r}."
            )
    return asked


def _step_counts(steps: Iterable[int] | None) -> list[int]:
    listed = list(itertools.islice(steps, _MAX_GRIDS + 1)) if isinstance(steps, Iterable) else []
    if len(listed) > _MAX_GRIDS:
        raise ValueError(
            f"steps lists more than {_MAX_GRIDS} grids, past the limit of one study. A few powers "
            "of two are enough to fit an order, such as [16, 32, 64, 128]."
        )
    if not listed:
        raise ValueError(f"steps must list numbers of steps, such as [16, 32, 64]; got {steps!r}.")
    return sorted({validation.whole_number("steps", n, most=validation.MAX_STEPS) for n in listed})


def _checked_solvers(model: SDE, solvers: Sequence[Any]) -> list[SolverOrName]:
    """Check the solvers, and return each of them once."""
    if isinstance(solvers, str) or not isinstance(solvers, Sequence) or not solvers:
        raise ValueError(f"solvers must be a list with at least one Solver; got {solvers!r}.")
    checked = list(dict.fromkeys(checked_solver(model, solver) for solver in solvers))
    for solver in checked:
        require_suitable(solver, model)
    return checked


def _named(solvers: Sequence[SolverOrName]) -> dict[str, SolverOrName]:
    """Return the solvers under names that tell them apart."""
    labels = [label(solver) for solver in solvers]
    named: dict[str, SolverOrName] = {}
    for solver in solvers:
        name = label(solver)
        if labels.count(name) > 1 and isinstance(solver, OwnStep):
            numbered = (f"{name} ({number})" for number in itertools.count(1))
            name = next(each for each in numbered if each not in (*named, *labels))
        elif labels.count(name) > 1 and isinstance(solver, Solver):
            # The label names the prior's family and order already.
            settings = [s for s in method_of(solver).args_settings if s not in ("prior", "order")]
            values = ", ".join(f"{SYMBOLS.get(s, s)}={getattr(solver, s)}" for s in settings)
            name = f"{name} ({values})" if values else name
        named[name] = solver
    return named
