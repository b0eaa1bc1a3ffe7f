"""Convergence measures how fast each solver's error falls with the step, and at what cost."""

import streamlit as st

from pages.convergence import controls
from pages.runtime import studies
from pages.state import session
from pages.state.descriptions import described
from pages.widgets import display, figures, scripts
from pnsde_core.analysis.convergence.paper import beside_the_paper
from pnsde_core.plots.views import convergence
from pnsde_core.plots.words import number
from pnsde_core.solvers.solver import label

HEADINGS = {
    "solver": "Solver",
    "measure": "Error",
    "slope": "Order (slope)",
    "slope_error": "± s.e.",
    "proved": "Paper proves",
    "paper_slope": "Paper measures",
    "intercept": "Intercept",
    "residual_std": "Residual s.d.",
    "r_squared": "R²",
    "points": "Points fitted",
}

settings = session.settings()
with st.spinner("Finding steps that suit this model"):
    design = studies.design(settings)
if settings.has_events:
    controls.draw_for_events(settings, design)
elif design.steps:
    controls.draw(settings, design)
elif not controls.explain_no_equal_steps(settings):
    st.stop()
study = studies.study(settings)
errors, run_time = convergence.errors.draw(study), convergence.run_time.draw(study)
chosen = described(settings.on_equal_steps, with_steps=False)
is_chosen = design.steps and not settings.has_events
about = [chosen if is_chosen else label(design.solvers[0]), f"{design.paths:,} paths"]
display.cautions(errors.cautions)
figures.show(
    errors.chart,
    "convergence",
    "A line's slope is its order, which stands to the left in its colour. Bars are two standard "
    "errors of Monte Carlo noise. Hollow points are lost in that noise, exact, or diverged, and "
    "stay out of the fit. Errors are against the reference.",
    still=True,
    about=about,
)

st.markdown("##### Fits of ln error = order × ln h + intercept")
fits = beside_the_paper(study)[list(HEADINGS)].rename(columns=HEADINGS)
two_decimals = st.column_config.NumberColumn(format="%.2f")
st.dataframe(
    fits.round(3),
    hide_index=True,
    height="content",
    placeholder="–",
    column_config={HEADINGS["slope"]: two_decimals},
)
st.caption(
    "An order is known to about twice its standard error (s.e.), which counts the Monte Carlo "
    "noise and the scatter about the line. The paper measures on FitzHugh–Nagumo, for h = 2⁻⁴ to "
    "2⁻¹⁰. The mixture filter is judged here by its mean. "
    f"The reference takes {study.reference_steps:,} steps, and its own error is about "
    f"{number(study.reference_error, 1)}."
)

st.markdown("##### Error against run time")
figures.show(
    run_time.chart,
    "run-time",
    "Lower left is better. Times are this server's, without compilation or drawing the Brownian "
    "paths. At equal accuracy ShARK beats the paper's filters, whose time buys the band.",
    about=about,
)
display.code(scripts.of_study(settings, errors, run_time))
