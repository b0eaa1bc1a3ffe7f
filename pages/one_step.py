import streamlit as st

from pages import one_step_stages as stages
from pages.runtime import compute
from pages.state import session
from pages.state.settings import STAGES
from pages.widgets import coordinates, display, scripts, sidebar
from pages.widgets.text import number
from pnsde_core.analysis.one_step import OneStep
from pnsde_core.analysis.shared_parabola import SharedParabola

settings = session.settings()
with st.container(horizontal=True, vertical_alignment="center"):
    if settings.method.is_filter:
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
one: OneStep | SharedParabola
with st.spinner("Solving"):
    if not settings.method.is_filter:
        one = compute.landings(settings.choice, *request[2:])
        stage, name = stages.shared_parabola(one, coordinate), "shared-parabola"
    else:
        one, name = compute.inside_step(*request), f"step-{settings.stage}"
        if settings.stage == "handover":
            stage = stages.handover(one, coordinate, compute.handovers(*request))
        else:
            stage = stages.WITHIN_STEP[settings.stage](one, coordinate)
display.cautions(one.cautions)
st.markdown(stage.idea)
display.figure(stage.chart, name, stage.how_to_read)
st.latex(stage.equation)
st.caption(
    f"The numbers are those of the chosen coordinate, on step {settings.step} of {settings.steps}: "
    f"from t = {number(one.step.t, 4)}, with h = {number(float(one.step.h), 4)}."
)
script = scripts.one_step if settings.method.is_filter else scripts.shared_parabola
display.code(script(settings, one.fine_steps))
