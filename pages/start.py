import contextlib
import dataclasses

import streamlit as st

from pages.runtime import compute, results
from pages.state import session
from pages.state.catalogue import script_of
from pages.state.settings import Settings
from pages.widgets import display, figures, scripts, sidebar, terms, trajectory_view
from pages.widgets.text import plain
from pnsde_core.analysis.bands import verdict
from pnsde_core.plots.calibration import one_path_chart
from pnsde_core.plots.trajectories import parabolas_chart
from pnsde_core.plots.words import percent

WAYS_IN = {
    "lessons": ("Learn", ":material/school:", "Predict, run an experiment, and see why."),
    "trajectories": ("Explore", ":material/tune:", "Pin solvers side by side, and judge by eye."),
    "model": ("Check your model", ":material/edit:", "Paste an SDE of your own."),
}


def judged(settings: Settings) -> str:
    """One band's record over many paths."""
    whose = {
        None: "**The paper's band** comes from a prior that nothing has tuned.",
        "mle": "**The paper's band** has its scale fitted to the filter's residuals.",
        "local": "**Our band** sizes each step's error by its own correction.",
    }[settings.calibration]
    if not settings.method.is_filter:
        whose = "**Our band** is what the parabolas leave unknown."
    for band in results.own_band(settings).bands:
        _, covered, ratio = band.score
        whose += f" On {band.paths} paths it holds the truth {percent(covered)} of the time."
        whose += f" {plain(verdict(covered, ratio))}"
    is_ours = not settings.method.is_filter or settings.variant != "paper"
    return whose + " We have no proof." * is_ours


settings = session.settings()
with st.spinner("Solving"):
    bands = results.story(settings)
story, slider = st.columns([7, 3], gap="medium")
story.markdown(
    "An ordinary solver returns a path and says nothing of its error. [Le Fay, Särkkä and "
    "Corenflos](https://arxiv.org/abs/2401.03338) swap the Brownian motion on each step for a "
    "parabola, and solve the resulting ODE with a Kalman filter. So each path has a 95% band."
)
with slider:
    sidebar.steps(["stepping"] * bands[0].has_tolerance)
i = results.coordinate(settings)
name = settings.choice.as_written.names[i]
figure, ways_in = st.container(gap="xsmall"), st.columns(3)
for column, (address, (use, icon, invitation)) in zip(ways_in, WAYS_IN.items(), strict=True):
    with column.container(border=True, gap=None, height="stretch"):
        st.page_link(script_of(address), label=f"**{use}**", icon=icon)
        st.caption(invitation)
terms.explain(" ".join([*map(figures.described, bands), "band, reference, Z-score"]))

with figure, display.calmly():
    display.known_failure(bands[0].solver)
    problems, (noise, solutions) = st.container(), st.columns([3, 7], gap="small")
    request = settings.choice, bands[0].path_solver, bands[0].path_steps, settings.seed
    with noise:
        chart = parabolas_chart(compute.approximation(*request))
        chart.height = 340
        figures.hold(chart, "parabolas")
        figures.plot(chart, "parabolas", "A Brownian path under its parabolas", share=0.3)
        st.markdown(":small[**The parabolas** have the path's end and its area on each step.]")
    with solutions, st.spinner("Solving"):
        found = [results.own_band(each, many=False) for each in bands]
    with problems:
        display.cautions(c for each in found for c in (*each.failed.values(), *each.cautions))
        if found[0].failed:
            trajectory_view.offer_remedies(bands[0], found[0].failed.values())
    if drawn := [each for each, one in zip(bands, found, strict=True) if one.bands]:
        # There is no room for the lengths of the steps, which Trajectories shows.
        shown = [dataclasses.replace(band, course=None) for one in found for band in one.bands]
        chart = one_path_chart(shown, name, i)
        chart.height = 340
        for top, *_ in chart.columns:
            top.facts = ()  # One path's numbers would contradict those of many, which follow.
        with solutions:
            figures.hold(chart, "start")
            figures.plot(chart, "start", "Each band, and the error inside it", share=0.7)
            for column, each in zip(st.columns(len(drawn)), drawn, strict=True):
                column.markdown(f":small[{judged(each)}]")

with contextlib.suppress(ValueError):  # Already shown.
    runs = [scripts.run_of(each) for each in bands]
    plots = [
        *[scripts.plot(view="parabolas", fine=True)] * (not bands[0].has_tolerance),
        scripts.plot(several=len(bands) > 1, view="z-scores", coordinates=name),
    ]
    display.code(scripts.of_runs(settings, runs, *plots))
