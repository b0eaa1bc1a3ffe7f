"""These views draw the SDE's true solution, for lessons that come before any band."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.analysis.reference.truth import Truth
from pnsde_core.plots.charts import events
from pnsde_core.plots.charts.bands import MOST_MARKERS
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import EULER, REFERENCE, Style
from pnsde_core.plots.views.paths import TRUE_PATH, final_value, trajectories_of
from pnsde_core.plots.views.runs import SolverRun
from pnsde_core.plots.views.view import Drawing, Options, Subject, one_panel, view
from pnsde_core.solvers.solver import label

_PATHS_DRAWN = 40  # Empirical: more show the law better, and each path less well.
_BOLD_REFERENCE = REFERENCE._replace(width=2)
_OTHER_PATHS = Style("#56B4E9", width=0.8, opacity=0.6)
_EULERS_ERROR = Style("#D55E00", width=3)


class _TruePaths(NamedTuple):
    t: np.ndarray
    x: Float[np.ndarray, "*paths times d"]
    cautions: Sequence[str]


@view("solution", Subject.REFERENCE)
def solution_panel(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw one true path."""
    first, i = run.first_path.measure(_first_path), options.index(run.model.names)
    panel = Panel("Time t", run.model.names[i])
    panel.line(TRUE_PATH, first.t, first.x[:, i], _BOLD_REFERENCE)
    events.draw_levels(panel, run.model, i)
    if "end" in options.quoted:
        panel.facts = [final_value(panel.y_label, first.t, first.x[:, i])]
    return one_panel(panel, first.cautions)


@view("solutions", Subject.REFERENCE)
def solutions_panel(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw the first true path over many others."""
    others, first = run.measure(_other_paths), run.first_path.measure(_first_path)
    i = options.index(run.model.names)
    panel = Panel("Time t", run.model.names[i])
    panel.lines(f"{len(others.x)} other paths", others.t, others.x[..., i], _OTHER_PATHS)
    panel.line("The first path", first.t, first.x[:, i], _BOLD_REFERENCE)
    events.draw_levels(panel, run.model, i)
    return one_panel(panel, others.cautions)


@view("euler", Subject.REFERENCE)
def euler_panel(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw Euler–Maruyama and its error beside the true path."""
    found, i = trajectories_of(run, ["euler-maruyama"]), options.index(run.model.names)
    (euler,) = found.classical
    name, x = label(euler.name), euler.x[np.searchsorted(euler.t, found.t, "right") - 1, i]
    panel = Panel("Time t", found.names[i])
    panel.line(TRUE_PATH, found.reference_t, found.reference[:, i], _BOLD_REFERENCE)
    panel.line(name, found.t, x, EULER.solid, markers=len(x) <= MOST_MARKERS)
    if len(x) <= MOST_MARKERS:
        gaps = np.column_stack([x, x + euler.error[:, i]])
        panel.lines("Its error", found.t[:, None], gaps, _EULERS_ERROR)
    events.draw_levels(panel, run.model, i)
    about_euler = [caution for caution in found.cautions if name in caution]
    return one_panel(panel, [*about_euler, *run.first_path.measure(_first_path).cautions])


def _first_path(truth: Truth) -> _TruePaths:
    return _TruePaths(truth.curve_t, truth.curve, truth.cautions())


def _other_paths(truth: Truth) -> _TruePaths:
    return _TruePaths(truth.t, truth.paths[1:_PATHS_DRAWN], truth.cautions())
