import streamlit as st

from pages import one_step_stages as stages
from pages.one_step_symbols import Symbols
from pages.runtime import compute, results
from pages.state import session
from pages.state.settings import STAGES
from pages.widgets import coordinates, display, figures, scripts, sidebar
from pages.widgets.text import plain
from pnsde_core.analysis.bands import Recipe
from pnsde_core.plots.one_step import step_chart
from pnsde_core.plots.shared_parabola import shared_parabola_chart
from pnsde_core.plots.words import number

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

name = settings.choice.as_written.names[coordinate]
if settings.method.is_filter:
    with st.spinner("Solving"):
        one, ends = results.inside_step(settings)
    display.cautions(one.cautions)
    symbols = Symbols(settings.choice.as_written)
    stage = stages.explained(settings.stage, one, coordinate, symbols, ends)
    picture, explanation = st.columns([3, 2], gap="small")
    with picture:
        chart = step_chart(one, coordinate, settings.stage, ends)
        figures.show(chart, f"step-{settings.stage}", stage.how_to_read, share=0.6)
    with explanation, st.container(key="equation-stage", gap="xsmall"):
        for words, formula in stage.parts:
            st.markdown(f":small[{words}]")
            if formula:
                st.latex(formula)
    step, view = one.step, settings.stage
else:
    with st.spinner("Solving"):
        shared = results.landings(settings)
    display.cautions(shared.cautions)
    stage = stages.shared_parabola(shared, coordinate)
    ((words, formula),) = stage.parts
    st.markdown(words)
    figures.show(shared_parabola_chart(shared, coordinate), "shared-parabola", stage.how_to_read)
    st.latex(formula)
    step, view = shared.step, "landings"
st.caption(
    f"The numbers are those of {plain(name)}, on step {settings.step} of {settings.steps}, which "
    f"starts at t = {number(step.t, 4)}."
)
plot = scripts.plot(view=view, coordinates=name, step=settings.step, fine=True)
one_path = compute.reference(settings.choice, settings.solver, settings.steps, settings.seed)
run = scripts.Run(Recipe(settings.solver, None), settings.steps, one_path)
display.code(scripts.of_runs(settings, [run], plot))
