"""These functions add a model's events to a panel: their levels, and where they fired."""

import numpy as np

from pnsde_core.analysis.events.firings import Firings
from pnsde_core.models.sde import SDE, functions_of
from pnsde_core.plots.levels import thresholds
from pnsde_core.plots.panel import Panel, Range
from pnsde_core.plots.style import EVENT, LEVEL

LEVEL_NAME, EVENT_NAME, ASTRIDE_NAME = "Level", "Event", "Other side of an event"

# These are empirical. A level is drawn at this many times, unless it lies this many heights of the
# path away, where it would flatten the path. Past the last number, markers would hide the path.
_LEVEL_TIMES, _FAR, _MOST_MARKED = 257, 3, 100
# This is empirical too. It leaves enough of the axis to show a path at rest.
_ROOM_AFTER_STOP = 1.1


def draw_events(panel: Panel, model: SDE, firings: Firings, i: int) -> None:
    """Add the levels and the firings to a panel that has a path of coordinate i over time."""
    draw_levels(panel, model, i)
    mark_firings(panel, model, firings, i)


def until_stopped(model: SDE, *paths: Firings | None) -> Range | None:
    """Return a time axis that ends soon after all these paths stop, or None for the whole span.

    It is the span over a power of two, so that it holds still while a control moves.
    """
    stops = [each.stopped_at if each else np.inf for each in paths]
    span = model.t1 - model.t0
    share = _ROOM_AFTER_STOP * (max(stops) - model.t0) / span
    if not 0 < share <= 1 / 2:
        return None
    return model.t0, model.t0 + span * 2 ** float(np.ceil(np.log2(share)))


def draw_levels(panel: Panel, model: SDE, i: int) -> None:
    """Draw the thresholds on coordinate i that lie near what the panel shows already."""
    if not (model.events and (extent := panel.extent())):
        return
    t, (low, high) = np.linspace(model.t0, model.t1, _LEVEL_TIMES), extent
    reach = _FAR * (high - low) or np.inf
    for event in functions_of(model).events:
        for line in thresholds(event.level, model, i, t):
            if (is_near := (low - reach <= line) & (line <= high + reach)).any():
                panel.line(LEVEL_NAME, t, np.where(is_near, line, np.nan), LEVEL)


def mark_firings(
    panel: Panel, model: SDE, firings: Firings, i: int, across: int | None = None
) -> None:
    """Mark the state before each event, in coordinate i over time or over the coordinate `across`.

    Where they are too many, the panel says how many are left unmarked.
    """
    marked = firings
    if len(marked.t) > _MOST_MARKED:
        marked = firings.select(firings.is_stop | firings.is_jump)
    if len(marked.t) > _MOST_MARKED:
        marked = firings.select(firings.is_stop)
    if unmarked := len(firings.t) - len(marked.t):
        panel.corner = f"{unmarked:,} events are not marked"
    if len(marked.t):
        x = marked.t if across is None else marked.before[:, across]
        names = [model.events[number].name for number in marked.event]
        panel.points(EVENT_NAME, x, marked.before[:, i], EVENT, size=11, remark=names)


def mark_astride(panel: Panel, t: np.ndarray) -> None:
    """Mark the times at which an error is left out, as it is the whole jump of an event."""
    if len(t):
        panel.points(ASTRIDE_NAME, t, np.zeros(len(t)), EVENT, size=11, hollow=True)
