"""Model check says whether the model behaves, and which solver and steps suit it."""

import streamlit as st

import pnsde_core as pn
from pages.runtime import cache
from pages.state import session
from pages.state.settings import settings_taken_by
from pages.widgets import coordinates, display, figures, findings, scripts, terms
from pages.widgets.controls import inputs
from pages.widgets.text import plain
from pnsde_core.analysis.check.report import QUESTIONS
from pnsde_core.plots.views import check
from pnsde_core.solvers.solver import method_of


def recommend(report: pn.Report) -> None:
    """Name the solver that the check recommends, with a button that opens it."""
    if report.solver is None:
        return
    advice = report.findings["recommendation"]
    subject = "The model from before your edit" if settings.modelling.draft else "The model"
    lead = f"**{subject} behaves.** " if report.passed else ""
    display.coded(advice.summary).info(f"{lead}{plain(advice.summary)} {plain(advice.next_step)}")
    names = ["algorithm", *settings_taken_by(report.solver.algorithm)]
    recommended = {name: getattr(report.solver, name) for name in names}
    recommended |= {"accuracy": report.solver.tolerance, "step": 1}
    if method_of(report.solver).calibrations:
        recommended["band"] = "local" if report.solver.variant == "drift_only" else "mle"
        del recommended["eta"]  # Either band sets its own width, whatever the steps.
    st.button(
        "Open it on Trajectories",
        type="primary",
        on_click=session.go_to,
        args=("trajectories",),
        kwargs=recommended | ({} if report.solver.tolerance else {"steps": report.steps}),
    )


settings = session.settings()
tolerance = settings.viewing.tolerance
words, evidence = st.columns([6, 5], gap="medium")
with evidence:
    inputs.scale(
        "Tolerance",
        "tolerance",
        (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1),
        "The largest acceptable error, as a share of each coordinate's own spread.",
    )
    filters = settings.allows_filters and st.toggle(
        "Compare the paper's filters",
        help="Even where they cost more than the best solver found.",
        key="check.filters",
        persist_state="session",
    )
with words, st.spinner("Measuring the model"):
    request = settings.choice, tolerance, settings.solving.seed, filters
    report = cache.report(*request, lambda finding: findings.show(finding, QUESTIONS))
with words:
    findings.lead(report.findings.values())
    recommend(report)
    others = [
        f for f in report.findings.values() if f.topic != "recommendation" or not report.solver
    ]
    findings.rest(others, QUESTIONS)
    terms.explain(" ".join(finding.summary for finding in report.findings.values()))
drawing, about = None, [f"tolerance {tolerance:g}"]
with evidence:
    if found := report._statistics:
        name = found.names[coordinates.pick_one(found.names)]
        drawing = check.statistics.draw(report, coordinates=name)
        how_to_read = (
            f"The same {found.paths} paths at two tolerances. Where the statistics hold still, the "
            "two differ by sampling error alone."
        )
    elif (report.errors["error"] > 0).any():
        drawing = check.errors.draw(report)
        how_to_read = "Steps whose error lies under the dotted line will do."
    if drawing:
        figures.show(drawing.chart, "check", how_to_read, share=0.45, about=about)
display.code(scripts.of_check(settings, filters, drawing))
