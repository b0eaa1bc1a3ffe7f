"""These views show the crossings of a level that equal steps miss, on one path and on many."""

import numpy as np

from pnsde_core.analysis.events.found import SCHEME, SharesFound
from pnsde_core.plots.charts import events
from pnsde_core.plots.charts.bands import MOST_MARKERS
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import EVENT, REFERENCE, Style
from pnsde_core.plots.views.convergence import draw_over_steps
from pnsde_core.plots.views.paths import TRUE_PATH, trajectories_of
from pnsde_core.plots.views.runs import SolverRun
from pnsde_core.plots.views.view import Drawing, Options, Subject, one_panel, view
from pnsde_core.plots.words import number
from pnsde_core.solvers.events.cautions import MISSED_CROSSINGS

_ENDS = Style("#1682C5")


@view("crossing", Subject.REFERENCE)
def crossing_panel(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw the true path with its level and its events, under the ends of Euler's steps."""
    if not run.model.events:
        raise ValueError("This view needs a model with events. Add a line, as in when x > 1: stop.")
    found, i = trajectories_of(run, [SCHEME]), options.index(run.model.names)
    (euler,), true = found.classical, found.reference_firings
    assert true is not None
    panel = Panel("Time t", found.names[i])
    # A path is drawn only until it stops, as its last state would hide the level.
    is_true, is_own = found.reference_t <= true.stopped_at, euler.t <= euler.firings.stopped_at
    panel.line(TRUE_PATH, found.reference_t[is_true], found.reference[is_true, i], REFERENCE)
    t, x = euler.t[is_own], euler.x[is_own, i]
    panel.line("", t, x, _ENDS._replace(width=1))
    panel.points("The steps' ends", t, x, _ENDS, size=8 if len(t) <= MOST_MARKERS else 4)
    events.draw_events(panel, run.model, true, i)
    truly = f"It crosses at t = {number(true.t[0], 2)}" if len(true.t) else "It never crosses"
    seen = f"one at t = {number(euler.firings.t[0], 2)}" if len(euler.firings.t) else "no crossing"
    panel.facts = [f"{truly}; {run.steps:,} steps find {seen}"]
    cautions = [each for each in found.cautions if getattr(each, "code", "") != MISSED_CROSSINGS]
    return one_panel(panel, cautions)


@view("found", Subject.SHARES_FOUND)
def found_panel(shares: SharesFound, options: Options) -> Drawing[None]:
    """Draw the share of paths on which Euler's steps find an event, under the true share."""
    counts, found, true = shares.counts, 100 * shares.found, 100 * shares.true
    panel = Panel("Steps", "Paths with an event (%)", log_x=True, x_ticks=counts)
    panel.line("The true share", counts, np.full(len(counts), true), EVENT._replace(width=3))
    shown = draw_over_steps(panel, "Found at the steps' ends", counts, found, _ENDS, options)
    if len(shown):
        panel.facts = [
            f"Of {shares.paths:,} paths, {true:.1f}% cross; the steps find {shown[-1]:.1f}%"
        ]
    return one_panel(panel)
