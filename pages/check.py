import streamlit as st

import pnsde_core as pn
from pages.runtime import compute
from pages.state import session
from pages.widgets import display, figures, findings, scripts, sidebar, terms
from pages.widgets.text import plain
from pnsde_core.analysis.check.report import QUESTIONS
from pnsde_core.plots.convergence import check_chart
from pnsde_core.solvers.solver import method_of


def recommend(report: pn.Report) -> None:
    if report.solver is None:
        return
    advice = report.findings["recommendation"]
    lead = "**The model behaves.** " * report.passed
    st.info(f"{lead}{plain(advice.summary)} {plain(advice.next_step)}")
    prior = ("linearisation", "variant", "theta", "eta") * method_of(report.solver).is_filter
    recommended = {name: getattr(report.solver, name) for name in ("algorithm", *prior)}
    st.button(
        "Open it on Trajectories",
        type="primary",
        on_click=session.go_to,
        args=("trajectories",),
        kwargs=recommended | {"steps": report.steps, "accuracy": None, "step": 1, "band": "local"},
    )


settings = session.settings()
words, evidence = st.columns([6, 5], gap="medium")
with evidence:
    sidebar.scale(
        "Tolerance",
        "tolerance",
        (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1),
        "The largest acceptable error, as a share of each coordinate's own spread.",
    )
with words, st.spinner("Measuring the model"):
    report = compute.report(settings.choice, settings.tolerance, settings.seed)
with words:
    findings.lead(report.findings.values())
    recommend(report)
    others = [
        f for f in report.findings.values() if (f.topic, f.verdict) != ("recommendation", "pass")
    ]
    findings.rest(others, QUESTIONS)
    terms.explain(" ".join(finding.summary for finding in report.findings.values()))
if has_chart := bool((report.errors["error"] > 0).any()):
    how_to_read = (
        "Steps whose error lies under the dotted line will do. These solvers are this project's "
        "own: numerical evidence, no proof."
    )
    with evidence:
        about = [f"tolerance {settings.tolerance:g}"]
        figures.show(check_chart(report), "check", how_to_read, share=0.45, about=about)
display.code(scripts.check(settings, has_chart=has_chart))
