"""This package defines each view once, and `plot`, which draws them for a program.

`view.py` says what a view is, `runs.py` how it gets its numbers, and `table.py` lists them all.
"""

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import plotly.graph_objects as go
from jaxtyping import ArrayLike

from pnsde_core import validation
from pnsde_core.analysis.check.report import Report
from pnsde_core.analysis.convergence.study import Study
from pnsde_core.cautions import for_python, warn
from pnsde_core.engine.diagnostics.divergence import DivergenceError
from pnsde_core.fitting.result import Fit
from pnsde_core.plots.views import answers, check, transitions
from pnsde_core.plots.views.fit import Fitted
from pnsde_core.plots.views.runs import GivenRun
from pnsde_core.plots.views.table import FIGURES
from pnsde_core.plots.views.view import Drawing, Options, Subject, View
from pnsde_core.questions.answer import Answer
from pnsde_core.solvers.brownian import Brownian
from pnsde_core.solvers.solution import Solution, SolutionAtTimes, require_solution
from pnsde_core.solvers.solver import takes, tolerance_of
from pnsde_core.solvers.table import CLASSICAL

_OF_SOLUTIONS = Subject.RUN, Subject.RUNS, Subject.SOLUTIONS, Subject.DENSITIES


def plot(
    result: Solution | Sequence[Solution] | Study | Report | Fit | Answer,
    truth: ArrayLike | Sequence[ArrayLike] | None = None,
    *,
    view: str | None = None,
    coordinates: str | Sequence[str] | None = None,
    step: int = 1,
    brownian: Brownian | None = None,
    euler: bool = False,
    series: Any = None,
    own_scales: bool = False,
    classical: str | Sequence[str] = (),
    over: Mapping[str, ArrayLike] | None = None,
) -> go.Figure:
    """Draw a result as the dashboard does, and return the plotly figure.

    What the dashboard's page would warn of is issued as a `RuntimeWarning`.

    Args:
        result: A solution, a list of solutions of one model to compare, a study, a report, a
            fit or an answer.
        truth: The `reference` on the solution's Brownian paths, or a list with one for each
            solution. By default it is solved here, on those paths in finer detail. For a fit,
            it is the true state at each row, with shape (rows, d), if that is known.
        view: The figure to draw. Solutions have "paths", "steps", "phase", "z-scores" and
            "coverage". With equal steps they also have "parabolas", "widths", "prior-sweep",
            "budget", "transition", "means", "landings", and the stages of one step: "parabola",
            "prior", "residual", "posterior" and "handover". A study has "errors", "run-time" and
            "steps". A fit has "predictions", "smoothed", "residuals", "simulations" and
            "forecast". In each case the first is the default. A report has "statistics", which is
            the default if it has any, and "errors". An answer has "distribution" and, with `over`,
            "sweep". A solution with no band has none of the views that judge one.
        coordinates: The names of the coordinates to draw. By default the first ones are drawn.
        step: The step that "landings" and the stages look at, counting from 1.
        brownian: The fine paths that the solution's were coarsened from, for the views that draw
            them. By default finer detail is drawn at random.
        euler: True adds "euler-maruyama" to `classical`.
        series: The series to draw, for a fit to several. By default it is the first.
        own_scales: Whether each error gets an axis of its own, for several solutions.
        classical: The names of classical schemes to add to "paths" and "phase", on the same
            Brownian paths.
        over: A parameter and its values, as in `{"sigma": [0.2, 0.4]}`, to draw an answer across.
    """
    if over is not None and not isinstance(result, Answer):
        raise ValueError(f"over goes with the result of ask; got {reprlib.repr(result)}.")
    if isinstance(result, Answer):
        return _of_answer(result, view, coordinates, over).chart.figure()
    # A study and a report gave their warnings when they were made.
    if isinstance(result, Study):
        return _named(view, Subject.STUDY).draw(result).chart.figure()
    if isinstance(result, Report):
        chosen = _named(view or check.usual_view(result).name, Subject.REPORT)
        return chosen.draw(result, coordinates=coordinates).chart.figure()

    if isinstance(result, Fit):
        chosen = _named(view, Subject.FIT)
        drawing = chosen.draw(Fitted(result), coordinates=coordinates, series=series, truth=truth)
    else:
        runs = _runs(result, truth, brownian)
        Options(coordinates).indices(runs[0].model.names)  # Reject a wrong name before solving.
        chosen = _named(view, *_OF_SOLUTIONS)
        _require_suitable(chosen, runs)
        beside = _classical(classical, euler, runs)
        subject = _subject(chosen, runs)
        drawing = chosen.draw(
            subject, coordinates=coordinates, step=step, classical=beside, own_scales=own_scales
        )
    if drawing.failures:
        raise DivergenceError(for_python(drawing.failures[0]))
    warn(dict.fromkeys(drawing.cautions))
    return drawing.chart.figure()


def _of_answer(answer: Answer, view: str | None, coordinates: Any, over: Any) -> Drawing[Any]:
    """Draw an answer. It gave its own warnings when it was made, so only a sweep's are issued."""
    if over is None and view != answers.sweep.name:
        Options(coordinates).indices(answer.model.names)  # Reject a wrong name before solving.
        chosen = _named(view, Subject.ANSWER)
        return chosen.draw(answers.illustrated(answer), coordinates=coordinates)
    if not (isinstance(over, Mapping) and len(over) == 1):
        raise ValueError(
            "over must give one parameter and its values, as in over={'sigma': [0.2, 0.4]}; got "
            f"{reprlib.repr(over)}."
        )
    ((name, values),) = over.items()
    drawing = _named(view, Subject.SWEEP).draw(answers.swept(answer, name, values))
    warn(drawing.cautions, stacklevel=3)
    return drawing


def _named(name: str | None, *subjects: Subject) -> View[Any]:
    """Return the view of this name among those of these subjects, by default the first."""
    views = {each.name: each for each in FIGURES if each.subject in subjects}
    return views[validation.one_of("view", name or next(iter(views)), views)]


def _runs(result: Any, truth: Any, fine: Brownian | None) -> list[GivenRun]:
    """Pair each solution with its reference."""
    solutions = list(result) if isinstance(result, list | tuple) else [result]
    if not (solutions and all(isinstance(each, Solution) for each in solutions)):
        raise ValueError(
            "plot takes a solution, a list of solutions, a study, a report, a fit or an answer; "
            f"got {reprlib.repr(result)}."
        )
    if any(isinstance(each, SolutionAtTimes) for each in solutions):
        raise ValueError(
            "plot draws the band between the steps by itself; got the result of at. Give it the "
            "solution that this came from."
        )
    solutions = list(map(require_solution, solutions))
    if len({each.model.names for each in solutions}) > 1:
        raise ValueError("These solutions have different coordinates. Plot each alone.")
    is_listed = not isinstance(result, Solution) and isinstance(truth, list | tuple)
    truths = truth if is_listed else [truth] * len(solutions)
    if len(truths) != len(solutions):
        raise ValueError(
            f"Got {len(solutions)} solutions and {len(truths)} references. Give one for all, or "
            "one for each."
        )
    return [GivenRun.of(each, known, fine) for each, known in zip(solutions, truths, strict=True)]


def _classical(names: Any, euler: bool, runs: Sequence[GivenRun]) -> list[str]:
    """Return the schemes to draw beside the runs, once each is known to take their noise."""
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if euler:
        listed.insert(0, "euler-maruyama")
    for name in listed:
        if not isinstance(name, str):
            raise ValueError(
                f"classical takes names, such as 'milstein'; got {reprlib.repr(name)}. To compare "
                "any other solver, solve with it and plot a list of the solutions."
            )
        validation.one_of("classical scheme", name, CLASSICAL)
        if not all(takes(name, run.model) for run in runs):
            raise ValueError(
                f"{CLASSICAL[name]} needs additive noise, and this model's depends on the state. "
                f"Leave {name!r} out of classical."
            )
    return list(dict.fromkeys(listed))


def _require_suitable(view: View[Any], runs: Sequence[GivenRun]) -> None:
    others = (v.name for v in FIGURES if v.subject in _OF_SOLUTIONS and v.takes_tolerance)
    has_tolerance = any(tolerance_of(run.solver) for run in runs)
    needs_band = view.needs or view.subject is Subject.DENSITIES
    if runs[0].model.events and not view.takes_tolerance and (needs_band or has_tolerance):
        raise ValueError(
            f"The view {view.name!r} is about steps of one length, on which no solver has a band "
            f"for a model with events. Choose one of {', '.join(map(repr, others))}."
        )
    if not view.takes_tolerance and has_tolerance:
        raise ValueError(
            f"The view {view.name!r} is about steps of one length, and has no meaning with a "
            "tolerance. Solve with Solver('conditional'), or choose one of "
            f"{', '.join(map(repr, others))}."
        )
    if view.subject is Subject.RUN and len(runs) > 1:
        raise ValueError(f"The view {view.name!r} takes one solution; got a list. Plot each alone.")
    for run in runs:
        view.require_met_by(run.solver)


def _subject(view: View[Any], runs: Sequence[GivenRun]) -> Any:
    """Return the runs in the form that the view takes."""
    solutions = [run.solution for run in runs]
    match view.subject:
        case Subject.RUN:
            return runs[0]
        case Subject.SOLUTIONS:
            return solutions
        case Subject.DENSITIES:
            return transitions.densities_of_first_step(solutions)
    return runs
