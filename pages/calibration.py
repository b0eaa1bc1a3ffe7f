import streamlit as st

from pages import calibration_views
from pages.state import session
from pages.state.settings import VIEWS
from pages.widgets import coordinates, display, sidebar
from pnsde_core.analysis.paper import CALIBRATION_ETA, CALIBRATION_STEPS
from pnsde_core.solvers.table import Spread


def use_the_papers_settings() -> None:
    settings = session.settings()
    paper = settings.on_model("fitzhugh-nagumo", settings.text).changed(
        algorithm="mixture", variant="paper", view="path"
    )
    session.replace(paper.changed(theta=0.0, eta=CALIBRATION_ETA, steps=CALIBRATION_STEPS, step=1))


settings = session.settings()
if settings.method.spread is not Spread.CARRIED:
    display.offer(
        "Calibration belongs to the mixture filter and the conditional solver. They carry a "
        "covariance for the whole error along a path; the other two keep that of a single step.",
        "Switch to the mixture filter",
        algorithm="mixture",
    )
else:
    with st.container(horizontal=True, vertical_alignment="center"):
        sidebar.choice("View", "view", VIEWS, "What to look at.", bare=True)
        coordinate = coordinates.pick_one(settings.choice.as_written.names)
        st.button(
            "The paper's figure",
            help="FitzHugh–Nagumo with θ = 0, η = √10 and h = 0.02.",
            on_click=use_the_papers_settings,
        )
    display.solver_warnings(settings.solver, settings.steps)
    calibration_views.show(settings, coordinate)
