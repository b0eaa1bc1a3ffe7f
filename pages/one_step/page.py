"""One step shows a solver's work on a single step, stage by stage, with its formulas."""

import streamlit as st

from pages.one_step import stages
from pages.one_step.symbols import Symbols
from pages.runtime import drawings
from pages.state import session
from pages.state.settings import STAGES
from pages.widgets import coordinates, display, figures, scripts, trajectory_view
from pages.widgets.controls import inputs
from pages.widgets.text import plain
from pnsde_core.plots.words import number

display.leave_for_events(
    "This page follows one of many equal steps, and such a step cannot tell whether its path "
    "crossed a level on the way. To see the step alone, remove the lines that begin with `when`."
)
settings = session.settings()
model, viewing, steps = settings.choice.as_written, settings.viewing, settings.solving.steps
with st.container(horizontal=True, vertical_alignment="center"):
    if settings.method.is_filter:
        inputs.choice("Stage", "stage", STAGES, "The stages of one step, in order.", bare=True)
    i = coordinates.pick_one(model.names)
    st.markdown("Step", width="content")
    st.number_input(
        "Step",
        1,
        steps,
        label_visibility="collapsed",
        width=130,
        **session.bound("step"),
    )
display.solver_warnings(settings.solver, steps)
trajectory_view.offer_to_fit_eta(settings, can_calibrate=False)

with st.spinner("Solving"):
    drawing = drawings.inside_step(settings)
display.cautions(drawing.cautions)
if settings.method.is_filter:
    inside, handovers = drawing.measured
    stage = stages.explain(viewing.stage, inside, i, Symbols(model), handovers)
    picture, explanation = st.columns([3, 2], gap="small")
    with picture:
        figures.show(drawing.chart, f"step-{viewing.stage}", stage.how_to_read, share=0.6)
    with explanation, st.container(key="equation-stage", gap="xsmall"):
        for words, formula in stage.parts:
            if words:
                st.markdown(f":small[{words}]")
            if formula:
                st.latex(formula)
else:
    inside = drawing.measured
    stage = stages.explain_landings(inside, i)
    ((words, formula),) = stage.parts
    st.markdown(words)
    figures.show(drawing.chart, "shared-parabola", stage.how_to_read)
    st.latex(formula)
st.caption(
    f"The numbers are those of {plain(model.names[i])}, on step {viewing.step} of {steps}, which "
    f"starts at t = {number(inside.step.t, 4)}."
)
if stage.tables:
    with st.expander("The whole matrices", icon=":material/grid_on:"):
        if stage.about_tables:
            st.markdown(f":small[{stage.about_tables}]")
        six_digits = st.column_config.NumberColumn(format="%.6g")
        with st.container(horizontal=True):
            for symbol, table in stage.tables:
                with st.container(width="content", gap="xxsmall"):
                    st.markdown(f"${symbol}$")
                    formats = dict.fromkeys(table.columns, six_digits)
                    st.dataframe(table, width="content", column_config=formats)
display.code(scripts.of_drawings(settings, drawing))
