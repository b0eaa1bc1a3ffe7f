"""Start introduces the idea with one figure and a slider, and leads on to the other pages."""

import contextlib
import math
from typing import Any

import streamlit as st

import pnsde_core as pn
from pages.animations import start
from pages.runtime import drawings, subjects
from pages.state import session
from pages.state.catalogue import script_of
from pages.state.descriptions import described
from pages.state.settings import WITH_SMOOTHER_PRIOR, Settings
from pages.widgets import animation, browser, display, equations, scripts, terms, trajectory_view
from pages.widgets.controls import inputs, solver_controls
from pages.widgets.text import plain
from pnsde_core.analysis.bands import Judged, verdict
from pnsde_core.plots.charts.bands import MOST_MARKERS
from pnsde_core.plots.views import bands, paths
from pnsde_core.plots.words import over, percent
from pnsde_core.solvers.filters.limits import MATCHING_ORDER
from pnsde_core.solvers.solver import additions, has_papers_prior

FILTERS = {"paper": "The paper's filter", "drift_only": "Drift-only (ours)"}
METHOD = (
    "The method is that of [Le Fay, Särkkä and Corenflos](https://arxiv.org/abs/2401.03338). They "
    "swap the noise on each step for a parabola, and solve the ODE that results with a Kalman "
    "filter."
)
WAYS_IN = {
    "lessons": ("Learn", ":material/school:", "Begin with what an SDE is. Predict, and try."),
    "trajectories": ("Explore", ":material/tune:", "Pin solvers side by side, and judge by eye."),
    "model": ("Check your model", ":material/edit:", "Paste an SDE of your own."),
}


def band_record(shown: Settings) -> str:
    """Say where the band comes from, and how often it holds the truth over many paths."""
    words = {
        None: "This band comes from a prior that nothing has tuned.",
        "mle": "This band has its scale fitted to the filter's residuals.",
        "local": "This band sizes each step's error by its own correction.",
    }[shown.calibration]
    if not shown.method.is_filter:
        words = "This band needs no tuning."
    elif not has_papers_prior(shown.solver):
        words = f"{words} The filter is the paper's, but the prior is not."
    run, name = subjects.run_of(shown), drawings.coordinate(shown)
    band, i = bands.judged(run), shown.choice.as_written.names.index(name)
    if isinstance(band, Judged):
        _, covered, ratio = band.scores[i]
        if math.isnan(covered):
            words += f" At the steps it has no width in {name}, as the solver finds no error there."
        else:
            words += (
                f" Over {over(band.paths, name)}, with {band.steps:,} steps, it holds the "
                f"truth at {percent(covered)} of the steps. {verdict(covered, ratio)}"
            )
        if not shown.has_tolerance and band.steps < MOST_MARKERS:
            between = percent(paths.coverage_between_steps(run)[i])
            words += f" Between the steps it holds the truth {between} of the time."
    return plain(words)


def offer_solvers(shown: Settings) -> None:
    """Draw the choice between a smoother prior, the paper's filter and the conditional solver."""
    is_other = shown.method.is_filter and not has_papers_prior(shown.solver)
    untuned = {"algorithm": "mixture", "prior": None, "order": None, "theta": 0.0, "eta": 1.0}
    has_other_prior = shown.solving.prior or shown.solving.order
    changes: dict[str, dict[str, Any]] = {
        "other": untuned | WITH_SMOOTHER_PRIOR,
        "mixture": untuned | {"band": "fixed"} if has_other_prior else {"algorithm": "mixture"},
        "conditional": {"algorithm": "conditional"},
    }
    is_smoother = not is_other or (shown.solver.order > 1 and not shown.solving.prior)
    labels = {
        "other": "Smoother prior (ours)" if is_smoother else "Another prior (ours)",
        "mixture": FILTERS[shown.solving.variant],
        "conditional": "Conditional (ours)",
    }
    other = additions(shown.solver if is_other else pn.Solver(order=MATCHING_ORDER))[-1]
    inputs.choice(
        "Solver",
        "algorithm",
        labels,
        f"The first two are the paper's mixture filter: with the {other}, and with its own.",
        is_joined=False,
        value="other" if is_other else shown.solving.algorithm,
        store=lambda chosen: session.change(**changes[chosen]),
    )


def follow_the_slider(shown: Settings) -> Settings:
    """Show the figure, and return the settings at which the user has left its slider."""
    # The slider keeps the reach that a model has needed, wherever it is moved.
    model, most = st.session_state.get("most_steps", (None, 0))
    if model != shown.choice or shown.solving.steps > most:
        most = start.reach_for(shown.solving.steps)
    st.session_state["most_steps"] = shown.choice, most
    slider = start.slider_for(shown, most)
    frame = slider.frames[animation.show(slider, "start", slider.first)]
    moved = frame[0].experiment.settings
    if moved != shown:
        session.change(accuracy=moved.solving.accuracy or settings.solving.accuracy)
        solver_controls.set_steps(moved.solving.steps)
        session.write_link()
    with downloads:
        animation.table_button(slider, "start")
    return moved


settings = session.settings()
st.markdown(
    "A **stochastic differential equation**, or SDE, says how something changes under a fixed rule "
    "and random kicks. A computer follows it in steps, and so makes an error. The solvers here "
    "draw a **band** that should hold the true path. Drag the slider."
)
equation = st.container(key="equation-line-start")
with display.calmly():
    shown = drawings.start_settings(settings)
    figure = st.container()
    method, downloads = st.columns([10, 1])
    method.markdown(METHOD)
    tools = st.container() if browser.is_narrow() else st.sidebar
    with tools:
        if settings.allows_filters:
            offer_solvers(shown)
        elif settings.has_events:
            display.note(display.FOLLOWS_TOLERANCE)
        record = st.container()
    with figure:
        shown = follow_the_slider(shown)
    with equation:  # After the figure, which should not wait for the typesetter to load.
        equations.in_a_line(settings.choice.as_written)
    display.known_failure(shown.solver)
    if (run := drawings.trajectories(shown)).needs_other_step:
        trajectory_view.offer_remedies(shown, run)
    record.markdown(band_record(shown))

for column, (address, (use, icon, invitation)) in zip(st.columns(3), WAYS_IN.items(), strict=True):
    with column.container(border=True, gap=None, height="stretch"):
        st.page_link(script_of(address), label=f"**{use}**", icon=icon)
        st.caption(invitation)
terms.explain(
    "SDE, band, true path, error, parabola, prior, conditional solver", described(settings)
)

with contextlib.suppress(ValueError):  # The error is already on the page.
    shown = drawings.start_settings(session.settings())
    drawing = drawings.draw(paths.paths, shown, coordinates=drawings.coordinate(shown))
    display.code(scripts.of_drawings(shown, drawing))
