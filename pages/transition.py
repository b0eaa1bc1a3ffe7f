"""Transition compares a solver's density for one step with where the SDE really goes."""

import functools

import streamlit as st

from pages.runtime import drawings, subjects
from pages.state import session
from pages.state.descriptions import described
from pages.state.settings import STEPS
from pages.widgets import coordinates, display, figures, scripts
from pages.widgets.controls import inputs, solver_controls
from pages.widgets.text import plain
from pnsde_core.analysis.transitions import JACOBIAN_HELPS
from pnsde_core.plots.views import transitions
from pnsde_core.plots.words import number

# These shares of the draws are empirical. EKF1 is offered where EKF0's density holds no more than
# the first, and EKF1's holds the second more. Looser values would offer it for little gain.
POOR_SHARE, CLEAR_GAIN = 0.85, 0.1

display.leave_for_events(
    "A stop or a reset within a step cuts its density apart, and this page draws Gaussian ones. "
    "To see the density away from the events, remove the lines that begin with `when`."
)
settings = session.settings()
steps = settings.solving.steps
model, (solver, x, t, h) = settings.choice.build(), subjects.transition_step(settings)
about = [described(settings.changed(algorithm="marginalised"))]


def set_state(index: int, value: float) -> None:
    session.change(state=(*x[:index], value, *x[index + 1 :]))


def offer_the_jacobian(share: float) -> None:
    """Offer EKF1 if its density holds far more of the draws than the `share` that EKF0's does."""
    if share > POOR_SHARE or solver.linearisation != "ekf0" or settings.has_state_noise:
        return
    changes = {"linearisation": "ekf1", "variant": "drift_only"}
    other = settings.changed(**changes)
    found = subjects.subject_of(transitions.transition, other)
    law = found.laws.get(subjects.transition_step(other).solver)
    if law and (better := found.share_inside(law, shown)) > share + CLEAR_GAIN:
        note = JACOBIAN_HELPS.caution(
            f"EKF0's density holds {share:.0%} of the draws: without the Jacobian it cannot "
            f"see how the drift passes noise on. Drift-only EKF1's holds {better:.0%}. The "
            "conditional solver's follows the variance through the whole step."
        )
        with display.coded(note), st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(note, width="stretch")
            st.button("Switch to drift-only EKF1", on_click=session.change, kwargs=changes)


with st.container(horizontal=True, vertical_alignment="center"):
    shown = coordinates.pick_some(model.names, 2)
    with st.popover("Starting state and time"):
        for i, name in enumerate(model.names):
            binding = session.bound(f"state.{i}", x[i], functools.partial(set_state, i))
            step = inputs.increment(model.x0[i])
            st.number_input(plain(name), step=step, format="%g", **binding)
        st.number_input("Time", step=h, format="%g", **session.bound("time", t))
    names = [model.names[i] for i in shown]
    start = ", ".join(f"{model.names[i]} = {number(x[i])}" for i in shown)
    st.caption(plain(f"One step of h = {number(h)} from {start} at t = {number(t)}"))
display.solver_warnings(solver, steps)

solvers = [solver]
with display.calmly():
    one_step = drawings.draw(transitions.transition, settings, coordinates=names)
    densities = one_step.measured
    solvers = list(densities.laws) or solvers
    display.cautions(one_step.cautions)
    stable = [n for n in STEPS if h * steps / n <= densities.stable_step < h]
    if stable and densities.cautions:
        st.button(f"Use {stable[0]:,} steps", on_click=solver_controls.set_steps, args=(stable[0],))
    figures.show(
        one_step.chart,
        "transition",
        "Grey is where the SDE really goes. A good transition density holds 95% of those draws in "
        "its 95% region. One that collapses to a line has no variance in that direction.",
        about=[*about, f"from {start} at t = {number(t)}"],
    )
    if solver in densities.laws:
        offer_the_jacobian(densities.share_inside(densities.laws[solver], shown))
    moments = densities.moments().assign(scaled=lambda table: table["variance"] / h**3)
    moments = moments[moments["coordinate"].isin(names)]
    moments.columns = ["Coordinate", "Law", "Mean", "Variance", "Variance ÷ h³"]
    formats = {name: st.column_config.NumberColumn(format="%.3g") for name in moments.columns[2:]}
    st.dataframe(moments, hide_index=True, column_config=formats)

st.markdown("##### The mean over time")
over_time = None
with display.calmly():
    part = display.first_part(settings).changed(algorithm="marginalised")
    with st.spinner("Solving many paths"):
        means = drawings.draw(transitions.means, part, coordinates=names)
    display.cautions(means.cautions)
    biased = "biased" if model.calculus else "biased, as the paper reports of its marginalised EKF1"
    figures.show(
        means.chart,
        "means",
        f"Means over {means.measured.paths} paths. A line that stays off the grey one as h shrinks "
        f"is {biased}.",
        about=about,
    )
    over_time = part, means
display.code(scripts.of_transition(settings, solvers, names, over_time))
