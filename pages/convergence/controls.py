"""These controls choose the solvers and the size of the study on Convergence."""

import streamlit as st

import pnsde_core as pn
from pages.runtime import cache, studies
from pages.state import session
from pages.state.settings import (
    ORDER_CONTENDERS,
    STUDY_PATHS,
    STUDY_STEPS,
    WITH_TOLERANCE,
    Settings,
)
from pages.widgets import display
from pages.widgets.controls import inputs
from pnsde_core.cautions import Code
from pnsde_core.solvers.solver import label
from pnsde_core.solvers.table import CLASSICAL

NEEDS_TOLERANCE = Code("study-needs-tolerance")
NEEDS_SHORTER_SPAN = Code("study-needs-shorter-span")
STARTS_FINER = Code("study-starts-finer")
FEWER_PATHS = Code("study-takes-fewer-paths")
COMPARES_TOLERANCES = Code("study-compares-tolerances")

_REFERENCES = {"shark": "ShARK, 8 times finer", "euler-maruyama": "Euler–Maruyama at h²"}


def draw(settings: Settings, design: studies.Design) -> None:
    """Draw the controls, and say where the study departs from them or is known to fail."""
    compare, steps = design.compare, design.steps
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"**{label(settings.solver)}** against", width="content")
        _rivals(settings, design)
        if not settings.has_state_noise:
            help = "The filter with a prior of each order, from the paper's 1 to 4."
            st.button("Compare the orders", help=help, on_click=_compare_the_orders)
        with st.popover("Size of the study"):
            _size(settings, design.reference)
    if steps != studies.chosen_steps(settings):
        text = f"Fewer than {steps[0]:,} steps do not follow this model, so the study starts there."
        display.note(STARTS_FINER.caution(text))
    _note_fewer_paths(settings, design)

    display.solver_warnings(settings.solver, steps[-1])
    for key in compare:
        solver = settings.solving.contender(key)
        if isinstance(solver, pn.Solver) and solver != settings.solver:
            twin = f"{solver.algorithm}.{solver.linearisation}.drift_only"
            keys = (twin if each == key else each for each in settings.viewing.compare)
            swapped = tuple(dict.fromkeys(keys))
            display.known_failure(solver, f"Switch {label(solver)} to drift-only", compare=swapped)


def draw_for_events(settings: Settings, design: studies.Design) -> None:
    """Draw the controls for a model with events, which offer classical schemes or tolerances."""
    with st.container(horizontal=True, vertical_alignment="center"):
        _rivals(settings, design)
        if design.steps:
            st.button("Compare tolerances", on_click=session.change, kwargs={"compare": ()})
            with st.popover("Size of the study"):
                _size(settings, design.reference)
    if design.steps:
        _note_fewer_paths(settings, design)
        return
    listed = ", ".join(f"{each:g}" for each in studies.COMPARED_TOLERANCES)
    display.note(
        COMPARES_TOLERANCES.caution(
            f"This is the conditional solver with the tolerances {listed}. A crossing costs only a "
            "few more steps for each further digit, so the slopes can be far steeper than an "
            "order. Choose classical schemes to see what equal steps make of the events."
        )
    )


def explain_no_equal_steps(settings: Settings) -> bool:
    """Say that no equal steps will do, and offer a way on. Return whether a study can run."""
    model, estimate = settings.choice.build(), cache.estimate_steps_unless_easy(settings.choice)
    why = f"Equal steps do not follow this model within this page's limit of {STUDY_STEPS[-1]:,}."
    if estimate and estimate.horizon < model.t1:
        end = studies.span_that_holds(settings)
        why += " Nor does a tolerance, to the end of the span, where errors are measured. Model "
        why += "check says whether the statistics hold."
        display.offer(NEEDS_SHORTER_SPAN.caution(why), f"End the span at t = {end:g}", t1=end)
        return False
    if not settings.has_tolerance:
        display.offer(NEEDS_TOLERANCE.caution(why), "Compare tolerances", **WITH_TOLERANCE)
        return False
    listed = ", ".join(f"{each:g}" for each in studies.COMPARED_TOLERANCES)
    note = COMPARES_TOLERANCES.caution(
        f"{why} So this is the conditional solver with the tolerances {listed}."
    )
    display.coded(note).info(note)
    return True


def _rivals(settings: Settings, design: studies.Design) -> None:
    st.multiselect(
        "Compare with",
        design.offered,
        format_func=lambda key: _name_of(settings, key),
        label_visibility="collapsed",
        placeholder="Add solvers",
        **session.bound("compare", design.compare, argument="default"),
    )


def _note_fewer_paths(settings: Settings, design: studies.Design) -> None:
    if 0 < design.paths < settings.viewing.paths:
        text = f"To keep the wait short, the study takes {design.paths:,} paths."
        display.note(FEWER_PATHS.caution(text))


def _name_of(settings: Settings, key: str) -> str:
    if key in ORDER_CONTENDERS:  # Its solver's label may be that of another choice too.
        return f"Prior of order {ORDER_CONTENDERS[key]}"
    return label(settings.solving.contender(key))


def _compare_the_orders() -> None:
    algorithm = session.settings().solving.filter_with_orders
    session.change(algorithm=algorithm, variant="paper", compare=tuple(ORDER_CONTENDERS))


def _size(settings: Settings, reference: str) -> None:
    """Offer the range of steps, the number of paths and the reference."""
    ends = (settings.viewing.coarsest, settings.viewing.finest)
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
    if reference not in CLASSICAL:
        st.caption(
            "The reference is the conditional solver on a much finer grid: no other will do."
        )
        return
    help = "What stands in for the true solution. The paper's, Euler–Maruyama, is much slower."
    inputs.choice("Reference", "reference", _REFERENCES, help)
