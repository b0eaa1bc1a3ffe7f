import functools

import streamlit as st

from pages.runtime import compute
from pages.state import session
from pages.widgets import coordinates, display, model_controls, scripts
from pages.widgets.text import EXTENSION, OURS, number, plain
from pnsde_core.analysis.limits import is_quick_to_compile
from pnsde_core.plots.transitions import densities_chart, means_chart
from pnsde_core.solvers.solver import CONDITIONAL

settings = session.settings()
model, solver = settings.choice.build(), settings.changed(algorithm="marginalised").solver
solvers = list(dict.fromkeys([solver, *[CONDITIONAL] * is_quick_to_compile(model)]))
x = settings.state or tuple(model.x0.tolist())
t = model.t0 if settings.time is None else settings.time
h = (model.t1 - model.t0) / settings.steps


def set_state(index: int, value: float) -> None:
    session.change(state=(*x[:index], value, *x[index + 1 :]))


with st.container(horizontal=True, vertical_alignment="center"):
    shown = coordinates.pick_some(model.names, 2)
    with st.popover("Starting state and time"):
        for i, name in enumerate(model.names):
            binding = session.bound(f"state.{i}", x[i], functools.partial(set_state, i))
            step = model_controls.increment(model.x0[i])
            st.number_input(plain(name), step=step, format="%g", **binding)
        st.number_input("Time", step=h, format="%g", **session.bound("time", t))
    start = ", ".join(f"{model.names[i]} = {number(x[i])}" for i in shown)
    st.caption(plain(f"One step of h = {number(h)} from {start} at t = {number(t)}"))
display.solver_warnings(solver, settings.steps)

with display.calmly():
    densities = compute.densities(settings.choice, solvers, x, t, h, settings.seed)
    solvers = list(densities.laws)
    display.cautions(densities.cautions)
    display.figure(
        densities_chart(densities, shown),
        "transition",
        "Grey is where the SDE really goes, and a good density matches it. "
        + "An ellipse should hold 95% of the cloud. " * (len(shown) > 1)
        + "A density that collapses to a line has no variance in that direction."
        + " EKF0 cannot see noise that arrives through the drift."
        * (solver.linearisation == "ekf0" and not model.calculus)
        + f" {OURS}",
    )
    moments = densities.moments().assign(scaled=lambda table: table["variance"] / h**3)
    moments = moments[moments["coordinate"].isin([model.names[i] for i in shown])]
    moments.columns = ["Coordinate", "Law", "Mean", "Variance", "Variance ÷ h³"]
    formats = {name: st.column_config.NumberColumn(format="%.3g") for name in moments.columns[2:]}
    st.dataframe(moments, hide_index=True, column_config=formats)

st.markdown("##### The mean over time")
with display.calmly():
    with st.spinner("Solving many paths"):
        means = compute.means(settings.choice, solver, settings.steps, settings.seed)
    display.cautions(means.cautions)
    display.figure(
        means_chart(means, shown),
        "means",
        f"Means over {means.paths} paths. A line that stays off the grey one as h shrinks is "
        + (
            "biased."
            if model.calculus
            else f"biased, as the paper reports of its marginalised EKF1. {EXTENSION}"
        ),
    )
display.code(scripts.transition(settings, solvers, x, t, h))
