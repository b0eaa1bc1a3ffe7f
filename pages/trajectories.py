"""Trajectories draws a solver's paths and bands over the reference, alone or beside its pins."""

from typing import Any

import streamlit as st

from pages.runtime import cache, drawings
from pages.state import session
from pages.state.messages import prefixed
from pages.state.settings import MAX_COORDINATES_SHOWN
from pages.widgets import coordinates, display, figures, scripts, trajectory_view
from pages.widgets.controls import pins, solver_controls
from pnsde_core.plots.views import paths
from pnsde_core.plots.views.view import Drawing

settings = session.settings()
names = settings.choice.as_written.names
with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
    solver_controls.band()
    if settings.shown_pins:
        shown = [names[coordinates.pick_one(names)]]
    else:
        shown = [names[i] for i in coordinates.pick_some(names, MAX_COORDINATES_SHOWN)]
    solver_controls.classical_schemes()
    pins.buttons()
pins.say_which_are_left_out()

caption = trajectory_view.how_to_read(trajectory_view.solve_and_warn(settings))
options = {"coordinates": shown, "classical": settings.shown_classical}
over_time = drawings.draw(paths.paths, settings, own_scales=settings.viewing.own_scales, **options)
if settings.shown_pins:
    tags, runs = pins.tags(settings), over_time.measured
    display.cautions(
        prefixed(f"{tag}.", caution)
        for tag, pinned in zip(tags[:-1], runs[:-1], strict=True)
        for caution in (*pinned.cautions, cache.known_failure(settings.choice, pinned.solver))
        if caution
    )
    pins.tagged(over_time.chart, tags)
    caption = trajectory_view.how_to_compare(runs)
if settings.shown_classical:
    caption += " Classical schemes take about as many steps, and have no band."
figures.show(over_time.chart, "trajectories", caption, still=True, about=pins.about(settings))

drawn: list[Drawing[Any]] = [over_time]
if len(shown) > 1:
    st.markdown("##### Phase plane")
    drawn.append(drawings.draw(paths.phase, settings, **options))
    figures.show(
        drawn[-1].chart,
        "phase-plane",
        "The same paths with time left out: the first chosen coordinate against the second.",
    )
display.code(scripts.of_drawings(settings, *drawn))
