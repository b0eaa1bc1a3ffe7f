"""Calibration asks whether a solver's band holds the truth as often as it claims to."""

import streamlit as st

from pages.calibration import sections
from pages.state import session
from pages.state.settings import VIEWS
from pages.widgets import coordinates, display
from pages.widgets.controls import inputs, pins, solver_controls
from pnsde_core.analysis.convergence.paper import CALIBRATION_ETA, CALIBRATION_STEPS


def use_the_papers_settings() -> None:
    """Set up the paper's figure of the fitted band."""
    settings = session.settings()
    paper = settings.on_model("fitzhugh-nagumo", settings.modelling.text).changed(
        algorithm="mixture", variant="paper", prior=None, order=None, view="path", pins=()
    )
    session.replace(paper.changed(theta=0.0, eta=CALIBRATION_ETA, steps=CALIBRATION_STEPS, step=1))


settings = session.settings()
with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
    inputs.choice("View", "view", VIEWS, "What to look at.", bare=True)
    if settings.viewing.view != "sweep":  # The map is of all coordinates together.
        coordinates.pick_one(settings.choice.as_written.names)
    if settings.shown_pins and settings.viewing.view not in ("sweep", "budget"):
        solver_controls.band()
    pins.buttons()
    if not settings.viewing.pins:
        st.button(
            "The paper's figure",
            help="FitzHugh–Nagumo with θ = 0, η = √10 and h = 0.02.",
            on_click=use_the_papers_settings,
        )
pins.say_which_are_left_out()
display.solver_warnings(settings.solver, settings.solving.steps)
sections.show(settings)
