"""The Convergence page's own controls."""

import streamlit as st

import pnsde_core as pn
from pages.state import session
from pages.state.settings import CONTENDERS, STUDY_PATHS, STUDY_STEPS, Settings
from pages.widgets import display, sidebar
from pnsde_core.solvers.solver import label

_REFERENCES = {"shark": "ShARK, 8 times finer", "euler-maruyama": "Euler–Maruyama at h²"}


def draw(settings: Settings) -> tuple[list[pn.Solver | str], list[int]]:
    """Returns the solvers to study, the sidebar's first, and the numbers of steps."""
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"**{label(settings.solver)}** against", width="content")
        st.multiselect(
            "Compare with",
            CONTENDERS,
            format_func=lambda key: label(settings.contender(key)),
            label_visibility="collapsed",
            placeholder="Add solvers",
            **session.bound("compare", list(settings.compare), argument="default"),
        )
        with st.popover("Size of the study"):
            _size(settings)

    display.solver_warnings(settings.solver, settings.finest)
    for key in settings.compare:
        solver = settings.contender(key)
        if isinstance(solver, pn.Solver) and solver != settings.solver:
            twin = key.replace("paper", "drift_only")
            swapped = tuple(dict.fromkeys(twin if k == key else k for k in settings.compare))
            display.known_failure(solver, f"Switch {label(solver)} to drift-only", compare=swapped)

    solvers = list(dict.fromkeys([settings.solver, *map(settings.contender, settings.compare)]))
    return solvers, [n for n in STUDY_STEPS if settings.coarsest <= n <= settings.finest]


def _size(settings: Settings) -> None:
    ends = (settings.coarsest, settings.finest)
    st.select_slider(
        "Numbers of steps",
        STUDY_STEPS,
        help="Every power of two in this range is tried. The paper uses 16 to 1,024.",
        **session.bound(
            "range", ends, lambda ends: session.change(coarsest=ends[0], finest=ends[1])
        ),
    )
    st.select_slider(
        "Brownian paths",
        STUDY_PATHS,
        format_func="{:,}".format,
        help="More paths lift more weak errors out of the Monte Carlo noise, and take longer.",
        **session.bound("paths"),
    )
    help = "What stands in for the true solution. The paper's, Euler–Maruyama, is much slower."
    sidebar.choice("Reference", "reference", _REFERENCES, help)
