import streamlit as st

from pages.state import session
from pages.state.settings import BANDS, MAX_COORDINATES_SHOWN
from pages.widgets import coordinates, display, scripts, sidebar, trajectory_view
from pnsde_core.plots.trajectories import paths_chart, phase_chart

settings = session.settings()
with st.container(horizontal=True, vertical_alignment="center"):
    if settings.method.calibrations:
        sidebar.choice("Band", "band", BANDS, "How the band's width is set.", bare=True)
    shown = coordinates.pick_some(settings.choice.as_written.names, MAX_COORDINATES_SHOWN)
    st.toggle("Euler–Maruyama", help="Add it, on the same Brownian path.", **session.bound("euler"))

run = trajectory_view.solved(settings)
display.figure(paths_chart(run, shown), "trajectories", trajectory_view.how_to_read(run))
if len(shown) > 1:
    st.markdown("##### Phase plane")
    display.figure(
        phase_chart(run, *shown[:2]),
        "phase-plane",
        "The same paths with time left out: the first chosen coordinate against the second.",
    )
display.code(scripts.trajectories(settings, run))
