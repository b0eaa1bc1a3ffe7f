import streamlit as st

from pages import one_step_stages as stages
from pages.runtime import compute
from pages.state import session
from pages.state.settings import STAGES
from pages.widgets import coordinates, display, scripts, sidebar
from pages.widgets.text import number

settings = session.settings()
with st.container(horizontal=True, vertical_alignment="center"):
    sidebar.choice("Stage", "stage", STAGES, "The stages of one step, in order.", bare=True)
    coordinate = coordinates.pick_one(settings.choice.as_written.names)
    st.markdown("Step", width="content")
    st.number_input(
        "Step",
        1,
        settings.steps,
        label_visibility="collapsed",
        width=130,
        **session.bound("step"),
    )
display.solver_warnings(settings.solver, settings.steps)

request = settings.choice, settings.solver, settings.steps, settings.seed, settings.step - 1
with st.spinner("Solving"):
    one = compute.inside_step(*request)
    if settings.stage == "handover":
        stage = stages.handover(one, coordinate, compute.handovers(*request))
    else:
        stage = stages.WITHIN_STEP[settings.stage](one, coordinate)
display.cautions(one.cautions)
st.markdown(stage.idea)
display.figure(stage.chart, f"step-{settings.stage}", stage.how_to_read)
st.latex(stage.equation)
st.caption(
    f"The numbers are those of the chosen coordinate, on step {settings.step} of {settings.steps}: "
    f"from t = {number(one.inside.t[0], 4)}, with h = {number(float(one.step.h), 4)}."
)
display.code(scripts.one_step(settings, one.fine_steps))
