"""The cached calls into the library. Each cache is shared by all users, and bounded."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

import pnsde_core as pn
from pages.state.settings import ModelChoice
from pnsde_core.analysis import bands, failures, one_step, parabolas, trajectories, transitions
from pnsde_core.analysis.budget import error_budget
from pnsde_core.analysis.check import step_estimate as step_estimate
from pnsde_core.analysis.check.run import check_aloud
from pnsde_core.analysis.convergence.study import study_of
from pnsde_core.analysis.limits import require_compilable
from pnsde_core.analysis.reference import steered_truth
from pnsde_core.analysis.reference.truth import (
    MANY_PATHS,
    Reference,
    Truth,
    ground_truth,
    has_room_for_many,
)
from pnsde_core.analysis.shared_parabola import SharedParabola, shared_parabola
from pnsde_core.fitting.simulation.examples import Simulated, simulated
from pnsde_core.solvers.solver import CONDITIONAL, method_of, reference_for
from pnsde_core.solvers.table import Spread

_cached = st.cache_data(max_entries=128, max_size="24MiB", show_spinner=False)

# Work on many paths needs much memory for a moment, so only a few users do it at once. Studies have
# their own turns, and a single path needs none: nobody waits behind a long study.
_MANY_PATHS_TURN = threading.BoundedSemaphore(2)
STUDY_TURN = threading.BoundedSemaphore(3)


@_cached
def _one_path(choice: ModelChoice, steps: int, seed: int, method: str) -> Truth:
    return ground_truth(choice.build(), steps, 1, seed, method)


@_cached
def _many_paths(choice: ModelChoice, steps: int, seed: int, method: str) -> Truth:
    with _MANY_PATHS_TURN:
        return ground_truth(choice.build(), steps, MANY_PATHS, seed, method)


@_cached
def _steered(choice: ModelChoice, solver: pn.Solver, steps: int, seed: int, many: bool) -> Truth:
    if not many:
        return steered_truth.on_base_grid(choice.build(), solver, steps, 1, seed)
    paths = steered_truth.affordable_paths(_steered(choice, solver, steps, seed, False))
    with _progress_bar() as show, _MANY_PATHS_TURN:
        return steered_truth.on_base_grid(
            choice.build(),
            solver,
            steps,
            paths,
            seed,
            lambda number, share: show(share, f"Solving {paths:,} reference paths, pass {number}"),
        )


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[float, str], object]]:
    # A lesson's experiment may run ahead of its page, with nobody to show progress to.
    bar = get_script_run_ctx(suppress_warning=True) and st.progress(0.0, "Waiting for its turn")
    yield lambda share, text: bar and bar.progress(share, text)
    if bar:
        bar.empty()


def truth_for(
    choice: ModelChoice, solver: pn.Solver, steps: int, seed: int, *, many: bool = False
) -> Truth:
    if solver.tolerance:
        return _steered(choice, solver, steps, seed, many)
    method = reference_for(choice.as_written, solver)
    return (_many_paths if many else _one_path)(choice, steps, seed, method)


def _truth_for_every_band(choice: ModelChoice, solver: pn.Solver, steps: int, seed: int) -> Truth:
    """One that can judge the conditional solver too, unless the model is too large for that."""
    model = choice.build()
    has_room = has_room_for_many(model, steps, reference_for(model, CONDITIONAL))
    return truth_for(choice, CONDITIONAL if has_room else solver, steps, seed, many=True)


@_cached
def known_failure(choice: ModelChoice, solver: pn.Solver) -> str | None:
    return failures.known_failure(choice.build(), solver)


@_cached
def dependence_on_units(choice: ModelChoice, solver: pn.Solver, steps: int) -> str | None:
    return failures.dependence_on_units(choice.build(), solver, steps)


@_cached
def run(
    choice: ModelChoice,
    solver: pn.Solver,
    steps: int,
    seed: int,
    calibration: str | None,
    euler: bool,
) -> trajectories.Trajectories:
    of_law = method_of(solver).spread is Spread.LAW
    truth = truth_for(choice, solver, steps, seed, many=of_law)
    return trajectories.trajectories(truth, solver, calibration=calibration, euler=euler)


@_cached
def inside_step(
    choice: ModelChoice, solver: pn.Solver, steps: int, seed: int, index: int
) -> one_step.OneStep:
    return one_step.one_step(truth_for(choice, solver, steps, seed), solver, index)


@_cached
def handovers(
    choice: ModelChoice, solver: pn.Solver, steps: int, seed: int, index: int
) -> list[one_step.Handover]:
    return one_step.handovers(truth_for(choice, solver, steps, seed), solver, index)


@_cached
def landings(choice: ModelChoice, steps: int, seed: int, index: int) -> SharedParabola:
    truth = truth_for(choice, CONDITIONAL, steps, seed)
    with _MANY_PATHS_TURN:
        return shared_parabola(truth, index)


@_cached
def budget(choice: ModelChoice, steps: int, seed: int) -> pd.DataFrame:
    truth = truth_for(choice, CONDITIONAL, steps, seed, many=True)
    with _MANY_PATHS_TURN:
        return error_budget(truth)


@_cached
def comparison(choice: ModelChoice, solver: pn.Solver, steps: int, seed: int) -> bands.Comparison:
    truth = _truth_for_every_band(choice, solver, steps, seed)
    with _MANY_PATHS_TURN:
        return bands.compare_bands(truth, bands.recipes(truth, solver))


@_cached
def judged(choice: ModelChoice, recipe: bands.Recipe, steps: int, seed: int) -> bands.Comparison:
    truth = truth_for(choice, recipe.solver, steps, seed, many=True)
    with _MANY_PATHS_TURN:
        return bands.compare_bands(truth, [recipe])


class Widths(NamedTuple):
    tables: dict[bands.Recipe, pd.DataFrame]
    reference: Reference


@_cached
def widths(
    choice: ModelChoice, solver: pn.Solver, seed: int, wanted: list[bands.Recipe] | None
) -> Widths:
    """By default for this solver's band and its rivals, with the paper's fitted one among them."""
    truth = _truth_for_every_band(choice, solver, bands.LADDER_STEPS, seed)
    if wanted is None:
        own, *rivals = bands.recipes(truth, solver)
        fitted = bands.Recipe(dataclasses.replace(solver, variant="paper"), "mle")
        wanted = [own, *[fitted] * bool(method_of(own.solver).calibrations), *rivals]
        wanted = [each for each in wanted if each.method != "mle" or each == fitted]
    elif reference_for(truth.model, *(recipe.solver for recipe in wanted)) != truth.method:
        truth = truth_for(choice, CONDITIONAL, bands.LADDER_STEPS, seed, many=True)
    with _MANY_PATHS_TURN:
        tables = {recipe: bands.widths_by_step(truth, recipe) for recipe in dict.fromkeys(wanted)}
    return Widths(tables, truth.reference)


@_cached
def noise_in_step(choice: ModelChoice, steps: int, seed: int, index: int) -> parabolas.InStep:
    return parabolas.in_step(
        _one_path(choice, steps, seed, reference_for(choice.as_written)), index
    )


@_cached
def reference(
    choice: ModelChoice, solver: pn.Solver, steps: int, seed: int, *, many: bool = False
) -> Reference:
    return truth_for(choice, solver, steps, seed, many=many).reference


@_cached
def balanced_etas(choice: ModelChoice, solver: pn.Solver, steps: int, seed: int) -> pd.DataFrame:
    truth = truth_for(choice, solver, steps, seed, many=True)
    with _MANY_PATHS_TURN:
        return bands.balanced_etas(truth, solver)


@_cached
def densities(
    choice: ModelChoice,
    solvers: list[pn.Solver],
    x: tuple[float, ...],
    t: float,
    h: float,
    seed: int,
) -> transitions.Densities:
    return transitions.densities(choice.build(), solvers, np.array(x), t, h, seed)


@_cached
def means(choice: ModelChoice, solver: pn.Solver, steps: int, seed: int) -> transitions.Means:
    truth = truth_for(choice, solver, steps, seed, many=True)
    with _MANY_PATHS_TURN:
        return transitions.means_over_time(truth, solver)


@_cached
def simulation(choice: ModelChoice, gap: float | None, seed: int) -> Simulated:
    model = choice.build()
    require_compilable(model, reference_for(model))
    return simulated(model, gap, seed)


@_cached
def estimate_steps(choice: ModelChoice) -> step_estimate.StepEstimate | None:
    return step_estimate.estimate_steps(choice.build())


@_cached
def report(
    choice: ModelChoice,
    tolerance: float,
    seed: int,
    filters: bool = False,
    _show: Callable[[pn.Finding], object] | None = None,
) -> pn.Report:
    """`_show` draws each finding as it arrives, until the report takes their place."""
    slot = _show and st.empty()
    so_far = slot and slot.container()

    def tell(finding: pn.Finding) -> None:
        if _show and so_far:
            with so_far:
                _show(finding)

    with STUDY_TURN:
        found = check_aloud(choice.build(), tolerance, seed, filters, tell)
    if slot:
        slot.empty()
    return found


@_cached
def study(
    choice: ModelChoice,
    solvers: list[pn.Solver | str],
    steps: list[int],
    paths: int,
    seed: int,
    reference: str,
) -> pn.Study:
    model = choice.build()
    require_compilable(model, reference)
    with _progress_bar() as show, STUDY_TURN:
        return study_of(
            model,
            solvers,
            steps or None,
            paths,
            seed,
            reference,
            mixture_draws=False,
            progress=lambda share: show(share, f"Solving {paths:,} paths"),
        )
