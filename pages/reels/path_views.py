"""Panels that follow paths through time. Each draws only what a lesson can speak of."""

from typing import NamedTuple

import numpy as np

from pages.runtime import compute, results
from pages.state.sliders import Shot
from pnsde_core.analysis.full_path import FULL_PATH_POINTS
from pnsde_core.analysis.trajectories import Trajectories
from pnsde_core.plots import steps as step_plots
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import EULER, REFERENCE, Style, style_of
from pnsde_core.plots.words import number, percent
from pnsde_core.solvers.solver import label

TRUTH = "True path"

_OF_A_LAW = "Monte Carlo noise", "Error of the mean"
_MANY, _MOST_DOTS, _MOST_SMALL_DOTS = 40, 65, 1500


class Sketch(NamedTuple):
    panel: Panel
    cautions: list[str]


def path(shot: Shot) -> Sketch:
    run, i, style = _run(shot)
    panel = _with_numbers(Panel("Time t", run.names[i]), run, i, shot.words)
    if run.reference_law:
        panel.band("95% of all paths", run.t, run.band.lower[:, i], run.band.upper[:, i], style)
        panel.lines("", run.t, run.draws[..., i], style.faint)
    elif run.full_path:
        panel.most_points, t, x = FULL_PATH_POINTS, run.full_path.t, run.full_path.mean[:, i]
        has_dots = run.steps <= _MOST_SMALL_DOTS
        panel.line("" if has_dots else "Solver", t, x, style._replace(width=1))
        if has_dots:
            panel.points("A dot for each step", t, x, style, size=3)
    else:
        panel.band("95% band", run.t, run.band.lower[:, i], run.band.upper[:, i], style)
        panel.line(TRUTH, run.reference_t, run.reference[:, i], REFERENCE)
        panel.line("Solver", run.t, run.band.centre[:, i], style, markers=len(run.t) <= _MOST_DOTS)
    if run.needs_other_step:
        low, high = _extent(run.reference[:, i])
        panel.y_range = low - (high - low) / 4, high + (high - low) / 4
    return Sketch(panel, run.cautions)


def error(shot: Shot) -> Sketch:
    run, i, style = _run(shot)
    panel = _with_numbers(Panel("Time t", f"Error in {run.names[i]}"), run, i, shot.words)
    band, name = _OF_A_LAW if run.reference_law else ("95% band", "True error")
    panel.band(band, run.t, run.error.lower[:, i], run.error.upper[:, i], style)
    panel.line(name, run.t, run.error.centre[:, i], REFERENCE._replace(width=2.4))
    if run.needs_other_step or panel.shaded:
        reach = min(
            np.ptp(_extent(run.reference[:, i])) / 2, _extent(np.abs(run.error)[..., i].ravel())[1]
        )
        panel.y_range = -reach, reach
    return Sketch(panel, run.cautions)


def steps(shot: Shot) -> Sketch:
    run, i, style = _run(shot)
    panel = step_plots.steps_panel(run.full_path, run.t, style)
    return Sketch(_with_numbers(panel, run, i, shot.words), [])


def solution(shot: Shot) -> Sketch:
    t, x, cautions = _true_paths(shot, many=False)
    panel = _over_time(shot)
    panel.line(TRUTH, t, x[0], REFERENCE._replace(width=2))
    panel.facts = [_end(panel.y_label, t, x[0])] * ("end" in shot.words)
    return Sketch(panel, cautions)


def solutions(shot: Shot) -> Sketch:
    t, x, cautions = _true_paths(shot, many=True)
    panel, others = _over_time(shot), x[1:_MANY]
    panel.lines(f"{len(others)} other paths", t, others, Style("#56B4E9", width=0.8, opacity=0.6))
    first_t, first, _ = _true_paths(shot, many=False)
    panel.line("The first path", first_t, first[0], REFERENCE._replace(width=2))
    return Sketch(panel, cautions)


def euler(shot: Shot) -> Sketch:
    settings = shot.experiment.settings.on_equal_steps.changed(euler=True)
    run, i, panel = results.run(settings), results.coordinate(settings), _over_time(shot)
    assert run.euler is not None and run.euler_error is not None
    x = run.euler[:, i]
    misses = np.column_stack([x, x + run.euler_error[:, i]])
    panel.line(TRUTH, run.reference_t, run.reference[:, i], REFERENCE._replace(width=2))
    panel.line(label("euler-maruyama"), run.t, x, EULER.solid, markers=len(x) <= _MOST_DOTS)
    if len(x) <= _MOST_DOTS:
        panel.lines("Its error", run.t[:, None], misses, Style("#D55E00", width=3))
    own = [caution for caution in run.cautions if label("euler-maruyama") in caution]
    return Sketch(panel, own + _true_paths(shot, many=False)[2])


def line(shot: Shot) -> Sketch:
    return _stand_in(shot, "Line", EULER.solid)


def parabola(shot: Shot) -> Sketch:
    return _stand_in(shot, "Parabola", Style("#1682C5"))


def _stand_in(shot: Shot, name: str, style: Style) -> Sketch:
    """One step of the Brownian path, beside the curve that a solver takes in its place."""
    settings = shot.experiment.settings
    where = settings.choice, settings.steps, settings.seed, settings.step - 1
    u, fine, bent = compute.noise_in_step(*where)
    curve = bent if name == "Parabola" else u * fine[-1]
    panel = Panel("Share of the step", "Brownian motion")
    panel.band("", u, np.zeros_like(u), curve, style, opacity=0.25)
    panel.line("Brownian path", u, fine, REFERENCE)
    panel.line(name, u, curve, style._replace(width=3))
    areas = (f"{np.trapezoid(each, u):.3f}".replace("-", "−") for each in (fine, curve))
    panel.facts = [f"Area under the path {next(areas)}, under the {name.lower()} {next(areas)}"]
    return Sketch(panel, [])


def _run(shot: Shot) -> tuple[Trajectories, int, Style]:
    settings = shot.experiment.settings.changed(euler=False)
    run = results.run(settings)
    return run, results.coordinate(settings), style_of(run.solver).solid


def _over_time(shot: Shot) -> Panel:
    settings = shot.experiment.settings
    return Panel("Time t", settings.choice.as_written.names[results.coordinate(settings)])


def _true_paths(shot: Shot, *, many: bool) -> tuple[np.ndarray, np.ndarray, list[str]]:
    settings = shot.experiment.settings
    truth = compute.truth_for(
        settings.choice, settings.solver, settings.steps, settings.seed, many=many
    )
    t, x = (truth.t, truth.paths) if many else (truth.curve_t, truth.curve[None])
    return t, x[..., results.coordinate(settings)], truth.cautions()


def _with_numbers(panel: Panel, run: Trajectories, i: int, wanted: tuple[str, ...]) -> Panel:
    """And with the horizon, if there is one."""
    name, score = run.names[i], run.scores[i]
    step_plots.mark_horizon([panel], run.full_path)
    over = f"{run.paths} paths" if run.reference_law else "this path"
    moments = f"{len(run.t) - 1} times judged" if run.full_path else "steps"
    width = number(run.band.upper[-1, i] - run.band.lower[-1, i])
    phrases = {
        "end": _end(name, run.t, run.band.centre[:, i]),
        "width": f"The band ends {width} wide",
        "error": f"RMS error {number(score.error, 2)} on {over}",
        "coverage": f"On {over}, {name} is inside at {percent(score.coverage)} of the {moments}",
        "steps": f"{run.steps:,} steps",
    }
    panel.facts = [phrases[word] for word in wanted]
    return panel


def _end(name: str, t: np.ndarray, x: np.ndarray) -> str:
    return f"At t = {number(t[-1])}, {name} = {number(x[-1])}"


def _extent(values: np.ndarray) -> tuple[float, float]:
    finite = np.append(values[np.isfinite(values)], values[:1])
    return float(finite.min()), float(finite.max())
