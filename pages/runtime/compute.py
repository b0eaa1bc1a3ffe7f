"""The cached calls into the library. Each cache is shared by all users, and bounded."""

import threading

import numpy as np
import pandas as pd
import streamlit as st

import pnsde_core as pn
from pages.state.settings import ModelChoice
from pnsde_core.analysis import bands, failures, one_step, trajectories, transitions
from pnsde_core.analysis.convergence import reference_steps
from pnsde_core.analysis.truth import MANY_PATHS, Truth, ground_truth
from pnsde_core.solvers.solver import method_of
from pnsde_core.solvers.table import Spread

_cached = st.cache_data(max_entries=128, max_size="24MiB", show_spinner=False)

# Work on many paths needs much memory for a moment, so only a few users do it at once. Studies have
# their own turns, and a single path needs none: nobody waits behind a long study.
_MANY_PATHS_TURN = threading.BoundedSemaphore(2)
_STUDY_TURN = threading.BoundedSemaphore(3)

_MAX_STUDY_WORK = 6e9
_MAX_STUDY_REFERENCE_STEPS = 2**16


@_cached
def _one_path(choice: ModelChoice, steps: int, seed: int) -> Truth:
    return ground_truth(choice.build(), steps, 1, seed)


@_cached
def _many_paths(choice: ModelChoice, steps: int, seed: int) -> Truth:
    with _MANY_PATHS_TURN:
        return ground_truth(choice.build(), steps, MANY_PATHS, seed)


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
    truth = (_many_paths if of_law else _one_path)(choice, steps, seed)
    return trajectories.trajectories(truth, solver, calibration=calibration, euler=euler)


@_cached
def inside_step(
    choice: ModelChoice, solver: pn.Solver, steps: int, seed: int, index: int
) -> one_step.OneStep:
    return one_step.one_step(_one_path(choice, steps, seed), solver, index)


@_cached
def handovers(
    choice: ModelChoice, solver: pn.Solver, steps: int, seed: int, index: int
) -> list[one_step.Handover]:
    return one_step.handovers(_one_path(choice, steps, seed), solver, index)


@_cached
def comparison(choice: ModelChoice, solver: pn.Solver, steps: int, seed: int) -> bands.Comparison:
    truth = _many_paths(choice, steps, seed)
    with _MANY_PATHS_TURN:
        return bands.compare_bands(truth, solver)


@_cached
def widths(choice: ModelChoice, solver: pn.Solver, seed: int) -> pd.DataFrame:
    truth = _many_paths(choice, bands.LADDER_STEPS, seed)
    with _MANY_PATHS_TURN:
        return bands.widths_by_step(truth, solver)


@_cached
def balanced_etas(choice: ModelChoice, solver: pn.Solver, steps: int, seed: int) -> pd.DataFrame:
    truth = _many_paths(choice, steps, seed)
    with _MANY_PATHS_TURN:
        return bands.balanced_etas(truth, solver)


@_cached
def densities(
    choice: ModelChoice, solver: pn.Solver, x: tuple[float, ...], t: float, h: float, seed: int
) -> transitions.Densities:
    return transitions.densities(choice.build(), solver, np.array(x), t, h, seed)


@_cached
def means(choice: ModelChoice, solver: pn.Solver, steps: int, seed: int) -> transitions.Means:
    truth = _many_paths(choice, steps, seed)
    with _MANY_PATHS_TURN:
        return transitions.means_over_time(truth, solver)


@_cached
def report(choice: ModelChoice, tolerance: float, seed: int) -> pn.Report:
    with _STUDY_TURN:
        return pn.check(choice.build(), tolerance, seed)


@_cached
def study(
    choice: ModelChoice,
    solvers: list[pn.Solver | str],
    steps: list[int],
    paths: int,
    seed: int,
    reference: str,
) -> pn.Study:
    model, fine = choice.build(), reference_steps(steps, reference)
    each = (
        fine * (model.dimension + model.noises) + 2 * sum(steps) * len(solvers) * model.dimension**2
    )
    if paths * each > _MAX_STUDY_WORK or fine > _MAX_STUDY_REFERENCE_STEPS:
        raise ValueError(
            "This study is past the dashboard's size limit, of about a minute's work. Choose fewer "
            "paths or solvers, or a larger smallest step. The library has room for more."
        )
    bar = st.progress(0.0, "Waiting for other studies to finish")
    with _STUDY_TURN:
        result = pn.convergence(
            model,
            solvers,
            steps,
            paths,
            seed,
            reference=reference,
            progress=lambda share: bar.progress(share, f"Solving {paths:,} paths"),
        )
    bar.empty()
    return result
