"""`plot`: the dashboard's figures, from what the library returns."""

import dataclasses
import reprlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import plotly.graph_objects as go
from jaxtyping import ArrayLike

from pnsde_core import validation
from pnsde_core.analysis import bands, one_step, transitions
from pnsde_core.analysis.budget import error_budget
from pnsde_core.analysis.check.report import Report
from pnsde_core.analysis.convergence.study import Study
from pnsde_core.analysis.full_path import full_path_of
from pnsde_core.analysis.parabolas import approximation
from pnsde_core.analysis.reference.own_truth import truth_of
from pnsde_core.analysis.reference.truth import Truth
from pnsde_core.analysis.shared_parabola import shared_parabola
from pnsde_core.analysis.trajectories import Trajectories, trajectories
from pnsde_core.engine.diagnostics.divergence import DivergenceError
from pnsde_core.fitting.result import Fit, best_estimate, estimate_of, seen_by
from pnsde_core.fitting.simulation.forecast import forecast, times_ahead
from pnsde_core.fitting.simulation.lookalikes import lookalikes
from pnsde_core.plots import calibration as band_plots
from pnsde_core.plots import check as check_plots
from pnsde_core.plots import convergence as study_plots
from pnsde_core.plots import fit as fit_plots
from pnsde_core.plots import trajectories as path_plots
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.one_step import STAGES, step_chart
from pnsde_core.plots.shared_parabola import shared_parabola_chart
from pnsde_core.plots.steps import steps_chart
from pnsde_core.plots.transitions import densities_chart, means_chart
from pnsde_core.solvers.brownian import Brownian
from pnsde_core.solvers.solution import Solution, problem_of
from pnsde_core.solvers.solver import label, method_of
from pnsde_core.solvers.table import Method, Spread

_OF_STUDY = {
    "errors": study_plots.errors_chart,
    "run-time": study_plots.cost_chart,
    "steps": study_plots.work_chart,
}


def plot(
    result: Solution | Sequence[Solution] | Study | Report | Fit,
    truth: ArrayLike | Sequence[ArrayLike] | None = None,
    *,
    view: str | None = None,
    coordinates: str | Sequence[str] | None = None,
    step: int = 1,
    brownian: Brownian | None = None,
    euler: bool = False,
    series: Any = None,
    own_scales: bool = False,
) -> go.Figure:
    """One of the dashboard's figures. What its page would warn of is a `RuntimeWarning`.

    Args:
        result: A solution, a list of solutions of one model to compare, a study, a report or
            a fit.
        truth: The `reference` on the solution's Brownian paths, or a list with one for each
            solution. By default it is solved here, on those paths in finer detail. For a fit,
            the true state at each row, (rows, d), if it is known.
        view: For solutions: "paths", "steps", "phase", "z-scores", "coverage". With equal steps
            also "parabolas", "widths", "prior-sweep", "budget", "transition", "means", "landings",
            or a stage of one step: "parabola", "prior", "residual", "posterior", "handover". For a
            study: "errors", "run-time", "steps". For a fit: "predictions", "residuals",
            "simulations", "forecast". The first is the default. For a report: "statistics" where it
            has any, and else "errors".
        coordinates: The names of those to draw. By default the first ones.
        step: For "landings" and the stages, which step, counting from 1.
        brownian: The fine paths that the solution's were coarsened from, for the views that draw
            them. By default finer detail is drawn at random.
        euler: Whether to add Euler–Maruyama to "paths" and "phase".
        series: For a fit to several series, the one to draw. By default the first.
        own_scales: For several solutions, whether each error gets an axis of its own.
    """
    if isinstance(result, Fit):
        return _of_fit(result, truth, view or "predictions", coordinates, series).figure()
    if isinstance(result, Study):
        return _OF_STUDY[validation.one_of("view", view or "errors", _OF_STUDY)](result).figure()
    if isinstance(result, Report):
        return _of_report(result, view, coordinates).figure()
    solutions = _solutions(result)
    is_listed = not isinstance(result, Solution) and isinstance(truth, list | tuple)
    truths: Any = truth if is_listed else [truth] * len(solutions)
    if len(truths) != len(solutions):
        raise ValueError(
            f"Got {len(solutions)} solutions and {len(truths)} references. Give one for all, or "
            "one for each."
        )
    shown = _indices(coordinates, solutions[0].model.names)
    request = _Request(solutions, truths, shown, step, brownian, euler, own_scales)
    chart = request.chart(validation.one_of("view", view or "paths", [*_VIEWS, *STAGES]))
    for caution in dict.fromkeys(request.cautions):
        warnings.warn(caution, RuntimeWarning, stacklevel=2)
    return chart.figure()


@dataclasses.dataclass
class _Request:
    solutions: list[Solution]
    references: list[Any]
    shown: list[int]
    step: int
    brownian: Brownian | None
    euler: bool
    own_scales: bool
    cautions: list[str] = dataclasses.field(default_factory=list)

    def chart(self, view: str) -> Chart:
        if view not in _WITH_TOLERANCE and any(each.solver.tolerance for each in self.solutions):
            raise ValueError(
                f"The view {view!r} is about steps of one length, and has no meaning with a "
                "tolerance. Solve with Solver('conditional'), or choose one of "
                f"{', '.join(map(repr, _WITH_TOLERANCE))}."
            )
        return self.stage(view) if view in STAGES else _VIEWS[view](self)

    def paths(self) -> Chart:
        runs = [self._run(k) for k in range(len(self.solutions))]
        if len(runs) > 1:
            return path_plots.compared_chart(runs, self.shown[0], own_scales=self.own_scales)
        return path_plots.paths_chart(runs[0], self.shown)

    def steps(self) -> Chart:
        runs = [(each.solver, full_path_of(each)) for each in self.solutions]
        return steps_chart(runs, self.solutions[0].model.names, self.shown)

    def phase(self) -> Chart:
        self._only("phase")
        if len(self.shown) < 2:
            raise ValueError("The phase plane needs two coordinates; got one. Use view='paths'.")
        return path_plots.phase_chart(self._run(0), *self.shown[:2])

    def parabolas(self) -> Chart:
        self._only("parabolas")
        return path_plots.parabolas_chart(approximation(self._truth(paths=1)))

    def z_scores(self) -> Chart:
        return band_plots.one_path_chart(
            self._judged(), self._name, self.shown[0], own_scales=self.own_scales
        )

    def coverage(self) -> Chart:
        return band_plots.many_paths_chart(self._judged(), self.solutions[0].model.names)

    def widths(self) -> Chart:
        recipes = enumerate(self._recipes)
        tables = {recipe: bands.widths_by_step(self._truth(k), recipe) for k, recipe in recipes}
        return band_plots.widths_chart(tables, self._name)

    def prior_sweep(self) -> Chart:
        solver = self._only("prior-sweep", "the mixture filter", lambda m: m.calibrations).solver
        return band_plots.sweep_chart(bands.balanced_etas(self._truth(), solver), solver)

    def budget(self) -> Chart:
        self._only("budget", "the conditional solver", lambda method: bool(method.sources))
        return band_plots.budget_chart(error_budget(self._truth()), self._name)

    def transition(self) -> Chart:
        first, problem = self.solutions[0], problem_of(self.solutions[0])
        solvers, (t, t_next) = [each.solver for each in self.solutions], first.t[:2]
        x = first.mean[0, 0]
        found = transitions.densities(first.model, solvers, x, t, t_next - t, problem.seed)
        return densities_chart(self._noted(found), self.shown)

    def means(self) -> Chart:
        solver = self._only("means", "a solver with a density", lambda m: m.has_transition).solver
        found = transitions.means_over_time(self._truth(), solver)
        return means_chart(self._noted(found), self.shown[:2])

    def landings(self) -> Chart:
        self._only("landings", "the conditional solver", lambda method: not method.is_filter)
        shared = shared_parabola(self._truth(paths=1), self._index)
        return shared_parabola_chart(self._noted(shared), self.shown[0])

    def stage(self, stage: str) -> Chart:
        solver = self._only(stage, "one of the filters", lambda method: method.is_filter).solver
        where = self._truth(paths=1), solver, self._index
        ends = one_step.handovers(*where) if stage == "handover" else []
        return step_chart(self._noted(one_step.one_step(*where)), self.shown[0], stage, ends)

    @property
    def _name(self) -> str:
        return self.solutions[0].model.names[self.shown[0]]

    @property
    def _index(self) -> int:
        return validation.whole_number("step", self.step, most=len(self.solutions[0].t) - 1) - 1

    @property
    def _recipes(self) -> list[bands.Recipe]:
        return [bands.Recipe(each.solver, each.calibration) for each in self.solutions]

    def _only(
        self, view: str, needs: str = "", suits: Callable[[Method], object] = bool
    ) -> Solution:
        first, *others = self.solutions
        if others:
            raise ValueError(f"The view {view!r} takes one solution; got a list. Plot each alone.")
        if not suits(method_of(first.solver)):
            raise ValueError(
                f"The view {view!r} needs {needs}; got {label(first.solver)}. Solve with that."
            )
        return first

    def _truth(self, k: int = 0, paths: int | None = None) -> Truth:
        return truth_of(self.solutions[k], self.references[k], self.brownian, paths)

    def _run(self, k: int) -> Trajectories:
        solver, calibration = self._recipes[k]
        of_law = method_of(solver).spread is Spread.LAW
        if of_law and len(self.solutions[k].mean) < 2:
            raise ValueError(f"{label(solver)}'s band is that of many paths. Solve with paths=256.")
        truth = self._truth(k, None if of_law else 1)
        return self._noted(trajectories(truth, solver, calibration=calibration, euler=self.euler))

    def _judged(self) -> list[bands.Judged]:
        judged = []
        for k, recipe in enumerate(self._recipes):
            comparison = self._noted(bands.compare_bands(self._truth(k), [recipe]))
            if comparison.failed:
                raise DivergenceError(comparison.failed[recipe])
            judged += comparison.bands
        return judged

    def _noted(self, result: Any) -> Any:
        self.cautions += result.cautions
        return result


_WITH_TOLERANCE = ("paths", "steps", "phase", "z-scores", "coverage")
_VIEWS: dict[str, Callable[[_Request], Chart]] = {
    "paths": _Request.paths,
    "steps": _Request.steps,
    "phase": _Request.phase,
    "parabolas": _Request.parabolas,
    "z-scores": _Request.z_scores,
    "coverage": _Request.coverage,
    "widths": _Request.widths,
    "prior-sweep": _Request.prior_sweep,
    "budget": _Request.budget,
    "transition": _Request.transition,
    "means": _Request.means,
    "landings": _Request.landings,
}


def _of_report(report: Report, view: str | None, coordinates: str | Sequence[str] | None) -> Chart:
    found = report._statistics
    view = view or ("statistics" if found else "errors")
    if validation.one_of("view", view, ["errors", "statistics"]) == "errors":
        return check_plots.errors_chart(report)
    return check_plots.statistics_chart(report, _indices(coordinates, found.names) if found else ())


def _of_fit(
    fit: Fit, truth: Any, view: str, coordinates: str | Sequence[str] | None, series: Any
) -> Chart:
    seen = seen_by(fit)
    shown = _indices(coordinates, seen.names) if coordinates else fit_plots.observed_first(seen)[:3]
    k = 0 if series is None else seen.number_of(series)
    validation.one_of("view", view, ["predictions", "residuals", "simulations", "forecast"])
    if view == "residuals":
        return fit_plots.residuals_chart(fit, shown)
    if view == "predictions":
        shape = len(seen.t), len(seen.coordinates)
        if truth is not None and (truth := validation.real_array("truth", truth)).shape != shape:
            raise ValueError(f"truth must have shape {shape}, (rows, d); got {truth.shape}.")
        return fit_plots.predictions_chart(fit, shown, truth, k)
    if view == "forecast":
        ahead = forecast(best_estimate(fit), k, times_ahead(seen, k), seed=0)
        chart, cautions = fit_plots.forecast_chart(fit, ahead, shown, k), ahead.cautions
    else:
        found = lookalikes(estimate_of(fit), k)
        chart, cautions = fit_plots.simulations_chart(fit, found, shown, k), found.cautions
    for caution in cautions:
        warnings.warn(caution, RuntimeWarning, stacklevel=3)
    return chart


def _solutions(result: Any) -> list[Solution]:
    listed = list(result) if isinstance(result, list | tuple) else [result]
    if not (listed and all(isinstance(each, Solution) for each in listed)):
        raise ValueError(
            "plot takes a solution, a list of solutions, a study, a report or a fit; got "
            f"{reprlib.repr(result)}."
        )
    if len({each.model.names for each in listed}) > 1:
        raise ValueError("These solutions have different coordinates. Plot each alone.")
    return listed


def _indices(coordinates: str | Sequence[str] | None, names: tuple[str, ...]) -> list[int]:
    chosen = [coordinates] if isinstance(coordinates, str) else coordinates or names[:3]
    return [names.index(validation.one_of("coordinate", name, names)) for name in chosen]
