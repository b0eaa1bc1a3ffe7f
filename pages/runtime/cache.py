"""This module makes the dashboard's slow calls into the library, and caches their results.

All users share the caches. So each is bounded, is keyed on plain values, and must never be given a
user's data.
"""

import contextlib
import dataclasses
import pickle
import threading
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any, NamedTuple, TypeVar

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

import pnsde_core as pn
from pages.state.settings import ModelChoice
from pnsde_core.analysis import failures
from pnsde_core.analysis.check import step_estimate
from pnsde_core.analysis.check.run import check_with_progress
from pnsde_core.analysis.convergence.study import study_of
from pnsde_core.analysis.cost import require_compilable
from pnsde_core.analysis.reference import MANY_PATHS, Request, Truth, representative, truth_for
from pnsde_core.fitting.simulation.examples import Simulated, simulated
from pnsde_core.plots.views.runs import SolverRun
from pnsde_core.solvers.solver import SolverOrName, reference_for, tolerance_of

T = TypeVar("T")

# The sizes are empirical: a larger cache saves more waiting and holds more memory. A function in a
# key stands for its full name, and pickle refuses a lambda or a closure, which has none of its own.
_cached = st.cache_data(max_entries=128, max_size="24MiB", show_spinner=False)
_cached_generously = st.cache_data(
    max_entries=1024, max_size="96MiB", show_spinner=False, hash_funcs={FunctionType: pickle.dumps}
)

# Work on many paths needs much memory for a moment, so only a few users do it at once. Studies have
# their own turns, and a single path needs none, so nobody waits behind a long study. The numbers of
# turns are empirical, and trade waiting against the server's peak memory.
_MANY_PATHS_TURN = threading.BoundedSemaphore(2)
STUDY_TURN = threading.BoundedSemaphore(3)


@dataclasses.dataclass(frozen=True, kw_only=True)
class CachedRun(SolverRun):
    """This is a run that the settings describe. Its reference and its measurements are cached."""

    choice: ModelChoice
    seed: int
    judged: SolverOrName  # The reference is made accurate enough for this solver.

    def measure(self, analysis: Callable[..., T], *arguments: Any, is_large: bool = False) -> T:
        judged = representative(self.model, self.judged)
        paths = 1 if self.is_one_path else MANY_PATHS
        key = _TruthKey(self.choice, judged, self.steps, paths, self.seed)
        return _measure(key, analysis, arguments, is_large or paths > 1)


class _TruthKey(NamedTuple):
    choice: ModelChoice
    solver: SolverOrName
    steps: int
    paths: int
    seed: int


@_cached_generously
def _truth(key: _TruthKey) -> Truth:
    choice, solver, steps, paths, seed = key
    request = Request(choice.build(), solver, steps, paths, seed)
    if paths > 1 and tolerance_of(solver):
        with _progress_bar() as show, _MANY_PATHS_TURN:
            return truth_for(request, show)
    with _turn_if(paths > 1):
        return truth_for(request)


@_cached_generously
def _measure(
    key: _TruthKey, analysis: Callable[..., Any], arguments: tuple[Any, ...], is_large: bool
) -> Any:
    truth = _truth(key)
    with _turn_if(is_large):
        return analysis(truth, *arguments)


@_cached_generously
def of_model(analysis: Callable[..., Any], choice: ModelChoice, *arguments: Any) -> Any:
    """Return `analysis(model, *arguments)`, for an analysis that needs no reference."""
    return analysis(choice.build(), *arguments)


def known_failure(choice: ModelChoice, solver: SolverOrName) -> str | None:
    """Return why this solver fails on the model at every step size, if it is known to."""
    return of_model(failures.known_failure, choice, solver)


def estimate_steps(choice: ModelChoice) -> step_estimate.StepEstimate | None:
    """Estimate how many equal steps the model needs."""
    return of_model(step_estimate.estimate_steps, choice)


def estimate_steps_unless_easy(choice: ModelChoice) -> step_estimate.StepEstimate | None:
    """Estimate the steps, or return None at once for a built-in model that is known to need few."""
    return None if choice.is_known_to_be_easy else estimate_steps(choice)


@_cached
def simulation(choice: ModelChoice, gap: float | None, seed: int) -> Simulated:
    """Return data that are simulated from the model, with `gap` between their rows."""
    model = choice.build()
    require_compilable(model, reference_for(model))
    return simulated(model, gap, seed)


@_cached
def report(
    choice: ModelChoice,
    tolerance: float,
    seed: int,
    filters: bool = False,
    _show: Callable[[pn.Finding], object] | None = None,
) -> pn.Report:
    """Check the model. `_show` draws each finding as it arrives, until the report is ready."""
    slot = _show and st.empty()
    so_far = slot and slot.container()

    def tell(finding: pn.Finding) -> None:
        if _show and so_far:
            with so_far:
                _show(finding)

    with STUDY_TURN:
        found = check_with_progress(choice.build(), tolerance, seed, filters, tell)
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
    """Run a convergence study, under a progress bar."""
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


def _turn_if(is_large: bool) -> contextlib.AbstractContextManager[object]:
    return _MANY_PATHS_TURN if is_large else contextlib.nullcontext()


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[float, str], object]]:
    """Yield a function that shows the share of the work that is done, with a text."""
    # A lesson's experiment may run ahead of its page, with nobody to show progress to.
    bar = get_script_run_ctx(suppress_warning=True) and st.progress(0.0, "Waiting for its turn")
    yield lambda share, text: bar and bar.progress(share, text)
    if bar:
        bar.empty()
