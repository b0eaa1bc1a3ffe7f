"""These charts show a solver's path with its band, and its error inside that band."""

from collections.abc import Sequence

import numpy as np

from pnsde_core.analysis.bands import CALIBRATION_TITLES
from pnsde_core.analysis.full_path import FULL_PATH_POINTS
from pnsde_core.analysis.parabolas import Approximation
from pnsde_core.analysis.trajectories import Trajectories
from pnsde_core.plots import words
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts import events, steps
from pnsde_core.plots.charts.bands import (
    AT_THE_STEPS,
    MOST_MARKERS,
    along_the_curve,
    draw_band,
    draw_error,
    draw_mean,
)
from pnsde_core.plots.charts.scales import note_narrow_bands
from pnsde_core.plots.panel import Panel, Range
from pnsde_core.plots.style import REFERENCE, style_of
from pnsde_core.solvers.solver import Solver, label, method_of
from pnsde_core.solvers.table import Spread

_BAND_NAMES: dict[Spread | None, str] = {
    Spread.CARRIED: AT_THE_STEPS,
    Spread.RUNS: "95% of runs at the steps",
    Spread.LAW: "Middle 95% of X",
    None: "",
}

# Empirical: up to this many joints of parabolas have a marker. More would merge and hide the line.
_MOST_JOINTS = 33
# Empirical: from this many chosen steps on, the mean lies within a line's width of the reference.
_HIDING_STEPS = 256
# Empirical: a path has blown up if it strays this many times the reference's range. A larger
# multiple keeps more of a bad path in sight, and flattens the reference.
_BLOWN_UP = 20


def paths_chart(run: Trajectories, coordinates: Sequence[int]) -> Chart:
    """Draw one run, with a column for each coordinate."""
    columns = [_column(run, i, with_steps=bool(run.full_path)) for i in coordinates]
    for (top, *_), i in zip(columns, coordinates, strict=True):
        top.facts = [*_own_steps(run), *_scored(run, i), *_classical_steps(run)]
    return Chart(columns, 480 if run.full_path else 440, linked=True)


def compared_chart(
    runs: Sequence[Trajectories], i: int, *, height: int = 460, own_scales: bool = False
) -> Chart:
    """Draw one coordinate, with a column for each run that names the settings which differ."""
    differences = words.differences([_settings(run) for run in runs])
    with_steps = any(run.full_path for run in runs)
    columns = [_column(run, i, with_steps=with_steps) for run in runs]
    for (top, *_), run, settings in zip(columns, runs, differences, strict=True):
        top.title, top.facts = (
            label(run.solver),
            [*settings, *_scored(run, i), *_classical_steps(run)],
        )
    # The titles name the solvers, so one entry does for all their means.
    means = {_mean_name(run): "Mean" for run in runs if run.spread}
    note_narrow_bands([column[-1] for column in columns], own_scales=own_scales)
    if with_steps:
        height += 40
    return Chart(
        columns, height, linked=True, shared=True, legend=means, can_part_scales=len(runs) > 1
    )


def preview_chart(run: Trajectories) -> Chart:
    """Draw the paths of the first two coordinates in a small chart, with no errors or draws."""
    panels = [_path(run, i, with_draws=False) for i in range(min(len(run.names), 2))]
    return Chart([panels], 170 + 70 * len(panels), linked=True, legend={_mean_name(run): "Mean"})


def parabolas_chart(approximation: Approximation) -> Chart:
    """Draw a Brownian path, and the parabolas that a solver takes in its place."""
    panel, style = Panel("Time t", "Brownian motion"), style_of(Solver())
    panel.line("Brownian path", *approximation.path, REFERENCE._replace(width=1))
    panel.line("Parabolas", *approximation.parabolas, style._replace(width=2.5))
    if len(approximation.joints[0]) <= _MOST_JOINTS:
        panel.points("Parabolas", *approximation.joints, style, size=6)
    return Chart([[panel]], height=370)


def phase_chart(run: Trajectories, i: int, j: int) -> Chart:
    """Draw the run in the plane of two coordinates."""
    panel = Panel(
        run.names[i], run.names[j], x_range=_axis_range(run, i), y_range=_axis_range(run, j)
    )
    panel.facts = [*_own_steps(run), *_classical_steps(run)]
    style = style_of(run.solver).solid
    if run.full_path:
        panel.most_points, panel.remark = FULL_PATH_POINTS, steps.thinning_of(run.full_path)
    if len(run.draws):
        _, draws = _draws(run)
        panel.lines("Draws", draws[..., i], draws[..., j], style.faint)
    panel.line(_reference_name(run), run.reference[:, i], run.reference[:, j], REFERENCE)
    for each in run.classical:
        panel.line(label(each.name), each.x[:, i], each.x[:, j], style_of(each.name))
    curve, ends = (run.between or run.at_steps).mean, run.at_steps.mean
    panel.line(_mean_name(run), curve[:, i], curve[:, j], style)
    if len(ends) <= MOST_MARKERS:
        panel.markers(_mean_name(run), ends[:, i], ends[:, j], style)
    events.mark_firings(panel, run.model, run.firings, j, across=i)
    panel.points("Start", run.reference[0, i], run.reference[0, j], REFERENCE)
    return Chart([[panel]], height=400)


def time_range(run: Trajectories) -> Range | None:
    """Return the time axis, if all that is drawn stops long before the end of the span."""
    classical = (each.firings for each in run.classical)
    return events.until_stopped(run.model, run.firings, run.reference_firings, *classical)


def _settings(run: Trajectories) -> dict[str, str]:
    phrases = words.settings_of(run.solver, run.steps)
    if method_of(run.solver).calibrations:
        phrases["band"] = CALIBRATION_TITLES[run.calibration]
    return phrases


def _own_steps(run: Trajectories) -> list[str]:
    return [f"{run.steps:,} steps"] if run.full_path else []


def _classical_steps(run: Trajectories) -> list[str]:
    """Return the classical schemes' count beside a tolerance. It is last, as no score is theirs."""
    if not (run.full_path and run.classical):
        return []
    first, *others = run.classical
    return [f"{'Classical schemes' if others else label(first.name)}: {first.steps:,} steps"]


def _scored(run: Trajectories, i: int) -> list[str]:
    paths = run.paths if run.reference_law else 1
    return words.scored(run.scores[i], paths, run.names[i], has_band=bool(run.spread))


def _column(run: Trajectories, i: int, *, with_steps: bool) -> list[Panel]:
    """Return the panels of one coordinate: its path, the step sizes if wanted, and its error."""
    panels = [_path(run, i), _error(run, i)]
    if with_steps:
        panels.insert(1, steps.steps_panel(run.full_path, run.t, style_of(run.solver).solid))
        panels[2].height = 0.7
    steps.mark_horizon(panels, run.full_path)
    for panel in panels:
        panel.x_range = time_range(run)
    return panels


def _path(run: Trajectories, i: int, *, with_draws: bool = True) -> Panel:
    """Draw the solver's mean and band, with the reference."""
    panel = Panel("Time t", run.names[i], x_range=time_range(run), y_range=_axis_range(run, i))
    style, t = style_of(run.solver).solid, run.t
    if run.full_path:
        # Over many steps the mean would hide the reference, unless that is wide.
        panel.most_points = FULL_PATH_POINTS
        behind = REFERENCE if run.steps < _HIDING_STEPS else REFERENCE._replace(width=4)
        panel.line(_reference_name(run), run.reference_t, run.reference[:, i], behind)
        thin = style._replace(width=1.8)
        steps.draw_full_path(panel, run.full_path, run.between, i, _mean_name(run), thin)
        _draw_classical(panel, run, i)
        events.draw_events(panel, run.model, run.firings, i)
        return panel
    if run.reference_law:
        panel.band(_BAND_NAMES[run.spread], t, run.band.lower[:, i], run.band.upper[:, i], style)
    else:
        draw_band(panel, run.at_steps, run.between, i, style, _BAND_NAMES[run.spread])
    if with_draws and run.spread:
        draws_t, draws = _draws(run)
        panel.lines("Draws", draws_t, draws[..., i], style.faint)
    if law := run.reference_law:
        edges = np.stack([law.lower[:, i], law.upper[:, i]])
        panel.lines("Reference: middle 95%", t, edges, REFERENCE._replace(dash="dash"))
    panel.line(_reference_name(run), run.reference_t, run.reference[:, i], REFERENCE)
    _draw_classical(panel, run, i)
    draw_mean(panel, run.at_steps, run.between, i, style, _mean_name(run))
    events.draw_events(panel, run.model, run.firings, i)
    return panel


def _draw_classical(panel: Panel, run: Trajectories, i: int) -> None:
    for each in run.classical:
        if len(each.t) <= each.steps:
            panel.remark = f"{panel.remark} {label(each.name)} is thinned.".strip()
        panel.line(label(each.name), each.t, each.x[:, i], style_of(each.name))


def _draws(run: Trajectories) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and values at which to show the draws."""
    if run.between and len(run.t) <= MOST_MARKERS:
        return run.between.t, along_the_curve(run.draws, run.at_steps, run.between)
    return run.t, run.draws


def _error(run: Trajectories, i: int) -> Panel:
    """Draw the reference minus the solver's mean at the steps, in a band about zero."""
    y_range = steps.centred_on_zero(_axis_range(run, i))
    panel = Panel("Time t", f"Error in {run.names[i]}", y_range=y_range)
    style, error = style_of(run.solver).solid, run.error
    name, band_style = _BAND_NAMES[run.spread], style
    if run.reference_law:
        name, band_style = "Monte Carlo noise (95%)", REFERENCE
    names = name, _mean_name(run)
    draw_error(panel, run.t, error.centre[:, i], error.upper[:, i], (band_style, style), names)
    events.mark_astride(panel, run.astride)
    for each in run.classical:
        panel.line(label(each.name), run.t, each.error[:, i], style_of(each.name))
    return panel


def _mean_name(run: Trajectories) -> str:
    return f"{label(run.solver)}: {'mean' if run.spread else 'path'}"


def _reference_name(run: Trajectories) -> str:
    return "Reference: mean" if run.reference_law else "Reference"


def _axis_range(run: Trajectories, i: int) -> Range | None:
    """Return a range for a coordinate's axis, or None if the axis should hold all that is drawn.

    When something blows up, the axis stays on the reference, and the rest runs off it.
    """
    reference = run.reference[:, i]
    finite = reference[np.isfinite(reference)]
    is_whole = len(finite) == len(reference)
    low, high = np.quantile(finite, [0, 1] if is_whole else [0.05, 0.95])
    span = (high - low) or max(abs(high), 1.0)
    paths = [run.band.centre, *(each.x for each in run.classical)]
    if is_whole and all((np.abs(path[:, i] - low) < _BLOWN_UP * span).all() for path in paths):
        return steps.range_of_path(run.full_path, i) if run.full_path else None
    return float(low - span), float(high + span)
