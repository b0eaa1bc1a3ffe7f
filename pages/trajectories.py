from typing import Any

import streamlit as st

from pages.runtime import compute, results
from pages.state import session
from pages.state.settings import BANDS, MAX_COORDINATES_SHOWN
from pages.widgets import coordinates, display, figures, pins, scripts, sidebar, trajectory_view
from pnsde_core.plots.trajectories import compared_chart, paths_chart, phase_chart

settings = session.settings()
names = settings.choice.as_written.names
with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
    if settings.method.calibrations:
        sidebar.choice("Band", "band", BANDS, "How the band's width is set.", bare=True)
    if settings.shown_pins:
        shown = [coordinates.pick_one(names)]
    else:
        shown = coordinates.pick_some(names, MAX_COORDINATES_SHOWN)
    st.toggle("Euler–Maruyama", help="Add it, on the same Brownian path.", **session.bound("euler"))
    pins.buttons()
pins.say_which_rest()

run = trajectory_view.solved(settings)
caption = trajectory_view.how_to_read(run)
if settings.shown_pins:
    runs = [results.run(each) for each in settings.compared]
    tags = pins.tags(settings)
    display.cautions(
        f"{tag}. {caution}"
        for tag, each, pinned in zip(tags, settings.compared, runs[:-1], strict=False)
        for caution in (*pinned.cautions, compute.known_failure(each.choice, each.solver))
        if caution
    )
    chart = pins.tagged(compared_chart(runs, *shown, own_scales=settings.own_scales), tags)
    below = (
        "Under the path: the length of each step. Below"
        if any(each.full_path for each in runs)
        else "Below"
    )
    caption = (
        f"All columns have one Brownian path. {below}: the reference minus the mean, which a good "
        "band holds 95% of the time."
    )
else:
    chart = paths_chart(run, shown)
figures.show(chart, "trajectories", caption, still=True, about=pins.about(settings))

options: dict[str, Any] = {"coordinates": [names[i] for i in shown], "euler": settings.euler}
several = bool(settings.shown_pins)
plots = [scripts.plot(several=several, own_scales=several and settings.own_scales, **options)]
if len(shown) > 1:
    st.markdown("##### Phase plane")
    figures.show(
        phase_chart(run, *shown[:2]),
        "phase-plane",
        "The same paths with time left out: the first chosen coordinate against the second.",
    )
    plots.append(scripts.plot(view="phase", **options))
display.code(scripts.of_runs(settings, [*map(scripts.run_of, settings.compared)], *plots))
