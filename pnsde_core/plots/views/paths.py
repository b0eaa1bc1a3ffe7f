"""These views follow a solver's path through time, with its band and its error."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from pnsde_core.analysis.bands import coverage_between
from pnsde_core.analysis.full_path import FULL_PATH_POINTS, curve_between, full_path_of
from pnsde_core.analysis.trajectories import Trajectories, trajectories
from pnsde_core.plots.charts import events
from pnsde_core.plots.charts import steps as step_charts
from pnsde_core.plots.charts.bands import AT_THE_STEPS, draw_band, draw_error, draw_mean
from pnsde_core.plots.charts.trajectories import (
    compared_chart,
    paths_chart,
    phase_chart,
    time_range,
)
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE, style_of
from pnsde_core.plots.views.runs import SolverRun
from pnsde_core.plots.views.view import Drawing, Needs, Options, Subject, one_panel, view
from pnsde_core.plots.words import number, percent
from pnsde_core.solvers.solution import Solution
from pnsde_core.solvers.solver import method_of
from pnsde_core.solvers.table import Spread

TRUE_PATH = "True path"
QUOTABLE = ("end", "width", "error", "coverage", "steps")  # The numbers that a panel can state.

# Empirical: more dots show more steps, until they run together into a line.
_MOST_SMALL_DOTS = 1500
# Empirical: the solver's own band is named once it is this share of the path's range. A narrower
# one hides behind the dots, and its name would seem to be theirs.
_VISIBLE_BAND = 0.05
# Empirical: the coverage between the steps is measured on a grid of at least this many steps, and
# at least this many times finer than the solver's. Finer ones take longer.
_FINER_STEPS, _FINER = 128, 4

_COMPACT_HEIGHT = 420
_CARRIES_A_BAND = Needs(
    "the mixture filter or the conditional solver", lambda method: method.spread is Spread.CARRIED
)


def trajectories_of(run: SolverRun, classical: Sequence[str] = ()) -> Trajectories:
    """Return the run's band beside the reference, and beside these classical schemes."""
    return _on_needed_paths(run).measure(
        trajectories, run.solver, run.calibration, tuple(classical)
    )


@view("paths", Subject.RUNS, takes_tolerance=True)
def paths(runs: Sequence[SolverRun], options: Options) -> Drawing[list[Trajectories]]:
    """Draw a column for each coordinate of one run, or for each of several runs."""
    found = [trajectories_of(run, options.classical) for run in runs]
    shown = options.indices(runs[0].model.names)
    if options.is_compact:
        chart = compared_chart(found, shown[0], height=_COMPACT_HEIGHT)
    elif len(runs) > 1:
        chart = compared_chart(found, shown[0], own_scales=options.own_scales)
    else:
        chart = paths_chart(found[0], shown)
    cautions = [caution for each in found for caution in each.cautions]
    return Drawing(chart, found, cautions, list(map(_as_drawn, runs, found)))


@view("steps", Subject.SOLUTIONS, takes_tolerance=True)
def steps(solutions: Sequence[Solution], options: Options) -> Drawing[None]:
    """Draw every step of each solution's first path."""
    model = solutions[0].model
    full_paths = [
        (each.solver, full_path, curve_between(each, full_path))
        for each, full_path in zip(solutions, map(full_path_of, solutions), strict=True)
    ]
    return Drawing(step_charts.steps_chart(full_paths, model, options.indices(model.names)), None)


@view("phase", Subject.RUN, takes_tolerance=True)
def phase(run: SolverRun, options: Options) -> Drawing[Trajectories]:
    """Draw one coordinate against another."""
    shown = options.indices(run.model.names)
    if len(shown) < 2:
        raise ValueError("The phase plane needs two coordinates; got one. Use view='paths'.")
    found = trajectories_of(run, options.classical)
    return Drawing(phase_chart(found, *shown[:2]), found, found.cautions, [_as_drawn(run, found)])


@view("path", Subject.RUN, takes_tolerance=True)
def path_panel(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw the solver's mean and band over the true path."""
    found, i = trajectories_of(run), options.index(run.model.names)
    t, band, style = found.t, found.band, style_of(run.solver).solid
    panel = Panel("Time t", found.names[i])
    _annotate(panel, found, options)
    if found.reference_law:
        panel.band("95% of all paths", t, band.lower[:, i], band.upper[:, i], style)
        panel.lines("", t, found.draws[..., i], style.faint)
    elif found.full_path:
        panel.most_points, t, x = FULL_PATH_POINTS, found.full_path.t, found.full_path.mean[:, i]
        panel.remark = step_charts.thinning_of(found.full_path)
        has_dots = found.steps <= _MOST_SMALL_DOTS
        between = None if found.model.events else found.between  # The labels of events need room.
        along = between or found.at_steps
        if between:
            draw_band(panel, found.at_steps, between, i, style, name="")
        panel.line("" if has_dots else "Solver", along.t, along.mean[:, i], style._replace(width=1))
        if has_dots:
            panel.points("A dot for each step", t, x, style, size=3)
    else:
        widest = _finite_range(band.upper[:, i] - band.lower[:, i])[1]
        is_visible = widest > _VISIBLE_BAND * np.ptp(_finite_range(found.reference[:, i]))
        name = AT_THE_STEPS if is_visible or not found.between else ""
        draw_band(panel, found.at_steps, found.between, i, style, name)
        panel.line(TRUE_PATH, found.reference_t, found.reference[:, i], REFERENCE)
        draw_mean(panel, found.at_steps, found.between, i, style, "Solver")
    events.draw_events(panel, found.model, found.firings, i)
    if found.needs_other_step:  # The axis stays on the true path, and lets the solver run off.
        low, high = _finite_range(found.reference[:, i])
        panel.y_range = low - (high - low) / 4, high + (high - low) / 4
    return one_panel(panel, found.cautions)


@view("error", Subject.RUN, takes_tolerance=True)
def error_panel(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw the true error at the steps, inside the band."""
    found, i = trajectories_of(run), options.index(run.model.names)
    error, style = found.error, style_of(run.solver).solid
    panel = Panel("Time t", f"Error in {found.names[i]}")
    _annotate(panel, found, options)
    names = AT_THE_STEPS, "True error"
    if found.reference_law:
        names = "Monte Carlo noise", "Error of the mean"
    styles = style, REFERENCE._replace(width=2.4)
    draw_error(panel, found.t, error.centre[:, i], error.upper[:, i], styles, names)
    events.mark_astride(panel, found.astride)
    if found.needs_other_step or panel.shaded:  # An error past the path's own size says no more.
        _, largest = _finite_range(np.abs(error)[..., i].ravel())
        reach = min(np.ptp(_finite_range(found.reference[:, i])) / 2, largest)
        panel.y_range = -reach, reach
    return one_panel(panel, found.cautions)


@view("between", Subject.RUN, needs=_CARRIES_A_BAND)
def between_panel(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw the true error between the steps too, inside the band that swells there."""
    between_panel.require_met_by(run.solver)
    found, i = trajectories_of(run), options.index(run.model.names)
    if not (curve := found.between):
        raise ValueError(f"{found.steps:,} steps are too many to tell apart. Choose fewer.")
    panel, style = Panel("Time t", f"Error in {found.names[i]}"), style_of(run.solver).solid
    at_steps, centred = (each._replace(mean=0 * each.mean) for each in (found.at_steps, curve))
    draw_band(panel, at_steps, centred, i, style, name="")
    error = found.reference[:, i] - np.interp(found.reference_t, curve.t, curve.mean[:, i])
    panel.line("True error", found.reference_t, error, REFERENCE)
    panel.markers("", found.t, found.error.centre[:, i], style)
    covered = percent(coverage_between_steps(run)[i])
    panel.facts = [
        f"Over many paths, {found.names[i]} is inside {covered} of the time between steps"
    ]
    return one_panel(panel, found.cautions)


def coverage_between_steps(run: SolverRun) -> list[float]:
    """Return each coordinate's coverage between the steps, over the run's paths."""
    factor = max(_FINER, _FINER_STEPS // run.steps)
    finer = dataclasses.replace(run, steps=factor * run.steps)
    return finer.measure(coverage_between, run.recipe, factor)


@view("steps", Subject.RUN, takes_tolerance=True)
def steps_panel(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw the length of each step."""
    found = trajectories_of(run)
    panel = step_charts.steps_panel(found.full_path, found.t, style_of(run.solver).solid)
    _annotate(panel, found, options)
    return one_panel(panel)


def final_value(name: str, t: np.ndarray, x: np.ndarray) -> str:
    """Say where a path ends."""
    return f"At t = {number(t[-1])}, {name} = {number(x[-1])}"


def _on_needed_paths(run: SolverRun) -> SolverRun:
    """Return the run on one path, unless its band is the law of many."""
    return run if method_of(run.solver).spread is Spread.LAW else run.first_path


def _as_drawn(run: SolverRun, found: Trajectories) -> SolverRun:
    """Return the run that was really drawn. A path that was lost is not calibrated."""
    return dataclasses.replace(_on_needed_paths(run), calibration=found.calibration)


def _annotate(panel: Panel, found: Trajectories, options: Options) -> None:
    """State the numbers that were asked for, and shade what lies past the horizon."""
    i = options.index(found.names)
    name, score = found.names[i], found.scores[i]
    step_charts.mark_horizon([panel], found.full_path)
    panel.x_range = time_range(found)
    over = f"{found.paths} paths" if found.reference_law else "this path"
    times = f"{len(found.t) - 1} times judged" if found.full_path else "steps"
    width = number(found.band.upper[-1, i] - found.band.lower[-1, i])
    phrases = {
        "end": final_value(name, found.t, found.band.centre[:, i]),
        "width": f"The band ends {width} wide",
        "error": f"RMS error at the steps {number(score.error, 2)}, on {over}",
        "coverage": f"On {over}, {name} is inside at {percent(score.coverage)} of the {times}",
        "steps": f"{found.steps:,} steps",
    }
    panel.facts = [phrases[each] for each in options.quoted]


def _finite_range(values: np.ndarray) -> tuple[float, float]:
    finite = np.append(values[np.isfinite(values)], values[:1])
    return float(finite.min()), float(finite.max())
