import streamlit as st

from pages.state import session
from pages.state.catalogue import PAGES, script_of
from pages.widgets import display, trajectory_view
from pnsde_core.plots.trajectories import paths_chart

WAYS_IN = {
    "lessons": (":material/school:", "New to this? Predict, run an experiment, see why."),
    "one-step": (":material/slow_motion_video:", "Watch the filter work, stage by stage."),
    "calibration": (":material/tune:", "See whether the band can be trusted."),
    "model": (":material/edit:", "Type your own SDE, and have it checked."),
}

st.markdown(
    "An ordinary SDE solver returns a path and says nothing of its own error. The method of "
    "[Le Fay, Särkkä and Corenflos](https://arxiv.org/abs/2401.03338) swaps the Brownian motion on "
    "each step for a parabola, and solves the resulting ODE with a Kalman filter. So each path "
    "comes with a band. Move the step size, and watch the error and the band shrink."
)
with display.calmly():
    settings = session.settings().changed(euler=False)
    run = trajectory_view.solved(settings)
    chart = paths_chart(run, range(min(len(run.names), 2)), height=380)
    display.figure(chart, "start", trajectory_view.how_to_read(run))
for column, (address, (icon, invitation)) in zip(st.columns(4), WAYS_IN.items(), strict=True):
    with column.container(border=True, gap="xxsmall", height="stretch"):
        st.page_link(script_of(address), label=PAGES[address].title, icon=icon)
        st.caption(invitation)
